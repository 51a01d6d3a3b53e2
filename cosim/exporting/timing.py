"""Plans a part of a diagram for a host that chooses its own steps.

The operations are the master's, in the whole diagram's order. In place of a period in ticks, each has
the number of a timer, which the FMU winds as it runs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cosim.diagram.graph import Diagram, Node, Port, Wire
from cosim.diagram.schedule import BlockGroup, Schedule, directly_behind, is_continuous
from cosim.diagram.stages import banded
from cosim.exporting.part import Part, ports_of
from cosim.fmi.host import HostModel
from cosim.master.plan import Do, Link, Operation, needed
from cosim.master.planner import Planner
from cosim.master.tabulation import TableWriter
from cosim.scenario.setup import Setup
from fmus.packaging.system import EVERY, FREE, HOST
from fmus.packaging.tables import Tables


def continuous_blocks(part: Part, schedule: Schedule) -> list[Node]:
    """Those that share a solver, in its order. A continuous block that is exported alone always does."""
    nodes = {n for n in part.nodes if n in schedule.continuous or (is_continuous(n) and not part.nodes[1:])}
    return banded(nodes, (w for w in part.wires if not w.delayed and {w.source.node, w.target.node} <= nodes))


class OpenPlanner(Planner):
    """`timers` has the sampled blocks. `results` lists what the FMU shows, with a factor and an offset."""

    def __init__(
        self,
        setup: Setup,
        part: Part,
        timers: Mapping[Node, int],
        results: Sequence[tuple[Port, float, float]],
    ) -> None:
        self._host = Node("", HostModel([inlet.is_mean for inlet in part.inlets]), "")
        self._timers, self._results = timers, results
        diagram, whole = Diagram(setup.diagram.coupling), setup.schedule
        diagram.nodes = {node.name: node for node in [self._host, *part.nodes]}
        diagram.wires = {wire.target: wire for wire in part.wires}
        means = set(whole.means)
        for inlet, variable in zip(part.inlets, self._host.model.description.variables.values(), strict=True):
            source = Port(self._host, next(variable.elements()))
            diagram.wires |= {
                port: Wire(source, port, factor, offset) for port, factor, offset in inlet.feeds
            }
            means |= {(self._host, variable)} if inlet.is_mean else set()
        inner, inside = set(part.wires), set(part.nodes)
        groups = [
            BlockGroup(nodes, tuple(wire for wire in group.torn if wire in inner), group.cycle)
            for group in whole.groups
            if (nodes := tuple(node for node in group.nodes if node in inside))
        ]
        continuous = frozenset(continuous_blocks(part, whole))
        self._inlets = [
            w for w in diagram.wires.values() if w.source.node is self._host and w.target.node in continuous
        ]
        schedule = replace(
            whole,
            groups=(BlockGroup((self._host,)), *groups),
            delayed=whole.delayed
            if continuous <= whole.continuous
            else frozenset(w for w in inner if w.delayed),
            means=frozenset(means),
            continuous=continuous,
            ahead=(whole.ahead & inside) - continuous,
            prompt=(whole.prompt & inner) | set(self._inlets),
        )
        schedule = replace(schedule, from_start=self._from_start(diagram, schedule))
        recorded = {str(i): port for i, (port, _, _) in enumerate(results)}
        super().__init__(diagram, schedule, setup.clock, recorded, "", controlled=False)

    def _from_start(self, diagram: Diagram, schedule: Schedule) -> frozenset[Wire]:
        """The host's inputs are those at the start of its step, and so is what follows from them directly."""
        wires = [wire for wire in diagram.wires.values() if wire.target.node not in schedule.continuous]
        given = {wire for wire in wires if wire.source.node is self._host}
        following = directly_behind(given, wires)
        kept = {wire for wire in wires if wire in schedule.from_start and wire.output not in following}
        timed = (w for w in given if w.target.node in self._timers.keys() - schedule.early)
        sampled = {w for w in timed if schedule.is_read_at_start(w.source) and not w.target.variable.at_end}
        return frozenset(kept | sampled)

    def _timing(self, place: str) -> tuple[int, int, dict[Node, int]]:
        return 1, HOST, {node: self._timers.get(node, FREE) for node in self._nodes} | {self._host: EVERY}

    def _guard(self, period: int) -> int:
        return EVERY if period == FREE and not self._timers else period

    def _needs_average(self, port: Port, period: int) -> bool:
        own = EVERY if port.node in self._schedule.continuous else self._periods[port.node]
        return self._is_mean(port) and own != period

    def _calls(self, node: Node, *kinds: Do) -> list[Operation]:
        return super()._calls(node, *(do for do in kinds if do != Do.STEP or node is not self._host))

    def tables(self, prompt: set[Node]) -> tuple[Tables, tuple[float, ...]]:
        """With the slots' start values. `prompt` has the blocks that answer new inputs between steps."""
        plan = self.plan()
        *interval, record = plan.operations
        if any(wire.source.node is self._host for wire in self._schedule.from_start):
            interval = [*self._calls(self._host, Do.READ), *interval]
        shown = self._shown(self._record({port for port, _, _ in self._results}, newest=False))
        solve = Operation(Do.SOLVE, len(plan.partitions) - 1)
        middle = interval.index(solve) if self._schedule.continuous else 0
        inlets = tuple(self._link(wire, self._newest(wire.source)) for wire in self._inlets)
        programs = {
            "initialization": plan.initialization,
            "settled": [*plan.settled[:-1], shown],
            "interval": [*interval, self._shown(record)],
            "feedthrough": needed(self._feedthrough(prompt)),
        }
        if self._schedule.continuous:
            programs |= {"opening": interval[:middle], "closing": interval[middle + 1 :], "showing": [shown]}
            programs["entry"] = needed([*self._calls(self._host, Do.READ), Operation(Do.COPY, links=inlets)])
        return TableWriter(plan, programs, lambda timer: timer).tables, plan.start_values

    def _record(self, ports: set[Port], *, newest: bool) -> Operation:
        """As in the master's rows, the first place is the time's."""
        slot = self._newest if newest else self._current
        links = (Link(i + 1, slot(port)) for i, (port, _, _) in enumerate(self._results) if port in ports)
        return Operation(Do.RECORD, links=tuple(links))

    def _shown(self, record: Operation) -> Operation:
        """A row of the master's as the FMU's results."""
        links = (
            Link(k.target - 1, k.source, *self._results[k.target - 1][1:]) for k in record.links if k.target
        )
        return replace(record, links=tuple(links))

    def _feedthrough(self, prompt: set[Node]) -> list[Operation]:
        """Passes new inputs on to the instants that follow them directly, without a step."""
        live = {port for wire in self._diagram.wires.values() if (port := wire.source).node is self._host}
        operations = self._calls(self._host, Do.READ)
        for group in self._schedule.groups[1:]:
            wires = [
                w
                for n in group.nodes
                if n in prompt
                for w in self._wires[n]
                if w not in self._schedule.delayed
            ]
            for _ in range(len(wires) if group.torn else 1):
                for node in group.nodes:
                    fed = {
                        w.target.variable.name for w in wires if w.source in live and w.target.node is node
                    }
                    direct = node.model.description.feedthrough
                    outputs = (port for port in ports_of(node, "output") if fed & direct[port.variable.name])
                    live |= {port for port in outputs if not self._is_mean(port)}
            wires, body = [wire for wire in wires if wire.source in live], []
            if group.nodes[0] in self._schedule.continuous:
                links = tuple(
                    self._link(w, self._newest(w.source)) for w in wires if not self._schedule.is_inner(w)
                )
                operations += [Operation(Do.COPY, links=links), *self._calls(group.nodes[0], Do.READ)] * bool(
                    links
                )
                continue
            for node in (node for node in group.nodes if any(port.node is node for port in live)):
                own = (w for w in wires if w.target.node is node and w not in group.torn)
                links = tuple(self._link(wire, self._newest(wire.source)) for wire in own)
                body += [Operation(Do.COPY, links=links), *self._calls(node, Do.WRITE, Do.READ)]
            torn = tuple(wire for wire in group.torn if wire in wires)
            operations += [self._iteration(body, torn, f"the algebraic loop {group.cycle}")] if torn else body
        record = self._record(live, newest=True)
        return [*operations, self._shown(record)] if record.links else []
