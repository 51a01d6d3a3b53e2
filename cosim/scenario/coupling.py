"""How a scenario's blocks are coupled, and what there is to say about that."""

from collections.abc import Iterable

from cosim.clock import Clock, show_duration
from cosim.diagram.graph import Coupling, Diagram, Node
from cosim.diagram.schedule import Schedule, is_continuous
from cosim.diagram.stages import stages_of
from cosim.errors import InputError
from cosim.scenario.simulation_keys import CONTINUOUS, HELD, SimulationKeys

_MOST_LISTED = 6


def read_coupling(keys: SimulationKeys) -> Coupling:
    """The keys of [simulation] that say how blocks exchange values."""
    return Coupling(
        is_continuous=keys.coupling != HELD,
        extrapolates=keys.coupling == CONTINUOUS,
        tolerance=keys.tolerance,
        solver=keys.solver,
        max_step=float(keys.max_step) if keys.max_step else None,
    )


def _listed(nodes: Iterable[Node]) -> str:
    names = sorted(node.name for node in nodes)
    shown = ", ".join(names[:_MOST_LISTED])
    return f"{shown} and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else shown


def loops_of(diagram: Diagram, schedule: Schedule) -> dict[str, set[Node]]:
    """The blocks of each algebraic loop, by a cycle in it."""
    loops = {g.cycle: set(g.nodes) for g in schedule.groups if g.torn and g.nodes[0] not in schedule.solved}
    for stage in stages_of(filter(schedule.is_inner, diagram.wires.values()), ()):
        if stage.torn:
            loops.setdefault(stage.cycle, set()).update(node for node, _ in stage.visits)
    return loops


def step_of(node: Node, schedule: Schedule, clock: Clock) -> str:
    """A block's step in words."""
    return CONTINUOUS if node in schedule.solved else show_duration(node.step or clock.step)


def require_means_in_time(diagram: Diagram, schedule: Schedule) -> None:
    """Refuses a diagram that could run only by holding a signal that varies, because some blocks have to wait
    for a mean that the solver gives."""
    waiting = schedule.after & schedule.early
    if not waiting:
        return
    for node in diagram.nodes.values():
        if node.acts_between_rows:
            problem = (
                f"{_listed(waiting)} need means from continuous blocks over each of the simulation's steps"
            )
            raise InputError(
                f"{node.place}.step", f"{problem}, which this step would cut; make simulation.step divide it"
            )
    for wire in diagram.wires.values():
        ends = wire.source.node, wire.target.node
        is_parted = all(map(is_continuous, ends)) and not schedule.is_inner(wire) and not wire.delayed
        if is_parted and wire.source.variable.is_smooth and not schedule.is_mean(wire.source):
            raise InputError(
                wire.target.node.place,
                f"{wire} joins continuous blocks that both feed {_listed(waiting)} and read them in the same "
                "step, which no solver can follow; add delayed = true to the wire that reads them",
            )


def timing_notes(diagram: Diagram, schedule: Schedule, clock: Clock) -> list[str]:
    """What a user might not expect of the times at which blocks read one another."""
    notes = [
        f"{group.cycle} is no algebraic loop, as no signal comes back to itself"
        for group in schedule.groups
        if group.relayed and group.nodes[0] not in schedule.continuous
    ]
    if not diagram.coupling.is_continuous:
        return notes
    notes += [
        f"{wire} closes a loop through a sampled block, so it is read just before that block acts"
        for wire in sorted(schedule.sampled_first, key=str)
    ]
    others = [node for node in diagram.nodes.values() if node not in schedule.solved and not node.step]
    apart = [node for node in others if is_continuous(node)]
    if apart:
        notes.append(
            f"not sharing the solver, as they need a mean that only its step gives: {_listed(apart)}"
        )
    stepped = [n for n in others if not is_continuous(n) and not n.takes_means and n.type != "series"]
    if stepped and schedule.continuous:
        step = show_duration(clock.step)
        notes.append(
            f"not continuous, so in steps of {step} that the tolerance does not cover: {_listed(stepped)}"
        )
    return notes
