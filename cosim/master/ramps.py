"""Inputs of a Co-Simulation FMU that change in a straight line through its step."""

import math
from collections.abc import Mapping

from cosim.diagram.graph import Node, Wire
from cosim.fmi.instance import Group
from cosim.master.plan import Do, Link, Operation
from cosim.master.slots import Slots

_GIVEN_SLOPE = 4  # its place after the sample, as in c/core/cosimulation.h


class Ramps:
    """`at_start` says of each such wire whether it carries its value at the step's start, and so is
    extrapolated. The others carry that at the end, and are interpolated from their last value."""

    def __init__(self, slots: Slots, at_start: Mapping[Wire, bool]) -> None:
        self._slots = slots
        self.extrapolated = {wire for wire, known in at_start.items() if known}
        self._starts = {
            w: slots.new(0.0, *[math.nan] * _GIVEN_SLOPE * known) for w, known in at_start.items()
        }

    def _into(self, node: Node) -> list[Wire]:
        return [wire for wire in self._slots.wires[node] if wire in self._starts]

    def link(self, wire: Wire, source: int) -> Link:
        """The one that samples any wire."""
        link = self._slots.link(wire, source)
        return link._replace(target=self._starts[wire]) if wire in self.extrapolated else link

    def of(self, node: Node) -> list[Link]:
        return [
            Link(self._slots.target(wire), self._starts[wire], other=wire.target.variable.reference)
            for wire in self._into(node)
        ]

    def slopes(self, node: Node) -> list[Operation]:
        """Asks the sources that know their outputs' derivatives."""
        return [
            Operation(
                Do.READ_SLOPES,
                self._slots.numbers[wire.source.node],
                group=Group((wire.source.variable,), self._starts[wire] + _GIVEN_SLOPE),
            )
            for wire in self._into(node)
            if wire in self.extrapolated
            and wire.source.node.model.gives_slopes
            and (wire.source.variable.causality, wire.source.variable.size) == ("output", 1)
            and wire.source.variable.type != "Float32"
        ]

    def preparation(self, node: Node) -> list[Operation]:
        """Once for each step, after the extrapolated wires have been sampled and before the others are."""
        kept, predicted = [], []
        for wire in self._into(node):
            target, start = self._slots.target(wire), self._starts[wire]
            if wire in self.extrapolated:
                predicted.append(Link(target, start, wire.factor))
            else:
                kept.append(Link(start, target))
        return [Operation(Do.COPY, links=tuple(kept)), Operation(Do.EXTRAPOLATE, links=tuple(predicted))]
