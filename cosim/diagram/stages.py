"""The order in which the outputs of continuous blocks are computed, each from the inputs that it reads."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from cosim.diagram.components import components, narrow_order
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
    named = sorted(nodes, key=lambda node: node.name)
    numbers = {node: number for number, node in enumerate(named)}
    edges = sorted((numbers[wire.source.node], numbers[wire.target.node]) for wire in wires)
    return [named[number] for number in narrow_order(len(named), tuple(edges))]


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
    names = {output: repr(_key(output)) for output in outputs}
    named = {name: output for output, name in names.items()}
    edges = [(names[wire.output], names[output]) for output in outputs for wire in needs[output]]
    depths: dict[Output, int] = {}
    generations: dict[int, list[list[Output]]] = {}
    for component in components(named, edges, by_name=False):
        own = sorted((named[name] for name in component), key=_key)
        depth = 1 + max((depths.get(wire.output, 0) for output in own for wire in needs[output]), default=0)
        depths |= dict.fromkeys(own, depth)
        generations.setdefault(depth, []).append(own)
    return [stage for depth in sorted(generations) for stage in _generation(generations[depth], needs)]


def _generation(sets: list[list[Output]], needs: dict[Output, list[Wire]]) -> Iterator[Stage]:
    """The stages of these sets of outputs, none of which needs another."""
    plain: dict[Node, list[Variable]] = {}
    for outputs in sorted(sets, key=lambda outputs: _key(outputs[0])):
        if any(wire.output in outputs for wire in needs[outputs[0]]):
            yield _torn(outputs, needs, _cycle_in(outputs, needs))
        else:
            plain.setdefault(outputs[0][0], []).append(outputs[0][1])
    yield from (Stage(((node, tuple(variables)),)) for node, variables in plain.items())


def _cycle_in(outputs: list[Output], needs: dict[Output, list[Wire]]) -> str:
    import networkx as nx

    graph = nx.DiGraph((w.output, output) for output in outputs for w in needs[output] if w.output in outputs)
    path = [edge[0][0].name for edge in nx.find_cycle(graph, outputs[0])]
    return " -> ".join([*path, path[0]])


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
