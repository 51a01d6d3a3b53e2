"""FMI 1 binaries."""

import ctypes as c
from collections.abc import Callable
from typing import Any

import numpy as np
from fmpy import fmi1

from cosim.fmi.binary import Binary, Instantiation
from cosim.fmi.description import CO_SIMULATION, Variable
from cosim.fmi.instance import ERROR, Action, Group, ModelError, Settings, Texts
from cosim.fmi.logger import callbacks_for
from fmus.declaration import Array

_TYPES = {"Real": c.c_double, "Integer": c.c_int, "Boolean": c.c_byte, "String": c.c_char_p}
# The names of functions in co-simulation and in Model Exchange, by those in FMI 3 where they differ.
_SLAVE_NAMES = {"Terminate": "TerminateSlave", "FreeInstance": "FreeSlaveInstance"}
_MODEL_NAMES = {
    "FreeInstance": "FreeModelInstance",
    "GetNominalsOfContinuousStates": "GetNominalContinuousStates",
    "GetContinuousStateDerivatives": "GetDerivatives",
}


class _Callbacks(c.Structure):
    """Passed by value, so Model Exchange, which has no stepFinished, has a type of its own."""

    _fields_ = (("pointers", c.c_void_p * 3),)


class _SlaveCallbacks(c.Structure):
    _fields_ = (("pointers", c.c_void_p * 4),)


class Fmi1(Binary):
    """An FMI 1 instance. With no initialization mode, it is initialized when its outputs are first read."""

    version = 1

    def __init__(self, request: Instantiation) -> None:
        super().__init__(request, fmi1.FMU1Slave)
        self._is_slave = request.interface == CO_SIMULATION
        self._callbacks = callbacks_for(self)
        self._texts = [
            text.encode() for text in (request.name, request.description.token, request.folder.as_uri())
        ]
        self._initialize: Callable[[], None] | None = None  # while that is still to be done
        self._info = fmi1.fmi1EventInfo()
        self._is_settled = False  # nothing has happened since its initialization, which had an event
        if self._is_slave:
            callbacks = _SlaveCallbacks.from_buffer_copy(self._callbacks)
            options = (b"application/x-fmu-sharedlibrary", c.c_double(0), False, False)
            self._instantiate("InstantiateSlave", *self._texts, *options, callbacks, request.verbose)
        else:
            without_step = _Callbacks.from_buffer_copy(self._callbacks)
            self._instantiate("InstantiateModel", *self._texts[:2], without_step, request.verbose)

    def symbol(self, name: str) -> str:
        identifier = self.request.description.interfaces[self.request.interface].identifier
        names = _SLAVE_NAMES if self._is_slave else _MODEL_NAMES
        return f"{identifier}_fmi{names.get(name, name)}"

    def c_type(self, type_name: str) -> Any:
        return _TYPES[type_name]

    def enter_initialization(self, start: float, stop: float, settings: Settings) -> None:
        def initialize() -> None:
            self._initialize = None
            if self._is_slave:
                self.call("InitializeSlave", c.c_double(start), *self._stop(start, stop))
            else:
                self.call("Initialize", *self._tolerance(), c.byref(self._info))
            self._is_settled = True

        if not self._is_slave:
            self.call("SetTime", c.c_double(start))
        self._set_all({v: [_negated(v, x) if v.negated else x for x in xs] for v, xs in settings.items()})
        self._initialize = initialize

    def exit_initialization(self) -> None:
        if self._initialize:
            self._initialize()
        self._running = True

    def writer(self, group: Group, values: Array, texts: Texts) -> Action:
        written = np.full(len(values), np.nan)
        write = super().writer(group, written, texts)
        view = written[group.span]

        def write_aliases() -> int:
            wanted = _unaliased(group, values[group.span])
            self._is_settled &= np.array_equal(view, wanted)
            view[:] = wanted
            return write()

        return write_aliases

    def reader(self, group: Group, values: Array, texts: Texts) -> Action:
        read = super().reader(group, values, texts)
        view = values[group.span]

        def read_aliases() -> int:
            try:
                if self._initialize:
                    self._initialize()
            except ModelError as error:
                self.request.log(ERROR, str(error))
                return ERROR
            status = read()
            view[:] = _unaliased(group, view)
            return status

        return read_aliases

    def step(self, time: float, size: float, is_final: bool = True) -> int:
        return self.function("DoStep")(self.component, c.c_double(time), c.c_double(size), True)

    def exchange(self, name: str, numbers: list[float]) -> list[float]:
        if name in ("EnterEventMode", "EnterContinuousTimeMode"):
            self._is_settled = False
            return []
        if name == "CompletedIntegratorStep":
            event = c.c_byte()
            self.call(name, c.byref(event))
            return [bool(event.value), False]
        return super().exchange(name, numbers)

    def _update_discrete_states(self) -> list[float]:
        """Initialization has an event of its own, and some models count each call as another."""
        info = self._info
        if not self._is_settled:
            self.call("EventUpdate", False, c.byref(info))
        return [False, ord(info.terminateSimulation), ord(info.upcomingTimeEvent), info.nextEventTime]


def _negated(variable: Variable, value: Any) -> Any:
    return not value if variable.kind == "boolean" else -value


def _unaliased(group: Group, values: Array) -> list[float]:
    """Returns a group's values with those of negated aliases negated, which serves in both directions."""
    pairs = zip(group.variables, values.tolist(), strict=True)
    return [_negated(variable, value) if variable.negated else value for variable, value in pairs]
