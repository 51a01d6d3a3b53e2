"""Gives a Model Exchange FMU a solver, so that the master can step it like any other."""

import ctypes as c
import math
from typing import Any

import numpy as np

from cosim.fmi.binary import Binary
from cosim.fmi.instance import ENDED, OK, WARNING, Action, Group, ModelError, Settings, Texts
from cosim.fmi.integration import ROUNDING, StateIntegrator
from cosim.fmi.stepping import Stepped
from fmus.declaration import Array

MOST_EVENTS = 100_000  # in one step, and rounds of one event
# Some indicators tell only their sign, and a delay remembers only the solver's steps. So these are bounded.
_LEAST_SOLVER_STEPS = 500  # in a run


class ModelExchange(Stepped):
    """With time, state and step events. A change of input is an event at the start of the step."""

    def __init__(self, binary: Binary, tolerance: float, longest: float | None) -> None:
        super().__init__(binary)
        self._tolerance, self._longest = tolerance, longest
        self._writers: list[tuple[Array, Action]] = []
        self._time = 0.0
        self._next_event = math.inf
        self._inputs: list[list[float]] = []
        self._running = self._written = self._ended = False

    def enter_initialization(self, start: float, stop: float, settings: Settings) -> None:
        self._time, longest = start, self._longest or (stop - start) / _LEAST_SOLVER_STEPS
        self._integrator = StateIntegrator(self._fmu, self._tolerance, longest, self._sample)
        super().enter_initialization(start, stop, settings)

    def exit_initialization(self) -> None:
        super().exit_initialization()
        self._inputs, self._running = self._wanted_inputs(), True
        self._settle()

    def writer(self, group: Group, values: Array, texts: Texts) -> Action:
        write = super().writer(group, values, texts)
        self._writers.append((values[group.span], write))

        def write_in_time() -> int:
            """Once it runs, all inputs go in together, at the next step or reading."""
            self._written = self._running
            return OK if self._running else write()

        return write_in_time

    def reader(self, group: Group, values: Array, texts: Texts) -> Action:
        read = super().reader(group, values, texts)
        return lambda: self._take_inputs() or read()

    def _take_inputs(self) -> int:
        written, self._written = self._written, False
        if not written or self._ended or (inputs := self._wanted_inputs()) == self._inputs:
            return OK
        try:
            self._inputs = inputs
            self._fmu.change_mode("EventMode")
            for _, write in self._writers:
                if (status := write()) > WARNING:
                    return status
            self._settle()
        except ModelError as error:
            return self._fmu.logged(error)
        return OK

    def step(self, time: float, size: float) -> int:
        if status := self._take_inputs():
            return status
        try:
            self._advance(time + size)
        except ModelError as error:
            return self._fmu.logged(error)
        return ENDED if self._ended else OK

    def _advance(self, stop: float) -> None:
        length = stop - self._time
        rounding, self._means = ROUNDING * max(abs(stop), length), np.zeros(self._averaged)
        for _ in range(MOST_EVENTS):
            if self._ended or self._time >= stop:
                return
            timed = self._next_event <= stop + rounding
            target = max(self._next_event, self._time) if timed else stop
            if target - self._time > rounding:
                self._time, event, self._ended, integrals = self._integrator.advance(self._time, target)
                self._means += integrals / length
            else:
                self._time = target
                self._fmu.call("SetTime", c.c_double(target))
                event, self._ended = self._fmu.complete_integrator_step()
            if not self._ended and (event or self._time >= self._next_event):
                self._fmu.change_mode("EventMode")
                self._settle()
        raise ModelError(f"more than {MOST_EVENTS:,} events in one step: the model chatters")

    def _settle(self) -> None:
        """Event iteration. It leaves the FMU in continuous-time mode."""
        for _ in range(MOST_EVENTS):
            info = self._fmu.update_discrete_states()
            self._next_event = math.inf if info.next_time is None else info.next_time
            self._ended = info.terminate
            if info.terminate:
                return
            if not info.again:
                return self._fmu.change_mode("ContinuousTimeMode")
        raise ModelError("its event iteration does not settle")

    def _wanted_inputs(self) -> list[list[float]]:
        return [view.tolist() for view, _ in self._writers]

    def end_time(self, status: int) -> float | None:
        return self._time if status == ENDED else None

    def _own_state(self) -> Any:
        return [self._time, self._next_event, self._inputs, self._ended]

    def _take_state(self, state: Any) -> None:
        self._time, self._next_event, self._inputs, self._ended = state
