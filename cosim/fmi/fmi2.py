"""FMI 2 binaries."""

import ctypes as c
import itertools
import weakref
from typing import Any

from fmpy import calloc, fmi2, free
from fmpy.logging import addLoggerProxy

from cosim.fmi.binary import Binary, EventInfo, Instantiation
from cosim.fmi.description import CO_SIMULATION
from cosim.fmi.instance import DISCARD, Action, ModelError, Settings

_TYPES = {"Real": c.c_double, "Integer": c.c_int, "Boolean": c.c_int, "String": c.c_char_p}
_INSTANCES: weakref.WeakValueDictionary[int, "Fmi2"] = weakref.WeakValueDictionary()
_NUMBERS = itertools.count(1)


@fmi2.fmi2CallbackLoggerTYPE  # type: ignore[untyped-decorator]
def _logger(environment: int | None, name: bytes, status: int, category: bytes, message: bytes) -> None:
    """One for all instances, because FMPy's proxy, which formats the printf arguments, holds only one."""
    instance = _INSTANCES.get(environment or 0)
    if instance is None:  # the FMU did not pass the environment back
        text = (name or b"").decode(errors="replace")
        instance = next((i for i in _INSTANCES.values() if i.component and i.request.name == text), None)
    if instance is not None:
        instance.request.log(status, (message or b"").decode(errors="replace"))
    else:  # someone else's use of FMPy in this process
        fmi2.printLogMessage(environment, name, status, category, message)


class Fmi2(Binary):
    version = 2
    _state = "FMUstate"

    def __init__(self, request: Instantiation) -> None:
        super().__init__(request, fmi2.FMU2Slave)
        number = next(_NUMBERS)
        _INSTANCES[number] = self
        self._callbacks = fmi2.fmi2CallbackFunctions(
            logger=_logger,
            allocateMemory=c.cast(calloc, fmi2.fmi2CallbackAllocateMemoryTYPE),
            freeMemory=c.cast(free, fmi2.fmi2CallbackFreeMemoryTYPE),
            componentEnvironment=number,
        )
        addLoggerProxy(c.byref(self._callbacks))
        resources = request.resources
        # pythonfmu decodes no escape but %20.
        if self._is_pythonfmu and "%20" in str(resources):
            raise ModelError(
                "pythonfmu cannot run in a folder with %20 in its path; set COSIM_CACHE to another"
            )
        unescaped = "file:///" + resources.as_posix().lstrip("/")
        # Some FMUs keep these pointers instead of copying the text.
        self._texts = [
            text.encode()
            for text in (
                request.name,
                request.description.token,
                unescaped if self._is_pythonfmu else resources.as_uri(),
            )
        ]
        name, token, uri = self._texts
        kind = fmi2.fmi2CoSimulation if request.interface == CO_SIMULATION else fmi2.fmi2ModelExchange
        callbacks = c.byref(self._callbacks)
        self._instantiate("Instantiate", name, kind, token, uri, callbacks, False, self._logs_everything)
        if request.interface == CO_SIMULATION:
            self._do_step = self.function("DoStep")

    def c_type(self, type_name: str) -> Any:
        return _TYPES[type_name]

    def enter_initialization(self, start: float, stop: float, settings: Settings) -> None:
        self.call("SetupExperiment", False, c.c_double(), c.c_double(start), True, c.c_double(stop))
        self._set_all(settings, lambda variable: variable.causality != "input")
        self.call("EnterInitializationMode")
        self._set_all(settings, lambda variable: variable.causality == "input")

    def step(self, time: float, size: float) -> int:
        return self._do_step(self.component, c.c_double(time), c.c_double(size), 0)

    def stepper(self, time: c.c_double, size: c.c_double) -> Action:
        return self._prepared("DoStep", time, size, 0)

    def end_time(self, status: int) -> float | None:
        ended, time = c.c_int(), c.c_double()
        if status == DISCARD:
            self.function("GetBooleanStatus")(self.component, fmi2.fmi2Terminated, c.byref(ended))
        if not ended.value:
            return None
        known = self.function("GetRealStatus")(self.component, fmi2.fmi2LastSuccessfulTime, c.byref(time))
        return -float("inf") if known else time.value

    def update_discrete_states(self) -> EventInfo:
        info = fmi2.fmi2EventInfo()
        self.call("NewDiscreteStates", c.byref(info))
        next_time = info.nextEventTime if info.nextEventTimeDefined else None
        return EventInfo(bool(info.newDiscreteStatesNeeded), bool(info.terminateSimulation), next_time)
