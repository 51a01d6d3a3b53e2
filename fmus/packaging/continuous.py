"""Traces a block in continuous time: its derivatives, its events and its delays."""

from __future__ import annotations

from fmus import symbolic as ca
from fmus.declaration import Expression, Series, Values
from fmus.errors import DeclarationError
from fmus.forms import declares
from fmus.loops import in_scalars
from fmus.packaging.layout import Dynamics, Layout
from fmus.packaging.relations import Switching, switching
from fmus.packaging.trace import Trace, TracedBlock, column, expression


class _PieceReader:
    """Stands for a series. The FMU's runtime passes its present piece in."""

    def __init__(self, name: str) -> None:
        self._symbols = ca.MX.sym(f"_{name}_since"), ca.MX.sym(f"_{name}_level")

    def piece(self) -> tuple[ca.MX, ca.MX]:
        return self._symbols


def _crossings(traced: TracedBlock) -> list[tuple[ca.MX, Values]]:
    found = []
    for entry in traced.view.zero_crossings() or () if declares(traced.view, "zero_crossings") else ():
        condition = expression(entry[0]) if isinstance(entry, tuple) and len(entry) == 2 else None
        if condition is None or condition.numel() != 1:
            raise DeclarationError(
                'zero_crossings must yield one condition and a dict, as: yield self.h <= 0, {"v": 0}'
            )
        found.append((condition, traced.layout.check_returned("zero_crossings", entry[1])))
    return found


def _changed(traced: TracedBlock, crossings: list[tuple[ca.MX, Values]], fired: ca.MX) -> ca.MX:
    """Each change is computed from the states before any. Where two set one state, the later counts."""
    states = {slot.name: traced.symbols[slot.name] for slot in traced.layout.states}
    for number, (_, changes) in enumerate(crossings):
        for slot in (slot for slot in traced.layout.states if slot.name in changes):
            states[slot.name] = ca.if_else(fired[number], column([slot], changes), states[slot.name])
    return column(traced.layout.states, states)


def trace_continuous(layout: Layout) -> tuple[Trace, Dynamics]:
    delays: list[tuple[ca.MX, ca.MX]] = []

    def delayed(signal: Expression, delay: Expression, initial: Expression) -> ca.MX:
        delays.append((ca.MX.sym(f"_delayed{len(delays)}"), ca.vertcat(signal, delay, initial)))
        return delays[-1][0]

    readers = {series.name: _PieceReader(series.name) for series in layout.block.fields(Series)}
    traced = TracedBlock(layout, {"_delayed": delayed} | readers)
    view, symbols = traced.view, traced.symbols
    rates = layout.check_returned("derivatives", view.derivatives()) if declares(view, "derivatives") else {}
    seen, crossings = layout.check_returned("observe", view.observe()), _crossings(traced)
    for slot in layout.outputs:
        if slot.name not in seen:
            raise DeclarationError(
                f'observe must return the output "{slot.name}", as this block has derivatives'
            )
    integrated = [slot for slot in layout.states if slot.name in rates]
    for slot in integrated:
        if getattr(slot.field, "hidden", False) or not getattr(slot.field, "nominal", 1) > 0:
            raise DeclarationError(
                f'"{slot.name}" has a derivative, so it cannot be hidden, and its nominal must be above 0'
            )
    past = [symbol for symbol, _ in delays]
    pieces = [symbol for reader in readers.values() for symbol in reader.piece()]
    arguments = [*symbols.values(), *past, *pieces, traced.time, traced.dt]
    smooth = {
        "observe": column(layout.outputs, seen),
        "rates": column(integrated, rates),
        "conditions": ca.vertcat(ca.MX(0, 1), *(condition for condition, _ in crossings)),
    }
    varying = [list(symbols).index(slot.name) for slot in (*integrated, *layout.inputs)]
    whole = ca.Function("equations", arguments, [ca.densify(result) for result in smooth.values()])
    found = switching(whole, len(arguments) - 2, [*varying, *range(len(symbols), len(symbols) + len(past))])
    if (
        found is None
        and any(ca.symvar(condition) for condition, _ in crossings)
        and in_scalars(whole) is None
    ):
        raise DeclarationError("a block with zero_crossings cannot also index by a symbol, or call a solver")
    kind, found = (ca.SX, found) if found else (ca.MX, Switching(arguments, list(smooth.values())))

    def stacked(parts: list[Expression]) -> Expression:
        return ca.vertcat(kind(0, 1), *parts)

    observed, derivatives, conditions = found.results
    knowns = stacked([found.arguments[i] for i in varying])
    extra = kind.sym("_extra", max(knowns.numel(), len(crossings), 1))
    unknowns = ca.vertcat(derivatives, observed)
    has_tangent = knowns.numel() and unknowns.numel()
    frozen = {
        "observe": observed,
        "rates": derivatives,
        "conditions": conditions,
        "indicators": stacked(found.indicators),
        "modes": stacked(found.new_modes),
        "next": ca.mmin(stacked([ca.inf, *found.event_times])),
        "tangent": ca.jtimes(unknowns, knowns, extra[: knowns.numel()]) if has_tangent else 0 * unknowns,
    }
    fired = ca.MX.sym("_fired", extra.numel())
    plain = traced.common | {
        "change": _changed(traced, crossings, fired),
        "delays": ca.vertcat(ca.MX(0, 1), *(facts for _, facts in delays)),
    }
    functions = traced.functions(frozen, [*found.arguments, stacked(found.modes), extra])
    functions += traced.functions(plain, [*arguments, ca.MX.sym("_modes", len(found.modes)), fired])
    is_static = not (layout.states or delays or readers or ca.depends_on(smooth["observe"], traced.time))
    dynamics = Dynamics(
        integrated, len(found.modes), len(found.indicators), len(crossings), len(delays), is_static
    )
    return Trace(functions, [], layout.outputs, False, [], traced.rules, *traced.dependencies(seen)), dynamics
