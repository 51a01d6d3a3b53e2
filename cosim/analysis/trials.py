"""Runs one scenario again and again, at other values of some keys."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from cosim.analysis.numeric_keys import NumericKey
from cosim.diagram.graph import Diagram, Node, Port
from cosim.errors import InputError, SimulationError
from cosim.fmi.description import MODEL_EXCHANGE
from cosim.fmi.model import BlockModel
from cosim.master.plan import Column, Do, Link, Member, Plan
from cosim.master.planner import make_plan
from cosim.master.recorder import Chunk
from cosim.master.run import Monitor
from cosim.master.side_run import joined, side_run
from cosim.scenario.setup import Setup
from cosim.simulation.endings import declared_outputs
from cosim.simulation.loading import Loaded, load
from cosim.symbolic.stand_ins import knowns_of, lacks_equations
from fmus.declaration import Array, DataTable, Series
from fmus.errors import choose_from
from fmus.packaging.recent import Recent
from fmus.signals.delay import Delay
from fmus.signals.series import Polyline

_MOST_INTERVALS = 5_000_000  # whose states a backward pass keeps


def signal_named(setup: Setup, name: str, place: object) -> Port:
    """An output, an entry of [outputs], or any other variable of a block."""
    declared = {key: port for key, (port, *scaling) in declared_outputs(setup).items() if scaling == [1, 0]}
    block, _, variable = name.partition(".")
    if name in (known := setup.outputs | declared):
        ports = [known[name]]
    elif block in setup.diagram.nodes:
        ports = setup.diagram.nodes[block].find(variable, None, str(place))
    else:
        raise InputError(place, f'there is no signal "{name}"; {choose_from(name, known)}')
    if ports[1:] or ports[0].variable.kind == "string":
        raise InputError(
            place, f'"{name}" is not one number' + f'; pick an element, as "{ports[0]}"' * bool(ports[1:])
        )
    return ports[0]


def is_mean(setup: Setup, port: Port) -> bool:
    """Whether its rows are means over their steps."""
    plan = make_plan(setup.diagram, setup.schedule, setup.clock, {"": port})
    return plan.columns[0].is_mean


def upstream(diagram: Diagram, ports: Sequence[Port]) -> set[Node]:
    """The blocks of these ports, and all that lead to them."""
    graph, ends = (
        nx.DiGraph((w.source.node, w.target.node) for w in diagram.wires.values()),
        {p.node for p in ports},
    )
    return ends.union(*(nx.ancestors(graph, node) for node in ends if node in graph))


def _obstacles(setup: Setup, nodes: set[Node], ports: Sequence[Port], plan: Plan) -> dict[str, str]:
    """The blocks that no derivative can pass, each with the reason. A source of any kind is none."""
    found, schedule = {}, setup.schedule
    fed = {wire.target.node for wire in setup.diagram.wires.values()} | {port.node for port in ports}
    tracked = {wire.source.node for wire in setup.diagram.wires.values() if schedule.is_tracked(wire)}
    for node in sorted(nodes, key=lambda node: node.name):
        is_player = (
            node.block is not None and node.block.fields(Series) and not node.block.solves_optimisation
        )
        if (
            (reason := lacks_equations(node))
            and not is_player
            and (node in fed | tracked or node in schedule.continuous)
        ):
            found[node.name] = reason
        elif isinstance(node.block, Delay) and node.model.interface_name == MODEL_EXCHANGE:
            found[node.name] = "is a delay in continuous time"
    if plan.watched:
        found["simulation.tolerance"] = "turns on error control"
    if plan.stop // plan.periods[0] > _MOST_INTERVALS:
        found["simulation.step"] = f"makes over {_MOST_INTERVALS:,} steps"
    return found


@dataclass(frozen=True)
class Trial:
    """`rows` has the signals at `times`: those of the run's rows, and any instants that were asked for. A
    mean is that of the step which ends there. `is_known` says which entries are new, and not just held.

    The members in `written` have equations, whose parameters come first in `knowns`. After them it has, for
    the start and for each interval, the `played` slots, in which the other members' outputs lie."""

    plan: Plan
    times: Array
    rows: Array
    is_known: np.ndarray
    obstacles: dict[str, str]
    written: list[int]
    played: list[int]
    is_row: np.ndarray  # for the start and each interval
    knowns: Array
    structure: Hashable  # all else that the signals depend on

    def known(self, signal: int, rows: Array) -> tuple[Array, Array]:
        """The times at which a signal is known, and its entries there in a table like `rows`."""
        return self.times[self.is_known[:, signal]], rows[self.is_known[:, signal], signal]


def outputs_of(plan: Plan, members: set[int]) -> list[int]:
    """The slots in which these members leave theirs."""
    inner = [o for partition in plan.partitions for o in (*partition.event, *partition.observe)]
    reads = [
        o for outer in (*plan.settled, *inner) for o in (outer, *outer.body) if o.do in (Do.READ, Do.PEEK)
    ]
    slots = {o.group.slot + i for o in reads if o.member in members and o.group for i in range(o.group.size)}
    return sorted(
        slots | {k.target for partition in plan.partitions for k in partition.means if k.source in slots}
    )


