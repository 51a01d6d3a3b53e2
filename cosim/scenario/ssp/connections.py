"""The connections of a system structure, and the way that a signal takes through them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cosim.errors import InputError
from cosim.fmi.description import Description
from cosim.fmi.xml import flag
from cosim.scenario.ssp.annotations import is_delayed
from cosim.scenario.ssp.documents import Document
from cosim.scenario.ssp.transformations import Items, ValueTable, linear_transformation, value_tables
from fmus.errors import choose_from
from fmus.units import Unit, UnitError, conversion

Owner = tuple[str, ...]  # the names from the top system down to an element
_INWARD = ("input", "parameter", "structuralParameter")


class Connector(NamedTuple):
    owner: Owner
    name: str
    entry: str = ""  # of an array, as "[1,2]"

    @property
    def whole(self) -> "Connector":
        return self._replace(entry="")

    @property
    def port(self) -> str:
        return self.name + self.entry

    def __str__(self) -> str:
        return ".".join([*self.owner, self.port])


class Way(NamedTuple):
    """From the first source behind a connector."""

    source: Connector
    factor: float
    offset: float
    delayed: bool
    tables: tuple[ValueTable, ...]


@dataclass(frozen=True)
class _Connection:
    source: Connector
    factor: float
    offset: float
    convert: bool
    delayed: bool
    place: str
    tables: tuple[ValueTable, ...]


class Connections:
    def __init__(self) -> None:
        self.descriptions: dict[Owner, Description] = {}  # of the FMUs
        self.declared: dict[Connector, tuple[str, Unit | None]] = {}  # with its kind and unit
        self._by_target: dict[Connector, _Connection] = {}
        self._entries: dict[Connector, list[str]] = {}  # of an array, those that have a connection
        self._first_indices: dict[str, int] = {}

    def declare(self, document: Document, element: Any, owner: Owner) -> None:
        for connector in element.iterfind("{*}Connectors/{*}Connector"):
            unit = next((child.get("unit") for child in connector if child.get("unit")), None)
            key = Connector(owner, connector.get("name", ""))
            self.declared[key] = connector.get("kind", ""), document.unit(unit)

    def add(self, document: Document, connection: Any, system: Owner) -> None:
        ends: dict[bool, Connector] = {}
        for side in ("start", "end"):
            element, name = connection.get(f"{side}Element"), connection.get(f"{side}Connector", "")
            owner = (*system, element) if element else system
            end = Connector(owner, name, self._entry(document, connection, f"{side}Indices"))
            kind = self.declared.get(end.whole, ("", None))[0]
            if owner in self.descriptions and (elements := self.descriptions[owner].elements(end.port)):
                kind = elements[0].variable.causality
            elif owner in self.descriptions or not kind:
                known = [key.name for key in self.declared if key.owner == owner]
                known = list(self.descriptions[owner].variables) if owner in self.descriptions else known
                problem = f'"{element or "the system"}" has no connector "{end.port}"'
                advice = (
                    "give one index in range for each dimension"
                    if name in known
                    else choose_from(name, known)
                )
                raise document.error(connection, f"{problem}; {advice}")
            # Start and end say nothing of direction. Seen from inside, a system's input is a source.
            ends[(kind in _INWARD) != (owner == system)] = end
        if len(ends) < 2:
            raise document.error(connection, "a connection must join one source and one destination")
        target, entries = ends[True], self._entries.setdefault(ends[True].whole, [])
        if entries and not (target.entry and all(entries) and target.entry not in entries):
            raise document.error(connection, f'"{target}" is connected twice')
        entries.append(target.entry)
        self._by_target[target] = _Connection(
            ends[False],
            *linear_transformation(document, connection),
            not flag(connection, "suppressUnitConversion"),
            is_delayed(connection),
            f"{document.name}, line {connection.sourceline}",
            value_tables(document, connection),
        )

    def _entry(self, document: Document, connection: Any, attribute: str) -> str:
        """SSP does not say where indices start. A file in which one is 0 has settled it."""
        if not (words := connection.get(attribute, "").split()):
            return ""
        if not all(word.isdecimal() and len(word) < 10 for word in words):
            raise document.error(connection, f"{attribute} must be a list of whole numbers")
        if document.name not in self._first_indices:
            all_words = " ".join(document.root.xpath("//@startIndices | //@endIndices")).split()
            first = self._first_indices[document.name] = int(all(word.strip("0") for word in all_words))
            document.context.notes.append(f"{document.name}: array indices are counted from {first}")
        return f"[{','.join(str(int(word) + 1 - self._first_indices[document.name]) for word in words)}]"

    def unit(self, connector: Connector) -> Unit | None:
        description = self.descriptions.get(connector.owner)
        elements = description.elements(connector.name) if description else []
        own = elements[0].variable.unit if elements else None
        return own or self.declared.get(connector.whole, ("", None))[1]

    def items(self, connector: Connector) -> Items:
        """Those of an FMU's enumeration, and otherwise none."""
        description = self.descriptions.get(connector.owner)
        elements = description.elements(connector.name) if description else []
        return elements[0].variable.items if elements else {}

    def ways(self) -> Iterator[tuple[Connector, Way]]:
        """To each connector of an FMU or of the top system, or to each entry if those come different ways."""
        for target in self._by_target:
            if target.owner in self.descriptions or not target.owner:
                source = self._way(target).source
                parts = [] if source.entry else self._entries.get(source, [])
                for end in [target._replace(entry=entry) for entry in parts if entry] or [target]:
                    yield end, self._way(end)

    def _way(self, target: Connector) -> Way:
        chain: list[tuple[Connector, _Connection]] = []
        source = target
        while connection := self._by_target.get(source) or self._by_target.get(source.whole):
            if len(chain) > len(self._by_target):
                raise InputError(connection.place, "these connections form a circle that has no source")
            chain.append((source, connection))
            entry = "" if source in self._by_target else source.entry
            source = connection.source._replace(entry=connection.source.entry or entry)
        units = [self.unit(source), *(self.unit(connector) for connector, _ in reversed(chain))]
        if any(unit and unit.relative for unit in units):  # a difference stays one all the way
            units = [unit and replace(unit, relative=True) for unit in units]
        factor, offset, unit = 1.0, 0.0, units[0]
        for (_, connection), wanted in zip(reversed(chain), units[1:], strict=True):
            try:
                scale, shift = conversion(unit, wanted) if unit and wanted and connection.convert else (1, 0)
            except UnitError as error:
                advice = "correct the units, or suppress conversion"
                raise InputError(connection.place, f"{error}; {advice}") from None
            factor = factor * scale * connection.factor
            offset = (offset * scale + shift) * connection.factor + connection.offset
            unit = wanted or (unit if connection.convert else None)
        tables = tuple(table for _, connection in reversed(chain) for table in connection.tables)
        if tables and (factor, offset) != (1, 0):
            raise InputError(
                tables[0].place, "this signal is both mapped and scaled on its way; remove either"
            )
        return Way(source, factor, offset, any(connection.delayed for _, connection in chain), tables)
