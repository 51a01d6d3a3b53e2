"""Tells temperatures from differences of temperatures as they pass through signal blocks.

The two differ only where a unit has an offset, as degC has against K: a temperature takes that offset when it
is converted, and a difference does not."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from itertools import islice, product

import numpy as np

from cosim.diagram.graph import Node, Port, Wire
from cosim.errors import InputError
from cosim.scenario.table import Table
from fmus.declaration import Parameter, Series, State
from fmus.signals.base import NO_LIMIT, Signal, own_unit
from fmus.units import Unit, UnitError, difference_of, is_temperature, split_quantity, unit_named

_COLDEST = 100  # K; a smaller number that meets a temperature in a sum is a difference


class Kind(Enum):
    """What a number in a unit of temperature stands for."""

    TEMPERATURE = 1
    DIFFERENCE = 0
    UNKNOWN = None


@dataclass(frozen=True)
class Term:
    """What a wire or a constant brings to an input. `scale` is that of the wire."""

    unit: Unit | None
    kind: Kind
    scale: float = 1.0


def _kind_in(unit: Unit, size: float) -> Kind:
    """Of a number of this size."""
    if unit.relative:
        return Kind.DIFFERENCE
    return Kind.TEMPERATURE if unit.offset or size * unit.factor >= _COLDEST else Kind.DIFFERENCE


def constant_term(value: object, scale: float = 1.0) -> Term:
    """A value as it is typed, such as "2 K"."""
    try:
        number, name = split_quantity(value) if isinstance(value, str) else (0, "")
    except UnitError:
        name = ""
    unit = unit_named(name) if name else None
    if unit is None or not is_temperature(unit):
        return Term(None, Kind.UNKNOWN, scale)
    return Term(unit, _kind_in(unit, abs(number)), scale)


def wired_term(port: Port, scale: float) -> Term:
    """What a wire from this port brings."""
    unit = port.variable.unit
    return Term(unit if is_temperature(unit) else None, _kind_of(port), scale)


def _origins(port: Port) -> Iterable[Port]:
    """The port, and then those that it has its unit from."""
    seen: set[Node] = set()
    origin: Port | None = port
    while origin and origin.node not in seen:
        yield origin
        seen.add(origin.node)
        origin = origin.node.unit_source


def _kind_of(port: Port) -> Kind:
    """Kelvins may be either, and then the numbers that a block was given show which."""
    for origin in _origins(port):
        unit, node = origin.variable.unit, origin.node
        if unit and not is_temperature(unit):
            break
        if unit and (unit.relative or unit.offset):
            is_kept = unit.relative or port.variable.unit  # a gain on a temperature gives just a number
            return _kind_in(unit, 0) if is_kept else Kind.UNKNOWN
        if unit and node.block is None:  # FMI has a mark for differences
            return Kind.TEMPERATURE
        size = _size_of(origin) if unit else 0
        if unit and size:
            kind = _kind_in(unit, size)
            if kind is Kind.TEMPERATURE or not (node.unit_source or node.model.description.states):
                return kind
    return Kind.UNKNOWN


def _size_of(port: Port) -> float:
    """The largest number in this output's unit that its block was given, or 0."""
    block = port.node.block
    if isinstance(block, Signal):
        given = [
            getattr(block, each.name) for each in block.fields(Parameter) if _is_in_own_unit(each, block)
        ]
    else:
        given = [getattr(block, series.name).values for series in block.fields(Series)[:1]]
        given += [state.start for state in block.fields(State) if state.name == port.variable.name]
    sizes = np.abs(np.concatenate([[], *map(np.ravel, given)]))
    return float(sizes[sizes < NO_LIMIT].max(initial=0))


def _is_in_own_unit(parameter: Parameter, block: Signal) -> bool:
    return parameter.unit is own_unit or parameter.unit_in(block) == difference_of(block.unit)


def _totals(signs: Mapping[str, float], terms: Mapping[str, Term]) -> dict[float, dict[str, Kind]]:
    """The ways to read a sum as a difference, 0, or a temperature, 1. Each has the kinds of its terms."""
    choices = [
        (Kind.DIFFERENCE, Kind.TEMPERATURE) if term.kind is Kind.UNKNOWN else (term.kind,)
        for term in terms.values()
    ]
    ways: dict[float, dict[str, Kind]] = {}
    for each in product(*choices):
        kinds = dict(zip(terms, each, strict=True))
        total = sum(signs[port] * terms[port].scale for port in terms if kinds[port] is Kind.TEMPERATURE)
        ways.setdefault(round(total, 9), kinds)
    sensible = {total: kinds for total, kinds in ways.items() if total in (0, 1)}
    return sensible or dict(islice(ways.items(), 1))


@dataclass(frozen=True)
class SumUnits:
    """`differences` names the ports that are. `doubt` names an input that leaves the output's kind open."""

    unit: str
    differences: tuple[str, ...]
    doubt: str = ""


def sum_units(table: Table, given: Mapping[str, Term]) -> SumUnits | None:
    """For the table of a `sum`, or None if that is not known to add temperatures."""
    symbols = table.get("signs", "++")
    signs = {f"u{i}": -1 if sign == "-" else 1 for i, sign in enumerate(str(symbols)[:8], 1)}
    terms = {port: given.get(port, Term(None, Kind.UNKNOWN)) for port in signs}
    known = [term for term in terms.values() if term.unit and term.kind is not Kind.UNKNOWN]
    stated = table.get("unit", None)
    if not known or (stated and not is_temperature(unit_named(str(stated)))):
        return None
    units = [term.unit for term in terms.values() if term.unit]
    temperatures = [term.unit for term in known if term.unit and term.kind is Kind.TEMPERATURE]
    if not temperatures:
        is_sure = any(unit.relative for unit in units) and len(known) == len(units)
        if not is_sure:
            return SumUnits(stated or next((u for u in units if not u.relative), units[0]).name, ())
        return SumUnits(stated or units[0].name, (*terms, "y"))
    unit, ways = stated or temperatures[0].name, _totals(signs, terms)
    if len(ways) == 1:
        [(total, kinds)] = ways.items()
        differences = [port for port in terms if kinds[port] is Kind.DIFFERENCE]
        return SumUnits(unit, (*differences, "y") if total <= 0 else tuple(differences))
    doubt = next(port for port in terms if ways[0][port] is not ways[1][port])
    differences = [port for port, term in terms.items() if term.kind is Kind.DIFFERENCE]
    # In kelvin the number is right whichever it is.
    return SumUnits("K" if terms[doubt].unit else unit, tuple(differences), doubt)


def doubtful_sum(port: Port) -> Node | None:
    """The sum that leaves it open whether this port is a temperature or a difference."""
    with_units = (origin.node for origin in _origins(port) if origin.variable.unit)
    return next((node for node in with_units if node.doubtful_input), None)


def require_known_kind(wire: Wire) -> None:
    """Refuses a wire whose conversion depends on what a sum has left open."""
    source, target = wire.source.variable.unit, wire.target.variable.unit
    if not (source and target and wire.converts) or source.offset == target.offset or target.relative:
        return
    if node := doubtful_sum(wire.source):
        raise InputError(
            f"{node.place}.inputs.{node.doubtful_input}",
            f"this may be a temperature or a difference, and {wire.target} would get another number in "
            f'{target.name} for each; give it a unit that shows which, as "20 degC" or "2 delta_degC"',
        )
