"""Follows values that hold through a step, such as means, to the outputs that are computed from them."""

from collections.abc import Set

from cosim.diagram.graph import Diagram, Node, Output, Wire
from cosim.diagram.loops import by_target


def declared_means(diagram: Diagram) -> set[Output]:
    """Returns the outputs that are means because their block or the user says so."""
    return {
        (node, variable)
        for node in diagram.nodes.values()
        for variable in node.model.description.with_causality("output")
        if node.declares_mean(variable)
    }


def spread_means(
    declared: Set[Output],
    wires: list[Wire],
    held: Set[Wire] = frozenset(),
    continuous: Set[Node] = frozenset(),
    *,
    through_any_output: bool = False,
) -> frozenset[Output]:
    """Returns the `declared` means, and the outputs that hold through a step because an input does.

    An input holds if its wire is among the `held`, or comes from a mean. A library block's output holds if
    it is computed from such an input; that of a `continuous` block only if it is computed from nothing else.
    With `through_any_output`, that goes for all outputs, whatever timing they declare."""
    leaving: dict[Output, list[Wire]] = {}
    for wire in wires:
        leaving.setdefault(wire.output, []).append(wire)
    entering = by_target(wires)
    means = set(declared)
    pending = [*held, *(wire for output in declared for wire in leaving.get(output, ()))]
    while pending:
        target = pending.pop().target
        node = target.node
        varying: set[str] = set()
        if node in continuous:
            unheld = (wire for wire in entering[node] if wire not in held and wire.output not in means)
            varying = {wire.target.variable.name for wire in unheld}
        for variable in node.model.description.with_causality("output"):
            follows_inputs = through_any_output or variable.timing == "inputs"
            if not follows_inputs or (node, variable) in means or node.reads(variable, varying):
                continue
            if node.reads(variable, {target.variable.name}):
                means.add((node, variable))
                pending += leaving.get((node, variable), ())
    return frozenset(means)


def directly_behind(first: set[Wire], wires: list[Wire]) -> frozenset[Output]:
    """Returns the outputs that depend directly on the `first` of these wires, through any chain of blocks."""
    return spread_means(set(), wires, first, through_any_output=True)
