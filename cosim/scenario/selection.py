"""Which signals are recorded."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from cosim.diagram.graph import Diagram, Port
from cosim.diagram.schedule import Schedule
from cosim.scenario.hierarchy import Scope
from cosim.scenario.table import Table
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
    if not all(source.block and (source.scale, source.offset) == (1, 0) for source in sources):
        return {}
    ports = [p for s in sources for p in diagram.nodes[s.block or ""].find(s.port, "output", place)]
    return {name if len(ports) == 1 else f"{name}[{i + 1}]": port for i, port in enumerate(ports)}


def select_signals(
    diagram: Diagram, outputs: dict[str, Port], scope: Scope, simulation: Table
) -> dict[str, Port]:
    """Every output, or what `simulation.record` lists; then what each block's own `record` adds."""
    usual = {name: port for name, port in outputs.items() if not port.variable.quiet}
    selected = {} if "record" in simulation else usual
    for pattern in simulation.items("record", str, 'a signal such as "block.port"'):
        matches = {name: outputs[name] for name in matching(pattern, outputs)}
        block, _, variable = pattern.partition(".")
        if not matches and pattern in scope.outputs:
            matches = _aliases(diagram, pattern, *scope.output(pattern))
        if not matches and block in diagram.nodes and "*" not in variable:
            matches = _named(diagram, block, variable, simulation.place("record"))
        if not matches:
            raise simulation.error(
                "record", f'no signal matches "{pattern}"; {choose_from(pattern, outputs)}'
            )
        selected |= matches
    for leaf in scope.leaves():
        variables = diagram.nodes[leaf.name].model.description.variables
        readable = [
            name for name, v in variables.items() if v.kind != "binary" and v.causality != "independent"
        ]
        for pattern in leaf.table.items("record", str, "a variable's name"):
            for name in ("*" in pattern and matching(pattern, readable)) or [pattern]:
                selected |= _named(diagram, leaf.name, name, leaf.table.place("record"))
    return selected


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """A star stands for any text, and a vector's name for its elements."""
    escaped = pattern.replace("[", "[[]").replace("?", "[?]")
    return [name for name in names if fnmatchcase(name, escaped) or fnmatchcase(name, escaped + "[[]*]")]


def _named(diagram: Diagram, block: str, variable: str, place: str) -> dict[str, Port]:
    ports = diagram.nodes[block].find(variable, None, place)
    return {f"{block}.{variable}": ports[0]} if len(ports) == 1 else {str(port): port for port in ports}
