"""A device that runs to its end once it has started, such as a dishwasher."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cosim.energy.control.optimum.programme.linear_device import ROUNDING, LinearDevice
from cosim.energy.linear_programme import LinearProgramme, Terms, sums_by
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.devices.planning import ALL, DeviceModel


class _Cycle(NamedTuple):
    """One way in which it can run."""

    window: int  # the first step of the window that it is in
    steps: Any
    powers: Array


class UnbrokenDevice(LinearDevice):
    """Between two moments at which all its paths meet, it runs one cycle. A window is such a time in which it
    has a choice. Each start is tried on the device's own equations."""

    def __init__(self, model: DeviceModel, situations: Array) -> None:
        super().__init__(model, situations)
        path = self._path()
        late_states, latest = self._simulate(path, 0)
        early_states, earliest = self._simulate(path, ALL)
        paths_meet = np.abs(late_states - early_states)[:, :-1].max(axis=0) < ROUNDING
        meetings = np.append(np.flatnonzero(paths_meet), self._steps)
        differs = np.abs(latest - earliest) > ROUNDING
        windows = [
            slice(first, end) for first, end in pairwise(meetings.tolist()) if differs[first:end].any()
        ]
        self.span = max((window.stop - window.start for window in windows), default=0)

        cycles = self._cycles(path, meetings, windows)
        self._windows = np.array([cycle.window for cycle in cycles], int)
        steps = np.concatenate([np.empty(0, int), *(cycle.steps for cycle in cycles)])
        powers = np.concatenate([np.empty(0), *(cycle.powers for cycle in cycles)])
        numbers = np.repeat(np.arange(len(cycles)), [len(cycle.steps) for cycle in cycles])
        self._powers = sparse.csr_array((powers, (steps, numbers)), shape=(self._steps, len(cycles)))

        self.usual = latest
        self.least = latest.copy()  # which is its power where it has no choice
        for window in windows:
            self.least[window] = 0
        self.most = self.least.copy()
        np.maximum.at(self.most, steps, powers)
        self.firm = self.most

    def _cycles(self, path: ca.Function, meetings: Any, windows: list[slice]) -> list[_Cycle]:
        """Returns the different cycles that follow from asking it to start after each delay."""
        since_meeting = np.arange(self._steps) - np.repeat(meetings[:-1], np.diff(meetings))
        cycles: dict[tuple[int, bytes, bytes], _Cycle] = {}
        for delay in range(self.span + 1):
            _, power = self._simulate(path, ALL * (since_meeting >= delay))
            for window in windows:
                busy = window.start + np.flatnonzero(power[window])
                identity = window.start, busy.tobytes(), power[busy].tobytes()
                cycles.setdefault(identity, _Cycle(window.start, busy, power[busy]))
        return list(cycles.values())

    def add_to(self, programme: LinearProgramme, penalty: Array, wasting_pays: NDArray[np.bool_]) -> Terms:
        """Exactly one cycle is chosen in each window."""
        chosen = programme.add_variables("cycle chosen", highest=1, is_whole=True, steps=self._windows)
        firsts, window = np.unique(self._windows, return_inverse=True)
        in_window = sums_by(window, np.ones(len(window)), len(firsts))
        programme.add_constraints("one cycle a window", {chosen: in_window}, equal_to=1, rows=len(firsts))
        fixed = programme.add_variables("power without a choice", lowest=self.least, highest=self.least)
        return {chosen: self._powers, fixed: 1}
