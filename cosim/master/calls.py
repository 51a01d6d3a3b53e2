"""The functions through which the core calls a model: the FMU's own, or ones that call back into Python."""

import ctypes as c
from collections.abc import Callable
from enum import IntEnum
from typing import Any

from cosim.fmi.binary import Binary, address_of
from cosim.fmi.description import MODEL_EXCHANGE
from cosim.fmi.instance import ERROR, FATAL, OK, Instance, ModelError
from cosim.fmi.model import Model
from cosim.master.execution import Execution


class Call(IntEnum):
    """By their names in FMI 3, and in the order of c/core/calls.h."""

    DoStep = 0
    GetFMUState = 1
    SetFMUState = 2
    FreeFMUState = 3
    SetTime = 4
    SetContinuousStates = 5
    GetContinuousStates = 6
    GetContinuousStateDerivatives = 7
    GetEventIndicators = 8
    GetNominalsOfContinuousStates = 9
    CompletedIntegratorStep = 10
    EnterEventMode = 11
    UpdateDiscreteStates = 12
    EnterContinuousTimeMode = 13
    GetDirectionalDerivative = 14
    SetRealInputDerivatives = 15
    SetClock = 16
    GetClock = 17
    GetIntervalDecimal = 18
    GetShiftDecimal = 19


class _EventInfo(c.Structure):
    _fields_ = (("flags", c.c_int * 5), ("next", c.c_double))


_SELF, _FLAG = c.c_void_p, c.POINTER(c.c_int)


def wanted_calls(model: Model, in_loop: bool) -> list[Call]:
    """The core passes input derivatives exactly if it has the function for that."""
    calls = list(Call)
    wanted = calls[Call.GetFMUState : Call.SetTime] * in_loop
    if model.interface_name == MODEL_EXCHANGE:
        wanted += calls[Call.SetTime : Call.EnterEventMode]
        wanted += [Call.GetDirectionalDerivative] * model.has_tangents
    else:
        wanted += [Call.DoStep] + [Call.SetRealInputDerivatives] * model.takes_slopes
    if model.interface_name == MODEL_EXCHANGE or model.uses_event_mode:
        wanted += calls[Call.EnterEventMode : Call.GetDirectionalDerivative]
    return wanted + calls[Call.SetClock :] * bool(model.description.clocks)


class Callbacks:
    """Gives functions' addresses. No exception can pass through C, so one is kept in `raised`."""

    def __init__(self, execution: Execution) -> None:
        self._execution = execution
        self._kept: list[Any] = []
        self.raised: BaseException | None = None

    def address(self, member: int, function: Callable[..., int], *types: Any) -> int:
        """The function is passed as many of the C arguments as there are `types`."""

        def guarded(*arguments: Any) -> int:
            try:
                return function(*arguments)
            except ModelError as error:
                self._execution.log(member, ERROR, str(error))
                return FATAL if self._execution.instances[member].is_abandoned else ERROR
            except BaseException as error:
                self.raised = error
                return FATAL

        self._kept.append(c.CFUNCTYPE(c.c_int, *types)(guarded))
        return address_of(self._kept[-1])

    def native(self, member: int, name: str) -> int:
        """A function that the binary lacks is missed only when it is called."""
        binary = self._execution.instances[member]
        assert isinstance(binary, Binary)
        if name in binary.skipped:
            return self.address(member, lambda: OK)
        try:
            return address_of(binary.function(name))
        except ModelError:
            return self.address(member, lambda: binary.function(name))

    def through_python(self, member: int, call: Call) -> int:
        """With the signature of FMI 2."""
        instance = self._execution.instances[member]

        def exchange(*numbers: float) -> list[float]:
            return instance.exchange(call.name, list(numbers))

        def step(_: int, time: float, size: float, is_final: int) -> int:
            return instance.step(time, size, bool(is_final))

        def plain(_: int, *numbers: float) -> int:
            exchange(*numbers)
            return OK

        def vector(_: int, numbers: Any, count: int) -> int:
            for i, number in enumerate(exchange(*numbers[:count])):
                numbers[i] = number
            return OK

        def complete(_: int, is_final: int, event: Any, terminate: Any) -> int:
            event[0], terminate[0] = exchange(is_final)
            return OK

        def update(_: int, pointer: Any) -> int:
            info = pointer.contents
            info.flags[0], info.flags[1], info.flags[4], info.next = exchange()
            return OK

        if Call.GetFMUState <= call <= Call.FreeFMUState:
            return self._rollback(member, instance, call)
        special: dict[Call, tuple[Any, ...]] = {
            Call.DoStep: (step, _SELF, c.c_double, c.c_double, c.c_int),
            Call.SetTime: (plain, _SELF, c.c_double),
            Call.EnterEventMode: (plain, _SELF),
            Call.EnterContinuousTimeMode: (plain, _SELF),
            Call.CompletedIntegratorStep: (complete, _SELF, c.c_int, _FLAG, _FLAG),
            Call.UpdateDiscreteStates: (update, _SELF, c.POINTER(_EventInfo)),
        }
        return self.address(member, *special.get(call, (vector, _SELF, c.POINTER(c.c_double), c.c_size_t)))

    def _rollback(self, member: int, instance: Instance, call: Call) -> int:
        """The core holds one state of a member at a time, and needs only to see that there is one."""
        states = self._execution.states_in_loops

        def keep(_: int, place: Any) -> int:
            if call == Call.GetFMUState:
                states[member], place[0] = instance.save(), 1
            elif call == Call.SetFMUState:
                instance.restore(states[member])
            else:
                instance.release(states.pop(member))
            return OK

        return self.address(member, keep, _SELF, c.POINTER(c.c_void_p))
