"""Writes modelDescription.xml for FMI 2."""

import math
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fmus.block import PythonBlock, summary
from fmus.declaration import Input, Parameter
from fmus.packaging.layout import Layout, Slot
from fmus.units import BASE_UNITS, unit_named

Dependencies = Mapping[str, set[str]]
TOOL = "cosim"


def describe(
    layout: Layout, identifier: str, guid: str, feedthrough: Dependencies, initial: Dependencies
) -> bytes:
    """The model description. Its start values are the block's own values."""
    kind = type(layout.block)
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=kind.__name__,
        guid=guid,
        description=summary(kind),
        generationTool=TOOL,
        variableNamingConvention="structured",
    )
    SubElement(
        root,
        "CoSimulation",
        modelIdentifier=identifier,
        needsExecutionTool=str(issubclass(kind, PythonBlock)).lower(),
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
        canSerializeFMUstate="true",
    )
    slots = [slot for slot in layout.slots if not getattr(slot.field, "hidden", False)]
    _add_units(root, sorted({slot.unit for slot in slots if slot.unit}))
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")

    variables = SubElement(root, "ModelVariables")
    start_values = layout.start_values()
    indices: dict[str, list[int]] = {}
    for slot in slots:
        for reference, name in slot.scalars():
            start = start_values[reference] if reference < layout.knowns else None
            _add_variable(variables, slot, reference, name, start)
            indices.setdefault(slot.name, []).append(len(variables))

    structure = SubElement(root, "ModelStructure")
    outputs = [slot.name for slot in slots if slot.is_output]
    for tag, dependencies in (("Outputs", feedthrough), ("InitialUnknowns", initial)) if outputs else ():
        unknowns = SubElement(structure, tag)
        for output in outputs:
            known = " ".join(map(str, sorted(i for name in dependencies[output] for i in indices[name])))
            for index in indices[output]:
                SubElement(unknowns, "Unknown", index=str(index), dependencies=known)
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)


def _add_units(root: Element, names: list[str]) -> None:
    if not names:
        return
    definitions = SubElement(root, "UnitDefinitions")
    for unit in map(unit_named, names):
        element = SubElement(definitions, "Unit", name=unit.name)
        if unit.exponents is not None:
            base = {name: str(power) for name, power in zip(BASE_UNITS, unit.exponents, strict=True) if power}
            SubElement(element, "BaseUnit", base, factor=repr(unit.factor), offset=repr(unit.offset))


def _add_variable(variables: Element, slot: Slot, reference: int, name: str, start: float | None) -> None:
    field = slot.field
    variable = SubElement(variables, "ScalarVariable", name=name, valueReference=str(reference))
    real = SubElement(variable, "Real", {"unit": slot.unit} if slot.unit else {})
    if field.doc:
        variable.set("description", field.doc)
    if start is not None:
        real.set("start", repr(float(start)))
    if isinstance(field, Parameter):
        variable.attrib.update(causality="parameter", variability="fixed")
        lowest = field.minimum if field.above is None else field.above
        limits = {"min": lowest, "max": field.maximum}
        real.attrib.update({key: repr(float(x)) for key, x in limits.items() if math.isfinite(x)})
    elif isinstance(field, Input):
        variable.set("causality", "input")
        if field.default is not None:
            _annotate(variable, optional="true")
    elif slot.is_output:
        variable.set("causality", "output")
        # An output that is not declared a mean follows its inputs: a gain on a mean is a mean.
        quiet = {} if getattr(field, "recorded", True) else {"quiet": "true"}
        _annotate(variable, timing="mean" if getattr(field, "mean", False) else "inputs", **quiet)


def _annotate(variable: Element, **facts: str) -> None:
    """Record what FMI has no word for, so that the FMU behaves the same when it is imported again."""
    SubElement(SubElement(SubElement(variable, "Annotations"), "Tool", name=TOOL), "Port", facts)
