"""How a scenario's blocks are coupled, and what there is to say about that."""

from collections.abc import Iterable

from cosim.clock import Clock, show_duration
from cosim.diagram.graph import Coupling, Diagram, Node
from cosim.diagram.schedule import Schedule, is_continuous
from cosim.diagram.stages import stages_of
from cosim.errors import InputError
from cosim.scenario.table import Table

AUTO, CONTINUOUS, HELD = COUPLINGS = "auto", "continuous", "held"
SOLVERS = ("auto", "nonstiff", "stiff", "euler")
_MOST_STIFF_STATES = 3000  # as in c/core/partition.h


def read_coupling(simulation: Table) -> Coupling:
    max_step = simulation.duration("max_step")
    chosen = simulation.choice("coupling", COUPLINGS, AUTO)
    return Coupling(
        is_continuous=chosen != HELD,
        extrapolates=chosen == CONTINUOUS,
        tolerance=simulation.number("tolerance", "1", None, 1e-12, 1),
        solver=simulation.choice("solver", SOLVERS, "auto"),
        max_step=None if max_step is None else float(max_step),
    )


def _listed(nodes: Iterable[Node]) -> str:
    names = sorted(node.name for node in nodes)
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)


def loops_of(diagram: Diagram, schedule: Schedule) -> dict[str, set[Node]]:
    """The blocks of each algebraic loop, by a cycle in it."""
    loops = {g.cycle: set(g.nodes) for g in schedule.groups if g.torn and g.nodes[0] not in schedule.solved}
    for stage in stages_of(filter(schedule.is_inner, diagram.wires.values()), ()):
        if stage.torn:
            loops.setdefault(stage.cycle, set()).update(node for node, _ in stage.visits)
    return loops


def step_of(node: Node, schedule: Schedule, clock: Clock) -> str:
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
    if (states := sum(node.model.description.states for node in schedule.continuous)) > _MOST_STIFF_STATES:
        notes.append(f"with {states:,} states, over {_MOST_STIFF_STATES:,}, only the nonstiff method is used")
    others = [node for node in diagram.nodes.values() if node not in schedule.solved and not node.step]
    if apart := [node for node in others if is_continuous(node)]:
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
