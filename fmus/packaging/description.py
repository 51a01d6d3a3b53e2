"""Writes modelDescription.xml, for FMI 2 or FMI 3."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fmus.packaging.variables import ScalarVariable
from fmus.units import BASE_UNITS, Unit, unit_named

TOOL = "cosim"


@dataclass(frozen=True)
class Heading:
    """What a model description says besides its variables."""

    name: str
    identifier: str
    guid: str
    summary: str
    version: int = 2
    needs_python: bool = False
    model_exchange: bool = False
    co_simulation: bool = True
    indicators: int = 0
    needs_completed_step: bool = False
    has_tangents: bool = False
    source_files: Sequence[str] = ()
    experiment: Mapping[str, float] = field(default_factory=dict)


def describe(heading: Heading, entries: Sequence[ScalarVariable]) -> bytes:
    """Returns the modelDescription.xml of an FMU with these variables."""
    version = heading.version
    root = Element("fmiModelDescription", fmiVersion=f"{version}.0", modelName=heading.name)
    root.set("guid" if version == 2 else "instantiationToken", heading.guid)
    root.attrib.update(
        description=heading.summary, generationTool=TOOL, variableNamingConvention="structured"
    )
    if heading.model_exchange and version == 2:
        root.set("numberOfEventIndicators", str(heading.indicators))
    if heading.model_exchange:
        _add_interface(root, "ModelExchange", heading)
    if heading.co_simulation:
        _add_interface(root, "CoSimulation", heading)
    named = map(unit_named, sorted({entry.unit for entry in entries if entry.unit}))
    units = {unit.name: unit for unit in named}
    if units:
        add_units(SubElement(root, "UnitDefinitions"), units.values())
    categories = SubElement(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=name)
    if heading.experiment:
        SubElement(root, "DefaultExperiment", {key: repr(x) for key, x in heading.experiment.items()})

    variables = SubElement(root, "ModelVariables")
    # FMI 2 refers to a variable by its position, FMI 3 by its value reference.
    numbers = {e.reference: i + 1 if version == 2 else e.reference for i, e in enumerate(entries)}
    for entry in entries:
        real = _add_variable(variables, entry, version)
        if entry.state is not None:
            real.set("derivative", str(numbers[entry.state]))
    if version == 3:
        time = {"valueReference": str(len(entries)), "causality": "independent", "variability": "continuous"}
        SubElement(variables, "Float64", name="time", attrib=time)
    _add_structure(SubElement(root, "ModelStructure"), entries, numbers, version)
    return as_xml(root)


def as_xml(root: Element) -> bytes:
    """Returns an indented XML document in UTF-8. Characters that XML cannot hold become question marks."""
    indent(root)
    text = re.sub(
        "[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "?", tostring(root, encoding="unicode")
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()


def add_units(parent: Element, units: Iterable[Unit], prefix: str = "") -> None:
    """Adds the definitions of units to an element, as FMI or, with its namespace's `prefix`, SSP has them."""
    for unit in units:
        element = SubElement(parent, f"{prefix}Unit", name=unit.name)
        if unit.exponents is not None:
            base = {name: str(power) for name, power in zip(BASE_UNITS, unit.exponents, strict=True) if power}
            SubElement(element, f"{prefix}BaseUnit", base, factor=repr(unit.factor), offset=repr(unit.offset))
        elif prefix:  # SSP requires the element
            SubElement(element, f"{prefix}BaseUnit")


def _capabilities(tag: str, heading: Heading) -> list[str]:
    """Returns the flags that are true for an interface, in the spelling of the heading's version of FMI."""
    is_fmi2 = heading.version == 2
    is_exchange = tag == "ModelExchange"
    state = "FMUstate" if is_fmi2 else "FMUState"
    derivatives = "providesDirectionalDerivative" if is_fmi2 else "providesDirectionalDerivatives"
    flags = {
        f"canGetAndSet{state}": True,
        f"canSerialize{state}": True,
        "needsExecutionTool": heading.needs_python,
        "canHandleVariableCommunicationStepSize": not is_exchange,
        "canNotUseMemoryManagementFunctions": is_fmi2,
        "completedIntegratorStepNotNeeded": is_fmi2 and is_exchange and not heading.needs_completed_step,
        "needsCompletedIntegratorStep": not is_fmi2 and is_exchange and heading.needs_completed_step,
        derivatives: heading.has_tangents,
    }
    return [name for name, holds in flags.items() if holds]


