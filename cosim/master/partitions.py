"""Decides which blocks are in which partition, and plans each.

A partition is whatever needs more than a plain step: the continuous blocks under one solver, a lone Model
Exchange FMU, or a Co-Simulation FMU with sub-steps, events or inputs that change through its step.
"""

from collections.abc import Collection, Hashable, Sequence, Set
from dataclasses import replace

from cosim.diagram.bands import banded, bandwidth
from cosim.diagram.graph import Coupling, Node, Output, Wire
from cosim.diagram.schedule import Schedule
from cosim.diagram.stages import Stage, Visit, stages_of
from cosim.fmi.description import MODEL_EXCHANGE
from cosim.fmi.model import Model
from cosim.master.evaluation import Evaluation, is_smooth, is_unclocked
from cosim.master.plan import Do, Flag, Link, Method, Operation, Partition
from cosim.master.ramps import Ramps
from cosim.master.slots import Slots

DEFAULT_TOLERANCE = 1e-6  # of the shared solver


class Partitions:
    """The partitions of a plan: first the lone blocks, then those that go ahead, and last the shared solver.

    `wires` are all of the diagram's, and `ramped` those whose inputs change through a step. `shown` has the
    variables that are wanted besides the wired ones."""

    def __init__(
        self, schedule: Schedule, wires: Sequence[Wire], ramped: Collection[Wire], shown: Collection[Output]
    ) -> None:
        self._schedule = schedule
        self._inner = [wire for wire in wires if schedule.is_inner(wire)]
        wanted = {*shown, *(wire.output for wire in wires)}
        self._reals = {(node, variable) for node, variable in wanted if variable.kind == "real"}
        self._stages = {nodes: self._stages_among(nodes) for nodes in (schedule.ahead, schedule.continuous)}

        followed = {wire.target.node for wire in ramped}
        followed |= {wire.source.node for wire in wires if schedule.is_tracked(wire)}
        unsolved = (node for node in schedule.nodes if node not in schedule.solved)
        self._lone = [node for node in unsolved if node in followed or node.model.needs_partition]

        self.numbers = {node: number for number, node in enumerate(self._lone)}  # of each block's partition
        count = len(self._lone)
        self.numbers |= dict.fromkeys(schedule.ahead, count)
        self.numbers |= dict.fromkeys(schedule.continuous, count + 1 if schedule.ahead else count)

    def _wires_among(self, nodes: Set[Node]) -> list[Wire]:
        return [wire for wire in self._inner if wire.target.node in nodes]

    def _stages_among(self, nodes: Set[Node]) -> list[Stage]:
        means = self._reals & self._schedule.averaged
        return stages_of(self._wires_among(nodes), ((node, v) for node, v in means if node in nodes))

    def visits(self) -> dict[Output, Hashable]:
        """Returns a mark for each output that a solver reads while it works.

        Outputs of one block that have the same mark are computed together, so one call can read them."""
        marks: dict[Output, Hashable] = {}
        visits = (visit for stages in self._stages.values() for stage in stages for visit in stage.visits)
        for number, (node, outputs) in enumerate(visits):
            marks |= {(node, variable): number for variable in outputs}
        for node, variable in self._reals:
            if node not in self._schedule.solved and node.declares_mean(variable):
                marks[node, variable] = "mean of a lone block"
        return marks

    def planned(self, slots: Slots, ramps: Ramps, coupling: Coupling) -> tuple[Partition, ...]:
        """Returns the partitions with their programs, in the order of their numbers."""
        schedule = self._schedule
        partitions = [_lone_partition(slots, node, ramps.of(node), coupling) for node in self._lone]
        if schedule.ahead:
            partitions.append(self._shared(schedule.ahead, slots, coupling))
        if schedule.continuous:
            feeds = self._track(partitions, slots)
            shared = self._shared(schedule.continuous, slots, coupling)
            inputs = set(shared.inputs) - {feed.target for feed in feeds}
            partitions.append(replace(shared, inputs=tuple(sorted(inputs)), feeds=feeds))
        return tuple(partitions)

    def _shared(self, nodes: frozenset[Node], slots: Slots, coupling: Coupling) -> Partition:
        inner = self._wires_among(nodes)
        coupling = replace(coupling, is_continuous=True)
        return _solved_partition(slots, banded(nodes, inner), inner, self._stages[nodes], coupling)

    def _track(self, partitions: list[Partition], slots: Slots) -> tuple[Link, ...]:
        """Has the `partitions` note the outputs that continuous blocks follow, and returns the feeds."""
        feeds = []
        for node in self._schedule.nodes:
            for wire in filter(self._schedule.is_tracked, slots.wires[node]):
                number = self.numbers[wire.source.node]
                tracked = partitions[number].tracked
                flags = Flag.REAL if wire.is_smooth else 0
                feeds.append(slots.link(wire, len(tracked))._replace(flags=flags, other=number))
                partitions[number] = replace(
                    partitions[number], tracked=(*tracked, slots.instant(wire.source))
                )
        return tuple(feeds)