def _recording_each_interval(plan: Plan, slots: list[int]) -> Plan:
    record = plan.operations[-1]
    links = (*record.links, *(Link(target, slot) for target, slot in enumerate(slots, len(record.links))))
    record = replace(record, period=0, links=links)
    columns = (*plan.columns, *(Column("", None, "real", False) for _ in slots))
    return replace(
        plan,
        settled=(*plan.settled[:-1], record),
        operations=(*plan.operations[:-1], record),
        columns=columns,
    )


def _structure(setup: Setup, nodes: list[Node]) -> Hashable:
    def shape(node: Node) -> Hashable:
        assert isinstance(node.model, BlockModel)
        tables = (
            np.asarray(node.block.field_values[table.name]).tobytes()
            for table in node.block.fields(DataTable)
        )
        return node.name, node.step, node.model.package.guid, *map(hash, tables)

    wires = sorted((str(wire), wire.factor, wire.offset) for wire in setup.diagram.wires.values())
    return setup.clock, *map(shape, nodes), *wires


def _play_alike(one: Member, other: Member) -> bool:
    if one.inputs or one.node.settings or other.node.settings or one.period != other.period:
        return False
    return (
        one.node.model is other.node.model or one.node.model.fingerprint() == other.node.model.fingerprint()
    )


class Trials:
    """Continuous signals are also found at the `instants`. Methods raise InputError for values that a block
    refuses, and SimulationError."""

    def __init__(
        self,
        loaded: Loaded,
        keys: Sequence[NumericKey],
        signals: Sequence[str],
        files: Recent,
        instants: Array | None = None,
    ) -> None:
        self.keys, self._scenario, self._signals, self._files = keys, loaded.scenario, signals, files
        self.runs, self._instants = 0, np.empty(0) if instants is None else instants

    def at(self, values: Array, like: Trial | None = None) -> Trial:
        """If it has the structure and the sources of `like`, its knowns need no run; its rows are NaN."""
        pairs = zip(self.keys, values, strict=True)
        overrides = {key.name: key.written(value) for key, value in pairs if value != key.value}
        with load(self._scenario, overrides, monitor=Monitor(), files=self._files) as loaded:
            return self.of(loaded, like)

    def of(self, loaded: Loaded, like: Trial | None = None) -> Trial:
        setup = loaded.setup
        ports = [signal_named(setup, name, "") for name in self._signals]
        recorded, place = {str(i): port for i, port in enumerate(ports)}, setup.simulation.place("step")
        nodes = upstream(setup.diagram, ports)
        polylines = sorted(
            (node for node in nodes if isinstance(node.block, Polyline)), key=lambda node: node.name
        )
        recorded |= {f"{node.name}.slope": node.find("slope", "output", place)[0] for node in polylines}
        # Between two stops each polyline is one straight line, which the equations can be told.
        instants = np.concatenate([self._instants, *(node.block.levels.edges for node in polylines)])
        plan = make_plan(
            setup.diagram,
            setup.schedule,
            setup.clock,
            recorded,
            place=place,
            controlled=bool(loaded.plan.watched),
            instants=instants,
        )
        obstacles = _obstacles(setup, nodes, ports, plan)
        members = {i: m.node for i, m in enumerate(plan.members) if m.node in nodes and not obstacles}
        written = [number for number, node in members.items() if not lacks_equations(node)]
        played = outputs_of(plan, members.keys() - {*written})
        plan = _recording_each_interval(plan, played) if plan.stops or not obstacles else plan
        parameters = np.concatenate([[], *(knowns_of(members[i]) for i in written)])
        structure = _structure(setup, [members[i] for i in written]), plan.stops
        if (
            like
            and not obstacles
            and (like.structure, like.written, like.played) == (structure, written, played)
        ):
            sources = ((like.plan.members[i], plan.members[i]) for i in members.keys() - {*written})
            if all(_play_alike(*pair) for pair in sources):
                knowns = np.append(parameters, like.knowns[len(parameters) :])
                return replace(like, plan=plan, knowns=knowns, rows=like.rows * np.nan)
        self.runs, chunks = self.runs + 1, list[Chunk]()
        outcome = side_run(plan, setup.options, loaded.workspace, [chunks.append], may_end_early=True)
        if outcome.ended:
            raise SimulationError(f"{outcome.ended}; end the scenario before that")
        whole = joined(chunks)
        ticks, table = whole.ticks, whole.signals.T
        is_regular = (ticks % plan.ticks(plan.clock.step) == 0) | (ticks == plan.stop)
        is_row = is_regular | np.isin(ticks, plan.stops)
        flows = [
            port.node in setup.schedule.continuous and not c.is_mean
            for port, c in zip(ports, plan.columns, strict=False)
        ]
        rows, is_known = table[is_row, : len(ports)], is_regular[is_row, None] | np.array(flows)
        knowns = np.append(parameters, table[:, len(recorded) :].ravel())
        times = (plan.first + ticks[is_row]) / plan.ticks_per_second
        return Trial(plan, times, rows, is_known, obstacles, written, played, is_row, knowns, structure)