def _add_interface(root: Element, tag: str, heading: Heading) -> None:
    flags = dict.fromkeys(_capabilities(tag, heading), "true")
    interface = SubElement(root, tag, {"modelIdentifier": heading.identifier} | flags)
    if heading.version == 2 and heading.source_files:
        files = SubElement(interface, "SourceFiles")
        for name in heading.source_files:
            SubElement(files, "File", name=name)


def _add_variable(variables: Element, entry: ScalarVariable, version: int) -> Element:
    """Adds a variable, and returns the element that holds its unit and numbers."""
    tag = "ScalarVariable" if version == 2 else "Float64"
    variable = SubElement(variables, tag, name=entry.name, valueReference=str(entry.reference))
    real = SubElement(variable, "Real") if version == 2 else variable
    if entry.doc:
        variable.set("description", entry.doc)
    if entry.causality != "local":
        variable.set("causality", entry.causality)
    if entry.causality == "parameter":
        variable.set("variability", "fixed")
    if entry.unit:
        unit = unit_named(entry.unit)
        real.set("unit", unit.name)
        if unit.relative:
            real.set("relativeQuantity", "true")
    numbers = {"start": entry.start, "min": entry.minimum, "max": entry.maximum, "nominal": entry.nominal}
    for key, number in numbers.items():
        if number is not None and math.isfinite(number):
            real.set(key, repr(float(number)))
    if entry.annotations:
        tag, key = ("Tool", "name") if version == 2 else ("Annotation", "type")
        annotation = SubElement(SubElement(variable, "Annotations"), tag, {key: TOOL})
        SubElement(annotation, "Port", dict(entry.annotations))
    return real


def _add_structure(
    structure: Element, entries: Sequence[ScalarVariable], numbers: Mapping[int, int], version: int
) -> None:
    """Lists the unknowns. Only outputs say what they depend on, which includes every continuous state."""
    states = {entry.state for entry in entries if entry.state is not None}
    outputs = {e.reference: e for e in entries if e.causality == "output"}
    rates = [entry.reference for entry in entries if entry.state is not None]
    unknowns: dict[str, dict[int, Set[int] | None]] = {
        "Output": {reference: entry.reads | states for reference, entry in outputs.items()},
        "Derivative" if version == 2 else "ContinuousStateDerivative": dict.fromkeys(rates),
        "InitialUnknown": {
            reference: outputs[reference].starts_from if reference in outputs else None
            for reference in sorted({*outputs, *states, *rates}, key=numbers.__getitem__)
        },
        "EventIndicator": {entry.reference: None for entry in entries if entry.is_indicator and version == 3},
    }
    for tag, listed in unknowns.items():
        parent = SubElement(structure, f"{tag}s") if version == 2 and listed else structure
        for reference, known in listed.items():
            own = {"index" if version == 2 else "valueReference": str(numbers[reference])}
            if known is not None:
                own["dependencies"] = " ".join(map(str, sorted(numbers[i] for i in known)))
            SubElement(parent, "Unknown" if version == 2 else tag, own)


def describe_build(identifier: str, source_files: Sequence[str]) -> bytes:
    """Returns sources/buildDescription.xml, which FMI 2.0.4 and later know too."""
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = SubElement(root, "BuildConfiguration", modelIdentifier=identifier)
    files = SubElement(configuration, "SourceFileSet", language="C99")
    for name in source_files:
        SubElement(files, "SourceFile", name=name)
    return as_xml(root)
