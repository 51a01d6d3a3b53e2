"""Performs a plan's operations in Python. loop.c does the same arithmetic in the same order."""

from collections.abc import Sequence
from ctypes import c_double
from math import isfinite, isnan
from typing import Any

import numpy as np

from cosim.fmi.binary import status_name
from cosim.fmi.instance import DISCARD, FATAL, NOT_REPRESENTABLE, OK, WARNING, Action, Group
from cosim.master.execution import Execution
from cosim.master.faults import Ended, Fatal, Fault, NotFinite
from cosim.master.newton import Newton, Unsolved
from cosim.master.plan import TICK_SLOT, Do, Operation
from cosim.master.shared_memory import BEATS, MEMBER, ROWS, TICK
from fmus.declaration import Array

NOT_FINITE = 102  # a status, beside those in cosim.fmi.instance
Bound = list[tuple[int, Action, Operation]]


class Interpreter:
    def __init__(self, execution: Execution, loop_tolerance: float) -> None:
        self._execution, self._plan, self._status = execution, execution.plan, execution.memory.status
        self._cells: Any = (
            execution.values.data
        )  # a memoryview, which indexes several times faster than NumPy
        self._loop_tolerance = loop_tolerance
        self._first, self._stop, self._periods = self._plan.first, self._plan.stop, self._plan.periods
        self._transfers: dict[tuple[Do, Group], Action] = {}
        self._tick = self._next = 0
        self.begin = self.end = 0.0  # of the present interval, in seconds
        self._time, self._size = c_double(), c_double()  # the same, ready to be passed to C
        self.ended: tuple[int, float] | None = None  # by which member, and when
        self.solvers: list[Newton] = []
        self.program = self.bind(self._plan.operations)

    def run(self, intervals: int) -> None:
        """Go on for at most so many intervals, and no further than the shared memory has rows for."""
        status, capacity = self._status, len(self._execution.memory.rows)
        for _ in range(intervals):
            if status[TICK] >= self._stop or status[ROWS] >= capacity or self.ended:
                return
            self.enter_interval()
            self.finish_interval(self.program)

    def enter_interval(self) -> None:
        tick, following = self._status[TICK], self._stop
        for period in self._periods:
            following = min(following, tick - tick % period + period)
        self._tick, self._next = tick, following
        self._cells[TICK_SLOT] = following
        rate = self._plan.ticks_per_second
        self.set_interval((self._first + tick) / rate, (self._first + following) / rate)

    def set_interval(self, begin: float, end: float) -> None:
        self.begin, self.end, self._time.value, self._size.value = begin, end, begin, end - begin

    def finish_interval(self, program: Bound) -> None:
        self.perform(program)
        self._status[TICK] = self._next

    def perform(self, program: Bound) -> None:
        position = self._status
        position[BEATS] += 1
        for member, action, operation in program:
            position[MEMBER] = member
            if (status := action()) and status != WARNING:
                self.react(operation, status)

    def react(self, operation: Operation, status: int) -> None:
        """Raises, unless a model ended the run at the very end of its step."""
        member, group = operation.member, operation.group
        if status == FATAL:
            self._execution.instances[member].abandon()
        kind = {FATAL: Fatal, NOT_FINITE: NotFinite}.get(status, Fault)
        if group is None:
            time = self._execution.instances[member].end_time(status)
            # pythonfmu can report an exception only as a request to end the run.
            if time is None or (status == DISCARD and member in self._execution.errors):
                advice = "; try a shorter step" if status == DISCARD and time is None else ""
                raise self._execution.fault(member, f"its step returned {status_name(status)}{advice}", kind)
            begin, size = self._step_of(operation)
            self.ended = member, max(time, begin)
            if time < begin + size * (1 - 1e-9):
                raise Ended
            return
        names = [element.name for variable in group.variables for element in variable.elements()]
        values = dict(zip(names, self._execution.values[group.span].tolist(), strict=True))
        if status == NOT_FINITE:
            name = next(name for name, value in values.items() if not isfinite(value))
            problem = f'its output "{name}" is {"NaN" if isnan(values[name]) else "infinite"}'
        elif operation.do == Do.WRITE:
            problem = "setting " + ", ".join(
                f"{name} = {value:g}" for name, value in list(values.items())[:8]
            )
            if status == NOT_REPRESENTABLE:
                problem += f" needs whole numbers that fit the type {group.type}"
            else:
                problem += f" returned {status_name(status)}"
        else:
            problem = f"reading {', '.join(names[:8])} returned {status_name(status)}"
        raise self._execution.fault(member, problem, kind)

    def bind(self, operations: Sequence[Operation], *, guarded: bool = True) -> Bound:
        return [
            (o.member, self._when_due(o) if guarded and o.period else self._action(o), o) for o in operations
        ]

    def _when_due(self, operation: Operation) -> Action:
        action, period = self._action(operation), operation.period
        if operation.at_end:
            return lambda: action() if self._next % period == 0 or self._next == self._stop else OK
        return lambda: action() if self._tick % period == 0 else OK

    def _action(self, operation: Operation) -> Action:
        cells, links, memory = self._cells, [tuple(link) for link in operation.links], self._execution.memory

        def copy() -> int:
            for target, source, factor, offset in links:
                cells[target] = cells[source] * factor + offset
            return OK

        def add() -> int:
            for link in operation.links:
                cells[link.target] += cells[link.source] * (self._next - self._tick)
            return OK

        def average() -> int:
            ticks = self._next - (self._tick - self._tick % operation.period)
            for target, source, factor, offset in operation.links:
                cells[target], cells[source] = cells[source] / ticks * factor + offset, 0
            return OK

        def record() -> int:
            memory.rows[status[ROWS]] = take(sources)
            status[ROWS] += 1
            return OK

        if operation.group is not None:
            return self._transfer(operation, operation.group)
        if operation.do == Do.STEP:
            return self._step(operation)
        if operation.do == Do.ITERATE:
            return self._iteration(operation)
        take, status = self._execution.values.take, self._status
        sources = np.array([link.source for link in operation.links])
        return {Do.COPY: copy, Do.ADD: add, Do.AVERAGE: average, Do.RECORD: record}[operation.do]

    def _transfer(self, operation: Operation, group: Group) -> Action:
        execution, key = self._execution, (Do.WRITE if operation.do == Do.WRITE else Do.READ, group)
        if key not in self._transfers:
            instance = execution.instances[operation.member]
            with execution.calling(operation.member):
                make = instance.writer if operation.do == Do.WRITE else instance.reader
                self._transfers[key] = make(group, execution.values, execution.texts)
        call, view = self._transfers[key], self._cells[group.span]

        def read() -> int:
            status = call()
            return status if status > WARNING or all(map(isfinite, view)) else NOT_FINITE

        def read_one() -> int:
            status = call()
            return status if isfinite(view[0]) or status > WARNING else NOT_FINITE

        return call if operation.do != Do.READ else read_one if group.size == 1 else read

    def _step_of(self, operation: Operation) -> tuple[float, float]:
        """The time and size of a member's step. The size makes time + size the next step's time."""
        member, rate = self._plan.members[operation.member], self._plan.ticks_per_second
        begin, end = self.begin, self.end
        if operation.period:
            tick = self._tick - self._tick % operation.period
            begin, end = ((self._first + t) / rate for t in (tick, min(tick + operation.period, self._stop)))
        return begin, end - begin if member.node.model.interface.can_vary_step else member.period / rate

    def _step(self, operation: Operation) -> Action:
        instance = self._execution.instances[operation.member]
        if operation.period or not self._plan.members[operation.member].node.model.interface.can_vary_step:
            return lambda: instance.step(*self._step_of(operation))
        with self._execution.calling(operation.member):
            return instance.stepper(self._time, self._size)

    def _iteration(self, operation: Operation) -> Action:
        body = self.bind(operation.body, guarded=False)
        members = [o.member for o in operation.body if o.do == Do.STEP]
        solver = self.solver_for(operation)
        self.solvers.append(solver)

        def iterate() -> int:
            with self._execution.saved(members) as roll_back:
                self.solve(operation, solver, body, self.carried(operation), roll_back)
            return OK

        return iterate

    def solver_for(self, operation: Operation) -> Newton:
        kinds = [(wire.source.variable.kind, wire.target.variable.kind) for wire in operation.wires]
        return Newton(
            np.array([pair == ("real", "real") for pair in kinds], dtype=bool), self._loop_tolerance
        )

    def carried(self, operation: Operation) -> Array:
        """What the operation's wires carry now."""
        return np.array([self._cells[link.source] * link.factor + link.offset for link in operation.links])

    def solve(
        self, operation: Operation, solver: Newton, body: Bound, guess: Array, reset: Action | None
    ) -> None:
        targets = np.array([link.target for link in operation.links], dtype=int)
        outcomes: list[tuple[int, Fault] | None] = []
        ended_before = self.ended

        def evaluate(inputs: Array) -> Array:
            if outcomes and reset:
                reset()
            self.ended = ended_before
            self._execution.values[targets] = inputs
            try:
                self.perform(body)
            except Fault as fault:  # a trial value may be one that a model refuses
                outcomes.append((self._status[MEMBER], fault))
                if (
                    not len(targets)
                    or isinstance(fault, Fatal)
                    or (not reset and not isinstance(fault, NotFinite))
                ):
                    raise
                return np.full(len(targets), np.nan)
            outcomes.append(None)
            return self.carried(operation)

        try:
            solver.solve(evaluate, guess)
        except Unsolved as unsolved:
            if all(outcomes) and outcomes[0]:  # no input works, so the loop is not to blame
                self._status[MEMBER], fault = outcomes[0]
                raise fault from None
            self._status[MEMBER] = -1
            worst = int(np.argmax(np.nan_to_num(np.abs(unsolved.residual), nan=np.inf)))
            wire, gap = operation.wires[worst], abs(unsolved.residual[worst])
            raise Fault(
                f"no solution was found for {operation.label}: the two ends of {wire} still differ"
                + (f" by {gap:.3g}" if isfinite(gap) else "")
                + f'; if none exists, break the loop with {{ from = "{wire.source}", delayed = true }}'
            ) from None
