"""Hands a plan to the core, the C code that performs it here and in an exported FMU."""

import ctypes as c
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cosim.fmi.binary import Binary, address_of
from cosim.fmi.fmi3 import Fmi3
from cosim.fmi.instance import ENDED, FATAL, OK
from cosim.master.calls import Call, Callbacks, wanted_calls
from cosim.master.execution import Execution
from cosim.master.faults import Ended, Fatal, Fault
from cosim.master.plan import Do, Operation, Plan
from cosim.master.shared_memory import MEMBER, NO_MEMBER
from cosim.master.structures import CCore, CMember, CTimer, Ticks, packed
from cosim.master.tabulation import TableWriter
from cosim.master.trouble import explained
from fmus.packaging.compiler import Library
from fmus.packaging.ctext import core_files

_COUNTS = ("steps", "stiff_steps", "events", "evaluations")  # in the order of `cosim_counts` in loop.c


@cache
def _library(with_solver: bool) -> Library:
    driver = (Path(__file__).parent / "loop.c").read_text(encoding="utf-8")
    return Library("loop.c", {"loop.c": driver} | core_files(with_solver))


def core_library(plan: Plan) -> Library:
    """Returns the sources of the core. They include the solver only if the plan has a partition."""
    return _library(bool(plan.partitions))


@cache
def _loaded(path: Path) -> c.CDLL:
    return c.CDLL(str(path))


class _PackedPlan:
    """A plan's tables as C reads them. Runs that call the same members natively share one."""

    def __init__(self, plan: Plan, passes_natively: Callable[[Operation], bool]) -> None:
        self.periods = sorted({0, *(operation.period for operation in plan.operations)})  # by timer
        programs = {
            "initialization": plan.initialization,
            "settled": plan.settled,
            "interval": plan.operations,
        }
        if plan.watched:  # error control takes many steps for each row
            programs |= {"advance": plan.operations[:-1], "record": plan.operations[-1:]}
        writer = TableWriter(plan, programs, self.periods.index, passes_natively)
        tables = writer.tables
        self.programs = tables.programs  # the first row of each
        self.operations = writer.operations  # by row
        self.rows = packed(tables.rows)
        self.links = packed(tables.links)
        self.references = np.array([*tables.references, 0], np.uint32)
        self.parts = packed(tables.parts)
        self.partitions = packed(tables.partitions)


