"""The order in which the outputs of continuous blocks are computed, each from the inputs that it reads."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from cosim.diagram.graph import Node, Output, Wire
from cosim.fmi.description import Variable


@dataclass(frozen=True)
class Stage:
    """Outputs of one block, or those of an algebraic loop with the wires that are iterated on."""

    visits: tuple[tuple[Node, tuple[Variable, ...]], ...]
    torn: tuple[Wire, ...] = ()
    cycle: str = ""


def banded(nodes: Collection[Node], wires: Iterable[Wire]) -> list[Node]:
    """An order in which wired blocks lie close together, so that their Jacobian has a narrow band."""
    if not nodes:
        return []
    import networkx as nx

    named, graph = {node.name: node for node in nodes}, nx.Graph()
    numbers = {name: number for number, name in enumerate(sorted(named))}  # sets of these have a fixed order
    graph.add_nodes_from(numbers.values())
    graph.add_edges_from(sorted((numbers[w.source.node.name], numbers[w.target.node.name]) for w in wires))
    names = list(numbers)
    return [named[names[number]] for number in nx.utils.cuthill_mckee_ordering(graph)]


def _key(output: Output) -> tuple[str, str]:
    return output[0].name, output[1].name


def stages_of(wires: Iterable[Wire], others: Iterable[Output]) -> list[Stage]:
    """For the sources of `wires`, and `others`."""
    into: dict[Node, list[Wire]] = {}
    for wire in sorted(wires, key=str):
        into.setdefault(wire.target.node, []).append(wire)
    outputs = sorted({*others, *(wire.output for own in into.values() for wire in own)}, key=_key)
    needs = {
        (node, v): [w for w in into.get(node, ()) if node.reads(v, {w.target.variable.name})]
        for node, v in outputs
    }
    if not outputs:
        return []
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(outputs)
    graph.add_edges_from((wire.output, output) for output in outputs for wire in needs[output])
    condensed = nx.condensation(graph)
    return [
        stage
        for numbers in nx.topological_generations(condensed)
        for stage in _generation(
            [sorted(condensed.nodes[n]["members"], key=_key) for n in numbers], graph, needs
        )
    ]


def _generation(sets: list[list[Output]], graph: Any, needs: dict[Output, list[Wire]]) -> Iterator[Stage]:
    plain: dict[Node, list[Variable]] = {}
    import networkx as nx

    for outputs in sorted(sets, key=lambda outputs: _key(outputs[0])):
        if outputs[1:] or graph.has_edge(outputs[0], outputs[0]):
            path = [edge[0][0].name for edge in nx.find_cycle(graph.subgraph(outputs), outputs[0])]
            yield _torn(outputs, needs, " -> ".join([*path, path[0]]))
        else:
            plain.setdefault(outputs[0][0], []).append(outputs[0][1])
    yield from (Stage(((node, tuple(variables)),)) for node, variables in plain.items())


def _torn(left: list[Output], needs: dict[Output, list[Wire]], cycle: str) -> Stage:
    """Orders a loop greedily, so that few wires run backwards."""
    visits, torn = [], dict[Wire, None]()
    while left:
        waiting = {out: [w for w in needs[out] if w.output in left and w not in torn] for out in left}
        node, variable = output = min(left, key=lambda output: len(waiting[output]))
        torn |= dict.fromkeys(waiting[output])
        visits.append((node, (variable,)))
        left.remove(output)
    return Stage(tuple(visits), tuple(torn), cycle)
