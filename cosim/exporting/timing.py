"""Plans a part of a diagram for a host that chooses its own steps.

The operations are the master's, in the whole diagram's order. In place of a period in ticks, each has
the number of a timer, which the FMU winds as it runs. The host is a further block, whose outputs are the
FMU's inputs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cosim.diagram.bands import banded
from cosim.diagram.graph import Diagram, Node, Port, Wire
from cosim.diagram.schedule import BlockGroup, Schedule, directly_behind, is_continuous
from cosim.exporting.part import Outlet, Part, ports_of
from cosim.fmi.host import HostModel
from cosim.master.plan import Do, Link, Operation, needed
from cosim.master.planner import Planner
from cosim.master.tabulation import TableWriter
from cosim.scenario.setup import Setup
from fmus.packaging.system import EVERY, FREE, HOST
from fmus.packaging.tables import Tables


def continuous_blocks(part: Part, schedule: Schedule) -> list[Node]:
    """The blocks that share a solver, in its order. A continuous block that is exported alone always does."""
    is_alone = len(part.nodes) == 1
    nodes = {node for node in part.nodes if node in schedule.continuous or (is_alone and is_continuous(node))}
    wires = [
        wire for wire in part.wires if not wire.delayed and {wire.source.node, wire.target.node} <= nodes
    ]
    return banded(nodes, wires)


class OpenPlanner(Planner):
    """Makes the tables of one FMU. `timers` has each sampled block's timer; the FMU shows `results`."""

    def __init__(
        self, setup: Setup, part: Part, timers: Mapping[Node, int], results: Sequence[Outlet]
    ) -> None:
        self._host = Node("", HostModel([inlet.is_mean for inlet in part.inlets]), "")
        self._timers = timers
        self._results = results
        diagram = self._with_host(setup.diagram, part)
        continuous = frozenset(continuous_blocks(part, setup.schedule))
        self._host_wires = [wire for wire in diagram.wires.values() if wire.source.node is self._host]
        self._into_solver = [wire for wire in self._host_wires if wire.target.node in continuous]
        schedule = self._narrowed(setup.schedule, part, continuous)
        schedule = replace(schedule, from_start=self._read_at_start(diagram, schedule))
        recorded = {str(number): result.port for number, result in enumerate(results)}
        super().__init__(diagram, schedule, setup.clock, recorded, "", controlled=False)

    def tables(self, prompt: set[Node]) -> tuple[Tables, tuple[float, ...]]:
        """The FMU's programs and its slots' start values. `prompt` blocks answer inputs between steps."""
        plan = self.plan()
        read_host = self._calls(self._host, Do.READ)
        *interval, record = plan.operations
        if any(wire.source.node is self._host for wire in self._schedule.from_start):
            interval = [*read_host, *interval]
        show = self._as_results(self._record({result.port for result in self._results}, newest=False))
        programs = {
            "initialization": plan.initialization,
            "settled": [*plan.settled[:-1], show],
            "interval": [*interval, self._as_results(record)],
            "feedthrough": needed(self._feedthrough(prompt)),
        }
        if (
            self._schedule.continuous
        ):  # in Model Exchange, the host solves between the opening and the closing
            solving = interval.index(Operation(Do.SOLVE, len(plan.partitions) - 1))
            programs["opening"] = interval[:solving]
            programs["closing"] = interval[solving + 1 :]
            programs["showing"] = [show]
            programs["entry"] = needed([*read_host, self._copy_newest(self._into_solver)])
        return TableWriter(plan, programs, lambda timer: timer).tables, plan.start_values

    # The diagram and the schedule of the part

    def _with_host(self, whole: Diagram, part: Part) -> Diagram:
        diagram = Diagram(whole.coupling)
        diagram.nodes = {node.name: node for node in [self._host, *part.nodes]}
        diagram.wires = {wire.target: wire for wire in part.wires}
        for inlet, source in zip(part.inlets, ports_of(self._host, "output"), strict=True):
            for feed in inlet.feeds:
                diagram.wires[feed.port] = Wire(source, feed.port, feed.factor, feed.offset)
        return diagram

    def _narrowed(self, whole: Schedule, part: Part, continuous: frozenset[Node]) -> Schedule:
        """The whole diagram's schedule with only the part's blocks and wires, and with the host first."""
        inside = set(part.nodes)
        inner = set(part.wires)
        groups = [BlockGroup((self._host,))]
        for group in whole.groups:
            nodes = tuple(node for node in group.nodes if node in inside)
            if nodes:
                groups.append(
                    BlockGroup(nodes, tuple(wire for wire in group.torn if wire in inner), group.cycle)
                )
        delayed = whole.delayed
        if not continuous <= whole.continuous:  # a block that was stepped there has a solver here
            delayed = frozenset(wire for wire in inner if wire.delayed)
        inlets = zip(part.inlets, ports_of(self._host, "output"), strict=True)
        given_as_means = {(self._host, port.variable) for inlet, port in inlets if inlet.is_mean}
        return replace(
            whole,
            groups=tuple(groups),
            delayed=delayed,
            means=frozenset(whole.means) | given_as_means,
            continuous=continuous,
            ahead=(whole.ahead & inside) - continuous,
            prompt=(whole.prompt & inner) | set(self._into_solver),
        )

    def _read_at_start(self, diagram: Diagram, schedule: Schedule) -> frozenset[Wire]:
        """The wires whose values must be put aside at the start of a step.

        The host's inputs are those at the start of its step anyway, and so is what follows them directly."""
        wires = [wire for wire in diagram.wires.values() if wire.target.node not in schedule.continuous]
        given = {wire for wire in wires if wire.source.node is self._host}
        following = directly_behind(given, wires)
        as_before = {wire for wire in wires if wire in schedule.from_start and wire.output not in following}
        stepping_late = self._timers.keys() - schedule.early
        sampled = {
            wire
            for wire in given
            if wire.target.node in stepping_late
            and schedule.is_read_at_start(wire.source)
            and not wire.target.variable.at_end
        }
        return frozenset(as_before | sampled)

    # The planner's hooks, with timers in place of ticks

    def _timing(self, place: str) -> tuple[int, int, dict[Node, int]]:
        return 1, HOST, {node: self._timers.get(node, FREE) for node in self._nodes} | {self._host: EVERY}

    def _guard(self, period: int) -> int:
        return EVERY if period == FREE and not self._timers else period

    def _needs_average(self, port: Port, period: int) -> bool:
        own = EVERY if port.node in self._schedule.continuous else self._periods[port.node]
        return self._is_mean(port) and own != period

    def _calls(self, node: Node, *kinds: Do) -> list[Operation]:
        return super()._calls(node, *(do for do in kinds if do != Do.STEP or node is not self._host))

    # Results

    def _record(self, ports: set[Port], *, newest: bool) -> Operation:
        """The operation that records the results which show these ports, as a row of the master's."""
        slot = self._newest if newest else self._current
        columns = enumerate(self._results, 1)  # after that of the time
        links = (Link(column, slot(result.port)) for column, result in columns if result.port in ports)
        return Operation(Do.RECORD, links=tuple(links))

    def _as_results(self, record: Operation) -> Operation:
        """Turns the recording of a row into that of the FMU's results, which are scaled and have no time."""
        links = []
        for link in record.links:
            if link.target:
                result = self._results[link.target - 1]
                links.append(Link(link.target - 1, link.source, result.factor, result.offset))
        return replace(record, links=tuple(links))

    # Feedthrough. A port is *live* if it changes as soon as the host sets an input.

    def _feedthrough(self, prompt: set[Node]) -> list[Operation]:
        """The operations that pass new inputs on to the instants that follow them, without a step."""
        live = {wire.source for wire in self._host_wires}
        operations = self._calls(self._host, Do.READ)
        for group in self._schedule.groups[1:]:
            wires = [wire for node in group.nodes if node in prompt for wire in self._wires[node]]
            wires = [wire for wire in wires if wire not in self._schedule.delayed]
            for _ in range(len(wires) if group.torn else 1):  # enough to get all the way round a loop
                for node in group.nodes:
                    live |= self._following(node, [wire for wire in wires if wire.source in live])
            operations += self._answer(group, [wire for wire in wires if wire.source in live], live)
        record = self._record(live, newest=True)
        return [*operations, self._as_results(record)] if record.links else []

    def _following(self, node: Node, wires: list[Wire]) -> set[Port]:
        """The instants among a block's outputs that follow any of these wires directly."""
        fed = {wire.target.variable.name for wire in wires if wire.target.node is node}
        feedthrough = node.model.description.feedthrough
        outputs = (port for port in ports_of(node, "output") if fed & feedthrough[port.variable.name])
        return {port for port in outputs if not self._is_mean(port)}

    def _answer(self, group: BlockGroup, wires: list[Wire], live: set[Port]) -> list[Operation]:
        """The operations by which a group's live outputs follow these wires."""
        if group.nodes[0] in self._schedule.continuous:
            entering = [wire for wire in wires if not self._schedule.is_inner(wire)]
            return [self._copy_newest(entering), *self._calls(group.nodes[0], Do.READ)] if entering else []
        body = []
        for node in group.nodes:
            if any(port.node is node for port in live):
                own = [wire for wire in wires if wire.target.node is node and wire not in group.torn]
                body += [self._copy_newest(own), *self._calls(node, Do.WRITE, Do.READ)]
        torn = tuple(wire for wire in group.torn if wire in wires)
        return [self._iteration(body, torn, f"the algebraic loop {group.cycle}")] if torn else body

    def _copy_newest(self, wires: Sequence[Wire]) -> Operation:
        return Operation(Do.COPY, links=tuple(self._link(wire, self._newest(wire.source)) for wire in wires))
