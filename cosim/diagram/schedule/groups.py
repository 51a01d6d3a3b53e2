"""Puts blocks in the order in which they step, with the blocks of each algebraic loop as one group."""

from dataclasses import dataclass

from cosim.diagram.graph import Diagram, Node, Wire
from cosim.diagram.loops import Dependency, by_target, in_signal_order, tear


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
    found = in_signal_order(diagram, wires)
    numbers = {node: number for number, component in enumerate(found) for node in component.nodes}
    inside: list[list[Wire]] = [[] for _ in found]
    for wire in wires:
        if numbers[wire.source.node] == numbers[wire.target.node]:
            inside[numbers[wire.source.node]].append(wire)
    return tuple(
        _loop_group(component.nodes, own) if component.is_cycle else BlockGroup(tuple(component.nodes))
        for component, own in zip(found, inside, strict=True)
    )


def _loop_group(nodes: list[Node], inside: list[Wire]) -> BlockGroup:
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
    entering = by_target(wires)
    for leaving in wires:
        node = leaving.source.node
        for wire in entering[node]:
            if node.reads(leaving.source.variable, {wire.target.variable.name}):
                graph.add_edge(wire, leaving)
    return not nx.is_directed_acyclic_graph(graph)
