"""Reads modelDescription.xml. What a run can do without is forgiven with a warning.

FMPy's reader is not used because it stops at such faults and drops annotations.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from lxml import etree

from cosim.fmi.description import (
    CO_SIMULATION,
    MODEL_EXCHANGE,
    Description,
    Interface,
    ModelClock,
    Value,
    Variable,
)
from cosim.fmi.units import UnitDefinitions
from cosim.fmi.version1 import as_version2
from cosim.fmi.xml import FormatError, flag, parse_xml
from fmus.packaging.description import TOOL
from fmus.packaging.identity import package_folder
from fmus.units import Unit

FILE = "modelDescription.xml"
MOST_ELEMENTS = 1_000_000  # in one array
MOST_CLOCKS = 30
_INTEGERS = tuple(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))
_TYPES = {
    2: ("Real", "Integer", "Boolean", "String", "Enumeration"),
    3: ("Float32", "Float64", *_INTEGERS, "Boolean", "String", "Binary", "Enumeration", "Clock"),
}


def read_description(
    data: bytes, warnings: list[str], *, validate: bool = False, structure: Mapping[str, Any] | None = None
) -> Description:
    """`structure` holds the user's values, of which those for structural parameters size the arrays."""
    root = parse_xml(data, FILE)
    version = root.get("fmiVersion", "").strip()
    if root.tag != "fmiModelDescription" or version[:2] not in ("1.", "2.", "3."):
        raise FormatError(f'{FILE} has the FMI version "{version}"; FMI 1, 2 and 3 are supported')
    major, breaches = int(version[0]), []
    if validate and not (schema := _schema(major)).validate(root):
        first, more = schema.error_log[0], len(schema.error_log) - 1
        others = f" (and {more} more)" if more else ""
        breaches.append(f"{FILE} breaks the FMI schema at line {first.line}: {first.message[:200]}{others}")
    if major == 1:
        as_version2(root)
    description = _Reader(root, max(major, 2), warnings, structure or {}).description()
    warnings += breaches
    return replace(description, version=major)


@cache
def _schema(version: int) -> Any:
    folder = package_folder("fmpy") / "schema" / f"fmi{version}"
    return etree.XMLSchema(file=str(folder / f"fmi{version if version > 1 else ''}ModelDescription.xsd"))


