"""FMI 2 binaries."""

import ctypes as c
from collections.abc import Mapping
from functools import cache
from typing import Any

from fmpy import fmi2

from cosim.fmi.binary import Binary, Instantiation
from cosim.fmi.description import CO_SIMULATION
from cosim.fmi.instance import DISCARD, ModelError, Settings
from cosim.fmi.logger import callbacks_for
from fmus.declaration import Array

_TYPES = {"Real": c.c_double, "Integer": c.c_int, "Boolean": c.c_int, "String": c.c_char_p}


@cache
def _first_references(count: int) -> Any:
    return (c.c_uint * count)(*range(count))


class Fmi2(Binary):
    """An FMI 2 instance."""

    version = 2
    _names: Mapping[str, str] = {
        **{f"{verb}FMUState": f"{verb}FMUstate" for verb in ("Get", "Set", "Free", "Serialize")},
        "SerializedFMUStateSize": "SerializedFMUstateSize",
        "DeserializeFMUState": "DeSerializeFMUstate",
        "GetContinuousStateDerivatives": "GetDerivatives",
        "UpdateDiscreteStates": "NewDiscreteStates",
        "GetOutputDerivatives": "GetRealOutputDerivatives",
    }

    def __init__(self, request: Instantiation) -> None:
        super().__init__(request, fmi2.FMU2Slave)
        self._callbacks = callbacks_for(self)
        # Some FMUs keep these pointers instead of copying the text.
        self._texts = [text.encode() for text in (request.name, request.description.token, self._uri())]
        name, token, uri = self._texts
        kind = fmi2.fmi2CoSimulation if request.interface == CO_SIMULATION else fmi2.fmi2ModelExchange
        callbacks = c.byref(self._callbacks)
        self._instantiate("Instantiate", name, kind, token, uri, callbacks, False, self._logs_everything)
        if request.interface == CO_SIMULATION:
            self._do_step = self.function("DoStep")

    def _uri(self) -> str:
        """Returns the URI of the resources, unescaped for pythonfmu, which decodes no escape but %20."""
        resources = self.request.resources
        if not self._is_pythonfmu:
            return resources.as_uri()
        if "%20" in str(resources):
            raise ModelError(
                "pythonfmu cannot run in a folder with %20 in its path; set COSIM_CACHE to another"
            )
        return "file:///" + resources.as_posix().lstrip("/")

    def c_type(self, type_name: str) -> Any:
        return _TYPES[type_name]

    def reset(self, parameters: Array | None = None) -> None:
        """Takes it back to where it was instantiated. `parameters` are by value reference, from zero on."""
        self.call("Reset")
        self._running = False
        if parameters is not None:
            count = len(parameters)
            self.call("SetReal", _first_references(count), c.c_size_t(count), parameters.tobytes())

    def enter_initialization(self, start: float, stop: float, settings: Settings) -> None:
        self.call("SetupExperiment", *self._tolerance(), c.c_double(start), *self._stop(start, stop))
        self._set_all(settings, lambda variable: variable.causality != "input")
        self.call("EnterInitializationMode")
        self._set_all(settings, lambda variable: variable.causality == "input")

    def step(self, time: float, size: float, is_final: bool = True) -> int:
        return self._do_step(self.component, c.c_double(time), c.c_double(size), is_final)

    def end_time(self, status: int) -> float | None:
        ended, time = c.c_int(), c.c_double()
        if status == DISCARD:
            self.function("GetBooleanStatus")(self.component, fmi2.fmi2Terminated, c.byref(ended))
        if not ended.value:
            return None
        failed = self.function("GetRealStatus")(self.component, fmi2.fmi2LastSuccessfulTime, c.byref(time))
        return -float("inf") if failed else time.value

    def _update_discrete_states(self) -> list[float]:
        info = fmi2.fmi2EventInfo()
        self.call("UpdateDiscreteStates", c.byref(info))
        return [
            info.newDiscreteStatesNeeded,
            info.terminateSimulation,
            info.nextEventTimeDefined,
            info.nextEventTime,
        ]
