"""Rewrites an FMI 1 model description in the words of FMI 2, so that one reader serves both."""

from typing import Any

from lxml import etree

from cosim.fmi.xml import FormatError, flag


def as_version2(root: Any) -> None:
    """Rewrites the tree in place. Variables keep `alias`, and the root keeps `numberOfContinuousStates`."""
    _add_interface(root)
    _rewrite_definitions(root)
    variables = root.findall("ModelVariables/ScalarVariable")
    for variable in variables:
        _rewrite_causality(variable)
    _add_dependencies(root, variables)


def _rewrite_definitions(root: Any) -> None:
    for unit in root.iterfind("UnitDefinitions/BaseUnit"):
        unit.tag = "Unit"
        unit.set("name", unit.get("unit", ""))
        for display in unit.iterfind("DisplayUnitDefinition"):
            display.tag = "DisplayUnit"
            display.attrib.update(
                {"name": display.get("displayUnit", ""), "factor": display.get("gain", "1")}
            )
    for declared in root.iterfind("TypeDefinitions/Type"):
        for number, item in enumerate(declared.iterfind("EnumerationType/Item"), 1):
            item.set("value", str(number))


def _add_dependencies(root: Any, variables: list[Any]) -> None:
    places = {variable.get("name"): str(number) for number, variable in enumerate(variables, 1)}
    outputs = etree.SubElement(etree.SubElement(root, "ModelStructure"), "Outputs")
    for variable in variables:
        direct = variable.find("DirectDependency")
        if direct is not None:
            listed = (places.get((name.text or "").strip(), "0") for name in direct.iterfind("Name"))
            entry = etree.SubElement(
                outputs, "Unknown", index=places[variable.get("name")], dependencies=" ".join(listed)
            )
            entry.sourceline = min(direct.sourceline, 65534)  # the most that lxml can store


def _add_interface(root: Any) -> None:
    identifier = root.get("modelIdentifier", "")
    if root.find("Implementation/CoSimulation_Tool") is not None:
        raise FormatError(
            "this FMI 1 FMU is of the kind CoSimulation_Tool, which is not supported; "
            "export it with its solver, or for Model Exchange"
        )
    is_slave = root.find("Implementation") is not None
    interface = etree.SubElement(
        root, "CoSimulation" if is_slave else "ModelExchange", modelIdentifier=identifier
    )
    for capabilities in root.iterfind("Implementation/*/Capabilities"):
        for name in ("canHandleVariableCommunicationStepSize", "canBeInstantiatedOnlyOncePerProcess"):
            interface.set(name, str(flag(capabilities, name)))


def _rewrite_causality(variable: Any) -> None:
    causality = variable.get("causality", "internal")
    if variable.get("variability") == "parameter":
        variable.set("variability", "fixed")
        if causality != "output":
            causality = "parameter" if variable.xpath("*/@start") else "calculatedParameter"
    variable.set("causality", "local" if causality in ("internal", "none") else causality)
