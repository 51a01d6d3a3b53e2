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
    """The functions of a model, by their names in FMI 3 and in the order of fmus/runtime/core/calls.h."""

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


_ROLLBACK = (Call.GetFMUState, Call.SetFMUState, Call.FreeFMUState)
_INTEGRATION = (
    Call.SetTime,
    Call.SetContinuousStates,
    Call.GetContinuousStates,
    Call.GetContinuousStateDerivatives,
    Call.GetEventIndicators,
    Call.GetNominalsOfContinuousStates,
    Call.CompletedIntegratorStep,
)
_EVENTS = (Call.EnterEventMode, Call.UpdateDiscreteStates, Call.EnterContinuousTimeMode)
_CLOCKS = (Call.SetClock, Call.GetClock, Call.GetIntervalDecimal, Call.GetShiftDecimal)

_COMPONENT = c.c_void_p  # the first argument of every function, which those in Python do not need
_FLAG = c.POINTER(c.c_int)


class _EventInfo(c.Structure):
    """FMI 2's fmi2EventInfo."""

    _fields_ = (
        ("again", c.c_int),
        ("terminate", c.c_int),
        ("nominals_changed", c.c_int),
        ("states_changed", c.c_int),
        ("has_next_time", c.c_int),
        ("next_time", c.c_double),
    )


def wanted_calls(model: Model, in_loop: bool) -> list[Call]:
    """Returns the functions that the core needs of a model. It uses an optional one if it is given it."""
    wanted = list(_ROLLBACK) if in_loop else []
    if model.interface_name == MODEL_EXCHANGE:
        wanted += _INTEGRATION
        if model.has_tangents:
            wanted.append(Call.GetDirectionalDerivative)
    else:
        wanted.append(Call.DoStep)
        if model.takes_slopes:
            wanted.append(Call.SetRealInputDerivatives)
    if model.interface_name == MODEL_EXCHANGE or model.uses_event_mode:
        wanted += _EVENTS
    if model.description.clocks:
        wanted += _CLOCKS
    return wanted


class Callbacks:
    """Gives the core the addresses of functions. No exception can pass through C, so one is kept in
    `raised`."""

    def __init__(self, execution: Execution) -> None:
        self._execution = execution
        self._functions: list[Any] = []  # which must live as long as C holds their addresses
        self.raised: BaseException | None = None

    def address(self, member: int, function: Callable[..., int], *types: Any) -> int:
        """Returns the address of a C function that calls `function` with its first arguments, of these
        `types`."""

        def guarded(*arguments: Any) -> int:
            try:
                return function(*arguments)
            except ModelError as error:
                self._execution.log(member, ERROR, str(error))
                return FATAL if self._execution.instances[member].is_abandoned else ERROR
            except BaseException as error:
                self.raised = error
                return FATAL

        self._functions.append(c.CFUNCTYPE(c.c_int, *types)(guarded))
        return address_of(self._functions[-1])

    def native(self, member: int, name: str) -> int:
        """Returns the address of a binary's own function. If it lacks that, only calling it is an error."""
        binary = self._execution.instances[member]
        assert isinstance(binary, Binary)
        if name in binary.skipped:
            return self.address(member, lambda: OK)
        try:
            return address_of(binary.function(name))
        except ModelError:
            return self.address(member, lambda: binary.function(name))

    def through_python(self, member: int, call: Call) -> int:
        """Returns the address of a function with the signature of FMI 2 that calls a member's `Instance`."""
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
            info.again, info.terminate, info.has_next_time, info.next_time = exchange()
            return OK

        if call in _ROLLBACK:
            return self._rollback(member, instance, call)
        # Each function with the types of its arguments. All other calls pass a vector.
        special: dict[Call, tuple[Any, ...]] = {
            Call.DoStep: (step, _COMPONENT, c.c_double, c.c_double, c.c_int),
            Call.SetTime: (plain, _COMPONENT, c.c_double),
            Call.EnterEventMode: (plain, _COMPONENT),
            Call.EnterContinuousTimeMode: (plain, _COMPONENT),
            Call.CompletedIntegratorStep: (complete, _COMPONENT, c.c_int, _FLAG, _FLAG),
            Call.UpdateDiscreteStates: (update, _COMPONENT, c.POINTER(_EventInfo)),
        }
        return self.address(
            member, *special.get(call, (vector, _COMPONENT, c.POINTER(c.c_double), c.c_size_t))
        )

    def _rollback(self, member: int, instance: Instance, call: Call) -> int:
        """Keeps the state in Python. The core holds one of a member at a time, and only tests it for null."""
        states = self._execution.states_in_loops

        def keep(_: int, place: Any) -> int:
            if call == Call.GetFMUState:
                states[member] = instance.save()
                place[0] = 1
            elif call == Call.SetFMUState:
                instance.restore(states[member])
            else:
                instance.release(states.pop(member))
            return OK

        return self.address(member, keep, _COMPONENT, c.POINTER(c.c_void_p))
