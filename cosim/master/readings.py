"""Says at which point of an interval a stepping block reads each of its wires."""

from collections.abc import Mapping

from cosim.diagram.graph import Node, Wire
from cosim.diagram.schedule import Schedule


class WireReadings:
    """Sorts the wires into each block by when they are read. `entering` has all wires by their target."""

    def __init__(self, schedule: Schedule, entering: Mapping[Node, list[Wire]]) -> None:
        self._schedule = schedule
        self._entering = entering
        self._early = schedule.early

    def first(self, node: Node) -> list[Wire]:
        """Returns the wires that are copied before any block takes the step."""
        return list(filter(self._is_read_first, self._entering[node]))

    def before_solver(self, node: Node) -> list[Wire]:
        """Returns the wires from continuous blocks whose values are needed from before the solver's step."""
        return list(filter(self._is_read_before_solver, self._entering[node]))

    def at_step(self, node: Node) -> list[Wire]:
        """Returns the wires that the block reads when its turn to step comes."""
        outer = (wire for wire in self._entering[node] if not self._schedule.is_inner(wire))
        return [
            wire for wire in outer if not (self._is_read_first(wire) or self._is_read_before_solver(wire))
        ]

    def after_step(self, node: Node) -> list[Wire]:
        """Returns the wires that are read again after the step, so that the outputs answer their newest."""
        if node in self._early or not node.model.answers_at_once:
            return []
        return [wire for wire in self._entering[node] if wire in self._schedule.from_start]

    def _is_read_first(self, wire: Wire) -> bool:
        schedule = self._schedule
        if wire in schedule.delayed:
            return True
        return wire in schedule.from_start and wire.source.node not in schedule.continuous

    def _is_read_before_solver(self, wire: Wire) -> bool:
        schedule = self._schedule
        if wire.source.node not in schedule.continuous:
            return False
        if wire in schedule.from_start:
            return True
        if wire in schedule.delayed or schedule.is_mean(wire.source):
            return False
        return wire.target.node in schedule.after and wire.target.node in self._early
