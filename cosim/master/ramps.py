"""Inputs of a Co-Simulation FMU that change in a straight line through its step."""

import math
from collections.abc import Iterable, Mapping

from cosim.diagram.graph import Node, Wire
from cosim.diagram.schedule import Schedule
from cosim.fmi.instance import Group
from cosim.master.plan import Do, Link, Operation, copying
from cosim.master.slots import Slots

_GIVEN_SLOPE = 4  # its place after the sample, as in fmus/runtime/core/cosimulation.h


def ramped_wires(wires: Iterable[Wire], schedule: Schedule, periods: Mapping[Node, int]) -> list[Wire]:
    """Returns the wires that bring a smooth instant to an FMU that extrapolates its inputs.

    Their source is a continuous block, or another such FMU with the same period."""
    ramped = []
    for wire in wires:
        source, target = wire.source.node, wire.target.node
        if (
            not target.model.extrapolates
            or not wire.is_smooth
            or wire.delayed
            or schedule.is_mean(wire.source)
        ):
            continue
        if source in schedule.continuous or (
            source.model.extrapolates and periods[source] == periods[target]
        ):
            ramped.append(wire)
    return ramped


class Ramps:
    """The slots and operations of a plan's ramped wires.

    `at_start` says of each whether it carries its value at the step's start, and so is extrapolated. The
    others carry that at the step's end, and are interpolated from their last value."""

    def __init__(self, slots: Slots, at_start: Mapping[Wire, bool]) -> None:
        self._slots = slots
        self.extrapolated = {wire for wire, known in at_start.items() if known}
        self._starts: dict[Wire, int] = {}  # the slot of each input's value at the step's start
        for wire in at_start:
            history = [math.nan] * _GIVEN_SLOPE if wire in self.extrapolated else []
            self._starts[wire] = slots.new(0.0, *history)

    def _into(self, node: Node) -> list[Wire]:
        return [wire for wire in self._slots.wires[node] if wire in self._starts]

    def link(self, wire: Wire, source: int) -> Link:
        """Returns the link that samples any wire from the slot `source`, whether it is ramped or not."""
        link = self._slots.link(wire, source)
        return link._replace(target=self._starts[wire]) if wire in self.extrapolated else link

    def of(self, node: Node) -> list[Link]:
        """Returns the `Partition.ramps` of a block."""
        return [
            Link(self._slots.target(wire), self._starts[wire], other=wire.target.variable.reference)
            for wire in self._into(node)
        ]

    def slopes(self, node: Node) -> list[Operation]:
        """Returns the operations that ask a block's sources for their slopes, if they can tell."""
        operations = []
        for wire in self._into(node):
            source, output = wire.output
            has_slope = output.causality == "output" and output.size == 1 and output.type != "Float32"
            if wire in self.extrapolated and source.model.gives_slopes and has_slope:
                group = Group((output,), self._starts[wire] + _GIVEN_SLOPE)
                operations.append(Operation(Do.READ_SLOPES, self._slots.numbers[source], group=group))
        return operations

    def preparation(self, node: Node) -> list[Operation]:
        """Returns the operations that fix both ends of a block's ramps for one step.

        They come after the extrapolated wires have been sampled, and before the others are."""
        kept, predicted = [], []
        for wire in self._into(node):
            target, start = self._slots.target(wire), self._starts[wire]
            if wire in self.extrapolated:
                predicted.append(Link(target, start, wire.factor))
            else:
                kept.append(Link(start, target))
        return [copying(kept), Operation(Do.EXTRAPOLATE, links=tuple(predicted))]
