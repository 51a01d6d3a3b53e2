"""Chooses the signals that error control watches."""

from collections.abc import Iterable

from cosim.diagram.graph import Diagram, Output, Port
from cosim.diagram.schedule import Schedule
from cosim.master.plan import Watched
from cosim.master.slots import Slots


def known_states(diagram: Diagram) -> list[Output]:
    """Returns the states that the blocks let others read, which a run with error control reads too."""
    return [(node, state) for node in diagram.nodes.values() for state in node.model.description.known_states]


def watched_slots(
    diagram: Diagram, schedule: Schedule, slots: Slots, recorded_means: Iterable[Port]
) -> Watched:
    """Returns the slots of all real outputs and states that are read, by how their errors behave."""
    signals: dict[int, Output] = {}
    for (node, variable), first in (slots.read | slots.averaged).items():
        is_watched = variable.causality == "output" or variable in node.model.description.known_states
        if is_watched and variable.kind == "real":
            signals |= dict.fromkeys(range(first, first + variable.size), (node, variable))
    states = {slot for slot, signal in signals.items() if signal not in schedule.held}
    means = {slot for slot, signal in signals.items() if signal in schedule.means}
    wired = {slots.newest(wire.source) for wire in diagram.wires.values()}
    delayed = {slots.newest(wire.source) for wire in schedule.delayed}
    return Watched(
        states=tuple(sorted(states)),
        held=tuple(sorted(signals.keys() - states)),
        wired=tuple(sorted(states & wired)),
        delayed=tuple(sorted(states & delayed)),
        means=tuple(sorted(means | set(map(slots.newest, recorded_means)))),
    )
