"""Hands a plan to the core, the C code that performs it here and in an exported FMU."""

import ctypes as c
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cosim.fmi.binary import Binary, address_of
from cosim.fmi.fmi3 import Fmi3
from cosim.fmi.instance import ENDED, ERROR, FATAL, NOT_FINITE, OK
from cosim.master.calls import Callbacks, wanted_calls
from cosim.master.execution import Execution
from cosim.master.faults import Ended, Fatal, Fault, NotFinite
from cosim.master.plan import Do, Operation, Plan
from cosim.master.shared_memory import MEMBER
from cosim.master.structures import CCore, CMember, CTimer, Ticks, packed
from cosim.master.tabulation import TableWriter
from cosim.master.trouble import explained
from fmus.packaging.compiler import Library
from fmus.packaging.ctext import core_files
from fmus.packaging.tables import Tables

_COUNTS = ("steps", "stiff_steps", "events", "evaluations")


@cache
def _library(with_solver: bool) -> Library:
    driver = (Path(__file__).parent / "loop.c").read_text(encoding="utf-8")
    return Library("loop.c", {"loop.c": driver} | core_files(with_solver))


def core_library(plan: Plan) -> Library:
    return _library(bool(plan.partitions))


@cache
def _loaded(path: Path) -> c.CDLL:
    return c.CDLL(str(path))


