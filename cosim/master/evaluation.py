"""Plans how signals pass among the blocks of a partition, between events and in an event."""

from collections.abc import Callable, Iterable, Sequence

from cosim.diagram.graph import Node, Output, Wire
from cosim.diagram.loops import by_target
from cosim.diagram.stages import Stage
from cosim.fmi.description import Variable
from cosim.master.plan import Do, Operation, copying, iteration, needed
from cosim.master.slots import Slots


def is_smooth(variable: Variable) -> bool:
    """Selects the variables that may be passed between events."""
    return variable.is_smooth


def is_unclocked(variable: Variable) -> bool:
    """Selects the variables that may be passed in any event, whichever clocks tick."""
    return not variable.clocks


class Evaluation:
    """One walk through the stages of a partition, which gives one program.

    `inner` are the wires inside the partition, and `fed` the blocks whose inputs from outside are to be
    written. Outside an event, only what varies between events is passed on."""

    def __init__(self, slots: Slots, inner: Iterable[Wire], fed: Iterable[Node], *, in_event: bool) -> None:
        self._slots = slots
        self._in_event = in_event
        self._is_passed: Callable[[Variable], bool] = is_unclocked if in_event else is_smooth
        self._waiting = by_target(filter(self._carries, inner))  # the wires that are still to be copied
        self._unwritten = set(fed)
        self._computed: set[Output] = set()
        self._updated: set[Node] = set()

    def program(self, nodes: Sequence[Node], stages: Sequence[Stage]) -> tuple[Operation, ...]:
        """Returns the operations that compute the stages' outputs, and leave every block with its inputs."""
        operations: list[Operation] = []
        for stage in stages:
            operations += self._stage(stage)
        for node in nodes:
            operations += self._visit(node, (), may_update=True)
        return needed(operations)

    def _carries(self, wire: Wire) -> bool:
        return self._in_event or wire.is_smooth

    def _stage(self, stage: Stage) -> list[Operation]:
        torn = tuple(filter(self._carries, stage.torn))
        for wire in torn:  # the iteration sets its target
            self._waiting[wire.target.node].remove(wire)
            self._unwritten.add(wire.target.node)
        body: list[Operation] = []
        for node, outputs in stage.visits:
            body += self._visit(node, outputs, may_update=not stage.torn)
        if not torn:
            return body
        links = [self._slots.instant_link(wire) for wire in torn]
        return [iteration(body, torn, links, f"the algebraic loop {stage.cycle}")]

    def _visit(self, node: Node, outputs: tuple[Variable, ...], *, may_update: bool) -> list[Operation]:
        """Writes the inputs that are known by now, and reads these outputs.

        In an event, the block's discrete states are updated once, as soon as it has all its inputs."""
        slots = self._slots
        waiting = self._waiting[node]
        ready = [wire for wire in waiting if wire.output in self._computed]
        self._waiting[node] = [wire for wire in waiting if wire.output not in self._computed]
        operations = [copying(map(slots.instant_link, ready))]
        if ready or node in self._unwritten:
            operations += slots.calls(node, Do.WRITE, only=self._is_passed)
            self._unwritten.discard(node)
        if self._in_event and may_update and not self._waiting[node] and node not in self._updated:
            clocked = slots.calls(node, Do.WRITE, Do.READ, Do.PEEK, only=lambda v: bool(v.clocks))
            operations.append(Operation(Do.UPDATE, slots.numbers[node], body=tuple(clocked)))
            self._updated.add(node)
        self._computed.update((node, variable) for variable in outputs)
        reading = slots.calls(node, Do.READ, Do.PEEK, only=lambda v: v in outputs and self._is_passed(v))
        return operations + reading
