"""Compiles a diagram and its schedule to a plan.

A block with a step of its own takes it at the end of that step, from the average of each mean and from the
instants at the step's start, or with held coupling the newest. Then it answers the newest instants, if it
can. If it has means, or is in a cycle, others need its outputs during the step; then it steps at the start,
and its instants are held back until their time.

Continuous blocks have no place in that order. Their solver crosses each interval once, after the blocks that
act on them in it and before those that read its end.
"""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from functools import cached_property

import numpy as np

from cosim.clock import Clock
from cosim.diagram.graph import Diagram, Node, Port, Wire
from cosim.diagram.schedule import BlockGroup, Schedule
from cosim.errors import InputError
from cosim.master.initialization import initialization
from cosim.master.partitions import Partitions
from cosim.master.plan import TICK_SLOT, Column, Do, Link, Member, Operation, Plan, copying, iteration, needed
from cosim.master.ramps import Ramps, ramped_wires
from cosim.master.readings import WireReadings
from cosim.master.slots import Slots
from cosim.master.ticks import between_rows, ticks_at, ticks_per_second
from cosim.master.watching import known_states, watched_slots
from fmus.declaration import Array


def make_plan(
    diagram: Diagram,
    schedule: Schedule,
    clock: Clock,
    recorded: Mapping[str, Port],
    *,
    place: str = "simulation.step",
    controlled: bool = False,
    instants: Array | None = None,
) -> Plan:
    """Returns the plan of a run that records these ports, under these column names.

    `place` is where the user set the simulation's step, and `controlled` says whether error control will
    shorten that step. The solver also stops at the `instants`, in seconds, which changes nothing for the
    blocks that take steps."""
    return Planner(diagram, schedule, clock, recorded, place, controlled, instants).plan()


