"""Hands a plan to the loop in loop.c."""

import ctypes as c
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from cosim.fmi.binary import Binary
from cosim.fmi.fmi3 import Fmi3
from cosim.master.execution import Execution
from cosim.master.interpreter import Interpreter
from cosim.master.plan import Do, Operation
from cosim.master.shared_memory import OPERATION
from fmus.packaging.compiler import Library

_INTEGERS = [f"{sign}Int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "U")]
_TYPES = ["Float64", "Float32", *_INTEGERS, "Boolean2", "Boolean"]
_FMI2_TYPES = {"Real": "Float64", "Integer": "Int32", "Boolean": "Boolean2"}
_WHEN, _LAST = len(Do), len(Do) + 1
_LINK = np.dtype([("target", "i8"), ("source", "i8"), ("factor", "f8"), ("offset", "f8")])


def _fields(**groups: str) -> list[tuple[str, Any]]:
    types = {"small": c.c_int32, "whole": c.c_int64, "real": c.c_double, "pointer": c.c_void_p}
    return [(name, types[kind.rstrip("_")]) for kind, names in groups.items() for name in names.split()]


class _Operation(c.Structure):
    _fields_ = _fields(
        small="kind at_end version type",
        whole="number member period count",
        pointer="links function component references",
        whole_="reference_count",
        pointer_="values buffer report",
        real="fixed_size",
    )


class _Plan(c.Structure):
    _fields_ = _fields(
        pointer="operations periods",
        whole="period_count first stop capacity",
        real="ticks_per_second",
        pointer_="values rows status",
    )


def _timing(operation: Operation) -> tuple[int, bool]:
    return operation.period, bool(operation.period) and operation.at_end


@cache
def loop_library() -> Library:
    return Library("loop.c", {"loop.c": (Path(__file__).parent / "loop.c").read_text(encoding="utf-8")})


class CompiledLoop:
    """Whatever is out of the ordinary goes back to the interpreter, so both loops react alike."""

    def __init__(self, execution: Execution, interpreter: Interpreter) -> None:
        self._execution, self._interpreter = execution, interpreter
        self._kept: list[Any] = []
        self._run = c.CDLL(str(loop_library().build())).cosim_run
        plan = execution.plan
        translated = []
        for (period, at_end), group in groupby(enumerate(plan.operations), lambda item: _timing(item[1])):
            due = [self._translate(*item) for item in group]
            translated += [_Operation(_WHEN, at_end, period=period, count=len(due)), *due]
        operations = (_Operation * (len(translated) + 1))(*translated, _Operation(_LAST))
        self._kept.append(operations)
        self._plan = _Plan(
            operations=c.addressof(operations),
            periods=self._address(np.array(plan.periods, dtype=np.int64)),
            period_count=len(plan.periods),
            first=plan.first,
            stop=plan.stop,
            capacity=len(execution.memory.rows),
            ticks_per_second=plan.ticks_per_second,
            values=self._address(execution.values),
            rows=self._address(execution.memory.rows),
            status=self._address(np.asarray(execution.memory.status)),
        )

    def _address(self, array: Any) -> int:
        self._kept.append(array)
        return int(array.ctypes.data)

    def _translate(self, number: int, operation: Operation) -> _Operation:
        result = _Operation(operation.do, number=number, member=operation.member)
        if operation.links:
            result.links = self._address(np.array([tuple(link) for link in operation.links], dtype=_LINK))
            result.count = len(operation.links)
            return result
        plan, fmu, group = self._execution.plan, self._execution.instances[operation.member], operation.group
        assert isinstance(fmu, Binary)
        result.version, result.component = fmu.version, fmu.component
        if group is None:
            name, member = "DoStep", plan.members[operation.member]
            result.report = c.addressof(fmu.report) if isinstance(fmu, Fmi3) else None
            if not member.node.model.interface.can_vary_step:
                result.fixed_size = member.period / plan.ticks_per_second
        else:
            name = ("Set" if operation.do == Do.WRITE else "Get") + group.type
            result.type = _TYPES.index(_FMI2_TYPES[group.type] if fmu.version == 2 else group.type)
            result.references = self._address(
                np.array([v.reference for v in group.variables], dtype=np.uint32)
            )
            result.reference_count, result.count = len(group.variables), group.size
            result.values = self._address(self._execution.values[group.span])
            result.buffer = self._address(np.zeros(group.size))
        result.function = c.cast(fmu.function(name), c.c_void_p)
        return result

    def run(self, intervals: int) -> None:
        status = self._run(c.byref(self._plan), c.c_int64(intervals))
        if status:
            interpreter, at = self._interpreter, self._execution.memory.status[OPERATION]
            interpreter.enter_interval()
            interpreter.react(self._execution.plan.operations[at], status)
            interpreter.finish_interval(interpreter.program[at + 1 :])
