"""The maps of what happened in each hour of each day: the grid's power, and the battery's mode."""

from typing import Any

import numpy as np

from cosim.energy.accounts.steps import Steps
from cosim.energy.reports.colours import BATTERY, GRID, LOST, SUN
from cosim.master.plan import Plan
from cosim.reports.colours import GROUND, INK, mixed
from cosim.reports.figures import Figure, figure, packed
from cosim.reports.overview import local_time
from fmus.arithmetic import DAY
from fmus.declaration import Array
from fmus.energy.band import MODES

_MOST_DAYS = 3700
_MODE_COLOURS = (
    BATTERY,
    mixed(GRID, 30, GROUND),
    GRID,
    mixed(SUN, 35, GROUND),
    SUN,
    LOST,
)  # in the order of MODES


class HourlyMaps:
    """Adds up by local hour. It needs dates, and steps of at most an hour. `mode` is a signal's name."""

    def __init__(self, plan: Plan, mode: str | None) -> None:
        clock = plan.clock
        ends = np.array([clock.start, clock.stop - clock.step / 2], dtype=float)
        first_day, last_day = local_time(plan, ends) // DAY
        can_be_drawn = clock.origin is not None and clock.step <= 3600 and last_day - first_day < _MOST_DAYS
        self._plan = plan
        self._mode = mode
        self._first_day = int(first_day)  # since 1970
        self._days = int(last_day - first_day + 1) if can_be_drawn else 0
        self._energy = np.zeros(24 * self._days)  # in kWh
        self._hours = np.zeros((24 * self._days, len(MODES)))  # of the steps in each hour, by mode

    def add(self, steps: Steps) -> None:
        """Takes the chunk that `steps` shows. A step counts in the hour in which its middle lies."""
        if not self._days:
            return
        size = len(self._energy)
        has_length = steps.hours > 0
        middles = (steps.times[1:] + steps.times[:-1])[has_length] / 2
        hours = local_time(self._plan, middles) // 3600 - 24 * self._first_day
        places = hours.astype(int).clip(0, size - 1)
        modes = steps.mean(self._mode or "")[has_length].round().astype(int)
        self._energy += np.bincount(places, steps.energy("grid.power")[has_length], size)
        by_mode = np.bincount(len(MODES) * places + modes, steps.hours[has_length], self._hours.size)
        self._hours += by_mode.reshape(size, -1)

    def figures(self) -> dict[str, Figure]:
        """Those that the run can have, by their ids. A battery that kept to one mode has no map."""
        if not self._days:
            return {}
        hours = self._hours.sum(axis=1)
        with np.errstate(invalid="ignore"):
            power = self._energy / hours
        figures = {
            "hours": self._map(
                power,
                zmid=0,
                colorscale=[[0, SUN], [0.5, GROUND], [1, mixed(GRID, 65, INK)]],
                colorbar={"title": {"text": "kW"}, "thickness": 12},
                hovertemplate="%{x}, from %{y}:00: %{z:.2f} kW<extra></extra>",
            )
        }
        if np.count_nonzero(self._hours.sum(axis=0)) > 1:
            count = len(MODES)
            figures["modes"] = self._map(
                np.where(hours > 0, self._hours.argmax(axis=1), np.nan),
                zmin=-0.5,
                zmax=count - 0.5,
                colorscale=[
                    [(i + end) / count, each] for i, each in enumerate(_MODE_COLOURS) for end in (0, 1)
                ],
                colorbar={"tickvals": list(range(count)), "ticktext": MODES, "thickness": 12},
                hovertemplate="%{x}, from %{y}:00<extra></extra>",
            )
        return figures

    def _map(self, values: Array, **style: Any) -> Figure:
        days = (self._first_day + np.arange(self._days)).astype("datetime64[D]")
        heat = {
            "type": "heatmap",
            "z": packed(values.reshape(-1, 24).T.ravel()) | {"shape": f"24,{self._days}"},
            "x": np.datetime_as_string(days).tolist(),
            "y": list(range(24)),
        }
        return figure([heat | style], "", "Hour of the day", yaxis={"dtick": 6})
