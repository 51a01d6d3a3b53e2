"""Numbers the states of continuous blocks so that their Jacobian is zero outside a narrow band."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from cosim.diagram.components import narrow_order
from cosim.diagram.graph import Node, Output, Wire
from cosim.diagram.loops import by_target
from cosim.diagram.stages import Stage


class Bandwidth(NamedTuple):
    """How far below and above its diagonal a matrix may have entries."""

    lower: int
    upper: int


DIAGONAL = Bandwidth(0, 0)


def banded(nodes: Collection[Node], wires: Sequence[Wire]) -> list[Node]:
    """Returns the blocks with wired ones close together.

    A source without states adds nothing to the Jacobian, so the blocks that it feeds may lie far apart."""
    if not nodes:
        return []
    by_name = sorted(nodes, key=lambda node: node.name)
    numbers = {node: number for number, node in enumerate(by_name)}
    fed = {wire.target.node for wire in wires}
    coupling = (w for w in wires if w.source.node in fed or w.source.node.model.description.states)
    edges = sorted((numbers[wire.source.node], numbers[wire.target.node]) for wire in coupling)
    return [by_name[number] for number in narrow_order(len(by_name), tuple(edges))]


def bandwidth(nodes: Sequence[Node], wires: Sequence[Wire], stages: Sequence[Stage], means: int) -> Bandwidth:
    """Returns the band of the Jacobian of these blocks' states, after which come the integrals of `means`.

    A block's rates may depend on its own states, and on all that reach it through direct outputs."""
    own: dict[Node, range] = {}
    count = 0
    for node in nodes:
        own[node] = range(count, count + node.model.description.states)
        count += len(own[node])

    entering = by_target(wires)
    reach: dict[Output, range] = {}  # the states on which each output may depend
    for stage in stages:
        outputs = [(node, variable) for node, variables in stage.visits for variable in variables]
        parts = [own[node] for node, _ in outputs]
        for node, variable in outputs:
            direct = (wire for wire in entering[node] if node.reads(variable, {wire.target.variable.name}))
            parts += (reach.get(wire.output, range(0)) for wire in direct)
        reach |= dict.fromkeys(outputs, _spanning(parts))

    lower = count + means - 1 if means else 0  # a mean may depend on any state
    upper = 0
    for node, rows in own.items():
        if rows:
            columns = _spanning([rows, *(reach[wire.output] for wire in entering[node])])
            lower = max(lower, rows[-1] - columns[0])
            upper = max(upper, columns[-1] - rows[0])
    return Bandwidth(lower, upper)


def _spanning(ranges: Iterable[range]) -> range:
    """Returns the shortest range that holds all of these."""
    filled = [each for each in ranges if each]
    if not filled:
        return range(0)
    return range(min(each.start for each in filled), max(each.stop for each in filled))
