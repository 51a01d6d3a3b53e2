"""FMI 3 binaries."""

import ctypes as c
import os
from typing import Any

from fmpy import fmi3

from cosim.fmi.binary import Binary, Instantiation
from cosim.fmi.description import CO_SIMULATION
from cosim.fmi.instance import ENDED, ERROR, ModelError, Settings


class StepReport(c.Structure):
    """What fmi3DoStep reports besides its status. The core fills it too."""

    _fields_ = (("time", c.c_double), ("event", c.c_bool), ("terminate", c.c_bool), ("early", c.c_bool))


class Fmi3(Binary):
    """An FMI 3 instance."""

    version = 3

    def __init__(self, request: Instantiation) -> None:
        super().__init__(request, fmi3.FMU3Slave)
        self._logger = fmi3.fmi3LogMessageCallback(
            lambda _, status, category, message: request.log(
                status, (message or b"").decode(errors="replace")
            )
        )
        resources = f"{request.resources}{os.sep}"
        self._texts = [text.encode() for text in (request.name, request.description.token, resources)]
        common = (*self._texts, False, self._logs_everything)
        if request.interface == CO_SIMULATION:
            self._names = {"EnterContinuousTimeMode": "EnterStepMode"}
            try:
                self._instantiate_for_steps(common, request.event_mode)
            except ModelError:  # some declare an event mode that they do not have
                if not request.event_mode or request.description.clocks:
                    raise
                self._instantiate_for_steps(common, event_mode=False)
                self.skipped = ("EnterEventMode", "UpdateDiscreteStates", "EnterContinuousTimeMode")
            self._do_step = self.function("DoStep")
        else:
            self._instantiate("InstantiateModelExchange", *common, None, self._logger)
        self.report = StepReport()
        fields = (StepReport.event, StepReport.terminate, StepReport.early, StepReport.time)
        self._outcomes = [c.byref(self.report, field.offset) for field in fields]

    def _instantiate_for_steps(self, common: tuple[Any, ...], event_mode: bool) -> None:
        """Without event mode and early return, the FMU handles its events inside a step."""
        options = (event_mode, event_mode, None, c.c_size_t(0))
        self._instantiate("InstantiateCoSimulation", *common, *options, None, self._logger, None)

    def c_type(self, type_name: str) -> Any:
        return getattr(fmi3, f"fmi3{type_name}")

    def enter_initialization(self, start: float, stop: float, settings: Settings) -> None:
        if any(variable.causality == "structuralParameter" for variable in settings):
            self.call("EnterConfigurationMode")
            self._set_all(settings, lambda variable: variable.causality == "structuralParameter")
            self.call("ExitConfigurationMode")
        self._set_all(settings, lambda variable: variable.causality not in ("input", "structuralParameter"))
        self.call("EnterInitializationMode", *self._tolerance(), c.c_double(start), *self._stop(start, stop))
        self._set_all(settings, lambda variable: variable.causality == "input")

    def step(self, time: float, size: float, is_final: bool = True) -> int:
        status = self._do_step(self.component, c.c_double(time), c.c_double(size), is_final, *self._outcomes)
        return ENDED if self.report.terminate and status < ERROR else status

    def end_time(self, status: int) -> float | None:
        return self.report.time if status == ENDED else None

    def _update_discrete_states(self) -> list[float]:
        flags = [c.c_bool() for _ in range(5)]
        time = c.c_double()
        self.call("UpdateDiscreteStates", *map(c.byref, flags), c.byref(time))
        again, terminate, _, _, has_next_time = flags
        return [again.value, terminate.value, has_next_time.value, time.value]
