"""Compiles a diagram and its schedule to a plan.

A block with a step of its own takes it at the end of that step, from the newest instants and the average of
each mean. If it has means, or is in a cycle, others need its outputs during the step; then it steps at the
start, and its instants are held back until their time.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction

from cosim.clock import Clock, show_duration
from cosim.diagram.graph import Diagram, Node, Port, Wire, start_values
from cosim.diagram.schedule import BlockGroup, Schedule, make_schedule
from cosim.errors import InputError
from cosim.fmi.description import Variable
from cosim.fmi.instance import Group, Texts
from cosim.master.plan import TICK_SLOT, Column, Do, Link, Member, Operation, Plan, Watched

MOST_STEPS = 1_000_000_000  # of any one block


class Planner:
    """`recorded` maps column names to ports. `place` is where the user set the simulation's step, and
    `controlled` says whether error control will shorten it."""

    def __init__(
        self,
        diagram: Diagram,
        schedule: Schedule,
        clock: Clock,
        recorded: Mapping[str, Port],
        place: str,
        controlled: bool,
    ) -> None:
        self._controlled = controlled
        self._diagram, self._schedule, self._clock, self._recorded = diagram, schedule, clock, recorded
        self._nodes = [node for group in schedule.groups for node in group.nodes]
        self._numbers = {node: number for number, node in enumerate(self._nodes)}
        self._rate, self._row_period, self._periods = self._timing(place)
        self._interval = math.gcd(self._row_period, *self._periods.values())
        self._early = set(schedule.cycles) | {node for node, _ in schedule.means}

        self._wires: dict[Node, list[Wire]] = {node: [] for node in self._nodes}
        read: dict[Node, dict[Variable, None]] = {node: {} for node in self._nodes}
        for wire in sorted(diagram.wires.values(), key=str):
            self._wires[wire.target.node].append(wire)
            read[wire.source.node][wire.source.variable] = None
        for port in recorded.values():
            read[port.node][port.variable] = None
        for node in self._nodes if controlled else ():
            read[node] |= dict.fromkeys(node.model.description.known_states)

        self._sources = {(wire.source.node, wire.source.variable) for wire in diagram.wires.values()}
        self._values = [0.0]
        self._texts = Texts(lambda _: None)
        self._written: dict[tuple[Node, Variable], int] = {}
        self._read: dict[tuple[Node, Variable], int] = {}
        self._members = [self._member(node, list(read[node])) for node in self._nodes]
        self._held: dict[Node, dict[int, int]] = {node: {} for node in self._nodes}
        for port in [*(wire.source for wires in self._wires.values() for wire in wires), *recorded.values()]:
            if port.node in self._early and self._guard(self._periods[port.node]) and not self._is_mean(port):
                self._held[port.node].setdefault(self._newest(port), self._new_slot())

    def _timing(self, place: str) -> tuple[int, int, dict[Node, int]]:
        """Ticks in a second, in a row, and in each block's step."""
        rate, step = self._ticks_per_second(place), self._clock.step
        return rate, int(step * rate), {node: int((node.step or step) * rate) for node in self._nodes}

    def _ticks_per_second(self, place: str) -> int:
        clock = self._clock
        steps = {place: clock.step} | {f"{n.place}.step": n.step for n in self._nodes if n.step}
        for where, step in steps.items():
            if (count := (clock.stop - clock.start) / step) > MOST_STEPS:
                problem = (
                    f"a step of {show_duration(step)} makes {float(min(count, Fraction(10**300))):.3g} steps"
                )
                raise InputError(where, f"{problem}, and the limit is {MOST_STEPS:,}; use a longer step")
        rate = math.lcm(*(time.denominator for time in (clock.start, clock.stop, *steps.values())))
        if rate * max(abs(clock.start), abs(clock.stop), clock.stop - clock.start, *steps.values()) >= 2**53:
            advice = 'use fewer digits, or a fraction such as "1/60 s"'
            raise InputError(
                place, f"start, stop and steps have no common tick that can be counted; {advice}"
            )
        for node in self._nodes:
            step = node.step or clock.step
            if (clock.stop - clock.start) % step and not node.model.interface.can_vary_step:
                problem = f"this FMU needs a constant step, and {show_duration(step)} does not divide the run"
                raise InputError(node.place, f"{problem}; change the step or the stop time")
        return rate

    def _new_slot(self, value: float = 0.0) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def _member(self, node: Node, read: list[Variable]) -> Member:
        def groups(
            variables: Iterable[Variable], slots: dict[tuple[Node, Variable], int]
        ) -> tuple[Group, ...]:
            by_type: dict[str, list[Variable]] = {}
            for variable in sorted(set(variables), key=lambda variable: (variable.reference, variable.name)):
                by_type.setdefault(variable.type, []).append(variable)
            made = []
            for members in by_type.values():
                means = (
                    v for v in members if v.kind == "real" and (v.timing == "mean" or v.name in node.means)
                )
                made.append(Group(tuple(members), len(self._values), frozenset(v.name for v in means)))
                for variable in members:
                    slots[node, variable] = len(self._values)
                    for value in node.settings.get(variable) or start_values(variable):
                        self._new_slot(self._texts.code(value) if isinstance(value, str) else value)
            return tuple(made)

        is_checked = {v: v.causality == "output" or (node, v) in self._sources for v in read}
        return Member(
            node,
            self._periods[node],
            inputs=groups((wire.target.variable for wire in self._wires[node]), self._written),
            outputs=groups((v for v in read if is_checked[v]), self._read),
            others=groups((v for v in read if not is_checked[v]), self._read),
        )

    def _guard(self, period: int) -> int:
        return 0 if period == self._interval else period

    def _is_mean(self, port: Port) -> bool:
        wire = self._diagram.wires.get(port)  # a recorded input
        if wire is None:
            return self._schedule.is_mean(port)
        return wire in self._schedule.delayed or self._schedule.is_mean(wire.source)

    def _newest(self, port: Port) -> int:
        return self._read[port.node, port.variable] + port.element.position

    def _current(self, port: Port) -> int:
        """The slot that never runs ahead of the clock."""
        return self._held[port.node].get(self._newest(port), self._newest(port))

    def _link(self, wire: Wire, source: int) -> Link:
        target = self._written[wire.target.node, wire.target.variable] + wire.target.element.position
        return Link(target, source, wire.factor, wire.offset)

    def _needs_average(self, port: Port, period: int) -> bool:
        return self._is_mean(port) and port.variable.kind == "real" and self._periods[port.node] % period != 0

    def _averages(self, links: list[Link], period: int) -> list[Operation]:
        sums = [self._new_slot() for _ in links]
        pairs = list(zip(links, sums, strict=True))
        means = tuple(link._replace(source=total) for link, total in pairs)
        return [
            Operation(Do.ADD, links=tuple(Link(total, link.source) for link, total in pairs)),
            Operation(Do.AVERAGE, period=period, at_end=True, links=means),
        ]

    def _calls(self, node: Node, *kinds: Do) -> list[Operation]:
        number = self._numbers[node]
        member = self._members[number]
        groups = {Do.WRITE: member.inputs, Do.STEP: (None,), Do.READ: member.outputs, Do.PEEK: member.others}
        return [Operation(do, number, group=group) for do in kinds for group in groups[do]]

    def _advance(self, node: Node, torn: tuple[Wire, ...]) -> list[Operation]:
        period, late = self._periods[node], node not in self._early
        copied: list[Link] = []
        averaged: list[Link] = []
        for wire in self._wires[node]:
            if wire not in self._schedule.delayed and wire not in torn:
                source = (self._newest if self._schedule.in_cycle(wire) else self._current)(wire.source)
                links = averaged if late and self._needs_average(wire.source, period) else copied
                links.append(self._link(wire, source))
        own = [
            Operation(Do.COPY, links=tuple(copied)),
            *self._calls(node, Do.WRITE, Do.STEP, Do.READ, Do.PEEK),
        ]
        return self._averages(averaged, period) + [
            replace(o, period=self._guard(period), at_end=late) for o in own
        ]

    def _release(self, node: Node) -> Operation:
        links = tuple(Link(held, newest) for newest, held in self._held[node].items())
        return Operation(Do.COPY, period=self._guard(self._periods[node]), at_end=True, links=links)

    def _group(self, group: BlockGroup) -> list[Operation]:
        operations = [operation for node in group.nodes for operation in self._advance(node, group.torn)]
        period = self._periods[group.nodes[0]]
        if any(self._periods[node] != period for node in group.nodes):
            own = next(node for node in group.nodes if node.step)
            problem = f"the blocks of the algebraic loop {group.cycle} must all have the same step"
            raise InputError(f"{own.place}.step", problem)
        if group.torn:
            loop = self._iteration(operations, group.torn, f"the algebraic loop {group.cycle}")
            operations = [replace(loop, period=self._guard(period))]
        for node in group.nodes * len(group.relayed):
            inside = (w for w in self._wires[node] if w.source.node in group.nodes)
            links = (self._link(w, self._newest(w.source)) for w in inside if w not in self._schedule.delayed)
            relay = [Operation(Do.COPY, links=tuple(links)), *self._calls(node, Do.WRITE, Do.READ, Do.PEEK)]
            operations += [replace(operation, period=self._guard(period)) for operation in relay]
        return operations + [self._release(node) for node in group.nodes]

    def _iteration(self, body: list[Operation], wires: tuple[Wire, ...], label: str) -> Operation:
        links = tuple(self._link(wire, self._newest(wire.source)) for wire in wires)
        return Operation(Do.ITERATE, links=links, body=_needed(body), wires=wires, label=label)

    def _initialization(self) -> Operation:
        """Signal order, whatever the method. A wire delayed on request in a cycle keeps its start value."""
        groups = make_schedule(self._diagram).groups
        body: list[Operation] = []
        backward: list[Wire] = []
        done: set[Node] = set()
        for node in (node for group in groups for node in group.nodes):
            wires = [w for w in self._wires[node] if not (w.delayed and self._schedule.in_cycle(w))]
            backward += [wire for wire in wires if wire.source.node not in done]
            links = (
                self._link(wire, self._newest(wire.source)) for wire in wires if wire.source.node in done
            )
            body += [Operation(Do.COPY, links=tuple(links)), *self._calls(node, Do.WRITE, Do.READ)]
            done.add(node)
        loops = "".join(f", in the algebraic loop {group.cycle}," for group in groups if group.torn)
        return self._iteration(body, tuple(backward), f"the start values{loops.rstrip(',')}")

    def plan(self) -> Plan:
        operations = []
        for node in self._nodes:
            delayed = [wire for wire in self._wires[node] if wire in self._schedule.delayed]
            links = tuple(self._link(wire, self._current(wire.source)) for wire in delayed)
            operations.append(Operation(Do.COPY, period=self._guard(self._periods[node]), links=links))
        for group in self._schedule.groups:
            operations += self._group(group)

        row, averaged, columns = [Link(0, TICK_SLOT)], [], []
        for name, port in self._recorded.items():
            slot = self._current(port)
            if self._needs_average(port, self._row_period):
                averaged.append(Link(self._new_slot(), slot))
                slot = averaged[-1].target
            row.append(Link(len(row), slot))
            unit = port.variable.unit
            columns.append(Column(name, unit.name if unit else None, port.variable.kind, self._is_mean(port)))
        record = Operation(Do.RECORD, period=self._guard(self._row_period), at_end=True, links=tuple(row))
        operations += [*self._averages(averaged, self._row_period), record]

        settled = [call for node in self._nodes for call in self._calls(node, Do.READ, Do.PEEK)]
        settled += [*map(self._release, self._nodes), record]
        return Plan(
            clock=self._clock,
            ticks_per_second=self._rate,
            members=tuple(self._members),
            start_values=tuple(self._values),
            texts=tuple(self._texts.known),
            initialization=self._initialization(),
            settled=_needed(settled),
            operations=_needed(operations),
            columns=tuple(columns),
            watched=self._watched() if self._controlled else None,
        )

    def _watched(self) -> Watched:
        schedule, wires = self._schedule, self._diagram.wires.values()
        slots = {
            slot + i: (node, variable)
            for (node, variable), slot in self._read.items()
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


def _needed(operations: list[Operation]) -> tuple[Operation, ...]:
    return tuple(o for o in operations if o.links or o.do not in (Do.COPY, Do.ADD, Do.AVERAGE))
