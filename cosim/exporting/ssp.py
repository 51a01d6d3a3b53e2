"""Writes a diagram as an SSP archive, around the FMUs of its components."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from cosim.diagram.graph import Node, Port, Wire
from cosim.exporting.components import SspComponent
from cosim.exporting.interface import structured
from cosim.exporting.part import is_scaled, ports_of
from cosim.fmi.description import CO_SIMULATION, Value
from cosim.fmi.model import FileModel
from cosim.scenario.coupling import AUTO
from cosim.scenario.setup import Setup
from cosim.scenario.ssp.annotations import FORMAT, NAMESPACE, SETTINGS, TYPE
from fmus.packaging.description import TOOL, add_units, as_xml
from fmus.packaging.system import System
from fmus.units import Unit, unit_named

_STANDARD = "http://ssp-standard.org/SSP1/SystemStructure"
_OMSIMULATOR = "https://raw.githubusercontent.com/OpenModelica/OMSimulator/master/schema/oms.xsd"
_TYPES = {"real": "Real", "integer": "Integer", "boolean": "Boolean", "string": "String"}


class _Scalar(NamedTuple):
    name: str
    causality: str
    kind: str
    unit: Unit | None


class _ScaledOutput(NamedTuple):
    """An output of a block, as the input called `target` is to get it."""

    node: Node
    target: str


_Owners = Mapping[Node, SspComponent]
_Connectors = Mapping[Port | _ScaledOutput, _Scalar]


def _scalar(port: Port, name: str = "") -> _Scalar:
    variable = port.variable
    unit = variable.unit if variable.kind == "real" else None
    return _Scalar(name or port.element.name, variable.causality, variable.kind, unit)


def ssp_files(
    name: str, setup: Setup, components: list[SspComponent], systems: Mapping[str, System], version: int
) -> dict[str, bytes]:
    """All but the FMUs. `systems` has ours, by component; `version` is the highest of all FMI versions."""
    owners = {node: component for component in components for node in component.nodes}
    wires = [wire for wire in sorted(setup.diagram.wires.values(), key=str) if _is_connection(wire, owners)]
    ends = [end for wire in wires for end in (wire.source, wire.target)]
    connectors = {port: each for c in components for port, each in _connectors(c, systems, ends).items()}
    standard = "1.0" if version < 3 and all(c.causality != "local" for c in connectors.values()) else "2.0"
    spaces = {"xmlns:ssd": f"{_STANDARD}Description", "xmlns:ssc": f"{_STANDARD}Common"}
    spaces |= {"xmlns:cosim": NAMESPACE, "xmlns:oms": _OMSIMULATOR}
    root = Element("ssd:SystemStructureDescription", spaces, version=standard, name=name, generationTool=TOOL)
    system = SubElement(root, "ssd:System", name=name)
    elements, files, clock = SubElement(system, "ssd:Elements"), {}, setup.clock
    for component in components:
        values = _values(component, systems)
        own = [each for port, each in connectors.items() if owners[port.node] is component]
        _add_component(elements, component, own, has_values=bool(values))
        if values:
            files[f"resources/{component.name}.ssv"] = _parameter_set(component.name, values, standard)
    connections = SubElement(system, "ssd:Connections") if wires else system
    for wire in wires:
        _add_connection(connections, wire, owners, connectors, wire in setup.schedule.delayed)
    annotations = SubElement(system, "ssd:Annotations")
    _add_master(annotations, clock.step)
    ours = SubElement(annotations, "ssc:Annotation", type=TYPE)  # OMSimulator allows one nowhere else
    simulation = _add_simulation(ours, setup, owners, connectors)
    for component in components:
        _add_block(simulation, component, setup.diagram.coupling.extrapolates)
    _add_units(root, "ssd:Units", list(connectors.values()))
    SubElement(
        root, "ssd:DefaultExperiment", startTime=repr(float(clock.start)), stopTime=repr(float(clock.stop))
    )
    return files | {"SystemStructure.ssd": as_xml(root)}


def other_masters(setup: Setup, components: list[SspComponent]) -> list[str]:
    """Warnings of what they will do differently."""
    owners = {node: component for component in components for node in component.nodes}
    wires = [wire for wire in setup.diagram.wires.values() if _is_connection(wire, owners)]
    models = {node.name: node.model for node in owners if isinstance(node.model, FileModel)}
    cases: dict[str, Sequence[Wire | str]] = {
        "OMSimulator and most other masters delay each wire between components by a step ({}), which cosim "
        "does not; their results come close to cosim's only at a short simulation.step": [
            wire for wire in wires if wire not in setup.schedule.delayed
        ],
        "OMSimulator ignores the scaling and the conversion of units on a wire between two single blocks "
        "({}), so it will give wrong results": [wire for wire in wires if _is_transformed(wire, owners)],
        "OMSimulator will use co-simulation, if there is any, where cosim uses Model Exchange ({})": [
            name for name, model in models.items() if model.interface_name != CO_SIMULATION
        ],
    }
    return [
        text.format(min(map(str, found)) + f" and {len(found) - 1} more" * (len(found) > 1))
        for text, found in cases.items()
        if found
    ]


def _is_connection(wire: Wire, owners: _Owners) -> bool:
    owner = owners[wire.source.node]
    return owner is not owners[wire.target.node] or owner.alone is not None


def _is_transformed(wire: Wire, owners: _Owners) -> bool:
    """Whether the master has to scale it."""
    return is_scaled(wire) and all(owners[end.node].alone for end in (wire.source, wire.target))


def _connectors(component: SspComponent, systems: Mapping[str, System], ends: list[Port]) -> _Connectors:
    if node := component.alone:
        wired = (port for port in ends if port.node is node and port.variable.causality != "output")
        return {port: _scalar(port) for port in [*wired, *ports_of(node, "output")]}
    assert component.part
    part, system = component.part, systems[component.name]
    found: dict[Port | _ScaledOutput, _Scalar] = {
        inlet.feeds[0][0]: _scalar(inlet.like, entry.name)._replace(causality="input", kind="real")
        for inlet, entry in zip(part.inlets, system.inputs, strict=True)
    }
    for outlet, entry in zip(part.outlets, system.results, strict=False):
        scalar = _scalar(outlet.port, entry.name)
        if (outlet.factor, outlet.offset) == (1, 0):
            found[outlet.port] = scalar
        else:
            found[_ScaledOutput(outlet.port.node, outlet.name)] = scalar._replace(unit=None)
    return found


def _exact(seconds: Fraction) -> str:
    return f"{seconds} s"


def _add_master(annotations: Element, step: Fraction) -> None:
    """OMSimulator opens no system whose first annotation does not name one of its masters."""
    element = SubElement(annotations, "ssc:Annotation", type="org.openmodelica")
    element = SubElement(SubElement(element, "oms:Annotations"), "oms:SimulationInformation")
    tolerances = {"absoluteTolerance": "1e-6", "relativeTolerance": "1e-6"}
    SubElement(element, "oms:FixedStepMaster", tolerances, description="oms-ma", stepSize=repr(float(step)))


def _add_simulation(annotation: Element, setup: Setup, owners: _Owners, connectors: _Connectors) -> Element:
    clock = setup.clock
    facts = {key: str(setup.simulation.get(key)) for key in SETTINGS if key in setup.simulation}
    facts.setdefault("coupling", AUTO)
    start = clock.origin.isoformat() if clock.origin else _exact(clock.start)
    facts |= {"format": str(FORMAT), "start": start, "stop": _exact(clock.stop), "step": _exact(clock.step)}
    simulation = SubElement(annotation, "cosim:Simulation", facts)
    for signal, port in setup.recorded.items():
        record = SubElement(simulation, "cosim:Record", signal=signal)
        owner = owners[port.node]
        if (source := str(port) if owner.alone else f"{owner.name}.{connectors[port].name}") != signal:
            record.set("source", source)
    return simulation


def _add_block(simulation: Element, component: SspComponent, extrapolates: bool) -> None:
    if not (node := component.alone):
        for name in (node.name for node in component.nodes):
            SubElement(simulation, "cosim:Member", component=component.name, name=name, stem=structured(name))
        return
    facts = {"component": component.name, "name": node.name}
    facts |= {"step": _exact(node.step)} if node.step else {}
    if isinstance(model := node.model, FileModel):
        facts |= {} if model.solver_tolerance is None else {"solver_tolerance": repr(model.solver_tolerance)}
        facts |= {} if model.max_step is None else {"max_step": f"{model.max_step!r} s"}
        if model.interface_name == CO_SIMULATION and (model.extrapolates or extrapolates):
            facts["extrapolate"] = str(model.extrapolates).lower()
    block = SubElement(simulation, "cosim:Block", facts)
    for output in sorted(node.means):
        SubElement(block, "cosim:Mean", output=output)


def _add_units(root: Element, tag: str, scalars: list[_Scalar]) -> None:
    if units := {scalar.unit.name: scalar.unit for scalar in scalars if scalar.unit}:
        add_units(SubElement(root, tag), (units[name] for name in sorted(units)), "ssc:")


def _add_component(
    elements: Element, component: SspComponent, ports: list[_Scalar], has_values: bool
) -> None:
    node, name, kind = component.alone, component.name, {"type": "application/x-fmu-sharedlibrary"}
    if node and isinstance(model := node.model, FileModel):
        kind["implementation"] = "CoSimulation" if model.interface_name == CO_SIMULATION else "ModelExchange"
    element = SubElement(elements, "ssd:Component", kind, name=name, source=f"resources/{name}.fmu")
    connectors = SubElement(element, "ssd:Connectors") if ports else element
    for port in ports:
        connector = SubElement(connectors, "ssd:Connector", name=port.name, kind=port.causality)
        SubElement(connector, f"ssc:{_TYPES[port.kind]}", {"unit": port.unit.name} if port.unit else {})
    if has_values:
        bindings = SubElement(element, "ssd:ParameterBindings")
        SubElement(bindings, "ssd:ParameterBinding", source=f"resources/{name}.ssv")


def _add_connection(
    connections: Element, wire: Wire, owners: _Owners, connectors: _Connectors, is_late: bool
) -> None:
    # With other blocks in its component, a wire need no longer be seen to come from a state.
    is_merged = not all(owners[end.node].alone for end in (wire.source, wire.target))
    start = connectors.get(_ScaledOutput(wire.source.node, str(wire.target))) or connectors[wire.source]
    places = {"startElement": owners[wire.source.node].name, "startConnector": start.name}
    places |= {"endElement": owners[wire.target.node].name, "endConnector": connectors[wire.target].name}
    connection = SubElement(connections, "ssd:Connection", places)
    if start.unit != connectors[wire.target].unit:
        connection.set("suppressUnitConversion", "true")  # the factor includes it, as not every tool converts
    if _is_transformed(wire, owners):
        SubElement(connection, "ssc:LinearTransformation", factor=repr(wire.factor), offset=repr(wire.offset))
    if wire.delayed or (is_merged and is_late):
        annotation = SubElement(SubElement(connection, "ssd:Annotations"), "ssc:Annotation", type=TYPE)
        SubElement(annotation, "cosim:Wire", delayed="true")


def _values(component: SspComponent, systems: Mapping[str, System]) -> list[tuple[_Scalar, Value]]:
    """All parameters of our blocks, and whatever the scenario sets."""
    settings = (node := component.nodes[0]).settings
    if system := systems.get(component.name):
        given = {variable.name for variable in settings} if component.alone else set()
        entries = [e for e in system.entries if e.name in system.targets or e.name in given]
        return [
            (_Scalar(e.name, e.causality, "real", unit_named(e.unit) if e.unit else None), e.start or 0.0)
            for e in entries
        ]
    return [
        (_scalar(Port(node, element)), values[element.position])
        for variable, values in settings.items()
        for element in variable.elements()
    ]


def _parameter_set(name: str, values: list[tuple[_Scalar, Value]], standard: str) -> bytes:
    spaces = {"xmlns:ssv": f"{_STANDARD}ParameterValues", "xmlns:ssc": f"{_STANDARD}Common"}
    root = Element("ssv:ParameterSet", spaces, version=standard, name=name)
    parameters = SubElement(root, "ssv:Parameters")
    for scalar, value in values:
        facts = {"value": str(bool(value)).lower() if scalar.kind == "boolean" else str(value)}
        facts |= {"unit": scalar.unit.name} if scalar.unit else {}
        SubElement(
            SubElement(parameters, "ssv:Parameter", name=scalar.name), f"ssv:{_TYPES[scalar.kind]}", facts
        )
    _add_units(root, "ssv:Units", [scalar for scalar, _ in values])
    return as_xml(root)
