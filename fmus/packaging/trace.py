"""Calls a block's methods on symbols, giving CasADi functions and what each output depends on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from fmus import symbolic as ca
from fmus.block import Block, source_file
from fmus.declaration import DataTable, Expression, Series, State, Values
from fmus.errors import DeclarationError, at_users_line
from fmus.packaging.layout import Layout, Placement
from fmus.renewal import Renewal, Renewing

_NO_RENEWAL = Renewal(0, {})


@dataclass(frozen=True)
class Trace:
    """A block's methods as CasADi functions, and what they show about its outputs.

    Every function takes the same arguments: parameters, inputs, states, tables, window means, time and dt.
    """

    functions: list[ca.Function]
    stepped: list[Placement]  # outputs that `step` returns
    observed: list[Placement]  # outputs that `observe` returns
    splits_steps: bool
    windows: list[int]  # for each mean that `step` asks for, the number of its series
    rules: list[str]
    feedthrough: dict[str, set[str]]  # output -> inputs
    initial_dependencies: dict[str, set[str]]  # output -> inputs and parameters
    advanced: Sequence[Placement] = ()  # all states but those that only a `renewal` changes
    renewed: Sequence[Placement] = ()  # states that a `renewal` returns


class _Window(NamedTuple):
    """A mean of a series that a step asks for."""

    series: int
    span: ca.MX  # its start and stop, in seconds
    mean: ca.MX  # a symbol, whose value the FMU's runtime passes in


class _SeriesReader:
    """Stands for a series. The FMU's runtime works out each mean asked for and passes it in."""

    def __init__(self, number: int, windows: list[_Window]) -> None:
        self._number = number
        self._windows = windows

    def mean(self, start: Expression, stop: Expression) -> ca.MX:
        """Returns a symbol for the series' mean between two times, in seconds."""
        symbol = ca.MX.sym(f"_window{len(self._windows)}")
        self._windows.append(_Window(self._number, ca.vertcat(start, stop), symbol))
        return symbol


@contextmanager
def tracing(layout: Layout) -> Iterator[None]:
    """Raises DeclarationError, with the line at fault, if the block's methods cannot be traced."""
    try:
        yield
    except Exception as error:
        problem = at_users_line(error, source_file(type(layout.block)))
        if "truth value" in str(error) or "__bool__" in str(error):
            problem += "\nEquations cannot branch with `if`: use casadi.if_else, or derive from PythonBlock."
        elif "to_double" in str(error):
            problem += "\nEquations work on symbols: use casadi.exp and so on, not math or float()."
        raise DeclarationError(problem.removeprefix("DeclarationError: ")) from error


class TracedBlock:
    """A view of a block on symbols, with what its sampled and its continuous form have in common."""

    def __init__(self, layout: Layout, extras: Values) -> None:
        block: Block = layout.block
        self.layout = layout
        self.time = ca.MX.sym("time")
        self.dt = ca.MX.sym("_dt")
        readable = [*layout.parameters, *layout.inputs, *layout.states]
        self.symbols: Values = {slot.name: ca.MX.sym(slot.name, *slot.shape) for slot in readable}
        self.symbols |= {t.name: ca.MX.sym(t.name, t.size_in(block)) for t in block.fields(DataTable)}
        self.view = block.with_values(self.symbols | extras | {"time": self.time})
        self._started = {field.name: field.start for field in block.fields(State)}
        self._started |= layout.check_returned("start", self.view.start())
        rules = list(self.view.rules())
        self.rules = [f"{key}: {problem}" for _, key, problem in rules]
        self.common = {
            "start": column(layout.states, self._started),
            "rules": ca.vertcat(ca.MX(0, 1), *(ca.mmin(ca.MX(1.0 * holds)) for holds, _, _ in rules)),
        }

    @staticmethod
    def functions(results: Values, arguments: list[Expression]) -> list[ca.Function]:
        """Returns a function block_NAME of the `arguments` for each of the named `results`."""
        return [
            ca.Function(f"block_{name}", arguments, [ca.densify(x)], {"cse": True})
            for name, x in results.items()
        ]

    def dependencies(
        self, outputs: Values, renewal: Renewal = _NO_RENEWAL
    ) -> tuple[dict[str, set[str]], dict[str, set[str]]]:
        """Returns for each output the inputs that it reads, and the knowns behind its first value."""
        layout = self.layout
        inputs = {slot.name for slot in layout.inputs}
        states = {slot.name for slot in layout.states}
        knowns = inputs | {slot.name for slot in layout.parameters}
        reads = {slot.name: {slot.name} for slot in layout.states if slot.is_output}
        reads |= {slot.name: _symbols_in(outputs[slot.name]) for slot in layout.outputs}
        for slot in layout.outputs:
            for state in reads[slot.name] & renewal.states.keys():
                reads[slot.name] |= _symbols_in(renewal.is_due) | _symbols_in(renewal.states[state])
        feedthrough, initial = {}, {}
        for output, names in reads.items():
            feedthrough[output] = names & inputs
            through_states = (_symbols_in(self._started[state]) for state in names & states)
            initial[output] = names.union(*through_states) & knowns
        return feedthrough, initial


