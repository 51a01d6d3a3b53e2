"""The order in which the outputs of continuous blocks are computed, each from the inputs that it reads."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from cosim.diagram.components import components
from cosim.diagram.graph import Node, Output, Wire
from cosim.diagram.loops import Dependency, by_target, tear
from cosim.fmi.description import Variable

_Needs = dict[Output, list[Wire]]  # for each output, the wires on which it depends directly


class Visit(NamedTuple):
    """A block, and those of its outputs that are computed together."""

    node: Node
    outputs: tuple[Variable, ...]


@dataclass(frozen=True)
class Stage:
    """Outputs of one block, or those of an algebraic loop with the `torn` wires that are iterated on."""

    visits: tuple[Visit, ...]
    torn: tuple[Wire, ...] = ()
    cycle: str = ""  # one way round the loop, for messages


def stages_of(wires: Iterable[Wire], others: Iterable[Output]) -> list[Stage]:
    """Returns the stages that compute the sources of `wires` and the `others`, each after those it needs."""
    needs = _direct_needs(sorted(wires, key=str), others)
    return [stage for generation in _generations(needs) for stage in _stages_in(generation, needs)]


def _names(output: Output) -> tuple[str, str]:
    node, variable = output
    return node.name, variable.name


def _direct_needs(wires: list[Wire], others: Iterable[Output]) -> _Needs:
    entering = by_target(wires)
    needs: _Needs = {}
    for node, variable in sorted({*others, *(wire.output for wire in wires)}, key=_names):
        needs[node, variable] = [
            wire for wire in entering[node] if node.reads(variable, {wire.target.variable.name})
        ]
    return needs


def _generations(needs: _Needs) -> list[list[list[Output]]]:
    """Sorts the outputs into generations, each of which needs only earlier ones.

    A generation is a list of components: the outputs of one loop, or a single output."""
    if not needs:
        return []
    labels = {output: repr(_names(output)) for output in needs}
    labelled = {label: output for output, label in labels.items()}
    edges = [(labels[wire.output], labels[output]) for output in needs for wire in needs[output]]
    depths: dict[Output, int] = {}
    generations: dict[int, list[list[Output]]] = {}
    for component in components(labelled, edges, by_name=False):
        outputs = sorted((labelled[label] for label in component), key=_names)
        sources = (wire.output for output in outputs for wire in needs[output])
        depth = 1 + max((depths.get(source, 0) for source in sources), default=0)
        depths |= dict.fromkeys(outputs, depth)
        generations.setdefault(depth, []).append(outputs)
    return [generations[depth] for depth in sorted(generations)]


def _stages_in(generation: list[list[Output]], needs: _Needs) -> list[Stage]:
    """Returns a stage for each loop, and then one for each block with all its other outputs."""
    loops = []
    plain: dict[Node, list[Variable]] = {}
    for outputs in sorted(generation, key=lambda outputs: _names(outputs[0])):
        if any(wire.output in outputs for wire in needs[outputs[0]]):
            loops.append(_loop_stage(outputs, needs))
        else:
            [(node, variable)] = outputs
            plain.setdefault(node, []).append(variable)
    return loops + [Stage((Visit(node, tuple(variables)),)) for node, variables in plain.items()]


def _loop_stage(outputs: list[Output], needs: _Needs) -> Stage:
    members = set(outputs)
    dependencies = [
        Dependency(wire.output, output, wire)
        for output in outputs
        for wire in needs[output]
        if wire.output in members
    ]
    loop = tear(outputs, dependencies, lambda output: output[0].name)
    return Stage(tuple(Visit(node, (variable,)) for node, variable in loop.order), loop.wires, loop.cycle)