def _solved_partition(
    slots: Slots, nodes: Sequence[Node], inner: Sequence[Wire], stages: Sequence[Stage], coupling: Coupling
) -> Partition:
    """Plans blocks under one solver, with the `inner` wires between them."""
    inside = set(inner)
    entering = [wire for node in nodes for wire in slots.wires[node]]
    outer = [wire for wire in entering if wire not in inside]
    fed = {wire.target.node for wire in outer}
    fed_between_events = fed if coupling.is_continuous else set()
    evaluate = Evaluation(slots, inner, fed_between_events, in_event=False).program(nodes, stages)
    staged = {(visit.node, v) for stage in stages for visit in stage.visits for v in visit.outputs}
    watched = (wire for wire in inner if wire.source.variable.is_smooth and not wire.is_smooth)
    models = [node.model for node in nodes]
    passed = [variable for _, variable in staged] + [wire.target.variable for wire in entering]
    has_tangents = (
        all(model.has_tangents for model in models)
        and not any(operation.do == Do.ITERATE for operation in evaluate)
        and all(v.causality != "local" and v.type != "Float32" for v in passed if v.is_smooth)
    )
    means = _means(slots, nodes)
    return Partition(
        members=tuple(slots.numbers[node] for node in nodes),
        method=Method[coupling.solver.upper()],
        evaluate=evaluate,
        event=Evaluation(slots, inner, fed, in_event=True).program(nodes, stages),
        observe=_reading_the_rest(slots, nodes, staged),
        inputs=tuple(slots.target(wire) for wire in outer if is_unclocked(wire.target.variable)),
        watched=tuple(map(slots.instant_link, watched)),
        means=means,
        tolerance=_tolerance(models, coupling),
        longest=min(filter(None, [coupling.max_step, *(model.max_step for model in models)]), default=None),
        has_tangents=has_tangents,
        states=sum(model.description.states for model in models) + len(means),
        band=bandwidth(nodes, inner, stages, len(means)),
    )


def _lone_partition(slots: Slots, node: Node, ramps: Sequence[Link], coupling: Coupling) -> Partition:
    """Plans a block that steps like any other, with held inputs or `ramps`."""
    model = node.model
    if model.interface_name == MODEL_EXCHANGE:
        averaged = tuple(variable for owner, variable in slots.averaged if owner is node)
        stages = [Stage((Visit(node, averaged),))] if averaged else []
        return _solved_partition(slots, [node], (), stages, replace(coupling, is_continuous=False))
    event: tuple[Operation, ...] = ()
    if model.uses_event_mode:
        method = Method.OWN_STEPS_AND_EVENTS
        evaluate = slots.calls(node, Do.WRITE, only=is_smooth)  # no other input may be set outside an event
        event = Evaluation(slots, (), [node], in_event=True).program([node], ())
    else:
        method = Method.OWN_STEPS
        evaluate = slots.calls(node, Do.WRITE)
    unclocked = (wire for wire in slots.wires[node] if is_unclocked(wire.target.variable))
    return Partition(
        members=(slots.numbers[node],),
        method=method,
        evaluate=tuple(evaluate),
        event=event,
        observe=_reading_the_rest(slots, [node], set()),
        inputs=tuple(slots.target(wire) for wire in unclocked if not wire.target.variable.is_smooth),
        means=_means(slots, [node]),
        ramps=tuple(ramps),
        longest=model.max_step,
    )


def _reading_the_rest(slots: Slots, nodes: Sequence[Node], staged: Set[Output]) -> tuple[Operation, ...]:
    """Returns the operations that read the outputs which no stage and no clock's tick reads."""
    operations = []
    for node in nodes:
        for operation in slots.calls(node, Do.READ, Do.PEEK, only=is_unclocked):
            if operation.group and (node, operation.group.variables[0]) not in staged:
                operations.append(operation)
    return tuple(operations)


def _means(slots: Slots, nodes: Sequence[Node]) -> tuple[Link, ...]:
    """Returns a link for each scalar that the partition averages, to its mean from its instant."""
    members = set(nodes)
    links: list[Link] = []
    for (node, variable), mean in slots.averaged.items():
        if node in members:
            instant = slots.read[node, variable]
            links += (Link(mean + i, instant + i) for i in range(variable.size))
    return tuple(links)


def _tolerance(models: Sequence[Model], coupling: Coupling) -> float:
    """Returns the tightest relative tolerance that is asked of the solver of these models."""
    if coupling.is_continuous:
        asked = [coupling.tolerance or DEFAULT_TOLERANCE, *(model.solver_tolerance for model in models)]
    else:
        asked = [model.tolerance for model in models]
    return min(filter(None, asked))