class Core:
    """The core, opened on the instances of an execution.

    Unless `compiled`, it calls the models through Python wherever it can. `rewinds` says whether its caller
    will restore states from earlier steps. Methods that perform something raise Fault, or Ended if a model
    ends the run inside a step."""

    def __init__(self, execution: Execution, loop_tolerance: float, compiled: bool, rewinds: bool) -> None:
        plan = execution.plan
        self._execution = execution
        self._callbacks = Callbacks(execution)
        self._lent: list[Any] = []  # the objects whose addresses C holds
        self._fault = Fault()  # the one to raise if the core gives up
        self._at_fault = NO_MEMBER

        partitioned = {number for partition in plan.partitions for number in partition.members}
        self._is_native = tuple(
            not member.node.model.python_reason and (compiled or number in partitioned)
            for number, member in enumerate(plan.members)
        )
        if self._is_native not in plan.tabulated:
            plan.tabulated[self._is_native] = _PackedPlan(plan, self._passes_natively)
        self._tables: _PackedPlan = plan.tabulated[self._is_native]

        self._timers = (CTimer * len(self._tables.periods))()
        self.interval = self._timers[0]  # the timer of the present interval
        self._react_in_c = c.CFUNCTYPE(c.c_int)(self._react)
        self._member_table = self._members(rewinds)
        self._core = self._core_structure(loop_tolerance)
        self._core_pointer = c.byref(self._core)
        self._ticks_pointer = c.byref(self._ticks_structure())
        self._library = _loaded(core_library(plan).build())
        self._open()

    def _open(self) -> None:
        if not self._library.cosim_open(self._core_pointer, self._ticks_pointer):
            self.close()
            self._execution.memory.status[MEMBER] = NO_MEMBER
            raise Fault("there is not enough memory")
        solver_memory = (c.c_double * self._core.memory_size).from_address(self._core.memory)
        self._execution.solver_memory = np.frombuffer(solver_memory)

    def reopen(self) -> None:
        """Forgets the run so far. The members may now have other instances, of the same binaries."""
        self.close()
        c.memset(self._timers, 0, c.sizeof(self._timers))
        for row, instance in zip(self._member_table, self._execution.instances, strict=True):
            assert isinstance(instance, Binary)
            row.instance = instance.component
        self._open()

    def halt(self) -> None:
        """Has the solvers raise KeyboardInterrupt after their present steps. Any thread may call this."""

        def interrupt() -> int:
            raise KeyboardInterrupt

        address = self._callbacks.address(NO_MEMBER, interrupt)
        for row in self._member_table:
            row.calls[Call.CompletedIntegratorStep] = address

    def _lend(self, array: Any) -> int:
        """Returns the address of a NumPy or ctypes array, and keeps the array alive for C."""
        self._lent.append(array)
        return int(array.ctypes.data) if isinstance(array, np.ndarray) else c.addressof(array)

    def _core_structure(self, loop_tolerance: float) -> CCore:
        execution = self._execution
        plan = execution.plan
        tables = self._tables
        transfers = [self._transfer(tables.operations.get(row)) for row in range(len(tables.rows))]
        return CCore(
            operation_rows=self._lend(tables.rows),
            links=self._lend(tables.links),
            references=self._lend(tables.references),
            parts=self._lend(tables.parts),
            partitions=self._lend(tables.partitions),
            n_rows=len(tables.rows),
            n_partitions=len(plan.partitions),
            n_members=len(plan.members),
            n_slots=len(execution.values),
            loop_tolerance=loop_tolerance,
            members=self._lend(self._member_table),
            transfers=self._lend(np.array(transfers, dtype=np.uintp)),
            timers=self._lend(self._timers),
            values=self._lend(execution.values),
            rows=self._lend(execution.memory.rows),
            position=self._lend(np.asarray(execution.memory.status)),
            react=address_of(self._react_in_c),
            capacity=len(execution.memory.rows),
            stop=float(plan.clock.stop),
        )

    def _ticks_structure(self) -> Ticks:
        plan = self._execution.plan

        def lend(ticks: Sequence[int]) -> int:
            return self._lend(np.array(ticks, dtype=np.int64))

        return Ticks(
            periods=lend(self._tables.periods),
            grids=lend(plan.periods),
            stops=lend(plan.stops),
            n_timers=len(self._tables.periods),
            n_grids=len(plan.periods),
            n_stops=len(plan.stops),
            first=plan.first,
            stop=plan.stop,
            per_second=plan.ticks_per_second,
        )

    def _passes_natively(self, operation: Operation) -> bool:
        return self._is_native[operation.member] and not operation.passes_strings

    def _transfer(self, operation: Operation | None) -> int:
        """Returns the address of the function that passes an operation's variables, or 0 if it has none."""
        if operation is None or operation.group is None:
            return 0
        execution = self._execution
        member, group = operation.member, operation.group
        if operation.do == Do.READ_SLOPES:
            return self._callbacks.native(member, "GetOutputDerivatives")
        if self._passes_natively(operation):
            verb = "Set" if operation.do == Do.WRITE else "Get"
            return self._callbacks.native(member, verb + group.type)
        instance = execution.instances[member]
        with execution.calling(member):
            make = instance.writer if operation.do == Do.WRITE else instance.reader
            return self._callbacks.address(member, make(group, execution.values, execution.texts))

    def _members(self, rewinds: bool) -> Any:
        """Returns an array with a CMember for each member."""
        plan = self._execution.plan
        has_loops = any(operation.do == Do.ITERATE for operation in plan.operations)
        table = (CMember * len(plan.members))()
        for number, (row, member) in enumerate(zip(table, plan.members, strict=True)):
            model = member.node.model
            instance = self._execution.instances[number]
            is_native = self._is_native[number]
            row.version = 2  # whose signatures the functions in Python have
            row.is_final = not rewinds and number not in plan.retraced
            row.fixed_size = 0 if model.interface.can_vary_step else member.period / plan.ticks_per_second
            if is_native and isinstance(instance, Binary):
                row.instance = instance.component
                row.version = instance.version
                row.report = c.addressof(instance.report) if isinstance(instance, Fmi3) else None
            for call in wanted_calls(model, has_loops):
                if is_native:
                    row.calls[call] = self._callbacks.native(number, call.name)
                else:
                    row.calls[call] = self._callbacks.through_python(number, call)
        return table

    def _react(self) -> int:
        """Is called from C on any trouble, and returns the status with which the core goes on.

        The core may recover, so a fault is only kept for now."""
        trouble = self._core.trouble
        if self._callbacks.raised:
            return FATAL
        try:
            outcome = explained(self._execution, trouble, self._tables.operations.get(trouble.operation))
        except BaseException as error:
            self._callbacks.raised = error
            return FATAL
        if not isinstance(outcome, Fault):
            return self._note_end(outcome)
        if not trouble.repeated or isinstance(outcome, Fatal):
            self._fault = outcome
            self._at_fault = trouble.member
        return outcome.status

    def _note_end(self, time: float) -> int:
        """Notes that a model has ended the run. If it got to the end of its step, the others follow."""
        trouble = self._core.trouble
        self._core.ended_by = trouble.member
        self._core.ended_at = max(time, trouble.begin)
        return ENDED if time < trouble.end - 1e-9 * (trouble.end - trouble.begin) else OK

    def _raise_for(self, status: int) -> None:
        if raised := self._callbacks.raised:
            self._callbacks.raised = None
            raise raised
        if status == ENDED:
            raise Ended
        if status:
            self._execution.memory.status[MEMBER] = self._at_fault
            raise self._fault

    @property
    def ended(self) -> tuple[int, float] | None:
        """The member that has ended the run, if one has, and the time in seconds at which it did."""
        return None if self._core.ended_by == NO_MEMBER else (self._core.ended_by, self._core.ended_at)

    def forget_end(self) -> None:
        """Lets the run go on, after the step in which a model ended it has been taken back."""
        self._core.ended_by = NO_MEMBER

    def follow_page(self) -> None:
        """Has the core record its rows in the shared memory's present page."""
        self._core.rows = self._execution.memory.rows.ctypes.data

    def run(self, intervals: int) -> None:
        """Goes on for at most so many intervals, and no further than the shared memory has rows for."""
        program = self._tables.programs["interval"]
        status = self._library.cosim_run(
            self._core_pointer, self._ticks_pointer, program, c.c_int64(intervals)
        )
        self._raise_for(status)

    def enter_interval(self) -> None:
        """Sets the timers for the interval that starts at the present tick, and performs nothing."""
        self._library.cosim_enter(self._core_pointer, self._ticks_pointer)

    def perform(self, program: str) -> None:
        """Performs "initialization" or "settled" or, under error control, "advance" or "record"."""
        self._raise_for(self._library.cosim_perform(self._core_pointer, self._tables.programs[program]))

    def counts(self) -> dict[str, int] | None:
        """Returns the steps, events and evaluations of all solvers together, or None if there is none."""
        solved = [i for i, partition in enumerate(self._execution.plan.partitions) if partition.is_solved]
        if not solved:
            return None
        counts_of = self._library.cosim_counts
        counts_of.restype = c.POINTER(c.c_double)
        counts = [counts_of(self._core_pointer, number) for number in solved]
        return {name: int(sum(each[i] for each in counts)) for i, name in enumerate(_COUNTS)}

    def close(self) -> None:
        """Frees the core's own memory. The instances stay open."""
        self._execution.solver_memory = np.empty(0)
        self._library.cosim_close(self._core_pointer)
