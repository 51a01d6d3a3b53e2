"""Finds where equations switch, so that a solver sees only smooth ones and stops at each switch.

As in Modelica, a comparison keeps its value, its *mode*, from one event to the next, and the difference
between its two sides is an event indicator. One that is a straight line in time becomes a time event.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fmus import symbolic as ca
from fmus.loops import in_scalars

_TIME, _SIGNAL = 1, 2  # what an expression varies with
_LOOK_AHEAD = 1e-13  # a time event that is this share away has come
_SWITCHES = {
    ca.OP_LT,
    ca.OP_LE,
    ca.OP_FMIN,
    ca.OP_FMAX,
    ca.OP_FABS,
    ca.OP_SIGN,
    ca.OP_FLOOR,
    ca.OP_CEIL,
    ca.OP_FMOD,
}


class _Term(NamedTuple):
    value: ca.SX
    varies: int = 0


@dataclass
class Switching:
    """A function's `results` with each switch read from a mode, and what tells when the modes change.

    All are expressions of `arguments` and `modes`. An event sets `modes` to `new_modes`.
    """

    arguments: list[ca.SX]
    results: list[ca.SX] = field(default_factory=list)
    modes: list[ca.SX] = field(default_factory=list)
    new_modes: list[ca.SX] = field(default_factory=list)
    indicators: list[ca.SX] = field(default_factory=list)
    event_times: list[ca.SX] = field(default_factory=list)  # each is infinite while its switch is not ahead


def switching(function: ca.Function, time: int, signals: Collection[int]) -> Switching | None:
    """Returns a function with its switches turned into modes.

    `time` and `signals` are the positions of the arguments that vary between events. Returns None if nothing
    switches, or if the equations cannot be taken apart into scalar operations.
    """
    scalar = in_scalars(function)
    if scalar is None or _SWITCHES.isdisjoint(map(scalar.instruction_id, range(scalar.n_instructions()))):
        return None
    found = _Rewriter(scalar, time, signals).rewritten()
    return found if found.modes else None


class _Rewriter:
    """Replays a function's scalar instructions, and puts a mode in place of each switch that can vary."""

    def __init__(self, function: ca.Function, time: int, signals: Collection[int]) -> None:
        self._function = function
        self._found = Switching(function.sx_in())
        self._time = self._found.arguments[time]
        self._varies = dict.fromkeys(signals, _SIGNAL) | {time: _TIME}

    def rewritten(self) -> Switching:
        """Returns the function's results, with the modes and events that were found on the way."""
        f, found = self._function, self._found
        work: dict[int, _Term] = {}  # by CasADi's number for each intermediate result
        found.results = [ca.SX.zeros(f.sparsity_out(i)) for i in range(f.n_out())]
        for k in range(f.n_instructions()):
            operation = f.instruction_id(k)
            taken, given = f.instruction_input(k), f.instruction_output(k)
            if operation == ca.OP_OUTPUT:
                found.results[given[0]].nz[given[1]] = work[taken[0]].value
            elif operation == ca.OP_INPUT:
                work[given[0]] = _Term(found.arguments[taken[0]].nz[taken[1]], self._varies.get(taken[0], 0))
            elif operation == ca.OP_CONST:
                work[given[0]] = _Term(ca.SX(f.instruction_constant(k)))
            else:
                work[given[0]] = self._apply(operation, [work[i] for i in taken])
        return found

    def _apply(self, operation: int, terms: Sequence[_Term]) -> _Term:
        a, b = terms[0].value, terms[-1].value
        varies = terms[0].varies | terms[-1].varies
        if not varies or operation not in _SWITCHES:
            value = ca.SX.binary(operation, a, b) if len(terms) > 1 else ca.SX.unary(operation, a)
            return _Term(value, varies)
        match operation:
            case ca.OP_LT:
                return _Term(self._is_positive(b - a, varies))
            case ca.OP_LE:
                return _Term(1 - self._is_positive(a - b, varies))
            case ca.OP_SIGN:
                return _Term(self._is_positive(a, varies) - self._is_positive(-a, varies))
            case ca.OP_FLOOR:
                return _Term(self._floor(a, varies))
            case ca.OP_CEIL:
                return _Term(-self._floor(-a, varies))
            case ca.OP_FABS:
                return _Term(ca.if_else(self._is_positive(-a, varies), -a, a), varies)
            case ca.OP_FMOD:
                sign = 1 - 2 * self._is_positive(-a / b, varies)
                return _Term(a - b * sign * self._floor(sign * a / b, varies), varies)
        above = self._is_positive(a - b, varies)
        first, second = (a, b) if operation == ca.OP_FMAX else (b, a)
        # As in C, what is not a number gives way to the other.
        return _Term(ca.if_else(ca.logic_or(above, 1 - (second <= ca.inf)), first, second), varies)

    def _new_mode(self) -> ca.SX:
        self._found.modes.append(ca.SX.sym(f"_mode{len(self._found.modes)}"))
        return self._found.modes[-1]

    def _is_positive(self, z: ca.SX, varies: int) -> ca.SX:
        """Returns a new mode that stands for z > 0."""
        mode = self._new_mode()
        self._found.new_modes.append(self._watch(z, varies, mode) > 0)
        return mode

    def _floor(self, x: ca.SX, varies: int) -> ca.SX:
        """Returns a new mode that stands for floor(x), with an event at the whole numbers on either side."""
        mode = self._new_mode()
        self._watch(mode + 1 - x, varies, ca.SX(1))
        self._watch(mode - x, varies, ca.SX(0))
        self._found.new_modes.append(ca.floor(self._ahead(x) if self._slope(x, varies) is not None else x))
        return mode

    def _slope(self, z: ca.SX, varies: int) -> ca.SX | None:
        """Returns the slope of z per second if it is a straight line in time, and otherwise None."""
        if varies != _TIME:
            return None
        slope = ca.densify(ca.jacobian(z, self._time))
        return None if ca.depends_on(slope, self._time) else slope

    def _ahead(self, z: ca.SX) -> ca.SX:
        """Returns z a moment later, so that rounding cannot leave a time event just short of its switch."""
        return ca.substitute(z, self._time, self._time + _LOOK_AHEAD * ca.fabs(self._time) + 1e-100)

    def _watch(self, z: ca.SX, varies: int, is_positive: ca.SX) -> ca.SX:
        """Adds an indicator or a time event for the sign of z, and returns z as an event is to read it."""
        slope = self._slope(z, varies)
        if slope is None:
            self._found.indicators.append(z)
            return z
        is_ahead = ca.if_else(is_positive, slope < 0, slope > 0)
        self._found.event_times.append(ca.if_else(is_ahead, -ca.substitute(z, self._time, 0) / slope, ca.inf))
        return self._ahead(z)