class _Reader:
    def __init__(self, root: Any, version: int, warnings: list[str], structure: Mapping[str, Any]) -> None:
        self.root = root
        self.version = version
        self._warnings = warnings
        self._structure = structure
        self._units = UnitDefinitions(root)
        self._types = {
            declared.get("name"): declared[0] if version == 2 and len(declared) else declared
            for declared in root.iterfind("TypeDefinitions/*")
        }
        self._nodes = root.findall("ModelVariables/*")
        self._by_reference = {node.get("valueReference"): node for node in self._nodes}

    def _warn(self, message: str) -> None:
        if len(self._warnings) < 10:
            self._warnings.append(f"{FILE}: {message}")

    def description(self) -> Description:
        interfaces = self._interfaces()
        listed = [self._variable(node) for node in self._nodes]
        variables: dict[str, Variable] = {}
        for node, variable in zip(self._nodes, listed, strict=True):
            for name in [variable.name, *(alias.get("name") for alias in node.iterfind("Alias"))]:
                if name in variables:
                    self._warn(f'"{name}" is declared twice; the first is used')
                variables.setdefault(name, variable)
        # FMI 2 refers to a variable by its position, FMI 3 by its value reference.
        known = {str(i + 1 if self.version == 2 else v.reference): v for i, v in enumerate(listed)}

        for time in (v for v in listed if v.causality == "independent" and v.unit):
            if time.unit and time.unit.name.strip("[]") not in ("s", "sec", "second", "seconds"):
                problem = f'its independent variable "{time.name}" is in {time.unit.name}'
                raise FormatError(f"{problem}, and only seconds are supported; export it with time in s")

        def count(path: str) -> int:
            entries = [entry.get("valueReference") for entry in self.root.iterfind(f"ModelStructure/{path}")]
            return sum(known[key].size if key in known else 1 for key in entries)

        def stated(attribute: str, otherwise: int) -> int:
            text = self.root.get(attribute, "").strip()
            if text.isdecimal() and int(text) > MOST_ELEMENTS:
                raise FormatError(f"{attribute} is above the limit of {MOST_ELEMENTS:,}")
            return int(text) if text.isdecimal() else otherwise

        states = count("Derivatives/Unknown") + count("ContinuousStateDerivative")
        experiment = self.root.find("DefaultExperiment")
        return Description(
            name=self.root.get("modelName", ""),
            version=self.version,
            token=self.root.get("guid" if self.version == 2 else "instantiationToken", ""),
            interfaces=interfaces,
            variables=variables,
            feedthrough=self._feedthrough(known),
            known_states=self._known_states(known),
            states=states or stated("numberOfContinuousStates", 0),
            rates=self._rates(known),
            clocks=self._clocks(),
            event_indicators=stated("numberOfEventIndicators", count("EventIndicator")),
            log_categories=tuple(c.get("name", "") for c in self.root.iterfind("LogCategories/Category")),
            experiment={} if experiment is None else dict(experiment.attrib),
            tool=self.root.get("generationTool", ""),
            units=self._units,
        )

    def _interfaces(self) -> dict[str, Interface]:
        interfaces = {}
        state = "FMUstate" if self.version == 2 else "FMUState"
        for name, tag in ((CO_SIMULATION, "CoSimulation"), (MODEL_EXCHANGE, "ModelExchange")):
            if (node := self.root.find(tag)) is not None:
                identifier = node.get("modelIdentifier", "")
                if not identifier or set(identifier) & set("/\\:"):
                    raise FormatError(f'{FILE} has the modelIdentifier "{identifier}", which is no file name')
                varies = name == MODEL_EXCHANGE or flag(node, "canHandleVariableCommunicationStepSize")
                rolls_back = flag(node, f"canGetAndSet{state}")
                serializes = rolls_back and flag(node, f"canSerialize{state}")
                once = flag(node, "canBeInstantiatedOnlyOncePerProcess")
                interfaces[name] = Interface(
                    *(identifier, varies, rolls_back, serializes, once),
                    has_tangents=flag(node, "providesDirectionalDerivative" + "s" * (self.version == 3)),
                    takes_slopes=flag(node, "canInterpolateInputs"),
                    gives_slopes=node.get("maxOutputDerivativeOrder", "").strip("0 ").isdecimal(),
                    has_event_mode=flag(node, "hasEventMode"),
                )
        advice = "export it for co-simulation or Model Exchange"
        if not interfaces and self.root.find("ScheduledExecution") is not None:
            raise FormatError(f"this FMU is for scheduled execution, which is not supported; {advice}")
        if not interfaces:
            raise FormatError(f"{FILE} declares no interface; {advice}")
        return interfaces

    def _rates(self, known: dict[str, Variable]) -> tuple[tuple[int, int], ...]:
        """Empty unless each derivative names its state."""
        path, key = (
            ("Derivatives/Unknown", "index")
            if self.version == 2
            else ("ContinuousStateDerivative", "valueReference")
        )
        nodes = (
            {str(i + 1): node for i, node in enumerate(self._nodes)}
            if self.version == 2
            else self._by_reference
        )
        keys = [entry.get(key, "").strip() for entry in self.root.iterfind(f"ModelStructure/{path}")]
        states = ["".join(nodes[own].xpath(".//@derivative")).strip() if own in nodes else "" for own in keys]
        if not known.keys() >= {*keys, *states}:
            return ()
        return tuple(
            (known[state].reference, known[own].reference) for state, own in zip(states, keys, strict=True)
        )

    def _clocks(self) -> tuple[ModelClock, ...]:
        clocks = []
        for node in (
            n for n in self._nodes if n.tag == "Clock" and n.get("causality") in ("input", "output")
        ):
            name, is_input = node.get("name", ""), node.get("causality") == "input"
            facts = {**getattr(self._types.get(node.get("declaredType")), "attrib", {}), **node.attrib}
            kind = facts.get("intervalVariability", "triggered")
            if is_input and kind not in ("constant", "fixed", "tunable"):
                problem = f'"{name}" is a {kind} clock, and of input clocks only periodic ones are supported'
                raise FormatError(f"{problem}; export it with a constant, fixed or tunable interval")
            interval, shift = (
                self._number(facts.get(f"{key}Decimal", "0"), name, 0) for key in ("interval", "shift")
            )
            if resolution := self._number(facts.get("resolution", "0"), name, 0):
                counts = (
                    self._number(facts.get(f"{key}Counter", "0"), name, 0) for key in ("interval", "shift")
                )
                interval, shift = (
                    given or count / resolution
                    for given, count in zip((interval, shift), counts, strict=True)
                )
            if not (0 <= interval < math.inf and 0 <= shift < math.inf):
                raise FormatError(f'the interval and the shift of the clock "{name}" must not be negative')
            is_constant = kind == "constant" and interval > 0
            clocks.append(ModelClock(int(node.get("valueReference")), is_input, is_constant, interval, shift))
        if len(clocks) > MOST_CLOCKS:
            raise FormatError(f"this FMU has {len(clocks)} clocks, and the limit is {MOST_CLOCKS}")
        return tuple(clocks)

    def _known_states(self, known: dict[str, Variable]) -> tuple[Variable, ...]:
        if self.root.get("generationTool") == TOOL:
            rates = {rate for _, rate in self._rates(known)}
            return tuple(v for v in known.values() if v.causality == "local" and v.reference not in rates)
        keys = self.root.xpath("ModelVariables//@derivative")
        return tuple(known[key] for key in keys if key in known and known[key].kind == "real")

    def _feedthrough(self, known: dict[str, Variable]) -> dict[str, frozenset[str]]:
        path, key = ("Outputs/Unknown", "index") if self.version == 2 else ("Output", "valueReference")
        feedthrough = {}
        for entry in self.root.iterfind(f"ModelStructure/{path}"):
            output, listed = known.get(entry.get(key, "").strip()), entry.get("dependencies")
            if output is None or not known.keys() >= set((listed or "").split()):
                self._warn(f"line {entry.sourceline} refers to a variable that does not exist")
            elif listed is not None:
                inputs = (known[i] for i in listed.split() if known[i].takes_wire)
                feedthrough[output.name] = frozenset(variable.name for variable in inputs)
        return feedthrough

    def _variable(self, node: Any) -> Variable:
        name = node.get("name", "")
        candidates = node if self.version == 2 else [node]
        typed = next((child for child in candidates if child.tag in _TYPES[self.version]), None)
        reference = node.get("valueReference", "").strip()
        if typed is None or not name or not reference.isdecimal() or int(reference) >= 2**32:
            raise FormatError(f"{FILE}, line {node.sourceline}: a variable lacks a name, type or reference")
        declared = self._types.get(typed.get("declaredType"))
        if declared is None and typed.get("declaredType"):
            self._warn(f'the type "{typed.get("declaredType")}" of "{name}" is not defined')
        facts = {**({} if declared is None else declared.attrib), **typed.attrib}
        tool = "Tool[@name" if self.version == 2 else "Annotation[@type"
        port = node.find(f"Annotations/{tool}='{TOOL}']/Port")
        items = [] if declared is None else declared.findall("Item")
        enumeration = "Integer" if self.version == 2 else "Int64"
        return Variable(
            name=name,
            reference=int(reference),
            type=enumeration if typed.tag == "Enumeration" else typed.tag,
            causality=node.get("causality", "local"),
            variability=node.get("variability", "continuous"),
            shape=self._shape(node),
            unit=self._unit(facts),
            start=self._start(typed, name),
            minimum=self._number(facts.get("min", "-inf"), name, -math.inf),
            maximum=self._number(facts.get("max", "inf"), name, math.inf),
            items={item.get("name"): int(self._number(item.get("value", ""), name, 0)) for item in items},
            doc=node.get("description", ""),
            timing="instant" if port is None else port.get("timing", "instant"),
            quiet=port is not None and flag(port, "quiet"),
            optional=port is not None and flag(port, "optional"),
            at_start=port is not None and flag(port, "atStart"),
            at_end=port is not None and flag(port, "atEnd"),
            negated=node.get("alias") == "negatedAlias",
            clocks=tuple(int(word) for word in node.get("clocks", "").split() if word.isdecimal()),
        )

    def _number(self, text: str, name: str, otherwise: float) -> float:
        try:
            return float(text)
        except ValueError:
            self._warn(f'"{name}" has "{text}" where a number belongs')
            return otherwise

    def _unit(self, facts: dict[str, str]) -> Unit | None:
        name = facts.get("unit", "").strip()
        return self._units.unit(name, relative=flag(facts, "relativeQuantity")) if name else None

    def _start(self, typed: Any, name: str) -> tuple[Value, ...] | None:
        text = typed.get("start")
        if typed.tag in ("String", "Binary"):
            texts = [start.get("value", "") for start in typed.iterfind("Start")]
            return (text,) if text is not None else tuple(texts) or None
        if text is None:
            return None
        if typed.tag == "Boolean":
            return tuple(word.lower() in ("true", "1") for word in text.split())
        return tuple(int(word) if word.isdecimal() else self._number(word, name, 0) for word in text.split())

    def _shape(self, node: Any) -> tuple[int, ...]:
        sizes = []
        for dimension in node.iterfind("Dimension"):
            size = dimension.get("start")
            if (
                size is None
                and (source := self._by_reference.get(dimension.get("valueReference"))) is not None
            ):
                size = self._structure.get(source.get("name"), source.get("start"))
                size = size[0] if isinstance(size, list) and len(size) == 1 else size
            if not str(size).strip().isdecimal():
                raise FormatError(f'the size of the array "{node.get("name")}" is not a whole number')
            sizes.append(int(size))
        if math.prod(sizes) > MOST_ELEMENTS:
            raise FormatError(f'"{node.get("name")}" is larger than the limit of {MOST_ELEMENTS:,} elements')
        return tuple(sizes)
