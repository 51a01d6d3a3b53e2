"""What the timing rule has decided about a diagram's blocks, wires and outputs."""

from dataclasses import dataclass
from functools import cached_property

from cosim.diagram.graph import Node, Output, Port, Wire
from cosim.diagram.schedule.groups import BlockGroup


@dataclass(frozen=True)
class Schedule:
    """When each block steps, and which value in time each wire carries. `make_schedule` makes one."""

    # All blocks, in the order in which they step.
    groups: tuple[BlockGroup, ...]
    # The wires that carry the value at the step's start.
    delayed: frozenset[Wire]
    # The outputs that are means over a step. All others are instants.
    means: frozenset[Output]
    # The means, and all else that is computed directly from a mean or a delayed wire.
    held: frozenset[Output]
    # For each block in a cycle, a number that it shares with the rest of the cycle.
    cycles: dict[Node, int]

    # The blocks that share the solver.
    continuous: frozenset[Node] = frozenset()
    # The means of continuous blocks that only the solver's step gives.
    averaged: frozenset[Output] = frozenset()
    # The wires into continuous blocks that act through the very step that computes them.
    prompt: frozenset[Wire] = frozenset()
    # The blocks that step after the solver.
    after: frozenset[Node] = frozenset()
    # The wires that are delayed to break a loop of both continuous and stepping blocks.
    sampled_first: frozenset[Wire] = frozenset()
    # Continuous blocks with a solver of their own, which runs before the shared one. They are one group.
    ahead: frozenset[Node] = frozenset()

    # Whether no step is given an instant from after its start.
    causal: bool = False
    # The wires that give a step an instant as it was at that step's start.
    from_start: frozenset[Wire] = frozenset()
    # The instants that show only after a step what that step's inputs did.
    answers: frozenset[Output] = frozenset()

    @property
    def nodes(self) -> list[Node]:
        """All blocks, in the order in which they step."""
        return [node for group in self.groups for node in group.nodes]

    @cached_property
    def early(self) -> frozenset[Node]:
        """The blocks whose outputs are needed during their step, so that they take it at its start."""
        needed = {
            *self.cycles,
            *self.ahead,
            *(node for node, _ in self.means),
            *(wire.source.node for wire in self.prompt),
        }
        return frozenset(needed) - self.continuous

    @cached_property
    def solved(self) -> frozenset[Node]:
        """The continuous blocks of either solver."""
        return self.continuous | self.ahead

    @property
    def can_stop_anywhere(self) -> bool:
        """Whether there is a solver, and no block that needs a mean from it over a whole step at once."""
        return bool(self.continuous) and not self.after & self.early

    def is_inner(self, wire: Wire) -> bool:
        """Says whether one solver has both ends of a wire, and passes its value on by itself."""
        ends = {wire.source.node, wire.target.node}
        return not wire.delayed and (ends <= self.continuous or ends <= self.ahead)

    def is_tracked(self, wire: Wire) -> bool:
        """Says whether a continuous block follows this output of a Co-Simulation FMU through its step."""
        if wire.delayed or self.is_mean(wire.source) or wire.source.variable.kind == "string":
            return False
        return wire.target.node in self.continuous and wire.source.node.model.extrapolates

    def is_mean(self, port: Port) -> bool:
        """Says whether an output is a mean over a step, and not an instant."""
        return (port.node, port.variable) in self.means

    def is_read_at_start(self, port: Port) -> bool:
        """Says whether a block's step gets this output as it was at that step's start."""
        return self.causal and not self.is_mean(port) and (port.node, port.variable) not in self.answers

    def in_cycle(self, wire: Wire) -> bool:
        """Says whether both ends of a wire lie in the same cycle of blocks."""
        return self.cycles.get(wire.source.node, -1) == self.cycles.get(wire.target.node)
