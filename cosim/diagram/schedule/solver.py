"""Places the blocks that take steps before or after the solver of the continuous blocks.

Throughout, `wires` are all of the diagram's, and `cut` are those that impose no order on their blocks.
"""

from dataclasses import replace

from cosim.diagram.components import components
from cosim.diagram.graph import Node, Output, Wire
from cosim.diagram.loops import by_target, edges_of
from cosim.diagram.schedule.groups import BlockGroup
from cosim.diagram.schedule.means import spread_means
from cosim.diagram.schedule.timing import Schedule


def around_solver(schedule: Schedule, wires: list[Wire], cut: set[Wire]) -> Schedule:
    """Returns the schedule with its `averaged`, `prompt`, `after` and `ahead` filled in."""
    schedule = _beside_solver(schedule, wires, cut)
    if schedule.after & schedule.early:
        return _with_feeders_ahead(schedule, wires, cut)
    return schedule


def _beside_solver(schedule: Schedule, wires: list[Wire], cut: set[Wire]) -> Schedule:
    schedule = replace(
        schedule, averaged=_averaged_outputs(schedule, wires), prompt=_prompt_wires(schedule, wires, cut)
    )
    return replace(schedule, after=_blocks_after_solver(schedule, wires, cut))


def _averaged_outputs(schedule: Schedule, wires: list[Wire]) -> frozenset[Output]:
    """Returns the declared means of continuous blocks, and those that follow from them inside the solver."""
    means = {(node, variable) for node, variable in schedule.means if node in schedule.continuous}
    declared = {(node, variable) for node, variable in means if node.declares_mean(variable)}
    inner = [wire for wire in wires if schedule.is_inner(wire) and wire.output in means]
    return spread_means(declared, inner) & means


def _acts_at_once(wire: Wire, schedule: Schedule, cut: set[Wire]) -> bool:
    """Says whether a wire's value acts through the same step in which it is computed."""
    return wire.output in schedule.means or (schedule.in_cycle(wire) and wire not in cut)


def _prompt_wires(schedule: Schedule, wires: list[Wire], cut: set[Wire]) -> frozenset[Wire]:
    prompt = set()
    for wire in wires:
        enters = wire.target.node in schedule.continuous and wire.source.node not in schedule.continuous
        if enters and not wire.delayed and (_acts_at_once(wire, schedule, cut) or schedule.is_tracked(wire)):
            prompt.add(wire)
    return frozenset(prompt)


def _blocks_after_solver(schedule: Schedule, wires: list[Wire], cut: set[Wire]) -> frozenset[Node]:
    entering = by_target(wire for wire in wires if wire not in cut)
    after: set[Node] = set()
    early = schedule.early

    def waits_for_solver(wire: Wire) -> bool:
        source = wire.source.node
        if wire.output in schedule.averaged:
            return True
        if wire.target.node in early:
            return source in after and _acts_at_once(wire, schedule, cut)
        return source in after or source in schedule.continuous

    for group in schedule.groups:
        nodes = set(group.nodes) - schedule.continuous
        if any(waits_for_solver(wire) for node in nodes for wire in entering[node]):
            after |= nodes
    return frozenset(after)


def _with_feeders_ahead(schedule: Schedule, wires: list[Wire], cut: set[Wire]) -> Schedule:
    """Gives continuous blocks whose means others need during a step a solver that takes that step first.

    The remaining continuous blocks can then read what those others make of the means."""
    touching = by_target(wires)
    for wire in wires:
        touching[wire.source.node].append(wire)
    ahead: set[Node] = set()
    for subsystem in _continuous_subsystems(schedule, wires):
        if _can_go_ahead(subsystem, schedule, [wire for node in subsystem for wire in touching[node]]):
            ahead |= subsystem
    if not ahead:
        return schedule
    others = [group for group in schedule.groups if group.nodes[0] not in ahead]
    groups = (
        *(group for group in others if group.nodes[0] not in schedule.after),
        BlockGroup(tuple(sorted(ahead, key=lambda node: node.name))),
        *(group for group in others if group.nodes[0] in schedule.after),
    )
    split = replace(schedule, groups=groups, continuous=schedule.continuous - ahead, ahead=frozenset(ahead))
    return replace(_beside_solver(split, wires, cut), averaged=schedule.averaged)


def _continuous_subsystems(schedule: Schedule, wires: list[Wire]) -> list[set[Node]]:
    """Returns the sets of continuous blocks that are wired to one another, in either direction."""
    forward = edges_of(filter(schedule.is_inner, wires))
    backward = [(target, source) for source, target in forward]
    nodes = {node.name: node for node in schedule.continuous}
    found = components(sorted(nodes), forward + backward, by_name=False)
    return [{nodes[name] for name in names} for names in found]


def _can_go_ahead(subsystem: set[Node], schedule: Schedule, wires: list[Wire]) -> bool:
    """Says whether these continuous blocks feed an early block a mean, and can take a step by themselves.

    They cannot if they wait for a block that steps after the solver, or meet one that acts within a step."""
    entering = [wire for wire in wires if wire.target.node in subsystem and wire.source.node not in subsystem]
    leaving = [wire for wire in wires if wire.source.node in subsystem and wire.target.node not in subsystem]
    early = schedule.early
    feeds = any(wire.output in schedule.averaged and wire.target.node in early for wire in leaving)
    waits = any(wire in schedule.prompt and wire.source.node in schedule.after for wire in entering)
    neighbours = {wire.source.node for wire in entering} | {wire.target.node for wire in leaving}
    return feeds and not waits and not any(_acts_within_step(node, schedule) for node in neighbours)


def _acts_within_step(node: Node, schedule: Schedule) -> bool:
    if node.takes_means:
        return False
    return node.acts_between_rows or node.model.extrapolates or node in schedule.continuous
