"""Writes a diagram as an SSP archive, around an FMU for each block."""

from collections.abc import Mapping
from fractions import Fraction
from xml.etree.ElementTree import Element, SubElement

from cosim.diagram.graph import Node, Port, Wire
from cosim.exporting.interface import identifier
from cosim.exporting.part import ports_of
from cosim.fmi.description import CO_SIMULATION, Value, Variable
from cosim.fmi.model import FileModel
from cosim.scenario.setup import Setup
from cosim.scenario.ssp.annotations import FORMAT, NAMESPACE, TYPE
from fmus.packaging.description import TOOL, add_units, as_xml

_STANDARD = "http://ssp-standard.org/SSP1/SystemStructure"
_TYPES = {"real": "Real", "integer": "Integer", "boolean": "Boolean", "string": "String"}
_SETTINGS = ("timezone", "method", "tolerance", "loop_tolerance", "timeout")


def component_names(setup: Setup) -> dict[Node, str]:
    """Names that every tool takes, and that differ even as file names on Windows."""
    names: dict[Node, str] = {}
    taken: set[str] = set()
    for node in setup.diagram.nodes.values():
        name = identifier(node.name)
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names[node] = name
    return names


def ssp_files(name: str, setup: Setup, fmus: Mapping[Node, bytes], version: int) -> dict[str, bytes]:
    """`version` is the highest of the FMUs' FMI versions."""
    names, clock, standard = component_names(setup), setup.clock, "1.0" if version == 2 else "2.0"
    spaces = {
        "xmlns:ssd": f"{_STANDARD}Description",
        "xmlns:ssc": f"{_STANDARD}Common",
        "xmlns:cosim": NAMESPACE,
    }
    root = Element("ssd:SystemStructureDescription", spaces, version=standard, name=name, generationTool=TOOL)
    system = SubElement(root, "ssd:System", name=name)
    elements = SubElement(system, "ssd:Elements")
    files, used = {}, []
    for node in (node for group in setup.schedule.groups for node in group.nodes):
        ports = [port for port in ports_of(node, "input") if port in setup.diagram.wires] + ports_of(
            node, "output"
        )
        used += [port.variable for port in ports]
        values = _values(node)
        _add_component(elements, node, names[node], ports, has_values=bool(values))
        files[f"resources/{names[node]}.fmu"] = fmus[node]
        if values:
            files[f"resources/{names[node]}.ssv"] = _parameter_set(names[node], values, standard)
    if setup.diagram.wires:
        connections = SubElement(system, "ssd:Connections")
        for wire in sorted(setup.diagram.wires.values(), key=str):
            _add_connection(connections, wire, names)
    _add_units(root, "ssd:Units", used)
    SubElement(
        root, "ssd:DefaultExperiment", startTime=repr(float(clock.start)), stopTime=repr(float(clock.stop))
    )
    facts = {key: str(setup.simulation.get(key)) for key in _SETTINGS if key in setup.simulation}
    start = clock.origin.isoformat() if clock.origin else _exact(clock.start)
    facts |= {"format": str(FORMAT), "start": start, "stop": _exact(clock.stop), "step": _exact(clock.step)}
    recorded = _annotate(root, "Simulation", facts)
    for signal, port in setup.recorded.items():
        SubElement(recorded, "cosim:Record", signal=signal if signal not in setup.outputs else str(port))
    return files | {"SystemStructure.ssd": as_xml(root)}


def _exact(seconds: Fraction) -> str:
    return f"{seconds} s"


def _annotate(element: Element, tag: str, facts: dict[str, str]) -> Element:
    """What SSP has no word for. Other tools ignore it."""
    annotation = SubElement(SubElement(element, "ssd:Annotations"), "ssc:Annotation", type=TYPE)
    return SubElement(annotation, f"cosim:{tag}", facts)


def _add_units(root: Element, tag: str, variables: list[Variable]) -> None:
    units = {variable.unit.name: variable.unit for variable in variables if variable.unit}
    if units:
        add_units(SubElement(root, tag), (units[name] for name in sorted(units)), "ssc:")


def _add_component(elements: Element, node: Node, name: str, ports: list[Port], has_values: bool) -> None:
    kind = {"type": "application/x-fmu-sharedlibrary"}
    if node.model.interface_name != CO_SIMULATION:
        kind["implementation"] = "ModelExchange"
    component = SubElement(elements, "ssd:Component", kind, name=name, source=f"resources/{name}.fmu")
    connectors = SubElement(component, "ssd:Connectors") if ports else component
    for port in ports:
        variable = port.variable
        connector = SubElement(connectors, "ssd:Connector", name=port.element.name, kind=variable.causality)
        unit = {"unit": variable.unit.name} if variable.unit and variable.kind == "real" else {}
        SubElement(connector, f"ssc:{_TYPES[variable.kind]}", unit)
    if has_values:
        SubElement(
            SubElement(component, "ssd:ParameterBindings"),
            "ssd:ParameterBinding",
            source=f"resources/{name}.ssv",
        )
    facts = {"name": node.name} | ({"step": _exact(node.step)} if node.step else {})
    if isinstance(node.model, FileModel) and node.model.interface_name != CO_SIMULATION:
        facts["solver_tolerance"] = repr(node.model.solver_tolerance)
    block = _annotate(component, "Block", facts)
    for output in sorted(node.means):
        SubElement(block, "cosim:Mean", output=output)


def _add_connection(connections: Element, wire: Wire, names: dict[Node, str]) -> None:
    ends = {"startElement": names[wire.source.node], "startConnector": wire.source.element.name}
    ends |= {"endElement": names[wire.target.node], "endConnector": wire.target.element.name}
    connection = SubElement(connections, "ssd:Connection", ends)
    if (
        wire.source.variable.unit != wire.target.variable.unit
    ):  # the factor includes it, as not every tool converts
        connection.set("suppressUnitConversion", "true")
    if (wire.factor, wire.offset) != (1, 0):
        SubElement(connection, "ssc:LinearTransformation", factor=repr(wire.factor), offset=repr(wire.offset))
    if wire.delayed:
        _annotate(connection, "Wire", {"delayed": "true"})


def _values(node: Node) -> list[tuple[Port, Value]]:
    """All parameters of a block of ours, and whatever the scenario sets."""
    own = [] if isinstance(node.model, FileModel) else node.model.description.with_causality("parameter")
    values = {variable: list(variable.start or ()) for variable in own} | node.settings
    return [
        (Port(node, e), given[e.position]) for variable, given in values.items() for e in variable.elements()
    ]


def _parameter_set(name: str, values: list[tuple[Port, Value]], standard: str) -> bytes:
    spaces = {"xmlns:ssv": f"{_STANDARD}ParameterValues", "xmlns:ssc": f"{_STANDARD}Common"}
    root = Element("ssv:ParameterSet", spaces, version=standard, name=name)
    parameters = SubElement(root, "ssv:Parameters")
    for port, value in values:
        variable = port.variable
        facts = {"value": str(bool(value)).lower() if variable.kind == "boolean" else str(value)}
        facts |= {"unit": variable.unit.name} if variable.unit and variable.kind == "real" else {}
        SubElement(
            SubElement(parameters, "ssv:Parameter", name=port.element.name),
            f"ssv:{_TYPES[variable.kind]}",
            facts,
        )
    _add_units(root, "ssv:Units", [port.variable for port, _ in values])
    return as_xml(root)
