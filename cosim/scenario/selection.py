"""Which signals are recorded."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from cosim.diagram.graph import Diagram, Node, Port
from cosim.diagram.schedule import Schedule
from cosim.errors import InputError
from cosim.scenario.hierarchy import Scope
from cosim.scenario.simulation_keys import BlockKeys, SimulationKeys
from cosim.scenario.wiring import Source
from fmus.errors import choose_from


def all_outputs(diagram: Diagram, schedule: Schedule, scope: Scope) -> dict[str, Port]:
    """The blocks' outputs in stepping order, then those of subsystems."""
    outputs = {
        str(port): port
        for group in schedule.groups
        for node in group.nodes
        for variable in node.model.description.with_causality("output")
        for port in (Port(node, element) for element in variable.elements())
    }
    for name, sources, place in scope.named_outputs():
        outputs |= _aliases(diagram, name, sources, place)
    return outputs


def _aliases(diagram: Diagram, name: str, sources: list[Source], place: str) -> dict[str, Port]:
    """The ports that a file's output stands for, unless it is a constant or is scaled."""
    ports = []
    for source in sources:
        if not source.block or (source.scale, source.offset) != (1, 0):
            return {}
        ports += diagram.nodes[source.block].find(source.port, "output", place)
    return {name if len(ports) == 1 else f"{name}[{i + 1}]": port for i, port in enumerate(ports)}


def select_signals(
    diagram: Diagram, outputs: dict[str, Port], scope: Scope, simulation: SimulationKeys
) -> dict[str, Port]:
    """Every output, or what `simulation.record` lists; then what each block's own `record` adds."""
    selected = {}
    if "record" not in simulation:
        selected = {name: port for name, port in outputs.items() if not port.variable.quiet}
    for pattern in simulation.record:
        selected |= _listed(pattern, diagram, outputs, scope, simulation.table.place("record"))
    for leaf in scope.leaves():
        for pattern in BlockKeys(leaf.table).record:
            for name in _variables_like(pattern, diagram.nodes[leaf.name]):
                selected |= _named(diagram, leaf.name, name, leaf.table.place("record"))
    return selected


def _listed(
    pattern: str, diagram: Diagram, outputs: dict[str, Port], scope: Scope, place: str
) -> dict[str, Port]:
    """What an entry of `simulation.record` stands for: outputs, one of [outputs], or any variable."""
    matches = {name: outputs[name] for name in matching(pattern, outputs)}
    block, _, variable = pattern.partition(".")
    if not matches and pattern in scope.outputs:
        matches = _aliases(diagram, pattern, *scope.output(pattern))
    if not matches and block in diagram.nodes and "*" not in variable:
        matches = _named(diagram, block, variable, place)
    if not matches:
        raise InputError(place, f'no signal matches "{pattern}"; {choose_from(pattern, outputs)}')
    return matches


def _variables_like(pattern: str, node: Node) -> list[str]:
    """A pattern that matches none stands for itself, so that it is refused as an unknown name."""
    if "*" not in pattern:
        return [pattern]
    variables = node.model.description.variables.items()
    readable = [name for name, each in variables if each.kind != "binary" and each.causality != "independent"]
    return matching(pattern, readable) or [pattern]


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """A star stands for any text, and a vector's name for its elements."""
    escaped = pattern.replace("[", "[[]").replace("?", "[?]")
    return [name for name in names if fnmatchcase(name, escaped) or fnmatchcase(name, escaped + "[[]*]")]


def _named(diagram: Diagram, block: str, variable: str, place: str) -> dict[str, Port]:
    ports = diagram.nodes[block].find(variable, None, place)
    return {f"{block}.{variable}": ports[0]} if len(ports) == 1 else {str(port): port for port in ports}
