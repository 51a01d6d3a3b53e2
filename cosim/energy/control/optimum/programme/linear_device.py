"""A device over a whole run, as rows of a linear programme that are read off its own equations.

Asking a device for nothing and for everything gives two paths. No controller can take it beyond them, as it
keeps its own bounds, so a programme that allows all between them gives a lower bound on the bill.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.energy.linear_programme import LinearProgramme, Terms
from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED
from fmus.declaration import Array
from fmus.energy.devices.planning import DeviceModel

ROUNDING = 1e-7  # by which two states or powers may differ and count as the same


class LinearDevice(ABC):
    """What the programme needs to know of any device. Powers are in kW, for each step."""

    least: Array
    most: Array
    firm: Array  # that it takes whether the site has it or not
    usual: Array  # if it is asked for nothing
    is_exact = True  # the rows allow all that its equations do
    may_fall_short = False  # of its need, under some controller
    span = 0  # the most steps that one choice covers

    def __init__(self, model: DeviceModel, situations: Array) -> None:
        self._model = model
        self._situations = situations
        self._steps = situations.shape[1]
        self._start = model.first_state(situations[:, 0]).full()

    @abstractmethod
    def add_to(self, programme: LinearProgramme, penalty: Array, wasting_pays: NDArray[np.bool_]) -> Terms:
        """Adds its families, and returns its power. `penalty` is the price of missing a need."""

    def _path(self, *, throttles: bool = False) -> ca.Function:
        """Returns the function that takes it through all steps."""
        return self._model.transition(throttles=throttles).mapaccum(self._steps)

    def _simulate(self, path: ca.Function, request: Any, available: Any = UNLIMITED) -> tuple[Array, Array]:
        """Returns the states at the start and after each step, and the powers."""
        rows = (np.reshape(each, (1, -1)) for each in (request, available, UNLIMITED))
        states, power, _ = path(self._start, *rows, self._situations, self._model.parameters())
        return np.hstack([self._start, states.full()]), power.full().ravel()
