"""Puts blocks in the order in which they step, with the blocks of each algebraic loop as one group."""

from dataclasses import dataclass

from cosim.diagram.graph import Diagram, Node, Wire
from cosim.diagram.loops import Dependency, in_signal_order, tear


@dataclass(frozen=True)
class BlockGroup:
    """One block, or the blocks of an algebraic loop with the `torn` wires whose values are iterated on.

    Blocks may also feed one another directly although no signal comes back to itself. If one of them cannot
    roll back, the wires that run backwards are `relayed`: all step, and then those that can answer without
    another step pass their new values on."""

    nodes: tuple[Node, ...]
    torn: tuple[Wire, ...] = ()
    cycle: str = ""  # one way round the loop, for messages
    relayed: tuple[Wire, ...] = ()


def block_groups(diagram: Diagram, wires: list[Wire]) -> tuple[BlockGroup, ...]:
    """Returns all blocks in groups, each group after those that feed it through these wires."""
    groups = []
    for component in in_signal_order(diagram, wires):
        if component.is_cycle:
            groups.append(_loop_group(component.nodes, wires))
        else:
            groups.append(BlockGroup(tuple(component.nodes)))
    return tuple(groups)


def _loop_group(nodes: list[Node], wires: list[Wire]) -> BlockGroup:
    members = set(nodes)
    inside = [wire for wire in wires if wire.source.node in members and wire.target.node in members]
    dependencies = [Dependency(wire.source.node, wire.target.node, wire) for wire in inside]
    loop = tear(nodes, dependencies, lambda node: node.name)
    if all(node.model.interface.can_roll_back for node in nodes) or _needs_iteration(inside):
        return BlockGroup(loop.order, torn=loop.wires, cycle=loop.cycle)
    return BlockGroup(loop.order, relayed=loop.wires, cycle=loop.cycle)


def _needs_iteration(wires: list[Wire]) -> bool:
    """Says whether some signal depends directly on itself, or is a mean, which only a step can give."""
    if any(wire.source.node.declares_mean(wire.source.variable) for wire in wires):
        return True
    import networkx as nx

    graph = nx.DiGraph()
    for entering in wires:
        node, input_name = entering.target.node, entering.target.variable.name
        for leaving in wires:
            if leaving.source.node is node and node.reads(leaving.source.variable, {input_name}):
                graph.add_edge(entering, leaving)
    return not nx.is_directed_acyclic_graph(graph)
