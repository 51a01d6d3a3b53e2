"""The part of a sweep's report on what its homes together ask of the grid."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from cosim.energy.reports.pages import template
from cosim.reports.figures import PALETTE, figure, line
from cosim.reports.section import Content
from fmus.declaration import Array
from fmus.wording import show_number

_MOST_GROUPS = 8


class _DrawnGroup(NamedTuple):
    ratio: float  # of the peak to the average
    name: str
    mean_day: pd.Series  # in kW, by the hour of the day
    descending: Array  # the power in every step, from the highest down


class CombinedLoadSection:
    """Of many groups of homes, it draws those with the lowest and the highest peak-to-average ratio."""

    def __init__(self) -> None:
        self._groups: list[_DrawnGroup] = []

    def add(self, labels: Mapping[str, Any], ratio: float, times: pd.DatetimeIndex, imported: Array) -> None:
        """Takes a group's import in kW, in the steps that start at these local times."""
        if any(
            abs(ratio / other.ratio - 1) < 1e-3 for other in self._groups
        ):  # as where only a price differs
            return
        quarter_hours = (times.hour + times.minute // 15 / 4).to_numpy()
        mean_day = pd.Series(imported).groupby(quarter_hours).mean()
        values = [show_number(value) if isinstance(value, float) else str(value) for value in labels.values()]
        name = f"{', '.join(values) or 'All homes'} (ratio {ratio:.2f})"
        self._groups.append(_DrawnGroup(ratio, name, mean_day, np.sort(imported)[::-1]))
        self._groups.sort(key=lambda group: group.ratio)
        if len(self._groups) > _MOST_GROUPS:
            del self._groups[_MOST_GROUPS // 2]

    def content(self) -> Content | None:
        """The mean day and the duration curve, or None if there is no group to draw."""
        if not self._groups:
            return None
        days = []
        durations = []
        for colour, group in zip(PALETTE, self._groups, strict=False):
            shares = np.linspace(0, 100, len(group.descending))
            days.append(line(group.name, group.mean_day.index, group.mean_day, colour))
            durations.append(line(group.name, shares, group.descending, colour, most=1000))
        beside = {"legend": {"orientation": "v", "x": 1.01, "y": 1, "yanchor": "top"}, "showlegend": True}
        figures = {
            "day": figure(days, "Hour of the day", "Mean import, kW", xaxis={"dtick": 3}, **beside),
            "duration": figure(durations, "Share of the time, %", "Import exceeded, kW", **beside),
        }
        return Content(html=Markup(template("combined_load.html").render()), figures=figures)
