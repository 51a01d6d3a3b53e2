"""Reads the variables and the clocks of a model description, in FMI 2 or FMI 3."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from cosim.fmi.description import FILE, ModelClock, Value, Variable
from cosim.fmi.units import UnitDefinitions
from cosim.fmi.xml import FormatError, flag
from fmus.packaging.description import TOOL
from fmus.units import Unit

MOST_ELEMENTS = 1_000_000  # in one array
MOST_CLOCKS = 30
_INTEGERS = tuple(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))
_TYPES = {
    2: ("Real", "Integer", "Boolean", "String", "Enumeration"),
    3: ("Float32", "Float64", *_INTEGERS, "Boolean", "String", "Binary", "Enumeration", "Clock"),
}


class VariableReader:
    """Reads the `nodes` under ModelVariables.

    `structure` holds the user's values, of which those for structural parameters size the arrays."""

    def __init__(
        self, root: Any, version: int, structure: Mapping[str, Any], warn: Callable[[str], None]
    ) -> None:
        self._version = version
        self._structure = structure
        self._warn = warn
        self._declared_types = {
            declared.get("name"): declared[0] if version == 2 and len(declared) else declared
            for declared in root.iterfind("TypeDefinitions/*")
        }
        self.units = UnitDefinitions(root)
        self.nodes = root.findall("ModelVariables/*")
        self.nodes_by_reference = {node.get("valueReference"): node for node in self.nodes}

    def variable(self, node: Any) -> Variable:
        """Returns the variable that one of the nodes declares."""
        name = node.get("name", "")
        candidates = node if self._version == 2 else [node]  # FMI 2 has the type as a child
        typed = next((child for child in candidates if child.tag in _TYPES[self._version]), None)
        reference = node.get("valueReference", "").strip()
        if typed is None or not name or not reference.isdecimal() or int(reference) >= 2**32:
            raise FormatError(f"{FILE}, line {node.sourceline}: a variable lacks a name, type or reference")
        declared = self._declared_types.get(typed.get("declaredType"))
        if declared is None and typed.get("declaredType"):
            self._warn(f'the type "{typed.get("declaredType")}" of "{name}" is not defined')
        attributes = self._attributes(typed)
        annotation = "Tool[@name" if self._version == 2 else "Annotation[@type"
        port = node.find(f"Annotations/{annotation}='{TOOL}']/Port")  # which only cosim's FMUs have
        if port is None:
            port = {}
        items = [] if declared is None else declared.findall("Item")
        enumeration = "Integer" if self._version == 2 else "Int64"
        return Variable(
            name=name,
            reference=int(reference),
            type=enumeration if typed.tag == "Enumeration" else typed.tag,
            causality=node.get("causality", "local"),
            variability=node.get("variability", "continuous"),
            shape=self._shape(node),
            unit=self._unit(attributes),
            start=self._start(typed, name),
            minimum=self._number(attributes.get("min", "-inf"), name, -math.inf),
            maximum=self._number(attributes.get("max", "inf"), name, math.inf),
            items={item.get("name"): int(self._number(item.get("value", ""), name, 0)) for item in items},
            doc=node.get("description", ""),
            timing=port.get("timing", "instant"),
            quiet=flag(port, "quiet"),
            optional=flag(port, "optional"),
            at_start=flag(port, "atStart"),
            at_end=flag(port, "atEnd"),
            negated=node.get("alias") == "negatedAlias",
            clocks=tuple(int(word) for word in node.get("clocks", "").split() if word.isdecimal()),
        )

    def clocks(self) -> tuple[ModelClock, ...]:
        """Returns the input and output clocks, or raises FormatError for one that cannot be run."""
        clocks = tuple(
            self._clock(node)
            for node in self.nodes
            if node.tag == "Clock" and node.get("causality") in ("input", "output")
        )
        if len(clocks) > MOST_CLOCKS:
            raise FormatError(f"this FMU has {len(clocks)} clocks, and the limit is {MOST_CLOCKS}")
        return clocks

    def _clock(self, node: Any) -> ModelClock:
        name = node.get("name", "")
        is_input = node.get("causality") == "input"
        attributes = self._attributes(node)
        kind = attributes.get("intervalVariability", "triggered")
        if is_input and kind not in ("constant", "fixed", "tunable"):
            problem = f'"{name}" is a {kind} clock, and of input clocks only periodic ones are supported'
            raise FormatError(f"{problem}; export it with a constant, fixed or tunable interval")

        def number(attribute: str) -> float:
            return self._number(attributes.get(attribute, "0"), name, 0)

        interval = number("intervalDecimal")
        shift = number("shiftDecimal")
        if resolution := number("resolution"):
            interval = interval or number("intervalCounter") / resolution
            shift = shift or number("shiftCounter") / resolution
        if not (0 <= interval < math.inf and 0 <= shift < math.inf):
            raise FormatError(f'the interval and the shift of the clock "{name}" must not be negative')
        is_constant = kind == "constant" and interval > 0
        return ModelClock(int(node.get("valueReference")), is_input, is_constant, interval, shift)

    def _attributes(self, typed: Any) -> dict[str, str]:
        """Returns an element's attributes, with those that it has from its declared type."""
        declared = self._declared_types.get(typed.get("declaredType"))
        inherited = {} if declared is None else declared.attrib
        return {**inherited, **typed.attrib}

    def _number(self, text: str, name: str, otherwise: float) -> float:
        try:
            return float(text)
        except ValueError:
            self._warn(f'"{name}" has "{text}" where a number belongs')
            return otherwise

    def _unit(self, attributes: dict[str, str]) -> Unit | None:
        name = attributes.get("unit", "").strip()
        return self.units.unit(name, relative=flag(attributes, "relativeQuantity")) if name else None

    def _start(self, typed: Any, name: str) -> tuple[Value, ...] | None:
        text = typed.get("start")
        if typed.tag in ("String", "Binary"):
            if text is not None:
                return (text,)
            return tuple(start.get("value", "") for start in typed.iterfind("Start")) or None
        if text is None:
            return None
        if typed.tag == "Boolean":
            return tuple(word.lower() in ("true", "1") for word in text.split())
        return tuple(int(word) if word.isdecimal() else self._number(word, name, 0) for word in text.split())

    def _shape(self, node: Any) -> tuple[int, ...]:
        sizes = []
        for dimension in node.iterfind("Dimension"):
            size = self._size(dimension)
            if not str(size).strip().isdecimal():
                raise FormatError(f'the size of the array "{node.get("name")}" is not a whole number')
            sizes.append(int(size))
        if math.prod(sizes) > MOST_ELEMENTS:
            raise FormatError(f'"{node.get("name")}" is larger than the limit of {MOST_ELEMENTS:,} elements')
        return tuple(sizes)

    def _size(self, dimension: Any) -> Any:
        """Returns a dimension's own size or its structural parameter's value, unchecked."""
        parameter = self.nodes_by_reference.get(dimension.get("valueReference"))
        if dimension.get("start") is not None or parameter is None:
            return dimension.get("start")
        size = self._structure.get(parameter.get("name"), parameter.get("start"))
        return size[0] if isinstance(size, list) and len(size) == 1 else size
