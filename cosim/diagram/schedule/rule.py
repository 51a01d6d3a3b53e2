"""Applies the timing rule to a diagram."""

from collections.abc import Set
from dataclasses import replace

from cosim.diagram.graph import Diagram, Node, Output, Wire
from cosim.diagram.loops import cycle_numbers, feedthrough_wires
from cosim.diagram.schedule.groups import BlockGroup, block_groups
from cosim.diagram.schedule.means import declared_means, directly_behind, spread_means
from cosim.diagram.schedule.solver import around_solver
from cosim.diagram.schedule.timing import Schedule
from cosim.errors import InputError
from cosim.fmi.description import MODEL_EXCHANGE

GAUSS_SEIDEL = "gauss-seidel"  # a block steps after its sources
JACOBI = "jacobi"  # all blocks step from the instants at the step's start


def is_continuous(node: Node) -> bool:
    """Says whether a block can share a solver: it is for Model Exchange, and has no step of its own."""
    return node.model.interface_name == MODEL_EXCHANGE and not node.step


def make_schedule(diagram: Diagram, method: str = GAUSS_SEIDEL, *, joined: bool = True) -> Schedule:
    """Decides when each block of a diagram steps, and which value in time each wire carries.

    A continuous block that needs, through a step, what is known only after the solver has taken that step
    is left to a solver of its own. So is every continuous block unless they are to be `joined`."""
    if not (joined and diagram.coupling.is_continuous):
        return _schedule(diagram, method, frozenset())
    continuous = frozenset(filter(is_continuous, diagram.nodes.values()))
    while True:
        schedule = _schedule(diagram, method, continuous)
        late = {wire.target.node for wire in schedule.prompt if wire.source.node in schedule.after}
        if not late:
            return _made_causal(schedule, diagram)
        continuous -= late


def require_rollback(schedule: Schedule) -> None:
    """Refuses an algebraic loop with a block that cannot take a step again, as iterating on it needs."""
    for group in schedule.groups:
        rigid = [node for node in group.nodes if not node.model.interface.can_roll_back]
        if group.torn and rigid and rigid[0] not in schedule.continuous:
            wire = group.torn[0]
            raise InputError(
                rigid[0].place,
                f'the algebraic loop {group.cycle} cannot be solved, because "{rigid[0].name}" cannot roll '
                f'back its state; break the loop by giving "{wire.target.node.name}" the input '
                f'{wire.target.element.name} = {{ from = "{wire.source}", delayed = true }}',
            )


def _schedule(diagram: Diagram, method: str, continuous: frozenset[Node]) -> Schedule:
    """Returns the schedule in which exactly these blocks share the solver."""
    wires = sorted(diagram.wires.values(), key=str)
    declared = declared_means(diagram)
    cycles = cycle_numbers(diagram, wires)

    cut = {wire for wire in wires if wire.delayed}  # the wires that impose no order
    if method == JACOBI:
        # A mean has no value at the step's start, so wires from means keep their order.
        means = spread_means(declared, wires, continuous=continuous)
        cut |= {wire for wire in wires if wire.output not in means}
    else:
        cut |= _state_wires(diagram, declared)
        cut |= _start_sample_wires(wires, cut, declared, continuous)

    groups = block_groups(diagram, [wire for wire in wires if wire not in cut])
    sampled_first = _mixed_loop_wires(groups, wires, declared, continuous) - cut
    if sampled_first:
        cut |= sampled_first
        groups = block_groups(diagram, [wire for wire in wires if wire not in cut])

    delayed = {wire for wire in cut if wire.delayed or wire.target.node not in continuous}
    if method != JACOBI:
        # A stepping block in a cycle holds what it reads from the solver, as it holds a delayed wire.
        stepping_in_cycles = cycles.keys() - continuous
        sampled = {w for w in wires if w.source.node in continuous and w.target.node in stepping_in_cycles}
        means = spread_means(declared, wires, delayed | sampled, continuous)
    schedule = Schedule(
        groups=groups,
        delayed=frozenset(delayed),
        means=means,
        held=spread_means(declared, wires, delayed, through_any_output=True),
        cycles=cycles,
        continuous=continuous,
        sampled_first=frozenset(sampled_first),
    )
    return around_solver(schedule, wires, cut) if continuous else schedule


def _state_wires(diagram: Diagram, means: Set[Output]) -> set[Wire]:
    """Returns the wires inside a cycle from instants that depend directly on nothing in that cycle."""
    wires = sorted((wire for wire in diagram.wires.values() if not wire.delayed), key=str)
    cycles = cycle_numbers(diagram, wires)
    inside = [wire for wire in wires if cycles.get(wire.source.node, -1) == cycles.get(wire.target.node)]
    from_instants = {wire for wire in inside if wire.output not in means}
    return from_instants - set(feedthrough_wires(inside))


def _start_sample_wires(
    wires: list[Wire], cut: set[Wire], declared: Set[Output], continuous: Set[Node]
) -> set[Wire]:
    """Returns the wires from instants to inputs that declare that they read them at the step's start."""
    sampling = [wire for wire in wires if wire.target.variable.at_start]
    if not sampling:
        return set()
    held = {wire for wire in cut if wire.target.node not in continuous}
    means = spread_means(declared, wires, held, continuous)
    return {wire for wire in sampling if wire.output not in means}


def _mixed_loop_wires(
    groups: tuple[BlockGroup, ...], wires: list[Wire], means: Set[Output], continuous: Set[Node]
) -> set[Wire]:
    """Returns the wires from an instant of a continuous block to a stepping block in the same loop."""
    loops = {node: number for number, group in enumerate(groups) if group.cycle for node in group.nodes}
    inside = (wire for wire in wires if loops.get(wire.source.node, -1) == loops.get(wire.target.node))
    leaving = (w for w in inside if w.source.node in continuous and w.target.node not in continuous)
    return {wire for wire in leaving if wire.output not in means}


def _made_causal(schedule: Schedule, diagram: Diagram) -> Schedule:
    """Lets no source act before it jumps: a block steps on from the instants at its step's start."""
    early = schedule.early
    wires = [wire for wire in diagram.wires.values() if wire.target.node not in schedule.continuous]
    stepped = [wire for wire in wires if wire.target.node not in schedule.ahead]
    answered_late = {
        wire for wire in stepped if wire.target.node in early or not wire.target.node.model.answers_at_once
    }
    schedule = replace(schedule, causal=True, answers=directly_behind(answered_late, stepped))

    def is_from_start(wire: Wire) -> bool:
        source, target = wire.source.node, wire.target.node
        if not schedule.is_read_at_start(wire.source):
            return False
        if wire in schedule.delayed or schedule.is_inner(wire) or target.model.extrapolates:
            return False
        if target not in early:
            return not wire.target.variable.at_end
        if source in schedule.ahead or target in schedule.ahead:
            return True
        # An early block reads continuous blocks at its step's start anyway.
        return source not in schedule.continuous and not schedule.in_cycle(wire)

    return replace(schedule, from_start=frozenset(filter(is_from_start, wires)))
