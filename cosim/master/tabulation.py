"""Turns programs and partitions into the core's tables, which fmus/runtime/core/tables.h explains."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby

from cosim.fmi.description import MODEL_EXCHANGE, ModelClock
from cosim.fmi.instance import Group
from cosim.master.plan import Do, Flag, Link, Method, Operation, Partition, Plan
from fmus.packaging.tables import LinkRow, OperationRow, PartitionRow, PartRow, Stretch, Tables

# Two kinds of row besides those of `Do`.
_WHEN = len(Do)  # its body is performed only if its timer is due
_LAST = len(Do) + 1  # ends a program

_INTEGERS = [f"{sign}Int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "U")]
_TYPES = ["Float64", "Float32", *_INTEGERS, "Boolean2", "Boolean"]  # by their numbers in the core
_FMI2_TYPES = {"Real": "Float64", "Integer": "Int32", "Boolean": "Boolean2"}


class TableWriter:
    """Writes the `tables` for some programs, by name, and for the plan's partitions.

    `timer_of` numbers the periods. `is_native` says whether the core passes a group's values itself.
    `operations` has, by row, the operation that became that row."""

    def __init__(
        self,
        plan: Plan,
        programs: Mapping[str, Sequence[Operation]],
        timer_of: Callable[[int], int],
        is_native: Callable[[Operation], bool] = lambda _: True,
    ) -> None:
        self._plan = plan
        self._timer_of = timer_of
        self._is_native = is_native
        self.tables = Tables()
        self.operations: dict[int, Operation] = {}
        for name, operations in programs.items():
            self.tables.programs[name] = self._add_program(operations)
        self.tables.partitions += map(self._partition_row, plan.partitions)

    def _add_program(self, operations: Sequence[Operation]) -> int:
        """Adds a program's rows, with neighbours that are due together under one guard. Returns the first."""
        rows = self.tables.rows
        first = len(rows)
        for (period, at_end), due in groupby(operations, _when_due):
            if period or len(rows) > first:
                guard = OperationRow(_WHEN, timer=self._timer_of(period), at_end=at_end)
                self._add_nested(guard, self._add_operations, due)
            else:
                self._add_operations(due)
        rows.append(OperationRow(_LAST))
        return first

    def _add_nested(
        self, head: OperationRow, add: Callable[[list[Operation]], object], body: Iterable[Operation]
    ) -> None:
        """Adds `head`, and then has `add` add the rows of its body, whose number is noted in `head`."""
        rows = self.tables.rows
        rows.append(head)
        start = len(rows)
        add(list(body))
        rows[start - 1] = head._replace(body=len(rows) - start)

    def _add_operations(self, operations: Iterable[Operation]) -> None:
        for operation in operations:
            number = len(self.tables.rows)
            self.operations[number] = operation
            links = self._add_links(operation.links)
            timer = self._timer_of(operation.over)
            row = OperationRow(operation.do, max(operation.member, 0), items=links, timer=timer)
            if operation.group:
                self.tables.names[number] = operation.group.names
                self.tables.rows.append(self._transfer_row(row, operation, operation.group))
            elif operation.do == Do.ITERATE:
                self.tables.names[number] = [operation.label, *map(str, operation.wires)]
                self._add_nested(row, self._add_program, operation.body)
            elif operation.do == Do.UPDATE:
                self._add_nested(row, self._add_clocked, operation.body)
            else:
                self.tables.rows.append(row)

    def _add_clocked(self, transfers: Sequence[Operation]) -> None:
        """Adds each transfer under a guard whose `timer` has a bit for each clock of its variables."""
        for transfer in transfers:
            assert transfer.group is not None
            clocks = enumerate(self._plan.members[transfer.member].node.model.description.clocks)
            bits = sum(1 << i for i, clock in clocks if clock.reference in transfer.group.variables[0].clocks)
            self._add_nested(OperationRow(_WHEN, timer=bits), self._add_program, [transfer])
        self.tables.rows.append(OperationRow(_LAST))

    def _transfer_row(self, row: OperationRow, operation: Operation, group: Group) -> OperationRow:
        is_fmi3 = self._plan.members[operation.member].node.model.description.version >= 3
        type_name = group.type if is_fmi3 else _FMI2_TYPES.get(group.type)
        return row._replace(
            at_end=group.variables[0].is_smooth,  # a transfer uses that field for this
            items=self._add_references(variable.reference for variable in group.variables),
            slots=Stretch(group.slot, group.size),
            type=_TYPES.index(type_name) if type_name in _TYPES and self._is_native(operation) else 0,
        )

    def _add_links(self, links: Iterable[Link]) -> Stretch:
        pool = self.tables.links
        first = len(pool)
        for link in links:
            pool.append(
                LinkRow(link.target, link.source, int(link.flags), link.other, link.factor, link.offset)
            )
        return Stretch(first, len(pool) - first)

    def _add_references(self, references: Iterable[int]) -> Stretch:
        pool = self.tables.references
        first = len(pool)
        pool += references
        return Stretch(first, len(pool) - first)

    def _partition_row(self, partition: Partition) -> PartitionRow:
        row_seconds = float(self._plan.clock.step)
        parts = self._part_rows(partition.members)
        # For each input's slot, where the partition keeps the value that it last saw there.
        seen = {part.inputs.first + i: part.seen + i for part in parts for i in range(part.inputs.size)}
        first_part = len(self.tables.parts)
        self.tables.parts += parts
        return PartitionRow(
            parts=Stretch(first_part, len(parts)),
            evaluate=self._add_program(partition.evaluate),
            event=self._add_program(partition.event),
            observe=self._add_program(partition.observe),
            inputs=self._add_links(Link(seen[slot], slot) for slot in partition.inputs),
            watched=self._add_links(partition.watched),
            means=self._add_links(partition.means),
            ramps=self._add_links(partition.ramps),
            feeds=self._add_links(partition.feeds),
            tracked=self._add_links(Link(0, slot) for slot in partition.tracked),
            method=Method.NONSTIFF if partition.is_too_wide else partition.method,
            lower=partition.band.lower,
            upper=partition.band.upper,
            has_loops=any(operation.do == Do.ITERATE for operation in partition.event),
            has_tangents=partition.has_tangents,
            is_foreign=any(self._plan.members[i].node.model.is_foreign for i in partition.members),
            tolerance=partition.tolerance,
            longest=partition.longest or (row_seconds if partition.method == Method.EULER else math.inf),
            row=row_seconds,
        )

    def _part_rows(self, members: Iterable[int]) -> list[PartRow]:
        """Returns a row for each member of a partition, with its share of the partition's arrays."""
        parts = []
        inputs_before = states_before = indicators_before = clocks_before = 0
        for number in members:
            member = self._plan.members[number]
            description = member.node.model.description
            is_solved = member.node.model.interface_name == MODEL_EXCHANGE
            first_input = member.inputs[0].slot if member.inputs else 0
            smooth = next((group for group in member.inputs if group.variables[0].is_smooth), Group((), 0))
            knowns = [*(state for state, _ in description.rates), *(v.reference for v in smooth.variables)]
            clocks = enumerate(description.clocks, clocks_before)
            part = PartRow(
                member=number,
                seen=inputs_before,
                states=Stretch(states_before, description.states if is_solved else 0),
                indicators=Stretch(indicators_before, description.event_indicators if is_solved else 0),
                inputs=Stretch(first_input, sum(group.size for group in member.inputs)),
                smooth_inputs=Stretch(smooth.slot, smooth.size),
                knowns=self._add_references(knowns),
                rates=self._add_references(rate for _, rate in description.rates),
                clocks=self._add_links(_clock_link(clock, position) for position, clock in clocks),
            )
            parts.append(part)
            inputs_before += part.inputs.size
            states_before += part.states.size
            indicators_before += part.indicators.size
            clocks_before += part.clocks.size
        return parts


def _when_due(operation: Operation) -> tuple[int, bool]:
    """Returns an operation's period, and whether it is due at that period's end."""
    return operation.period, bool(operation.period) and operation.at_end


def _clock_link(clock: ModelClock, position: int) -> Link:
    """Returns a clock in the fields of a link. `position` is its place among its partition's clocks."""
    flags = 0
    if clock.is_input:
        flags |= Flag.INPUT
    if clock.is_constant:
        flags |= Flag.GIVEN
    return Link(0, clock.reference, factor=clock.interval, offset=clock.shift, flags=flags, other=position)
