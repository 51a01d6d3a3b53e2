"""How far a run's forecasts were from what then happened."""

import numpy as np

from cosim.energy.accounts.steps import Steps
from fmus.declaration import Array

_SERIES = ("load", "pv")


def sampled_slots(edges: Array) -> list[int]:
    """The slots whose errors are measured: the next, the one in the middle of the horizon, and the last."""
    middle = int(np.searchsorted(edges, edges[-1] / 2, "right")) - 1
    return sorted({1, max(middle, 1), len(edges) - 2})


def ahead_port(series: str, slot: int) -> str:
    """The output of a forecast block that has "load" or "pv" for a slot, which counts from 0."""
    return f"{series}_ahead[{slot + 1}]"


def lead_key(seconds: float) -> str:
    """The summary's key for a time ahead: one quantity that programs can read, as "1395 min" or "2.5 h"."""
    if seconds > 7200 and seconds % 3600 == 1800:
        return f"{seconds / 3600:.12g} h"
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= size and seconds % size == 0:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.12g} s"


class _SlotErrors:
    """The errors of the forecasts for one slot, which lasts from `begin` to `end` seconds ahead."""

    def __init__(self, begin: float, end: float) -> None:
        self.begin = begin
        self._end = end
        self._pending = np.empty((2, 0))  # when each forecast was made, and the power that it gave
        self._squares = 0.0
        self.count = 0

    def add(self, forecasts: Array, times: Array, energy: Array) -> None:
        """Takes new forecasts, and judges those whose slot has passed by the `energy` up to each time."""
        pending = np.hstack([self._pending, forecasts])
        made, expected = pending
        begin = made + self.begin
        end = made + self._end
        passed = end <= times[-1]
        in_slot = np.interp(end[passed], times, energy) - np.interp(begin[passed], times, energy)
        errors = expected[passed] - 3600 * in_slot / (end - begin)[passed]
        self._squares += (errors**2).sum()
        self.count += len(errors)
        self._pending = pending[:, ~passed]

    def root_mean_square(self) -> float:
        return float(np.sqrt(self._squares / self.count))


class ForecastErrors:
    """Keeps each forecast, and the energy since, only until its slot has passed.

    Forecasts are made every `step` seconds from `start`, for slots with these `edges` in seconds ahead."""

    def __init__(self, edges: Array, start: float, step: float) -> None:
        self._horizon = edges[-1]
        self._start = start
        self._step = step
        self._times = np.array([start])
        self._energy = {series: np.zeros(1) for series in _SERIES}  # from the start up to each of those times
        self._slots = {
            (series, slot): _SlotErrors(edges[slot], edges[slot + 1])
            for series in _SERIES
            for slot in sampled_slots(edges)
        }

    def add(self, steps: Steps) -> None:
        """Takes the chunk that `steps` shows."""
        is_recent = self._times >= self._times[-1] - self._horizon - self._step
        self._times = np.append(self._times[is_recent], steps.times[1:])
        for series in _SERIES:
            known = self._energy[series][is_recent]
            since = np.append(known[-1], steps.energy(f"forecast.{series}")).cumsum()
            self._energy[series] = np.append(known[:-1], since)
        starts = steps.times[:-1]
        decisions = (starts - self._start) / self._step
        is_decision = np.abs(decisions - decisions.round()) < 1e-6
        for (series, slot), errors in self._slots.items():
            forecasts = np.array([starts, steps.mean(f"forecast.{ahead_port(series, slot)}")])
            errors.add(forecasts[:, is_decision], self._times, self._energy[series])

    def summary(self) -> dict[str, dict[str, float]]:
        """The root mean square error of load and PV in kW, by how far ahead the slot starts."""
        summary: dict[str, dict[str, float]] = {series: {} for series in _SERIES}
        for (series, _), errors in self._slots.items():
            if errors.count:
                summary[series][lead_key(errors.begin)] = errors.root_mean_square()
        return summary
