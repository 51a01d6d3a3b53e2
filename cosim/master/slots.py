"""Where each signal lies in the run's array of values, and the groups in which models pass them."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping

from cosim.diagram.graph import Diagram, Node, Output, Port, Wire, start_values
from cosim.diagram.schedule import Schedule
from cosim.fmi.description import Variable
from cosim.fmi.instance import Group, Texts
from cosim.master.plan import Do, Link, Operation


class Slots:
    """Lays out the array of values for every variable that is wired, and for those that are `shown`.

    The `partitioned` blocks pass their variables in finer groups, and their outputs by the `visits` in which
    those are computed."""

    def __init__(
        self,
        diagram: Diagram,
        schedule: Schedule,
        shown: Iterable[Output],
        partitioned: Collection[Node],
        visits: Mapping[Output, Hashable],
    ) -> None:
        self.nodes = schedule.nodes
        self.numbers = {node: number for number, node in enumerate(self.nodes)}
        self.values = [0.0]  # at the start; the first slot is TICK_SLOT
        self.texts = Texts(lambda _: None)
        self.wires: dict[Node, list[Wire]] = {node: [] for node in self.nodes}  # by their target
        self.read: dict[Output, int] = {}  # the first slot of each variable that is read
        self.averaged: dict[Output, int] = {}  # where a partition leaves a mean of what is read
        self.groups: dict[Node, dict[Do, tuple[Group, ...]]] = {}
        self._written: dict[Output, int] = {}
        self._partitioned = partitioned
        self._visits = visits

        for wire in sorted(diagram.wires.values(), key=str):
            self.wires[wire.target.node].append(wire)
        sources = {wire.output for wire in diagram.wires.values()}
        wanted: dict[Node, list[Variable]] = {node: [] for node in self.nodes}
        for node, variable in {*sources, *shown}:
            wanted[node].append(variable)
        for node, variables in wanted.items():
            checked = {v for v in variables if v.causality == "output" or (node, v) in sources}
            self.groups[node] = {
                Do.WRITE: self._place(node, (w.target.variable for w in self.wires[node]), self._written),
                Do.READ: self._place(node, checked, self.read),
                Do.PEEK: self._place(node, set(variables) - checked, self.read),
            }
        for node, variable in self.read:
            is_mean = node.declares_mean(variable) or (node, variable) in schedule.averaged
            if node in partitioned and variable.kind == "real" and is_mean:
                self.averaged[node, variable] = self.new(*[0.0] * variable.size)

    def new(self, *values: float) -> int:
        """Adds slots with these start values, or one that holds 0, and returns the first."""
        self.values += values or [0.0]
        return len(self.values) - max(len(values), 1)

    def _place(
        self, node: Node, variables: Iterable[Variable], slots: dict[Output, int]
    ) -> tuple[Group, ...]:
        """Gives variables new slots, noted in `slots`, side by side for those that travel in one call."""
        alike: dict[Hashable, list[Variable]] = {}
        for variable in sorted(set(variables), key=lambda variable: (variable.reference, variable.name)):
            alike.setdefault(self._group_key(node, variable), []).append(variable)
        groups = []
        for members in alike.values():
            groups.append(Group(tuple(members), len(self.values)))
            for variable in members:
                slots[node, variable] = len(self.values)
                starts = node.settings.get(variable) or start_values(variable)
                self.values += (
                    self.texts.code(start) if isinstance(start, str) else start for start in starts
                )
        return tuple(groups)

    def _group_key(self, node: Node, variable: Variable) -> Hashable:
        if node not in self._partitioned:
            return variable.type
        return variable.type, variable.is_smooth, variable.clocks, self._visits.get((node, variable))

    def instant(self, port: Port) -> int:
        """Returns the slot with what the model last gave for a port."""
        return self.read[port.node, port.variable] + port.element.position

    def newest(self, port: Port) -> int:
        """Returns the slot of a port's mean where a partition averages it, and otherwise of its instant."""
        key = port.node, port.variable
        return self.averaged.get(key, self.read[key]) + port.element.position

    def target(self, wire: Wire) -> int:
        """Returns the slot from which a wire's input is written to its model."""
        return self._written[wire.target.node, wire.target.variable] + wire.target.element.position

    def link(self, wire: Wire, source: int) -> Link:
        """Returns the link that carries a wire's value to its input from the slot `source`."""
        return Link(self.target(wire), source, wire.factor, wire.offset)

    def instant_link(self, wire: Wire) -> Link:
        """Returns the link that gives a wire's target what its source last gave."""
        return self.link(wire, self.instant(wire.source))

    def calls(self, node: Node, *kinds: Do, only: Callable[[Variable], bool] = bool) -> list[Operation]:
        """Returns the operations for these kinds of call to a block, one for each group of its variables.

        A group is left out unless `only` accepts its first variable."""
        return [
            Operation(do, self.numbers[node], group=group)
            for do in kinds
            for group in self.groups[node].get(do, (None,))
            if group is None or only(group.variables[0])
        ]
