"""The connections of a system structure, and the way that a signal takes through them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cosim.errors import InputError
from cosim.fmi.description import Description, Variable
from cosim.fmi.xml import flag
from cosim.scenario.ssp.annotations import is_delayed
from cosim.scenario.ssp.documents import Document
from cosim.scenario.ssp.transformations import Items, ValueTable, linear_transformation, value_tables
from fmus.errors import choose_from
from fmus.units import Unit, UnitError, conversion

Owner = tuple[str, ...]  # the names from the top system down to an element
_INWARD = ("input", "parameter", "structuralParameter")


class Connector(NamedTuple):
    """A connector of an FMU or a system, or one entry of it."""

    owner: Owner
    name: str
    entry: str = ""  # of an array, as "[1,2]"

    @property
    def whole(self) -> "Connector":
        """The connector with all its entries."""
        return self._replace(entry="")

    @property
    def port(self) -> str:
        """Its name within its owner, with its entry."""
        return self.name + self.entry

    def __str__(self) -> str:
        return ".".join([*self.owner, self.port])


class DeclaredConnector(NamedTuple):
    """What a system structure says of a connector."""

    kind: str = ""  # such as "input"
    unit: Unit | None = None


class Way(NamedTuple):
    """All that a chain of connections does to a signal, from its first source."""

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
    """The connectors and connections of all levels of a system."""

    def __init__(self) -> None:
        self.descriptions: dict[Owner, Description] = {}  # of the FMUs
        self.declared: dict[Connector, DeclaredConnector] = {}
        self._by_target: dict[Connector, _Connection] = {}
        self._entries: dict[Connector, list[str]] = {}  # of an array, those that have a connection
        self._first_indices: dict[str, int] = {}  # by document: 0 or 1

    def declare(self, document: Document, element: Any, owner: Owner) -> None:
        """Notes the connectors of a system or a component."""
        for connector in element.iterfind("{*}Connectors/{*}Connector"):
            unit = next((child.get("unit") for child in connector if child.get("unit")), None)
            key = Connector(owner, connector.get("name", ""))
            self.declared[key] = DeclaredConnector(connector.get("kind", ""), document.unit(unit))

    def add(self, document: Document, connection: Any, system: Owner) -> None:
        """Notes a Connection element of a system, whose elements must have been declared."""
        start, start_receives = self._end(document, connection, system, "start")
        end, end_receives = self._end(document, connection, system, "end")
        if start_receives == end_receives:
            raise document.error(connection, "a connection must join one source and one destination")
        source, target = (start, end) if end_receives else (end, start)
        entries = self._entries.setdefault(target.whole, [])
        is_another_entry = target.entry and all(entries) and target.entry not in entries
        if entries and not is_another_entry:
            raise document.error(connection, f'"{target}" is connected twice')
        entries.append(target.entry)
        factor, offset = linear_transformation(document, connection)
        self._by_target[target] = _Connection(
            source,
            factor,
            offset,
            convert=not flag(connection, "suppressUnitConversion"),
            delayed=is_delayed(connection),
            place=f"{document.name}, line {connection.sourceline}",
            tables=value_tables(document, connection),
        )

    def _end(self, document: Document, connection: Any, system: Owner, side: str) -> tuple[Connector, bool]:
        """Returns the connector at the "start" or the "end", and whether it receives the signal.

        Those words say nothing of direction. Seen from inside, a system's input is a source."""
        element = connection.get(f"{side}Element")
        owner = (*system, element) if element else system
        name = connection.get(f"{side}Connector", "")
        end = Connector(owner, name, self._entry(document, connection, f"{side}Indices"))
        kind = self._kind(end)
        if kind is None:
            known = self._connector_names(owner)
            problem = f'"{element or "the system"}" has no connector "{end.port}"'
            advice = (
                "give one index in range for each dimension" if name in known else choose_from(name, known)
            )
            raise document.error(connection, f"{problem}; {advice}")
        return end, (kind in _INWARD) != (owner == system)

    def _kind(self, connector: Connector) -> str | None:
        """Returns a connector's causality in an FMU or its kind in a system, or None if it is unknown."""
        if connector.owner in self.descriptions:
            elements = self.descriptions[connector.owner].elements(connector.port)
            return elements[0].variable.causality if elements else None
        return self.declared.get(connector.whole, DeclaredConnector()).kind or None

    def _connector_names(self, owner: Owner) -> list[str]:
        if owner in self.descriptions:
            return list(self.descriptions[owner].variables)
        return [connector.name for connector in self.declared if connector.owner == owner]

    def _entry(self, document: Document, connection: Any, attribute: str) -> str:
        """Returns the indices in an attribute as a `Connector.entry`, which counts from 1.

        SSP does not say where indices start. A file in which one is 0 has settled it."""
        words = connection.get(attribute, "").split()
        if not words:
            return ""
        if not all(word.isdecimal() and len(word) < 10 for word in words):
            raise document.error(connection, f"{attribute} must be a list of whole numbers")
        if document.name not in self._first_indices:
            all_words = " ".join(document.root.xpath("//@startIndices | //@endIndices")).split()
            first = 1 if all(word.strip("0") for word in all_words) else 0
            self._first_indices[document.name] = first
            document.context.notes.append(f"{document.name}: array indices are counted from {first}")
        return f"[{','.join(str(int(word) + 1 - self._first_indices[document.name]) for word in words)}]"

    def _variable(self, connector: Connector) -> Variable | None:
        description = self.descriptions.get(connector.owner)
        elements = description.elements(connector.name) if description else []
        return elements[0].variable if elements else None

    def unit(self, connector: Connector) -> Unit | None:
        """Returns a connector's unit: that in its FMU, or else that in the system structure."""
        variable = self._variable(connector)
        if variable and variable.unit:
            return variable.unit
        return self.declared.get(connector.whole, DeclaredConnector()).unit

    def items(self, connector: Connector) -> Items:
        """Returns the items of a connector that is an FMU's enumeration, and otherwise none."""
        variable = self._variable(connector)
        return variable.items if variable else {}

    def ways(self) -> Iterator[tuple[Connector, Way]]:
        """Yields the way to each connector of an FMU or of the top system.

        An array whose entries come different ways has one for each entry."""
        for target in self._by_target:
            if target.owner in self.descriptions or not target.owner:
                source = self._way(target).source
                parts = [] if source.entry else self._entries.get(source, [])
                for end in [target._replace(entry=entry) for entry in parts if entry] or [target]:
                    yield end, self._way(end)

    def _way(self, target: Connector) -> Way:
        chain: list[tuple[Connector, _Connection]] = []  # each connection with its target
        source = target
        while connection := self._by_target.get(source) or self._by_target.get(source.whole):
            if len(chain) > len(self._by_target):
                raise InputError(connection.place, "these connections form a circle that has no source")
            chain.append((source, connection))
            entry = "" if source in self._by_target else source.entry
            source = connection.source._replace(entry=connection.source.entry or entry)
        chain.reverse()
        connections = [connection for _, connection in chain]
        units = [self.unit(source), *(self.unit(connector) for connector, _ in chain)]
        factor, offset = _combined(connections, units)
        tables = tuple(table for connection in connections for table in connection.tables)
        if tables and (factor, offset) != (1, 0):
            raise InputError(
                tables[0].place, "this signal is both mapped and scaled on its way; remove either"
            )
        return Way(source, factor, offset, any(connection.delayed for connection in connections), tables)


def _combined(connections: list[_Connection], units: list[Unit | None]) -> tuple[float, float]:
    """Returns the factor and the offset of a chain of connections, given each connector's unit along it."""
    if any(unit and unit.relative for unit in units):  # a difference stays one all the way
        units = [unit and replace(unit, relative=True) for unit in units]
    factor, offset = 1.0, 0.0
    unit = units[0]
    for connection, wanted in zip(connections, units[1:], strict=True):
        try:
            scale, shift = conversion(unit, wanted) if unit and wanted and connection.convert else (1, 0)
        except UnitError as error:
            raise InputError(
                connection.place, f"{error}; correct the units, or suppress conversion"
            ) from None
        factor = factor * scale * connection.factor
        offset = (offset * scale + shift) * connection.factor + connection.offset
        unit = wanted or (unit if connection.convert else None)
    return factor, offset
