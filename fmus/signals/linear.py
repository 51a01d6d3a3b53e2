"""Linear dynamics, in continuous time or solved exactly for an input that is held through the step."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.declaration import Expression, Input, Output, Parameter, Setting, State, Values
from fmus.signals.base import NO_LIMIT, Converting, Elementwise, input_unit, own_size, own_unit

_SQUARINGS = 24  # doublings of a tiny step, by which the matrix exponential is built up
_EDGES = ("none", "rising", "falling", "either")


def _if_reset(block: "Integrator") -> int:
    """Returns the size of a field that only an integrator with a reset has."""
    return int(block.reset != "none")


class Integrator(Elementwise, Converting):
    """dy/dt = gain u, with time in seconds, between optional limits, and reset by an edge of `trigger`."""

    inherits: ClassVar = {"size": ("u",)}
    gain = Parameter(1, None, "multiplies the input")
    initial = Parameter(0, own_unit, "output at the start: a number, or a list", dimensions=1)
    lower = Parameter(-NO_LIMIT, own_unit, "lowest output")
    upper = Parameter(NO_LIMIT, own_unit, "highest output")
    u = Input(input_unit, size=own_size)
    reset = Setting("none", "the edge of trigger, through zero, that resets it", choices=_EDGES)
    trigger = Input(None, "only with reset", size=_if_reset)
    reset_to = Input(
        own_unit,
        "the output after a reset; by default initial",
        default=NO_LIMIT,
        size=lambda block: block.size * _if_reset(block),
    )
    y = State(own_unit, size=own_size, output=True)
    was_high = State(doc="whether trigger was above zero", size=_if_reset)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield self.initial.shape[0] in (1, self.size), "initial", "give one number, or one for each element"
        inside = (self.lower <= self.initial) * (self.initial <= self.upper)
        yield inside, "initial", "it must lie between lower and upper"

    def start(self) -> Values:
        if self.reset == "none":
            return {"y": self.initial}
        return {"y": self.initial, "was_high": self.trigger > 0}

    def step(self, dt: Expression) -> Values:
        states = {"y": clip(self.y + self.gain * self.u * dt, self.lower, self.upper)}
        for has_come, changes in self._edges():
            for name, value in changes.items():
                states[name] = ca.if_else(has_come, value, states.get(name, self.was_high))
        return states

    def derivatives(self) -> Values:
        rate = self.gain * self.u
        # Away from the limits the sign of the rate is no event.
        outward = rate * (self.y >= self.upper) - rate * (self.y <= self.lower)
        return {"y": rate * ca.logic_and(outward <= 0, self.lower < self.upper)}

    def zero_crossings(self) -> Iterable[tuple[Expression, Values]]:
        is_beyond = ca.sum1(ca.logic_or(self.y > self.upper, self.y < self.lower)) != 0
        yield is_beyond, {"y": clip(self.y, self.lower, self.upper)}
        yield from self._edges()

    def _edges(self) -> Iterable[tuple[Expression, Values]]:
        """Yields for each edge of the trigger whether it has come, and the states that it changes."""
        if self.reset == "none":
            return
        for edge, is_high in (("rising", 1), ("falling", 0)):
            changes: Values = {"was_high": is_high}
            if self.reset in (edge, "either"):
                wanted = ca.if_else(self.reset_to >= NO_LIMIT, self.initial, self.reset_to)
                changes["y"] = clip(wanted, self.lower, self.upper)
            yield ca.logic_and((self.trigger > 0) == is_high, self.was_high != is_high), changes


class _Linear(Converting):
    """dx/dt = A x + drive."""

    x: State

    def _dynamics(self) -> tuple[Expression, Expression]:
        """Returns the matrix A, and the drive B u."""
        raise NotImplementedError

    def step(self, dt: Expression) -> Values:
        # The change is (exp(A t) - I) A^-1 dx/dt, built up from a tiny t by doubling. Carrying exp - I, not
        # exp, loses no digits however often it doubles.
        a, drive = self._dynamics()
        t = dt / 2**_SQUARINGS
        identity = ca.DM.eye(a.shape[0])
        integral = t * (identity + a * t / 2 @ (identity + a * t / 3 @ (identity + a * t / 4)))
        growth = a @ integral
        change = integral @ (a @ self.x + drive)
        for _ in range(_SQUARINGS):
            change = 2 * change + growth @ change
            growth = 2 * growth + growth @ growth
        return {"x": self.x + change}

    def derivatives(self) -> Values:
        a, drive = self._dynamics()
        return {"x": a @ self.x + drive}

    def longest_step(self) -> Expression:
        return 2**_SQUARINGS * 1e-2 / ca.fmax(ca.norm_inf(self._dynamics()[0]), 1e-100)


class StateSpace(_Linear):
    """dx/dt = a x + b u and y = c x + d u. Matrices are lists of rows."""

    a = Parameter(None, None, "states by states", dimensions=2)
    b = Parameter(None, None, "states by inputs", dimensions=2)
    c = Parameter(None, None, "outputs by states", dimensions=2)
    d = Parameter(0, None, "outputs by inputs", dimensions=2)
    initial = Parameter(0, None, "states at the start", dimensions=1)
    feedthrough = Setting(None, "whether d takes part; by default, if it is not zero", kind=bool)
    u = Input(input_unit, size=lambda block: block.b.shape[1])
    x = State(size=lambda block: block.a.shape[0])
    y = Output(own_unit, size=lambda block: block.c.shape[0])

    def derive_settings(self) -> None:
        if self.feedthrough is None:
            self.field_values["feedthrough"] = bool(np.any(self.d))

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        states, inputs, outputs = self.a.shape[0], self.b.shape[1], self.c.shape[0]
        yield self.a.shape == (states, states), "a", "it must be square"
        yield self.b.shape[0] == states, "b", f"it needs a row for each of the {states} states"
        yield self.c.shape[1] == states, "c", f"it needs a column for each of the {states} states"
        yield self.initial.shape[0] in (1, states), "initial", f"give one number or {states}"
        if self.feedthrough:
            yield self.d.shape == (outputs, inputs), "d", f"it must be {outputs} by {inputs}"
        else:
            yield self.d == 0, "d", "it must be zero in a block without feedthrough"

    def start(self) -> Values:
        return {"x": self.initial}

    def _dynamics(self) -> tuple[Expression, Expression]:
        return self.a, self.b @ self.u

    def observe(self) -> Values:
        return {"y": self.c @ self.x + (self.d @ self.u if self.feedthrough else 0)}


class TransferFunction(_Linear):
    """Y(s) / U(s) = numerator / denominator, from rest. Coefficients go from the highest power of s down."""

    scales = ("u",)
    numerator = Parameter(1, None, "no longer than the denominator", dimensions=1)
    denominator = Parameter(None, None, "as [0.5, 1] for 0.5 s + 1", dimensions=1)
    u = Input(input_unit)
    x = State(size=lambda block: len(block.denominator) - 1)
    y = Output(own_unit)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        length = self.denominator.shape[0]
        yield length > 1, "denominator", "give at least two coefficients, or use a gain"
        yield self.denominator[0] != 0, "denominator", "its first coefficient must not be zero"
        yield self.numerator.shape[0] <= length, "numerator", "it must not be longer than the denominator"

    def _dynamics(self) -> tuple[Expression, Expression]:
        order = self.denominator.shape[0] - 1
        a = ca.vertcat(-self.denominator[1:].T / self.denominator[0], ca.DM(np.eye(order - 1, order)))
        return a, ca.vertcat(self.u / self.denominator[0], ca.DM.zeros(order - 1))

    def observe(self) -> Values:
        a, drive = self._dynamics()
        terms = self.numerator.shape[0]
        derivatives = self.x  # of u / denominator, from the highest down
        if terms > self.x.shape[0]:
            derivatives = ca.vertcat(a[0, :] @ self.x + drive[0], self.x)
        return {"y": ca.dot(self.numerator, derivatives[-terms:])}
