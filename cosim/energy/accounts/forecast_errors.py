"""How far a run's forecasts were from what then happened."""

import numpy as np

from cosim.clock import show_duration
from cosim.energy.accounts.steps import Steps
from fmus.declaration import Array


def sampled_slots(edges: Array) -> list[int]:
    """The next slot, the one in the middle of the horizon, and the last."""
    middle = int(np.searchsorted(edges, edges[-1] / 2, "right")) - 1
    return sorted({1, max(middle, 1), len(edges) - 2})


class ForecastErrors:
    """Keeps each forecast, and the energy since, only until its slot has passed."""

    def __init__(self, edges: Array, start: float, step: float) -> None:
        self._edges, self._start, self._step = edges, start, step
        self._keys = [(name, slot) for name in ("load", "pv") for slot in sampled_slots(edges)]
        self._times = np.array([start])
        self._energy = {"load": np.zeros(1), "pv": np.zeros(1)}  # from the start up to each of those times
        self._open = {key: np.empty((2, 0)) for key in self._keys}  # when each was made, and what it said
        self._squares, self._counts = dict.fromkeys(self._keys, 0.0), dict.fromkeys(self._keys, 0)

    def add(self, steps: Steps) -> None:
        recent = self._times >= self._times[-1] - self._edges[-1] - self._step
        self._times = np.append(self._times[recent], steps.times[1:])
        for name in ("load", "pv"):
            known = self._energy[name][recent]
            self._energy[name] = np.append(
                known[:-1], np.append(known[-1], steps.energy(f"forecast.{name}")).cumsum()
            )
        decisions = (steps.times[:-1] - self._start) / self._step
        fresh = np.abs(decisions - decisions.round()) < 1e-6
        for key in self._keys:
            name, slot = key
            new = np.array([steps.times[:-1], steps.mean(f"forecast.{name}_ahead[{slot + 1}]")])[:, fresh]
            made, said = pending = np.hstack([self._open[key], new])
            begin, end = made + self._edges[slot], made + self._edges[slot + 1]
            passed = end <= self._times[-1]
            first, last = (np.interp(time[passed], self._times, self._energy[name]) for time in (begin, end))
            errors = said[passed] - 3600 * (last - first) / (end - begin)[passed]
            self._squares[key] += (errors**2).sum()
            self._counts[key] += len(errors)
            self._open[key] = pending[:, ~passed]

    def summary(self) -> dict[str, dict[str, float]]:
        """The root mean square error of load and PV, by how far ahead the slot starts."""
        errors: dict[str, dict[str, float]] = {"load": {}, "pv": {}}
        for name, slot in self._keys:
            if count := self._counts[name, slot]:
                errors[name][show_duration(self._edges[slot])] = float(
                    np.sqrt(self._squares[name, slot] / count)
                )
        return errors
