"""Where each signal lies in the run's array of values, and the groups in which models pass them."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping

from cosim.diagram.graph import Diagram, Node, Output, Port, Wire, start_values
from cosim.diagram.schedule import Schedule
from cosim.fmi.description import Variable
from cosim.fmi.instance import Group, Texts
from cosim.master.plan import Do, Link, Operation


class Slots:
    """`shown` has the variables that are wanted besides the wired ones. The members of partitions pass their
    variables in finer groups, and their outputs by the `stages` in which those are computed."""

    def __init__(
        self,
        diagram: Diagram,
        schedule: Schedule,
        shown: Iterable[Output],
        partitioned: Collection[Node],
        stages: Mapping[Output, Hashable],
    ) -> None:
        self.nodes = [node for group in schedule.groups for node in group.nodes]
        self.numbers = {node: number for number, node in enumerate(self.nodes)}
        self.values = [0.0]
        self.texts = Texts(lambda _: None)
        self.wires: dict[Node, list[Wire]] = {node: [] for node in self.nodes}  # into each
        self.read: dict[Output, int] = {}
        self.averaged: dict[Output, int] = {}  # where a partition leaves a mean of what is read
        self.groups: dict[Node, dict[Do, tuple[Group, ...]]] = {}
        self._written: dict[Output, int] = {}
        self._partitioned, self._stages = partitioned, stages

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
        """The first of some new slots; of one that holds 0 if no values are given."""
        self.values += values or [0.0]
        return len(self.values) - max(len(values), 1)

    def _place(
        self, node: Node, variables: Iterable[Variable], slots: dict[Output, int]
    ) -> tuple[Group, ...]:
        alike: dict[Hashable, list[Variable]] = {}
        for v in sorted(set(variables), key=lambda variable: (variable.reference, variable.name)):
            finer = (v.is_smooth, v.clocks, self._stages.get((node, v))) if node in self._partitioned else ()
            alike.setdefault((v.type, *finer), []).append(v)
        made = []
        for members in alike.values():
            made.append(Group(tuple(members), len(self.values)))
            for variable in members:
                slots[node, variable] = len(self.values)
                starts = node.settings.get(variable) or start_values(variable)
                self.values += (self.texts.code(x) if isinstance(x, str) else x for x in starts)
        return tuple(made)

    def instant(self, port: Port) -> int:
        """What the model last gave."""
        return self.read[port.node, port.variable] + port.element.position

    def newest(self, port: Port) -> int:
        """The same, or its mean where a partition averages it."""
        key = port.node, port.variable
        return self.averaged.get(key, self.read[key]) + port.element.position

    def target(self, wire: Wire) -> int:
        return self._written[wire.target.node, wire.target.variable] + wire.target.element.position

    def link(self, wire: Wire, source: int) -> Link:
        return Link(self.target(wire), source, wire.factor, wire.offset)

    def calls(self, node: Node, *kinds: Do, only: Callable[[Variable], bool] = bool) -> list[Operation]:
        """`only` is asked about the first variable of each group."""
        return [
            Operation(do, self.numbers[node], group=group)
            for do in kinds
            for group in self.groups[node].get(do, (None,))
            if group is None or only(group.variables[0])
        ]
