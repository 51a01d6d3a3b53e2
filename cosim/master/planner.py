"""Compiles a diagram and its schedule to a plan.

A block with a step of its own takes it at the end of that step, from the average of each mean and from the
instants at the step's start, or with held coupling the newest. Then it answers the newest instants, if it
can. If it has means, or is in a cycle, others need its outputs during the step; then it steps at the start,
and its instants are held back until their time.

Continuous blocks have no place in that order. Their solver crosses each interval once, after the blocks that
act on them in it and before those that read its end.
"""

import math
from collections.abc import Iterator, Mapping, Set
from dataclasses import replace
from functools import cached_property

import numpy as np

from cosim.clock import Clock
from cosim.diagram.graph import Diagram, Node, Port, Wire
from cosim.diagram.schedule import BlockGroup, Schedule, make_schedule
from cosim.diagram.stages import banded, stages_of
from cosim.errors import InputError
from cosim.master.partitions import alone, solved
from cosim.master.plan import (
    TICK_SLOT,
    Column,
    Do,
    Flag,
    Link,
    Member,
    Operation,
    Partition,
    Plan,
    Watched,
    iteration,
    needed,
)
from cosim.master.ramps import Ramps
from cosim.master.slots import Slots
from cosim.master.ticks import between_rows, ticks_per_second
from fmus.declaration import Array


