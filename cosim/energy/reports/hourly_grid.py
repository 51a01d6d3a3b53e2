"""The heat map of the grid's power in each hour of each day."""

import numpy as np

from cosim.energy.accounts.steps import Steps
from cosim.energy.reports.colours import SUN
from cosim.master.plan import Plan
from cosim.reports.figures import Figure, figure, packed
from cosim.reports.overview import local_time
from fmus.arithmetic import DAY

_MOST_DAYS = 3700


class HourlyGrid:
    """Adds up the grid's energy by local hour. It needs dates, and steps of at most an hour."""

    def __init__(self, plan: Plan) -> None:
        clock = plan.clock
        ends = np.array([clock.start, clock.stop - clock.step / 2], dtype=float)
        first_day, last_day = local_time(plan, ends) // DAY
        can_be_drawn = clock.origin is not None and clock.step <= 3600 and last_day - first_day < _MOST_DAYS
        self._plan = plan
        self._first_day = int(first_day)  # since 1970
        self._days = int(last_day - first_day + 1) if can_be_drawn else 0
        self._energy = np.zeros(24 * self._days)  # in kWh
        self._hours = np.zeros(24 * self._days)  # of the steps that fell into each hour

    def add(self, steps: Steps) -> None:
        """Takes the chunk that `steps` shows. A step counts in the hour in which its middle lies."""
        if not self._days:
            return
        size = len(self._energy)
        has_length = steps.hours > 0
        middles = (steps.times[1:] + steps.times[:-1])[has_length] / 2
        hours = local_time(self._plan, middles) // 3600 - 24 * self._first_day
        places = hours.astype(int).clip(0, size - 1)
        self._energy += np.bincount(places, steps.energy("grid.power")[has_length], size)
        self._hours += np.bincount(places, steps.hours[has_length], size)

    def figure(self) -> Figure | None:
        """The heat map, or None if the run cannot have one."""
        if not self._days:
            return None
        with np.errstate(invalid="ignore"):
            power = (self._energy / self._hours).reshape(-1, 24).T
        days = (self._first_day + np.arange(self._days)).astype("datetime64[D]")
        heat = {
            "type": "heatmap",
            "z": packed(power.ravel()) | {"shape": f"24,{self._days}"},
            "x": np.datetime_as_string(days).tolist(),
            "y": list(range(24)),
            "zmid": 0,
            "colorscale": [[0, SUN], [0.5, "#ffffff"], [1, "#0b3f86"]],
            "colorbar": {"title": {"text": "kW"}, "thickness": 12},
            "hovertemplate": "%{x}, from %{y}:00: %{z:.2f} kW<extra></extra>",
        }
        return figure([heat], "", "Hour of the day", yaxis={"dtick": 6})
