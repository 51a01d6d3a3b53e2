"""Turns programs and partitions into the core's tables."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby

from cosim.fmi.description import MODEL_EXCHANGE
from cosim.fmi.instance import Group
from cosim.master.plan import Do, Flag, Link, Member, Method, Operation, Partition, Plan
from fmus.packaging.tables import LinkRow, OperationRow, PartitionRow, PartRow, Stretch, Tables

_WHEN, _LAST = len(Do), len(Do) + 1
_INTEGERS = [f"{sign}Int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "U")]
_TYPES = ["Float64", "Float32", *_INTEGERS, "Boolean2", "Boolean"]
_FMI2_TYPES = {"Real": "Float64", "Integer": "Int32", "Boolean": "Boolean2"}


class TableWriter:
    """`timer_of` numbers the periods. `is_native` says whether the core passes a group's values itself.

    `operations` has, by row, what became that row."""

    def __init__(
        self,
        plan: Plan,
        programs: Mapping[str, Sequence[Operation]],
        timer_of: Callable[[int], int],
        is_native: Callable[[Operation], bool] = lambda _: True,
    ) -> None:
        self._plan, self._timer_of, self._is_native = plan, timer_of, is_native
        self.tables = Tables()
        self.operations: dict[int, Operation] = {}
        for name, operations in programs.items():
            self.tables.programs[name] = self._program(operations)
        self.tables.partitions += map(self._partition, plan.partitions)

    def _program(self, operations: Sequence[Operation]) -> int:
        rows = self.tables.rows
        first = len(rows)
        for (period, at_end), due in groupby(operations, lambda o: (o.period, bool(o.period) and o.at_end)):
            if period or len(rows) > first:
                self._nest(OperationRow(_WHEN, timer=self._timer_of(period), at_end=at_end), self._add, due)
            else:
                self._add(due)
        rows.append(OperationRow(_LAST))
        return first

    def _nest(
        self, row: OperationRow, add: Callable[[list[Operation]], object], body: Iterable[Operation]
    ) -> None:
        rows = self.tables.rows
        rows.append(row)
        start = len(rows)
        add(list(body))
        rows[start - 1] = row._replace(body=len(rows) - start)

    def _add(self, operations: Iterable[Operation]) -> None:
        for operation in operations:
            number = len(self.tables.rows)
            self.operations[number] = operation
            links, timer = self._links(operation.links), self._timer_of(operation.over)
            row = OperationRow(operation.do, max(operation.member, 0), items=links, timer=timer)
            if operation.group:
                self.tables.names[number] = operation.group.names
                self.tables.rows.append(self._transfer(row, operation, operation.group))
            elif operation.do == Do.ITERATE:
                self.tables.names[number] = [operation.label, *map(str, operation.wires)]
                self._nest(row, self._program, operation.body)
            elif operation.do == Do.UPDATE:
                self._nest(row, self._clocked, operation.body)
            else:
                self.tables.rows.append(row)

    def _clocked(self, transfers: Sequence[Operation]) -> None:
        for transfer in transfers:
            assert transfer.group is not None
            clocks = enumerate(self._plan.members[transfer.member].node.model.description.clocks)
            bits = sum(1 << i for i, clock in clocks if clock.reference in transfer.group.variables[0].clocks)
            self._nest(OperationRow(_WHEN, timer=bits), self._program, [transfer])
        self.tables.rows.append(OperationRow(_LAST))

    def _transfer(self, row: OperationRow, operation: Operation, group: Group) -> OperationRow:
        is_old = self._plan.members[operation.member].node.model.description.version < 3
        name = _FMI2_TYPES.get(group.type) if is_old else group.type
        return row._replace(
            at_end=group.variables[0].is_smooth,
            items=self._references(variable.reference for variable in group.variables),
            slots=Stretch(group.slot, group.size),
            type=_TYPES.index(name) if name in _TYPES and self._is_native(operation) else 0,
        )

    def _links(self, links: Iterable[Link]) -> Stretch:
        pool = self.tables.links
        first = len(pool)
        pool += (LinkRow(k.target, k.source, int(k.flags), k.other, k.factor, k.offset) for k in links)
        return Stretch(first, len(pool) - first)

    def _references(self, references: Iterable[int]) -> Stretch:
        pool = self.tables.references
        first = len(pool)
        pool += references
        return Stretch(first, len(pool) - first)

    def _partition(self, partition: Partition) -> PartitionRow:
        row, parts = float(self._plan.clock.step), list[PartRow]()
        for number in partition.members:
            parts.append(self._part(number, self._plan.members[number], parts))
        seen = {part.inputs.first + i: part.seen + i for part in parts for i in range(part.inputs.size)}
        programs = [self._program(p) for p in (partition.evaluate, partition.event, partition.observe)]
        self.tables.parts += parts
        return PartitionRow(
            Stretch(len(self.tables.parts) - len(parts), len(parts)),
            self._links(Link(seen[slot], slot) for slot in partition.inputs),
            self._links(partition.watched),
            self._links(partition.means),
            self._links(partition.ramps),
            self._links(partition.feeds),
            self._links(Link(0, slot) for slot in partition.tracked),
            evaluate=programs[0],
            event=programs[1],
            observe=programs[2],
            method=partition.method,
            has_loops=any(operation.do == Do.ITERATE for operation in partition.event),
            has_tangents=partition.has_tangents,
            is_foreign=any(self._plan.members[i].node.model.is_foreign for i in partition.members),
            tolerance=partition.tolerance,
            longest=partition.longest or (row if partition.method == Method.EULER else math.inf),
            row=row,
        )

    def _part(self, number: int, member: Member, earlier: list[PartRow]) -> PartRow:
        before, clocks_before = earlier[-1] if earlier else None, sum(part.clocks.size for part in earlier)
        description, is_solved = (
            member.node.model.description,
            member.node.model.interface_name == MODEL_EXCHANGE,
        )
        smooth = next((g for g in member.inputs if g.variables[0].is_smooth), Group((), 0))
        clocks = (
            Link(
                0,
                clock.reference,
                clock.interval,
                clock.shift,
                Flag.INPUT * clock.is_input | Flag.GIVEN * clock.is_constant,
                clocks_before + i,
            )
            for i, clock in enumerate(description.clocks)
        )
        knowns = [*(state for state, _ in description.rates), *(v.reference for v in smooth.variables)]
        return PartRow(
            number,
            before.seen + before.inputs.size if before else 0,
            Stretch(sum(before.states) if before else 0, description.states * is_solved),
            Stretch(sum(before.indicators) if before else 0, description.event_indicators * is_solved),
            Stretch(
                member.inputs[0].slot if member.inputs else 0, sum(group.size for group in member.inputs)
            ),
            Stretch(smooth.slot, smooth.size),
            self._references(knowns),
            self._references(rate for _, rate in description.rates),
            self._links(clocks),
        )