def trace(layout: Layout) -> Trace:
    """Returns the functions that runtime/sampled.h calls to run a block in steps."""
    traced = TracedBlock(layout, {})
    view, symbols = traced.view, traced.symbols
    windows: list[_Window] = []
    readers = {series.name: _SeriesReader(i, windows) for i, series in enumerate(view.fields(Series))}

    renewal, returned = _renewal_and_step(view.with_values(readers), traced.dt)
    renewed = [slot for slot in layout.states if slot.name in renewal.states]
    advanced = {slot.name: symbols[slot.name] for slot in layout.states if slot.name not in renewal.states}
    advanced |= layout.check_returned("step", returned)
    changed = [slot for slot in layout.states if slot.name in advanced]
    seen = layout.check_returned("observe", view.observe())
    for slot in layout.outputs:
        if (slot.name in advanced) == (slot.name in seen):
            raise DeclarationError(f'exactly one of step and observe must return the output "{slot.name}"')
    stepped = [slot for slot in layout.outputs if slot.name in advanced]
    observed = [slot for slot in layout.outputs if slot.name in seen]
    longest = view.longest_step()

    results = {
        "start": traced.common["start"],
        "step": column(changed + stepped, advanced),
        "observe": column(observed, seen),
        "longest": ca.MX(ca.inf if longest is None else longest),
        "windows": ca.vertcat(ca.MX(0, 1), *(window.span for window in windows)),
        "rules": traced.common["rules"],
    }
    if renewed:
        results |= {"due": ca.MX(renewal.is_due), "renew": column(renewed, renewal.states)}
    arguments = [*symbols.values(), *(window.mean for window in windows), traced.time, traced.dt]
    return Trace(
        traced.functions(results, arguments),
        stepped,
        observed,
        longest is not None,
        [window.series for window in windows],
        traced.rules,
        *traced.dependencies(advanced | seen, renewal),
        changed,
        renewed,
    )


def _renewal_and_step(view: Block, dt: ca.MX) -> tuple[Renewal, Values]:
    """Returns a step in its two parts. Most blocks have nothing to renew."""
    if isinstance(view, Renewing) and type(view).step is Renewing.step:
        return view.renewal(dt), view.step_after_renewal(dt)
    return _NO_RENEWAL, view.step(dt)


def expression(value: Expression) -> ca.MX:
    """Returns a number, an expression or a list of those as one CasADi expression."""
    return ca.MX(ca.vertcat(*value) if isinstance(value, list | tuple) else value)


def _symbols_in(value: Expression) -> set[str]:
    return {symbol.name() for symbol in ca.symvar(expression(value))}


def column(slots: list[Placement], values: Values) -> ca.MX:
    """Returns the values of `slots` stacked in order. A scalar fills a whole vector."""
    parts = [ca.MX(0, 1)]
    for slot in slots:
        value = ca.vec(expression(values[slot.name]))
        if value.numel() not in (1, slot.size):
            raise DeclarationError(f'"{slot.name}" has size {slot.size} but was given {value.numel()} values')
        parts.append(value if value.numel() == slot.size else ca.repmat(value, slot.size))
    return ca.vertcat(*parts)
