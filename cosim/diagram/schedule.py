"""The timing rule: the order of blocks, the delayed wires, the algebraic loops, and which outputs are means.

Ties are broken by name, so the order of blocks in a file changes nothing.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx

from cosim.diagram.graph import Diagram, Node, Port, Wire
from cosim.errors import InputError
from cosim.fmi.description import Variable

GAUSS_SEIDEL, JACOBI = "gauss-seidel", "jacobi"
Output = tuple[Node, Variable]


@dataclass(frozen=True)
class BlockGroup:
    """One block, or the blocks of an algebraic loop with the wires whose values are iterated on.

    Blocks may also feed one another directly although no signal comes back to itself. If one of them cannot
    roll back, the wires that run backwards are `relayed`: all step, and then pass their new values on."""

    nodes: tuple[Node, ...]
    torn: tuple[Wire, ...] = ()
    cycle: str = ""
    relayed: tuple[Wire, ...] = ()


@dataclass(frozen=True)
class Schedule:
    groups: tuple[BlockGroup, ...]
    delayed: frozenset[Wire]  # carry the value at the step's start
    means: frozenset[Output]
    held: frozenset[Output]  # the means, and all else computed directly from a mean or a delayed wire
    cycles: dict[Node, int]  # for each block in a cycle, a number that it shares with the rest of it

    def is_mean(self, port: Port) -> bool:
        return (port.node, port.variable) in self.means

    def in_cycle(self, wire: Wire) -> bool:
        return self.cycles.get(wire.source.node, -1) == self.cycles.get(wire.target.node)


def make_schedule(diagram: Diagram, method: str = GAUSS_SEIDEL) -> Schedule:
    wires = sorted(diagram.wires.values(), key=str)
    declared = {
        (node, variable)
        for node in diagram.nodes.values()
        for variable in node.model.description.with_causality("output")
        if _is_declared_mean(node, variable)
    }
    delayed = {wire for wire in wires if wire.delayed}
    if method == JACOBI:
        # A mean has no value at the step's start, so wires from means keep their order.
        means = _spread(declared, wires, set())
        delayed |= {wire for wire in wires if (wire.source.node, wire.source.variable) not in means}
    else:
        delayed |= _state_wires(diagram, [wire for wire in wires if not wire.delayed], declared)
        means = _spread(declared, wires, delayed)
    groups = _groups(diagram, [wire for wire in wires if wire not in delayed])
    held = _spread(declared, wires, delayed, everywhere=True)
    return Schedule(tuple(groups), frozenset(delayed), means, held, _cycles(diagram, wires))


def _is_declared_mean(node: Node, output: Variable) -> bool:
    return output.timing == "mean" or output.name in node.means


def require_rollback(schedule: Schedule) -> None:
    for group in schedule.groups:
        rigid = [node for node in group.nodes if not node.model.interface.can_roll_back]
        if group.torn and rigid:
            wire = group.torn[0]
            raise InputError(
                rigid[0].place,
                f'the algebraic loop {group.cycle} cannot be solved, because "{rigid[0].name}" cannot roll '
                f'back its state; break the loop by giving "{wire.target.node.name}" the input '
                f'{wire.target.element.name} = {{ from = "{wire.source}", delayed = true }}',
            )


def _graph(nodes: Iterable[str], wires: Iterable[Wire]) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(sorted(nodes))
    graph.add_edges_from((wire.source.node.name, wire.target.node.name) for wire in wires)
    return graph


def _cycles(diagram: Diagram, wires: list[Wire]) -> dict[Node, int]:
    graph = _graph(diagram.nodes, wires)
    return {
        diagram.nodes[name]: number
        for number, names in enumerate(nx.strongly_connected_components(graph))
        for name in names
        if len(names) > 1 or graph.has_edge(name, name)
    }


def _reads(node: Node, output: Variable, inputs: set[str]) -> bool:
    direct = node.model.description.feedthrough.get(output.name)
    return bool(inputs if direct is None else inputs & direct)


def _state_wires(diagram: Diagram, wires: list[Wire], means: set[Output]) -> set[Wire]:
    """Wires inside a cycle from instants that do not depend directly on anything in that cycle."""
    cycles = _cycles(diagram, wires)
    inside = [wire for wire in wires if cycles.get(wire.source.node, -1) == cycles.get(wire.target.node)]
    fed: dict[Node, set[str]] = {}
    for wire in inside:
        fed.setdefault(wire.target.node, set()).add(wire.target.variable.name)
    return {
        wire
        for wire in inside
        if (output := (wire.source.node, wire.source.variable)) not in means
        and not _reads(*output, fed[wire.source.node])
    }


def _spread(
    declared: set[Output], wires: list[Wire], held: set[Wire], everywhere: bool = False
) -> frozenset[Output]:
    """A library block's output holds through the step if it is computed from an input that does."""
    leaving: dict[Output, list[Wire]] = {}
    for wire in wires:
        leaving.setdefault((wire.source.node, wire.source.variable), []).append(wire)
    means = set(declared)
    pending = [*held, *(wire for output in declared for wire in leaving.get(output, ()))]
    while pending:
        target = pending.pop().target
        for variable in target.node.model.description.with_causality("output"):
            output = (target.node, variable)
            follows = everywhere or variable.timing == "inputs"
            if follows and output not in means and _reads(*output, {target.variable.name}):
                means.add(output)
                pending += leaving.get(output, ())
    return frozenset(means)


def _groups(diagram: Diagram, wires: list[Wire]) -> Iterable[BlockGroup]:
    graph = _graph(diagram.nodes, wires)
    condensed = nx.condensation(graph)
    members = {number: sorted(names) for number, names in condensed.nodes(data="members")}
    for number in nx.lexicographical_topological_sort(condensed, key=lambda number: members[number][0]):
        names = members[number]
        if len(names) == 1 and not graph.has_edge(names[0], names[0]):
            yield BlockGroup((diagram.nodes[names[0]],))
        else:
            inside = [wire for wire in wires if {wire.source.node.name, wire.target.node.name} <= set(names)]
            yield _tear([diagram.nodes[name] for name in names], inside)


def _tear(nodes: list[Node], wires: list[Wire]) -> BlockGroup:
    """Orders a loop's blocks greedily, so that few wires run backwards."""
    path = [edge[0] for edge in nx.find_cycle(_graph((node.name for node in nodes), wires))]
    ordered: list[Node] = []
    torn: list[Wire] = []
    while nodes:
        waiting = {
            node: [w for w in wires if w.target.node is node and w.source.node in nodes] for node in nodes
        }
        node = min(nodes, key=lambda node: len(waiting[node]))
        torn += waiting[node]
        ordered.append(node)
        nodes.remove(node)
    cycle = " -> ".join([*path, path[0]])
    if not all(node.model.interface.can_roll_back for node in ordered) and not _needs_iteration(wires):
        return BlockGroup(tuple(ordered), cycle=cycle, relayed=tuple(torn))
    return BlockGroup(tuple(ordered), tuple(torn), cycle)


def _needs_iteration(wires: list[Wire]) -> bool:
    """Whether some signal depends directly on itself, or is a mean, which only a step can give."""
    if any(_is_declared_mean(wire.source.node, wire.source.variable) for wire in wires):
        return True
    pairs = ((into, out) for into in wires for out in wires if out.source.node is into.target.node)
    direct = (p for p in pairs if _reads(p[1].source.node, p[1].source.variable, {p[0].target.variable.name}))
    return not nx.is_directed_acyclic_graph(nx.DiGraph(direct))
