"""Reads modelDescription.xml. What a run can do without is forgiven with a warning.

FMPy's reader is not used because it stops at such faults and drops annotations.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from lxml import etree

from cosim.fmi.description import CO_SIMULATION, FILE, MODEL_EXCHANGE, Description, Interface, Variable
from cosim.fmi.variables import MOST_ELEMENTS, VariableReader
from cosim.fmi.version1 import as_version2
from cosim.fmi.xml import FormatError, flag, parse_xml
from fmus.packaging.description import TOOL
from fmus.packaging.identity import package_folder

_MOST_WARNINGS = 10

# The variables by the text with which the model's structure refers to them. In FMI 2 that is a variable's
# position, and in FMI 3 its value reference.
_ByKey = dict[str, Variable]


def read_description(
    data: bytes, warnings: list[str], *, validate: bool = False, structure: Mapping[str, Any] | None = None
) -> Description:
    """Returns a model's description, or raises FormatError. Lesser faults are added to `warnings`.

    With `validate`, so is a breach of the standard's schema. `structure` holds the user's values, of which
    those for structural parameters size the arrays."""
    root = parse_xml(data, FILE)
    version = root.get("fmiVersion", "").strip()
    if root.tag != "fmiModelDescription" or version[:2] not in ("1.", "2.", "3."):
        raise FormatError(f'{FILE} has the FMI version "{version}"; FMI 1, 2 and 3 are supported')
    major = int(version[0])
    breach = _schema_breach(root, major) if validate else None
    if major == 1:
        as_version2(root)
    description = _Reader(root, max(major, 2), warnings, structure or {}).description()
    if breach:
        warnings.append(breach)
    return replace(description, version=major)


@cache
def _schema(version: int) -> Any:
    folder = package_folder("fmpy") / "schema" / f"fmi{version}"
    return etree.XMLSchema(file=str(folder / f"fmi{version if version > 1 else ''}ModelDescription.xsd"))


def _schema_breach(root: Any, version: int) -> str | None:
    schema = _schema(version)
    if schema.validate(root):
        return None
    first = schema.error_log[0]
    more = len(schema.error_log) - 1
    others = f" (and {more} more)" if more else ""
    return f"{FILE} breaks the FMI schema at line {first.line}: {first.message[:200]}{others}"


def _require_seconds(variables: Sequence[Variable]) -> None:
    for variable in variables:
        unit = variable.unit if variable.causality == "independent" else None
        if unit and unit.name.strip("[]") not in ("s", "sec", "second", "seconds"):
            problem = f'its independent variable "{variable.name}" is in {unit.name}'
            raise FormatError(f"{problem}, and only seconds are supported; export it with time in s")


class _Reader:
    """Reads a description in the words of FMI 2 or FMI 3."""

    def __init__(self, root: Any, version: int, warnings: list[str], structure: Mapping[str, Any]) -> None:
        self._root = root
        self._version = version
        self._warnings = warnings
        self._variables = VariableReader(root, version, structure, self._warn)
        self._key_attribute = "index" if version == 2 else "valueReference"

    def _warn(self, message: str) -> None:
        if len(self._warnings) < _MOST_WARNINGS:
            self._warnings.append(f"{FILE}: {message}")

    def description(self) -> Description:
        root = self._root
        interfaces = self._interfaces()
        listed = [self._variables.variable(node) for node in self._variables.nodes]
        by_name = self._by_name(listed)
        by_key = {str(i if self._version == 2 else v.reference): v for i, v in enumerate(listed, 1)}
        _require_seconds(listed)
        states = self._count("Derivatives/Unknown", by_key) + self._count("ContinuousStateDerivative", by_key)
        rates = self._rates(by_key)
        experiment = root.find("DefaultExperiment")
        return Description(
            name=root.get("modelName", ""),
            version=self._version,
            token=root.get("guid" if self._version == 2 else "instantiationToken", ""),
            interfaces=interfaces,
            variables=by_name,
            feedthrough=self._feedthrough(by_key),
            known_states=self._known_states(by_key, rates),
            states=states or self._stated("numberOfContinuousStates", 0),
            rates=rates,
            clocks=self._variables.clocks(),
            event_indicators=self._stated("numberOfEventIndicators", self._count("EventIndicator", by_key)),
            log_categories=tuple(node.get("name", "") for node in root.iterfind("LogCategories/Category")),
            experiment={} if experiment is None else dict(experiment.attrib),
            tool=root.get("generationTool", ""),
            units=self._variables.units,
        )

    def _by_name(self, listed: Sequence[Variable]) -> dict[str, Variable]:
        """Returns the variables under their names and their aliases."""
        variables: dict[str, Variable] = {}
        for node, variable in zip(self._variables.nodes, listed, strict=True):
            for name in [variable.name, *(alias.get("name") for alias in node.iterfind("Alias"))]:
                if name in variables:
                    self._warn(f'"{name}" is declared twice; the first is used')
                variables.setdefault(name, variable)
        return variables

    def _count(self, path: str, by_key: _ByKey) -> int:
        """Returns how many scalars the model's structure lists at `path`."""
        keys = [entry.get("valueReference") for entry in self._root.iterfind(f"ModelStructure/{path}")]
        return sum(by_key[key].size if key in by_key else 1 for key in keys)

    def _stated(self, attribute: str, otherwise: int) -> int:
        text = self._root.get(attribute, "").strip()
        if not text.isdecimal():
            return otherwise
        if int(text) > MOST_ELEMENTS:
            raise FormatError(f"{attribute} is above the limit of {MOST_ELEMENTS:,}")
        return int(text)

    def _interfaces(self) -> dict[str, Interface]:
        interfaces = {}
        for name, tag in ((CO_SIMULATION, "CoSimulation"), (MODEL_EXCHANGE, "ModelExchange")):
            node = self._root.find(tag)
            if node is not None:
                interfaces[name] = self._interface(name, node)
        if interfaces:
            return interfaces
        advice = "export it for co-simulation or Model Exchange"
        if self._root.find("ScheduledExecution") is not None:
            raise FormatError(f"this FMU is for scheduled execution, which is not supported; {advice}")
        raise FormatError(f"{FILE} declares no interface; {advice}")

    def _interface(self, name: str, node: Any) -> Interface:
        identifier = node.get("modelIdentifier", "")
        if not identifier or set(identifier) & set("/\\:"):
            raise FormatError(f'{FILE} has the modelIdentifier "{identifier}", which is no file name')
        state = "FMUstate" if self._version == 2 else "FMUState"
        tangents = "providesDirectionalDerivative" if self._version == 2 else "providesDirectionalDerivatives"
        can_roll_back = flag(node, f"canGetAndSet{state}")
        return Interface(
            identifier=identifier,
            can_vary_step=name == MODEL_EXCHANGE or flag(node, "canHandleVariableCommunicationStepSize"),
            can_roll_back=can_roll_back,
            can_serialize=can_roll_back and flag(node, f"canSerialize{state}"),
            once_per_process=flag(node, "canBeInstantiatedOnlyOncePerProcess"),
            has_tangents=flag(node, tangents),
            takes_slopes=flag(node, "canInterpolateInputs"),
            gives_slopes=node.get("maxOutputDerivativeOrder", "").strip("0 ").isdecimal(),
            has_event_mode=flag(node, "hasEventMode"),
        )

    def _key_in(self, entry: Any) -> str:
        return entry.get(self._key_attribute, "").strip()

    def _rates(self, by_key: _ByKey) -> tuple[tuple[int, int], ...]:
        """Returns the references of each state and its derivative, or none unless all name their states."""
        if self._version == 2:
            path = "Derivatives/Unknown"
            nodes = {str(i): node for i, node in enumerate(self._variables.nodes, 1)}
        else:
            path = "ContinuousStateDerivative"
            nodes = self._variables.nodes_by_reference
        pairs = []
        for rate in map(self._key_in, self._root.iterfind(f"ModelStructure/{path}")):
            state = "".join(nodes[rate].xpath(".//@derivative")).strip() if rate in nodes else ""
            if rate not in by_key or state not in by_key:
                return ()
            pairs.append((by_key[state].reference, by_key[rate].reference))
        return tuple(pairs)

    def _known_states(self, by_key: _ByKey, rates: Sequence[tuple[int, int]]) -> tuple[Variable, ...]:
        if self._root.get("generationTool") == TOOL:  # whose other local variables are all states
            derivatives = {rate for _, rate in rates}
            return tuple(
                v for v in by_key.values() if v.causality == "local" and v.reference not in derivatives
            )
        keys = self._root.xpath("ModelVariables//@derivative")
        return tuple(by_key[key] for key in keys if key in by_key and by_key[key].kind == "real")

    def _feedthrough(self, by_key: _ByKey) -> dict[str, frozenset[str]]:
        path = "Outputs/Unknown" if self._version == 2 else "Output"
        feedthrough = {}
        for entry in self._root.iterfind(f"ModelStructure/{path}"):
            output = by_key.get(self._key_in(entry))
            listed = entry.get("dependencies")
            if output is None or not by_key.keys() >= set((listed or "").split()):
                self._warn(f"line {entry.sourceline} refers to a variable that does not exist")
            elif listed is not None:
                dependencies = (by_key[key] for key in listed.split())
                feedthrough[output.name] = frozenset(v.name for v in dependencies if v.takes_wire)
        return feedthrough