class Planner:
    """Makes one plan, from the arguments of `make_plan`.

    An export follows its host's steps in place of ticks. Its planner overrides `_timing`, `_guard`,
    `_needs_average` and `_calls`."""

    def __init__(
        self,
        diagram: Diagram,
        schedule: Schedule,
        clock: Clock,
        recorded: Mapping[str, Port],
        place: str,
        controlled: bool,
        instants: Array | None = None,
    ) -> None:
        self._diagram = diagram
        self._schedule = schedule
        self._clock = clock
        self._recorded = recorded
        self._controlled = controlled
        self._nodes = schedule.nodes
        self._early = schedule.early
        self._instants = between_rows(instants, clock) if schedule.can_stop_anywhere else np.empty(0)
        self._rate, self._row_period, self._periods = self._timing(place)
        self._interval = 1 if len(self._instants) else math.gcd(self._row_period, *self._periods.values())

        wires = sorted(diagram.wires.values(), key=str)
        ramped = ramped_wires(wires, schedule, self._periods)
        shown = [(port.node, port.variable) for port in recorded.values()]
        if controlled:
            shown += known_states(diagram)
        self._partitions = Partitions(schedule, wires, ramped, shown)
        self._slots = Slots(diagram, schedule, shown, self._partitions.numbers, self._partitions.visits())
        self._wires = self._slots.wires
        self._newest = self._slots.newest
        self._link = self._slots.link
        self._readings = WireReadings(schedule, self._wires)
        self._held_back = self._slots_to_hold_back()
        self._ramps = Ramps(self._slots, {wire: self._carries_start(wire) for wire in ramped})

    def plan(self) -> Plan:
        """Returns the plan. It takes new slots, so call it only once."""
        operations = [*self._first_readings(), *self._steps()]
        averaging, record = self._recording()
        watched = None
        if self._controlled:
            means = filter(self._is_mean, self._recorded.values())
            watched = watched_slots(self._diagram, self._schedule, self._slots, means)
        slots = self._slots
        return Plan(
            clock=self._clock,
            ticks_per_second=self._rate,
            members=tuple(Member(n, self._periods[n], slots.groups[n][Do.WRITE]) for n in self._nodes),
            start_values=tuple(slots.values),
            texts=tuple(slots.texts.known),
            partitions=self._partitions.planned(slots, self._ramps, self._diagram.coupling),
            initialization=initialization(self._diagram, self._schedule, slots),
            settled=self._first_row(record),
            operations=needed([*operations, *averaging, record]),
            columns=tuple(self._column(name, port) for name, port in self._recorded.items()),
            watched=watched,
            stops=ticks_at(self._instants, self._clock, self._rate),
        )

    def _timing(self, place: str) -> tuple[int, int, dict[Node, int]]:
        """Returns the ticks in a second, in a row, and in each block's step."""
        rate = ticks_per_second(self._clock, self._nodes, place, is_fine=len(self._instants) > 0)
        step = self._clock.step
        return rate, int(step * rate), {node: int((node.step or step) * rate) for node in self._nodes}

    def _guard(self, period: int) -> int:
        """Returns the `Operation.period` of what is due once in a period: 0 if that is in every interval."""
        return 0 if period == self._interval else period

    def _needs_average(self, port: Port, period: int) -> bool:
        """Says whether a port is a mean that may change within a period, and so is averaged over it."""
        changes_every = self._interval if port.node in self._schedule.continuous else self._periods[port.node]
        return self._is_mean(port) and port.variable.kind == "real" and changes_every % period != 0

    def _calls(self, node: Node, *kinds: Do) -> list[Operation]:
        """Returns these calls to a block, or the one operation of its partition that stands for them."""
        if node in self._partitions.numbers:
            return [Operation(Do.SOLVE if Do.STEP in kinds else Do.SETTLE, self._partitions.numbers[node])]
        return self._slots.calls(node, *kinds)

    def _period_of(self, node: Node) -> int:
        return self._guard(self._periods[node])

    def _at_start(self, node: Node, operations: Iterable[Operation]) -> list[Operation]:
        """Makes operations due in the first interval of each of a block's steps."""
        return [replace(operation, period=self._period_of(node)) for operation in operations]

    def _at_step(self, node: Node, operations: Iterable[Operation]) -> list[Operation]:
        """Makes operations due in the intervals in which a block takes its steps."""
        at_end = node not in self._early
        return [replace(operation, period=self._period_of(node), at_end=at_end) for operation in operations]

    def _is_mean(self, port: Port) -> bool:
        """Says whether an output, or a recorded input, holds through each step."""
        schedule = self._schedule
        wire = self._diagram.wires.get(port)
        if wire is None:
            return schedule.is_mean(port)
        is_held = wire in schedule.from_start and wire not in self._readings.after_step(port.node)
        return is_held or wire in schedule.delayed or schedule.is_mean(wire.source)

    def _carries_start(self, wire: Wire) -> bool:
        """Says whether a wire gives its block the value at the start of that block's step."""
        schedule = self._schedule
        source, target = wire.source.node, wire.target.node
        if wire in schedule.delayed:
            return True
        if target not in self._early:
            return False
        is_held_back = bool(self._period_of(source)) and not schedule.in_cycle(wire)
        comes_too_late = source in schedule.after and target not in schedule.after
        return source in schedule.continuous or is_held_back or comes_too_late

    def _slots_to_hold_back(self) -> dict[Node, dict[int, int]]:
        """Gives a second slot to each instant that is computed before its time, by the slot of its newest."""
        held_back: dict[Node, dict[int, int]] = {node: {} for node in self._nodes}
        sources = [wire.source for wires in self._wires.values() for wire in wires]
        for port in [*sources, *self._recorded.values()]:
            if port.node in self._early and self._period_of(port.node) and not self._is_mean(port):
                held_back[port.node].setdefault(self._newest(port), self._slots.new())
        return held_back

    def _release(self, node: Node) -> Operation:
        """Shows, at the end of a block's step, the instants that were held back until then."""
        links = tuple(Link(shown, newest) for newest, shown in self._held_back[node].items())
        return Operation(Do.COPY, period=self._period_of(node), at_end=True, links=links)

    def _current(self, port: Port) -> int:
        """Returns the slot of a port that never runs ahead of the clock."""
        newest = self._newest(port)
        return self._held_back[port.node].get(newest, newest)

    def _source(self, wire: Wire) -> int:
        """Returns the slot from which a step reads a wire. Only in a cycle may that run ahead."""
        return self._newest(wire.source) if self._schedule.in_cycle(wire) else self._current(wire.source)

    def _first_readings(self) -> list[Operation]:
        operations = []
        for node in self._nodes:
            links = (
                self._ramps.link(wire, self._current(wire.source)) for wire in self._readings.first(node)
            )
            operations += self._at_start(node, [copying(links), *self._ramps.slopes(node)])
        return operations

    def _steps(self) -> list[Operation]:
        """Returns the steps of all blocks in one interval, with the solver's in the middle."""
        schedule = self._schedule
        continuous = schedule.continuous
        if not continuous:
            return [operation for group in schedule.groups for operation in self._group_step(group)]
        solver = self._partitions.numbers[next(iter(continuous))]
        # A SETTLE costs little where no input has changed, so one comes before each reading.
        settle = Operation(Do.SETTLE, solver)
        before: list[Operation] = []
        after: list[Operation] = []
        for group in schedule.groups:
            if group.nodes[0] in continuous:
                continue
            is_after = group.nodes[0] in schedule.after
            phase = after if is_after else before
            if any(map(self._reads_solver, group.nodes)):
                phase.append(settle)
            phase += self._group_step(group)
            phase.append(self._feed_solver(set(group.nodes), prompt=not is_after))
        for node in self._nodes:
            if wires := self._readings.before_solver(node):
                links = (self._ramps.link(wire, self._newest(wire.source)) for wire in wires)
                before += [settle, *self._at_start(node, [copying(links)])]
        for_next_interval = self._feed_solver(set(self._nodes) - continuous - schedule.after, prompt=False)
        return [*before, Operation(Do.SOLVE, solver), for_next_interval, *after, settle]

    def _reads_solver(self, node: Node) -> bool:
        wires = self._readings.at_step(node) + self._readings.after_step(node)
        return any(wire.source.node in self._schedule.continuous for wire in wires)

    def _feed_solver(self, sources: Set[Node], *, prompt: bool) -> Operation:
        """Passes these blocks' outputs to the continuous ones: those that are prompt, or the others."""
        slot_of = self._newest if prompt else self._current
        links = []
        for node in sorted(sources, key=self._slots.numbers.__getitem__):
            for wire in self._wires_to_solver.get(node, ()):
                if (wire in self._schedule.prompt) == prompt:
                    links.append(self._link(wire, slot_of(wire.source)))
        return copying(links)

    @cached_property
    def _wires_to_solver(self) -> dict[Node, list[Wire]]:
        """By source, the wires into continuous blocks that are copied when their source has stepped."""
        schedule = self._schedule
        leaving: dict[Node, list[Wire]] = {}
        for wire in (
            wire for node in self._nodes if node in schedule.continuous for wire in self._wires[node]
        ):
            if not (wire.delayed or schedule.is_inner(wire) or schedule.is_tracked(wire)):
                leaving.setdefault(wire.source.node, []).append(wire)
        return leaving

    def _group_step(self, group: BlockGroup) -> list[Operation]:
        """Returns the step of one block, of an algebraic loop, or of the blocks that go ahead."""
        first = group.nodes[0]
        if any(self._periods[node] != self._periods[first] for node in group.nodes):
            culprit = next(node for node in group.nodes if node.step)
            problem = f"the blocks of the algebraic loop {group.cycle} must all have the same step"
            raise InputError(f"{culprit.place}.step", problem)
        steps = [operation for node in group.nodes for operation in self._block_step(node, group.torn)]
        if first in self._schedule.ahead:  # one solver takes the step for all of them
            steps = [operation for operation in steps if operation.do != Do.SOLVE] + steps[-1:]
        if group.torn:
            loop = self._iteration(steps, group.torn, f"the algebraic loop {group.cycle}")
            steps = self._at_start(first, [loop])
        for _ in group.relayed:  # each round gets a value across one more of these wires
            steps += self._at_start(first, self._relay(group))
        ramps = [operation for node in group.nodes for operation in self._prepare_ramps(node)]
        return [*ramps, *steps, *map(self._release, group.nodes)]

    def _block_step(self, node: Node, torn: tuple[Wire, ...]) -> list[Operation]:
        """Returns the operations that give a block its inputs, take its step and read its outputs."""
        period = self._periods[node]
        copied: list[Link] = []
        averaged: list[Link] = []
        for wire in self._readings.at_step(node):
            if wire in torn or wire in self._ramps.extrapolated:
                continue
            link = self._link(wire, self._source(wire))
            if node not in self._early and self._needs_average(wire.source, period):
                averaged.append(link)
            else:
                copied.append(link)
        step = [copying(copied)]
        if answered := self._readings.after_step(node):
            step += self._calls(node, Do.WRITE, Do.STEP)
            step.append(copying(self._link(wire, self._source(wire)) for wire in answered))
            step += self._calls(node, Do.WRITE, Do.READ, Do.PEEK)
        else:
            step += self._calls(node, Do.WRITE, Do.STEP, Do.READ, Do.PEEK)
        return self._averages(averaged, period) + self._at_step(node, step)

    def _prepare_ramps(self, node: Node) -> list[Operation]:
        wires = (wire for wire in self._readings.at_step(node) if wire in self._ramps.extrapolated)
        sample = copying(self._ramps.link(wire, self._source(wire)) for wire in wires)
        return self._at_step(node, [sample, *self._ramps.preparation(node)])

    def _relay(self, group: BlockGroup) -> list[Operation]:
        """Returns one round in which a group's blocks answer one another's newest values, without a step."""
        operations = []
        for node in group.nodes:
            if node.model.answers_at_once:
                inside = (wire for wire in self._wires[node] if wire.source.node in group.nodes)
                direct = (wire for wire in inside if wire not in self._schedule.delayed)
                operations.append(copying(self._link(wire, self._newest(wire.source)) for wire in direct))
                operations += self._calls(node, Do.WRITE, Do.READ, Do.PEEK)
        return operations

    def _iteration(self, body: list[Operation], wires: tuple[Wire, ...], label: str) -> Operation:
        """Returns the operation that repeats `body` until the two ends of each of these wires agree."""
        links = [self._link(wire, self._newest(wire.source)) for wire in wires]
        return iteration((replace(operation, period=0) for operation in body), wires, links, label)

    def _averages(self, links: list[Link], period: int) -> list[Operation]:
        """Returns the operations that give each link's target the mean of its source over each period."""
        sums, means = [], []
        for link in links:
            total = self._slots.new()
            sums.append(Link(total, link.source))
            means.append(link._replace(source=total))
        return [
            Operation(Do.ADD, links=tuple(sums), over=period),
            Operation(Do.AVERAGE, period=period, at_end=True, links=tuple(means)),
        ]

    def _recording(self) -> tuple[list[Operation], Operation]:
        """Returns the operations that average means over a row, and the one that records the row."""
        row = [Link(0, TICK_SLOT)]
        averaged = []
        for port in self._recorded.values():
            slot = self._current(port)
            if self._needs_average(port, self._row_period):
                averaged.append(Link(self._slots.new(), slot))
                slot = averaged[-1].target
            row.append(Link(len(row), slot))
        record = Operation(Do.RECORD, period=self._guard(self._row_period), at_end=True, links=tuple(row))
        return self._averages(averaged, self._row_period), record

    def _column(self, name: str, port: Port) -> Column:
        unit = port.variable.unit
        return Column(name, unit.name if unit else None, port.variable.kind, self._is_mean(port))

    def _first_row(self, record: Operation) -> tuple[Operation, ...]:
        """Returns the operations that read every output after initialization, and record the first row."""
        stepping = [node for node in self._nodes if node not in self._schedule.continuous]
        continuous = [node for node in self._nodes if node in self._schedule.continuous]
        operations = []
        for node in stepping + continuous[:1]:  # one call settles all continuous blocks
            operations += self._calls(node, Do.READ, Do.PEEK)
        operations += [*map(self._release, self._nodes), record]
        return needed(replace(operation, period=0) for operation in operations)
