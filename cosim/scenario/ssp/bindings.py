"""Parameter bindings: sets of values (SSV), with their mappings (SSM)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from cosim.fmi.xml import flag
from cosim.scenario.ssp.documents import Document, tag
from cosim.scenario.ssp.transformations import Items, ValueTable, linear_transformation, mapped, value_tables
from fmus.units import Unit, conversion

_MAPPING = "application/x-ssp-parameter-mapping"


@dataclass(frozen=True)
class Bound:
    """A value on its way to a variable. A linear transformation follows the conversion of units."""

    values: list[Any]
    unit: Unit | None
    place: str
    factor: float = 1.0
    offset: float = 0.0
    shape: tuple[int, ...] = ()  # if it is stated
    tables: tuple[ValueTable, ...] = ()

    def mapped(self, items: Items) -> "Bound":
        """After its tables. `items` are those of the variable that it is for."""
        return replace(self, values=[mapped(value, self.tables, items) for value in self.values], tables=())

    def converted(self, target: Unit | None) -> list[Any]:
        """The values in `target`, transformed. Raises UnitError."""
        scale, shift = conversion(self.unit, target) if self.unit and target else (1.0, 0.0)
        values = self.values
        if (scale, shift, self.factor, self.offset) != (1, 0, 1, 0):
            values = [
                x if isinstance(x, str) else (x * scale + shift) * self.factor + self.offset for x in values
            ]
        return values


def read_bindings(document: Document, element: Any) -> Iterator[tuple[str, Bound]]:
    """Names relative to the element, with their values. A later one overrides an earlier one."""
    for binding in element.iterfind("{*}ParameterBindings/{*}ParameterBinding"):
        if binding.get("type", "application/x-ssp-parameter-set") != "application/x-ssp-parameter-set":
            raise document.error(binding, f'parameters of the type "{binding.get("type")}" are not supported')
        holder, parameters = _content(document, binding, "{*}ParameterValues/{*}ParameterSet")
        entries: dict[str, list[tuple[Document, Any]]] = {}
        if (mapping := binding.find("{*}ParameterMapping")) is not None:
            if mapping.get("type", _MAPPING) != _MAPPING:
                raise document.error(
                    mapping, f'a mapping of the type "{mapping.get("type")}" is not supported'
                )
            mapper, root = _content(document, mapping, "{*}ParameterMapping")
            for entry in root.iterfind("{*}MappingEntry"):
                entries.setdefault(entry.get("source", ""), []).append((mapper, entry))
        for parameter in parameters.iterfind("{*}Parameters/{*}Parameter"):
            name, value = (
                binding.get("prefix", "") + parameter.get("name", ""),
                _value(holder, parameters, parameter),
            )
            if mapping is None:
                yield name, value
            for mapper, entry in entries.get(name, ()):
                factor, offset = linear_transformation(mapper, entry)
                unit = None if flag(entry, "suppressUnitConversion") else value.unit
                own = replace(
                    value, unit=unit, factor=factor, offset=offset, tables=value_tables(mapper, entry)
                )
                yield entry.get("target", ""), own


def _content(document: Document, element: Any, inline: str) -> tuple[Document, Any]:
    if element.get("sourceBase") == "component":
        raise document.error(
            element, 'sourceBase="component" is not supported; put the file under resources/'
        )
    if element.get("source"):
        document = document.open(element)
        return document, document.root
    if (content := element.find(inline)) is None:
        raise document.error(element, f"this {tag(element)} has neither a source nor content")
    return document, content


def _value(document: Document, parameters: Any, parameter: Any) -> Bound:
    typed = next((child for child in parameter if tag(child) not in ("Annotations", "Dimension")), None)
    if typed is None or tag(typed) == "Binary":
        raise document.error(parameter, f'"{parameter.get("name")}" has no value of a supported type')
    kind, text = tag(typed), typed.get("value")
    values: list[Any] = (
        [text] if text is not None else [item.get("value") for item in typed.iterfind("{*}Value")]
    )
    if kind == "Boolean":
        if not {*(words := (text or "").split())} <= {"true", "false", "1", "0"}:
            raise document.error(typed, f'"{text}" is not true or false')
        values = [word in ("true", "1") for word in words]
    elif kind not in ("String", "Enumeration"):
        try:
            values = [(int if "Int" in kind else float)(word) for word in (text or "").split()]
        except ValueError:
            raise document.error(typed, f'"{text}" is not a value of the type {kind}') from None
    unit, place = document.unit(typed.get("unit"), parameters), f"{document.name}, line {typed.sourceline}"
    sizes = (dimension.get("size", "") for dimension in parameter.iterfind("{*}Dimension"))
    return Bound(values, unit, place, shape=tuple(int(size) for size in sizes if size.isdecimal()))
