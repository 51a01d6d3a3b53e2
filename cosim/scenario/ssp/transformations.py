"""What a connection or a parameter mapping does to a value: a straight line, or a table of values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cosim.errors import InputError
from cosim.scenario.ssp.documents import Document, tag
from fmus.errors import choose_from

Discrete = int | str  # a whole number, a Boolean as 0 or 1, or the name of an enumeration's item
Items = Mapping[str, int]  # of an enumeration
_BOOLEANS = {"true": 1, "1": 1, "false": 0, "0": 0}
_TABLES = ("BooleanMappingTransformation", "IntegerMappingTransformation", "EnumerationMappingTransformation")


@dataclass(frozen=True)
class ValueTable:
    """Maps discrete values to others. A value that it does not list stays as it is."""

    entries: Mapping[Discrete, Discrete]
    place: str

    @property
    def is_by_name(self) -> bool:
        """Whether it lists an enumeration's items by their names."""
        return any(isinstance(source, str) for source in self.entries)

    def applied(self, value: Any, items: Items) -> Any:
        """Maps a value. `items` turn a name into its number or back, where this table lists the other."""
        if not self.is_by_name:
            key = items.get(value, value)
        elif isinstance(value, str):
            key = value
        else:
            key = next((name for name, number in items.items() if number == value), value)
        return self.entries.get(key, value)


def linear_transformation(document: Document, element: Any) -> tuple[float, float]:
    """Returns the factor and the offset of a connection or a mapping's entry."""
    for child in element:
        if tag(child) == "LinearTransformation":
            return document.number(child, "factor", 1), document.number(child, "offset", 0)
        if tag(child).endswith("Transformation") and tag(child) not in _TABLES:
            advice = choose_from(tag(child), ["LinearTransformation", *_TABLES])
            raise document.error(child, f"{tag(child)} is unknown; {advice}")
    return 1.0, 0.0


def value_tables(document: Document, element: Any) -> tuple[ValueTable, ...]:
    """Returns the tables of a connection or a mapping's entry, which has one at most if it is valid."""
    tables = []
    for child in (child for child in element if tag(child) in _TABLES):
        entries: dict[Discrete, Discrete] = {}
        for entry in child.iterfind("{*}MapEntry"):
            source, target = (_discrete(document, entry, side, tag(child)) for side in ("source", "target"))
            if entries.setdefault(source, target) != target:
                raise document.error(entry, f'"{entry.get("source")}" is mapped twice; remove one entry')
        tables.append(ValueTable(entries, f"{document.name}, line {child.sourceline}"))
    return tuple(tables)


def _discrete(document: Document, entry: Any, side: str, kind: str) -> Discrete:
    text = entry.get(side, "")
    if kind.startswith("Enumeration") and text:
        return text
    try:
        return _BOOLEANS[text.strip()] if kind.startswith("Boolean") else int(text)
    except (KeyError, ValueError):
        raise document.error(entry, f'the {side} "{text}" is no value for a {kind}; correct it') from None


def mapped(value: Any, tables: Sequence[ValueTable], items: Items) -> Any:
    """Returns a value after each of these tables in turn."""
    for table in tables:
        value = table.applied(value, items)
    return value


def in_numbers(tables: Sequence[ValueTable], source: Items, target: Items) -> dict[int, int]:
    """Returns the tables on a wire as one, from the numbers of its source to those of its target."""
    keys = [key for table in tables for key in table.entries if not isinstance(key, str)]
    if tables[0].is_by_name:
        _require_items(tables[0], list(tables[0].entries), source, "source")
    found = {
        number: mapped(number, tables, {**target, **source}) for number in sorted({*keys, *source.values()})
    }
    _require_items(tables[-1], list(found.values()), target, "target")
    return {number: target[value] if isinstance(value, str) else value for number, value in found.items()}


def _require_items(table: ValueTable, values: Sequence[Discrete], items: Items, side: str) -> None:
    for name in values:
        if isinstance(name, str) and name not in items:
            advice = (
                choose_from(name, items) if items else "join two enumerations of FMUs, or map their numbers"
            )
            raise InputError(table.place, f'the connection\'s {side} has no item "{name}"; {advice}')