class Planner:
    """`recorded` maps column names to ports. `place` is where the user set the simulation's step, and
    `controlled` says whether error control will shorten it. The solver also stops at the `instants`, which
    changes nothing for the blocks that take steps."""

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
        self._controlled = controlled
        self._diagram, self._schedule, self._clock, self._recorded = diagram, schedule, clock, recorded
        self._nodes = [node for group in schedule.groups for node in group.nodes]
        self._instants = between_rows(instants, clock) if schedule.can_stop_anywhere else np.empty(0)
        self._rate, self._row_period, self._periods = self._timing(place)
        self._interval = 1 if len(self._instants) else math.gcd(self._row_period, *self._periods.values())
        self._early = schedule.early

        wires = sorted(diagram.wires.values(), key=str)
        self._inner = [wire for wire in wires if schedule.is_inner(wire)]
        ramped = {wire: self._is_from_start(wire) for wire in wires if self._is_ramped(wire)}
        special = {wire.target.node for wire in ramped} | {
            w.source.node for w in wires if schedule.is_tracked(w)
        }
        lone = [
            n for n in self._nodes if n not in schedule.solved and (n in special or n.model.needs_partition)
        ]
        # The continuous blocks' partition comes last.
        self._partitions = {node: i for i, node in enumerate(lone)}
        self._partitions |= dict.fromkeys(schedule.ahead, len(lone))
        self._partitions |= dict.fromkeys(schedule.continuous, len(lone) + 1 if schedule.ahead else len(lone))

        shown = [(port.node, port.variable) for port in recorded.values()]
        shown += [
            (node, v) for node in self._nodes if controlled for v in node.model.description.known_states
        ]
        means = {output for output in (*shown, *(wire.output for wire in wires)) if output[1].kind == "real"}
        self._stages = {
            own: stages_of(
                self._among(own), (output for output in means & schedule.averaged if output[0] in own)
            )
            for own in (schedule.ahead, schedule.continuous)
        }
        stages = {
            (n, v): (i, j)
            for i, s in enumerate(stage for each in self._stages.values() for stage in each)
            for j, (n, own) in enumerate(s.visits)
            for v in own
        }
        stages |= {(n, v): (-1, 0) for n, v in means if n not in schedule.solved and n.declares_mean(v)}
        self._slots = slots = Slots(diagram, schedule, shown, self._partitions, stages)
        self._wires, self._newest, self._link = slots.wires, slots.newest, slots.link
        self._held: dict[Node, dict[int, int]] = {node: {} for node in self._nodes}
        for port in [*(wire.source for wires in self._wires.values() for wire in wires), *recorded.values()]:
            if port.node in self._early and self._guard(self._periods[port.node]) and not self._is_mean(port):
                self._held[port.node].setdefault(self._newest(port), slots.new())
        self._ramps = Ramps(slots, ramped)

    def _among(self, nodes: Set[Node]) -> list[Wire]:
        """The wires inside the solver of these blocks."""
        return [wire for wire in self._inner if wire.target.node in nodes]

    def _timing(self, place: str) -> tuple[int, int, dict[Node, int]]:
        """Ticks in a second, in a row, and in each block's step."""
        rate = ticks_per_second(self._clock, self._nodes, place, is_fine=len(self._instants) > 0)
        step = self._clock.step
        return rate, int(step * rate), {node: int((node.step or step) * rate) for node in self._nodes}

    def _guard(self, period: int) -> int:
        return 0 if period == self._interval else period

    def _is_mean(self, port: Port) -> bool:
        wire = self._diagram.wires.get(port)  # a recorded input
        if wire is None:
            return self._schedule.is_mean(port)
        is_held = wire in self._schedule.from_start and wire not in self._answered(port.node)
        return is_held or wire in self._schedule.delayed or self._schedule.is_mean(wire.source)

    def _is_ramped(self, wire: Wire) -> bool:
        source, target, schedule = wire.source, wire.target, self._schedule
        is_alike = source.node.model.extrapolates and self._periods[source.node] == self._periods[target.node]
        is_smooth = source.variable.is_smooth and target.variable.is_smooth and not schedule.is_mean(source)
        flows = is_smooth and not wire.delayed and (is_alike or source.node in schedule.continuous)
        return flows and target.node.model.extrapolates

    def _is_from_start(self, wire: Wire) -> bool:
        """Whether it gives its block the value at the start of that block's step."""
        schedule, source, target = self._schedule, wire.source.node, wire.target.node
        if wire in schedule.delayed or target not in self._early:
            return wire in schedule.delayed
        is_held_back = bool(self._guard(self._periods[source])) and not schedule.in_cycle(wire)
        return (
            source in schedule.continuous
            or is_held_back
            or (source in schedule.after and target not in schedule.after)
        )

    def _current(self, port: Port) -> int:
        """The slot that never runs ahead of the clock."""
        return self._held[port.node].get(self._newest(port), self._newest(port))

    def _needs_average(self, port: Port, period: int) -> bool:
        own = self._interval if port.node in self._schedule.continuous else self._periods[port.node]
        return self._is_mean(port) and port.variable.kind == "real" and own % period != 0

    def _averages(self, links: list[Link], period: int) -> list[Operation]:
        sums = [self._slots.new() for _ in links]
        pairs = list(zip(links, sums, strict=True))
        means = tuple(link._replace(source=total) for link, total in pairs)
        return [
            Operation(Do.ADD, links=tuple(Link(total, link.source) for link, total in pairs), over=period),
            Operation(Do.AVERAGE, period=period, at_end=True, links=means),
        ]

    def _calls(self, node: Node, *kinds: Do) -> list[Operation]:
        if node in self._partitions:
            return [Operation(Do.SOLVE if Do.STEP in kinds else Do.SETTLE, self._partitions[node])]
        return self._slots.calls(node, *kinds)

    def _source(self, wire: Wire) -> int:
        return (self._newest if self._schedule.in_cycle(wire) else self._current)(wire.source)

    def _is_sampled_first(self, wire: Wire) -> bool:
        """Whether a block that steps after the solver needs this value from before the solver's step."""
        schedule, target = self._schedule, wire.target.node
        if wire in schedule.from_start:
            return wire.source.node in schedule.continuous
        is_instant = wire.source.node in schedule.continuous and not schedule.is_mean(wire.source)
        return (
            is_instant and target in schedule.after and target in self._early and wire not in schedule.delayed
        )

    def _timed(self, node: Node, operations: list[Operation]) -> list[Operation]:
        period, late = self._guard(self._periods[node]), node not in self._early
        return [replace(operation, period=period, at_end=late) for operation in operations]

    def _sampling(self, node: Node) -> Iterator[Wire]:
        """The wires that it reads when it steps."""
        outer = (wire for wire in self._wires[node] if not self._schedule.is_inner(wire))
        return (wire for wire in outer if not self._is_read_first(wire) and not self._is_sampled_first(wire))

    def _is_read_first(self, wire: Wire) -> bool:
        """Whether it is copied before any block takes the step."""
        schedule = self._schedule
        return wire in schedule.delayed or (
            wire in schedule.from_start and wire.source.node not in schedule.continuous
        )

    def _answered(self, node: Node) -> list[Wire]:
        """The wires that it reads again after its step, so that its outputs show their newest values."""
        if node in self._early or not node.model.answers_at_once:
            return []
        return [wire for wire in self._wires[node] if wire in self._schedule.from_start]

    def _prepare(self, node: Node) -> list[Operation]:
        wires = (wire for wire in self._sampling(node) if wire in self._ramps.extrapolated)
        sample = Operation(Do.COPY, links=tuple(self._ramps.link(wire, self._source(wire)) for wire in wires))
        return self._timed(node, [sample, *self._ramps.preparation(node)])

    def _advance(self, node: Node, torn: tuple[Wire, ...]) -> list[Operation]:
        period, late = self._periods[node], node not in self._early
        copied: list[Link] = []
        averaged: list[Link] = []
        for wire in self._sampling(node):
            if wire not in torn and wire not in self._ramps.extrapolated:
                links = averaged if late and self._needs_average(wire.source, period) else copied
                links.append(self._link(wire, self._source(wire)))
        own = [
            Operation(Do.COPY, links=tuple(copied)),
            *self._calls(node, Do.WRITE, Do.STEP, Do.READ, Do.PEEK),
        ]
        if answered := self._answered(node):
            newest = Operation(Do.COPY, links=tuple(self._link(w, self._source(w)) for w in answered))
            own = [own[0], *self._calls(node, Do.WRITE, Do.STEP), newest]
            own += self._calls(node, Do.WRITE, Do.READ, Do.PEEK)
        return self._averages(averaged, period) + self._timed(node, own)

    def _release(self, node: Node) -> Operation:
        links = tuple(Link(held, newest) for newest, held in self._held[node].items())
        return Operation(Do.COPY, period=self._guard(self._periods[node]), at_end=True, links=links)

    def _group(self, group: BlockGroup) -> list[Operation]:
        operations = [operation for node in group.nodes for operation in self._advance(node, group.torn)]
        if group.nodes[0] in self._schedule.ahead:  # one solver takes the step for all of them
            operations = [o for o in operations if o.do != Do.SOLVE] + operations[-1:]
        period = self._periods[group.nodes[0]]
        if any(self._periods[node] != period for node in group.nodes):
            own = next(node for node in group.nodes if node.step)
            problem = f"the blocks of the algebraic loop {group.cycle} must all have the same step"
            raise InputError(f"{own.place}.step", problem)
        if group.torn:
            loop = self._iteration(operations, group.torn, f"the algebraic loop {group.cycle}")
            operations = [replace(loop, period=self._guard(period))]
        for node in [node for node in group.nodes if node.model.answers_at_once] * len(group.relayed):
            inside = (w for w in self._wires[node] if w.source.node in group.nodes)
            links = (self._link(w, self._newest(w.source)) for w in inside if w not in self._schedule.delayed)
            relay = [Operation(Do.COPY, links=tuple(links)), *self._calls(node, Do.WRITE, Do.READ, Do.PEEK)]
            operations += [replace(operation, period=self._guard(period)) for operation in relay]
        prepared = [operation for node in group.nodes for operation in self._prepare(node)]
        return prepared + operations + [self._release(node) for node in group.nodes]

    def _iteration(self, body: list[Operation], wires: tuple[Wire, ...], label: str) -> Operation:
        links = [self._link(wire, self._newest(wire.source)) for wire in wires]
        return iteration((replace(operation, period=0) for operation in body), wires, links, label)

    def _initialization(self) -> tuple[Operation, ...]:
        """Signal order, whatever the method. Wires that run against it are iterated on, from the user's start
        values or else from what their sources say before they have inputs. A wire delayed on request in a
        cycle keeps its start value."""
        groups, slots = make_schedule(self._diagram, joined=False).groups, self._slots
        body: list[Operation] = []
        backward: list[Wire] = []
        done: set[Node] = set()
        for node in (node for group in groups for node in group.nodes):
            wires = [w for w in self._wires[node] if not (w.delayed and self._schedule.in_cycle(w))]
            backward += [wire for wire in wires if wire.source.node not in done]
            links = (self._link(w, slots.instant(w.source)) for w in wires if w.source.node in done)
            body += [Operation(Do.COPY, links=tuple(links)), *slots.calls(node, Do.WRITE, Do.READ)]
            done.add(node)
        sources = {slots.numbers[wire.source.node] for wire in backward}
        guesses = (replace(o, do=Do.PEEK) for o in body if o.do == Do.READ and o.member in sources)
        torn = [
            self._link(w, slots.instant(w.source))._replace(
                flags=Flag.GIVEN * (w.target.variable in w.target.node.settings)
            )
            for w in backward
        ]
        loops = "".join(f", in the algebraic loop {group.cycle}," for group in groups if group.torn)
        return (*guesses, iteration(body, backward, torn, f"the start values{loops.rstrip(',')}"))

    def _entering(self, sources: Set[Node], *, prompt: bool) -> Operation:
        """Passes these blocks' outputs to the continuous ones."""
        schedule = self._schedule
        links = (
            self._link(w, self._newest(w.source) if prompt else self._current(w.source))
            for node in sorted(sources, key=self._slots.numbers.__getitem__)
            for w in self._leaving.get(node, ())
            if (w in schedule.prompt) == prompt
        )
        return Operation(Do.COPY, links=tuple(links))

    @cached_property
    def _leaving(self) -> dict[Node, list[Wire]]:
        schedule, leaving = self._schedule, dict[Node, list[Wire]]()
        for wire in (w for node in self._nodes if node in schedule.continuous for w in self._wires[node]):
            if not (wire.delayed or schedule.is_inner(wire) or schedule.is_tracked(wire)):
                leaving.setdefault(wire.source.node, []).append(wire)
        return leaving

    def _steps(self) -> list[Operation]:
        """A SETTLE costs little where no input has changed, so one comes before each reading."""
        schedule, continuous = self._schedule, self._schedule.continuous
        if not continuous:
            return [operation for group in schedule.groups for operation in self._group(group)]
        settle = Operation(Do.SETTLE, self._partitions[next(iter(continuous))])
        phases: dict[bool, list[Operation]] = {False: [], True: []}
        for group in (group for group in schedule.groups if group.nodes[0] not in continuous):
            is_after = group.nodes[0] in schedule.after
            wires = [wire for node in group.nodes for wire in (*self._sampling(node), *self._answered(node))]
            reads = any(wire.source.node in continuous for wire in wires)
            phases[is_after] += [settle] * reads + self._group(group)
            phases[is_after].append(self._entering(set(group.nodes), prompt=not is_after))
        for node in self._nodes:
            if wires := [wire for wire in self._wires[node] if self._is_sampled_first(wire)]:
                links = tuple(self._ramps.link(wire, self._newest(wire.source)) for wire in wires)
                phases[False] += [
                    settle,
                    Operation(Do.COPY, period=self._guard(self._periods[node]), links=links),
                ]
        held = self._entering(set(self._nodes) - continuous - schedule.after, prompt=False)
        return [*phases[False], replace(settle, do=Do.SOLVE), held, *phases[True], settle]

    def _solved(self, nodes: frozenset[Node]) -> Partition:
        inner, coupling = self._among(nodes), replace(self._diagram.coupling, is_continuous=True)
        return solved(self._slots, banded(nodes, inner), inner, self._stages[nodes], coupling)

    def _all_partitions(self) -> tuple[Partition, ...]:
        schedule, slots, coupling = self._schedule, self._slots, self._diagram.coupling
        lone = (node for node in self._partitions if node not in schedule.solved)
        partitions = [alone(slots, node, self._ramps.of(node), coupling) for node in lone]
        if schedule.ahead:
            partitions.append(self._solved(schedule.ahead))
        nodes, feeds = [node for node in self._nodes if node in schedule.continuous], []
        if not nodes:
            return tuple(partitions)
        for wire in (wire for node in nodes for wire in self._wires[node] if schedule.is_tracked(wire)):
            source = partitions[number := self._partitions[wire.source.node]]
            flags = Flag.REAL * (wire.source.variable.is_smooth and wire.target.variable.is_smooth)
            feeds.append(self._link(wire, len(source.tracked))._replace(flags=flags, other=number))
            partitions[number] = replace(source, tracked=(*source.tracked, slots.instant(wire.source)))
        joined = self._solved(schedule.continuous)
        inputs = tuple(sorted(set(joined.inputs) - {feed.target for feed in feeds}))
        return (*partitions, replace(joined, inputs=inputs, feeds=tuple(feeds)))

    def plan(self) -> Plan:
        operations = []
        for node in self._nodes:
            delayed = [wire for wire in self._wires[node] if self._is_read_first(wire)]
            links = tuple(self._ramps.link(wire, self._current(wire.source)) for wire in delayed)
            at_start = [Operation(Do.COPY, links=links), *self._ramps.slopes(node)]
            operations += [replace(o, period=self._guard(self._periods[node])) for o in at_start]
        operations += self._steps()

        row, averaged, columns = [Link(0, TICK_SLOT)], [], []
        for name, port in self._recorded.items():
            slot = self._current(port)
            if self._needs_average(port, self._row_period):
                averaged.append(Link(self._slots.new(), slot))
                slot = averaged[-1].target
            row.append(Link(len(row), slot))
            unit = port.variable.unit
            columns.append(Column(name, unit.name if unit else None, port.variable.kind, self._is_mean(port)))
        record = Operation(Do.RECORD, period=self._guard(self._row_period), at_end=True, links=tuple(row))
        operations += [*self._averages(averaged, self._row_period), record]

        last = [node for node in self._nodes if node in self._schedule.continuous][:1]
        nodes = [node for node in self._nodes if node not in self._schedule.continuous] + last
        settled = [call for node in nodes for call in self._calls(node, Do.READ, Do.PEEK)]
        settled += [*map(self._release, self._nodes), record]
        return Plan(
            clock=self._clock,
            ticks_per_second=self._rate,
            members=tuple(Member(n, self._periods[n], self._slots.groups[n][Do.WRITE]) for n in self._nodes),
            start_values=tuple(self._slots.values),
            texts=tuple(self._slots.texts.known),
            partitions=self._all_partitions(),
            initialization=self._initialization(),
            settled=needed(replace(operation, period=0) for operation in settled),
            operations=needed(operations),
            columns=tuple(columns),
            watched=self._watched() if self._controlled else None,
            stops=self._stops(),
        )

    def _stops(self) -> tuple[int, ...]:
        """None comes before its instant, at which something may jump."""
        ticks = np.ceil(self._instants * self._rate - 0.05) - float(self._clock.start * self._rate)
        return tuple(np.unique(ticks.astype(np.int64)).tolist())

    def _watched(self) -> Watched:
        schedule, wires = self._schedule, self._diagram.wires.values()
        slots = {
            slot + i: (node, variable)
            for (node, variable), slot in (self._slots.read | self._slots.averaged).items()
            for i in range(variable.size)
            if variable.kind == "real"
            and (variable.causality == "output" or variable in node.model.description.known_states)
        }
        states = {slot for slot, signal in slots.items() if signal not in schedule.held}
        means = {slot for slot, signal in slots.items() if signal in schedule.means}
        groups = (
            states,
            slots.keys() - states,
            states & {self._newest(wire.source) for wire in wires},
            states & {self._newest(wire.source) for wire in schedule.delayed},
            means | {self._newest(port) for port in self._recorded.values() if self._is_mean(port)},
        )
        return Watched(*(tuple(sorted(group)) for group in groups))