class Core:
    """Unless `compiled`, it calls the models through Python wherever it can. `rewinds` says whether its
    caller will restore states from earlier steps. Methods that perform something raise Fault, or Ended if a
    model ends the run inside a step."""

    def __init__(self, execution: Execution, loop_tolerance: float, compiled: bool, rewinds: bool) -> None:
        plan, memory = execution.plan, execution.memory
        self._execution, self._callbacks, self._kept = execution, Callbacks(execution), list[Any]()
        partitioned = {number for partition in plan.partitions for number in partition.members}
        self._is_native = [
            not member.node.model.python_reason and (compiled or number in partitioned)
            for number, member in enumerate(plan.members)
        ]
        if (key := tuple(self._is_native)) not in plan.tabulated:
            plan.tabulated[key] = self._tabulate(plan)
        periods, tables, self._operations, arrays = plan.tabulated[key]
        self._programs, self._fault = tables.programs, Fault()
        timers, self._react_in_c = (CTimer * len(periods))(), c.CFUNCTYPE(c.c_int)(self._react)
        self.interval = timers[0]
        transfers = [self._transfer(self._operations.get(row)) for row in range(len(tables.rows))]
        self._core = CCore(
            *map(self._address, arrays),
            *(len(tables.rows), len(tables.partitions), len(plan.members), len(execution.values)),
            loop_tolerance=loop_tolerance,
            members=self._address(self._members(rewinds)),
            transfers=self._address(np.array(transfers, dtype=np.uintp)),
            timers=self._address(timers),
            values=self._address(execution.values),
            rows=self._address(memory.rows),
            position=self._address(np.asarray(memory.status)),
            react=address_of(self._react_in_c),
            capacity=len(memory.rows),
            stop=float(plan.clock.stop),
        )
        ticks = Ticks(
            *(self._address(np.array(own, dtype=np.int64)) for own in (periods, plan.periods, plan.stops)),
            *(len(periods), len(plan.periods), len(plan.stops), plan.first, plan.stop, plan.ticks_per_second),
        )
        self._library, self._arguments = (
            _loaded(core_library(plan).build()),
            (c.byref(self._core), c.byref(ticks)),
        )
        if not self._library.cosim_open(*self._arguments):
            self.close()
            execution.memory.status[MEMBER] = -1
            raise Fault("there is not enough memory")
        size = self._core.memory_size
        execution.solver_memory = np.frombuffer((c.c_double * size).from_address(self._core.memory))

    def _tabulate(self, plan: Plan) -> tuple[list[int], Tables, dict[int, Operation], list[np.ndarray]]:
        """The timers' periods, the tables, what became each row, and the tables as C reads them."""
        periods = sorted({0, *(operation.period for operation in plan.operations)})
        programs = {
            "initialization": plan.initialization,
            "settled": plan.settled,
            "interval": plan.operations,
        }
        if plan.watched:
            programs |= {"advance": plan.operations[:-1], "record": plan.operations[-1:]}
        writer = TableWriter(plan, programs, periods.index, self._passes_natively)
        tables = writer.tables
        arrays = [packed(tables.rows), packed(tables.links), np.array([*tables.references, 0], np.uint32)]
        return periods, tables, writer.operations, [*arrays, packed(tables.parts), packed(tables.partitions)]

    def _address(self, array: Any) -> int:
        self._kept.append(array)
        return int(array.ctypes.data) if isinstance(array, np.ndarray) else c.addressof(array)

    def _passes_natively(self, operation: Operation) -> bool:
        return self._is_native[operation.member] and not (
            operation.group and operation.group.type == "String"
        )

    def _transfer(self, operation: Operation | None) -> int:
        if operation is None or operation.group is None:
            return 0
        execution, member, group = self._execution, operation.member, operation.group
        if operation.do == Do.READ_SLOPES:
            return self._callbacks.native(member, "GetOutputDerivatives")
        if self._passes_natively(operation):
            return self._callbacks.native(member, ("Set" if operation.do == Do.WRITE else "Get") + group.type)
        instance = execution.instances[member]
        with execution.calling(member):
            make = instance.writer if operation.do == Do.WRITE else instance.reader
            return self._callbacks.address(member, make(group, execution.values, execution.texts))

    def _members(self, rewinds: bool) -> Any:
        plan, callbacks = self._execution.plan, self._callbacks
        has_loops = any(operation.do == Do.ITERATE for operation in plan.operations)
        table = (CMember * len(plan.members))()
        for number, (row, member) in enumerate(zip(table, plan.members, strict=True)):
            model, instance = member.node.model, self._execution.instances[number]
            row.version, is_native = 2, self._is_native[number]
            row.is_final = not rewinds and number not in plan.retraced
            row.fixed_size = 0 if model.interface.can_vary_step else member.period / plan.ticks_per_second
            if is_native and isinstance(instance, Binary):
                row.instance, row.version = instance.component, instance.version
                row.report = c.addressof(instance.report) if isinstance(instance, Fmi3) else None
            for call in wanted_calls(model, has_loops):
                row.calls[call] = (
                    callbacks.native(number, call.name)
                    if is_native
                    else callbacks.through_python(number, call)
                )
        return table

    def _react(self) -> int:
        """Called from C on any trouble. The core may recover, so the fault is only kept for now."""
        core = self._core
        if self._callbacks.raised:
            return FATAL
        try:
            outcome = explained(self._execution, core.trouble, self._operations.get(core.trouble.operation))
        except BaseException as error:
            self._callbacks.raised = error
            return FATAL
        if not isinstance(outcome, Fault):
            begin, end = core.trouble.begin, core.trouble.end
            core.ended_by, core.ended_at = core.trouble.member, max(outcome, begin)
            return ENDED if outcome < end - 1e-9 * (end - begin) else OK
        if not core.trouble.repeated or isinstance(outcome, Fatal):
            self._fault, self._at_fault = outcome, core.trouble.member
        return (
            FATAL if isinstance(outcome, Fatal) else NOT_FINITE if isinstance(outcome, NotFinite) else ERROR
        )

    def _finish(self, status: int) -> None:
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
        """By which member, and when."""
        return None if self._core.ended_by < 0 else (self._core.ended_by, self._core.ended_at)

    def forget_end(self) -> None:
        self._core.ended_by = -1

    def follow_page(self) -> None:
        self._core.rows = self._execution.memory.rows.ctypes.data

    def run(self, intervals: int) -> None:
        """Go on for at most so many intervals, and no further than the shared memory has rows for."""
        self._finish(
            self._library.cosim_run(*self._arguments, self._programs["interval"], c.c_int64(intervals))
        )

    def enter_interval(self) -> None:
        self._library.cosim_enter(*self._arguments)

    def perform(self, program: str) -> None:
        self._finish(self._library.cosim_perform(self._arguments[0], self._programs[program]))

    def counts(self) -> dict[str, int] | None:
        """Of all solvers together, if there are any."""
        numbers = [i for i, partition in enumerate(self._execution.plan.partitions) if partition.is_solved]
        if not numbers:
            return None
        counts = self._library.cosim_counts
        counts.restype = c.POINTER(c.c_double)
        return {
            key: int(sum(counts(self._arguments[0], n)[i] for n in numbers)) for i, key in enumerate(_COUNTS)
        }

    def close(self) -> None:
        self._execution.solver_memory = np.empty(0)
        self._library.cosim_close(self._arguments[0])
