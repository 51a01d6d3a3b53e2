"""Forecasts from outside, and what of them is known at each hour.

Time is divided into cells of equal width. Each hour has a page, with what is then known of the cells to come.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

from cosim.energy.control.forecast_keys import TIME_OF_DAY, OutsideKeys
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.presimulation import means_over
from cosim.scenario.series import issues_of, whole_series
from cosim.scenario.table import Table
from cosim.scenario.times import require_local_time
from fmus.arithmetic import HOUR
from fmus.declaration import Array, Staircase

_MOST_VALUES = 50_000_000  # on all the pages of one signal
_NARROWEST_CELL = 900.0  # seconds
_LEAST_COVERAGE = 0.9  # of the run, below which a forecast gets a warning
_SLACK = 1e-6  # seconds, by which times may differ and count as equal


@dataclass(frozen=True)
class Knowledge:
    """`pages[i, j]` is what is known at the start of hour `first + i` of the j-th cell from then, or NaN."""

    first: int
    width: float  # of a cell, in seconds
    pages: Array

    def since(self, hour: int) -> Array:
        """The pages from this hour on."""
        return self.pages[hour - self.first :]

    def latest(self) -> Staircase:
        """For each time, what was known of it in its own hour."""
        values = self.pages[:, : round(HOUR / self.width)].ravel()
        return Staircase(self.first * HOUR + self.width * np.arange(len(values) + 1), values)


class Calendar:
    """Fills pages for the hours from `first` to the run's end. Each reaches `reach` seconds past its hour."""

    def __init__(self, context: Context, first: int, reach: float, width: float) -> None:
        self._context = context
        self._first = first
        self._width = width
        self._hours = HOUR * np.arange(first, math.ceil(context.clock.stop / 3600) + 1)  # in seconds
        per_hour = round(HOUR / width)
        self._page_length = per_hour * (math.ceil(reach / HOUR) + 1)
        if len(self._hours) * self._page_length > _MOST_VALUES:
            raise InputError(
                context.wiring.name,
                f"what is known in each hour of the run would be more than the limit of {_MOST_VALUES:,} "
                "values; shorten the horizon or the run",
            )
        self._first_cells = per_hour * np.arange(len(self._hours))  # of each page
        self._edges = first * HOUR + width * np.arange(self._first_cells[-1] + self._page_length + 1)

    def read(self, keys: OutsideKeys, unit: str | None) -> Knowledge:
        """What is known of the forecast that these keys name, in `unit` or else in its own."""
        table = keys.table
        context = self._context
        if ("known" in keys) == ("issued" in keys):
            advice = 'known = "24 h" says how long before its time a value may be used'
            raise keys.error(
                "known", f"give either this or issued; {advice}, and issued names a column of times"
            )
        if "issued" in keys:
            found = self._of_issues(issues_of(table, context, unit))
        elif "signal" in keys:
            found = self.published(self._signal(table, unit), table, "known")
        else:
            found = self.published(whole_series(table, context, unit), table, "known")
        of_present = found.since(math.floor(context.clock.start / 3600))[:-1, 0]
        coverage = float(np.mean(~np.isnan(of_present)))
        if coverage < _LEAST_COVERAGE:
            problem = f"this forecast is there for only {coverage:.0%} of the run"
            context.warnings.append(f"{table.origin}: {problem}; the rest is predicted from the past")
        return found

    def _signal(self, table: Table, unit: str | None) -> Staircase:
        """The values of the port that the key `signal` names, over all the cells."""
        wiring = self._context.wiring
        wanted = {"forecast": (wiring.signal(table, "signal"), unit)}
        before = float(self._context.clock.start) - self._edges[0]
        signals = wiring.presimulate(wanted, before=before, after=self._page_length * self._width)
        return signals.staircase("forecast")

    def published(self, series: Staircase, table: Table, key: str) -> Knowledge:
        """What is known of values that never change once they are published. The key says when that is."""
        values = self._cell_means(series)
        # A cell is known once the last of the series' values in it is.
        last_in_cell = np.searchsorted(series.edges, self._edges[1:] - _SLACK) - 1
        last_in_cell = np.clip(last_in_cell, 0, len(series.values) - 1)
        known_from = _known_from(series.edges[:-1], table, key, self._context)[last_in_cell]
        cells = self._first_cells[:, None] + np.arange(self._page_length)
        pages = np.where(known_from[cells] <= self._hours[:, None] + _SLACK, values[cells], np.nan)
        return Knowledge(self._first, self._width, pages)

    def _of_issues(self, issues: Iterator[tuple[float, Staircase]]) -> Knowledge:
        """What is known of a forecast that is issued again and again, from each issue with its time."""
        newest = np.full(len(self._edges) - 1, np.nan)
        pages = np.empty((len(self._hours), self._page_length))
        coming = next(issues, None)
        for page, hour, first_cell in zip(pages, self._hours, self._first_cells, strict=True):
            while coming and coming[0] <= hour + _SLACK:
                self._overwrite(newest, coming[1])
                coming = next(issues, None)
            page[:] = newest[first_cell : first_cell + self._page_length]
        return Knowledge(self._first, self._width, pages)

    def _overwrite(self, cells: Array, issue: Staircase) -> None:
        """Puts an issue's values into those of all the cells that it covers."""
        first, last = np.searchsorted(self._edges, [issue.edges[0] - _SLACK, issue.edges[-1] + _SLACK])
        if last - first > 1:
            values = self._cell_means(issue, slice(first, last))
            np.copyto(cells[first : last - 1], values, where=~np.isnan(values))

    def _cell_means(self, series: Staircase, which_edges: slice = slice(None)) -> Array:
        """A series' mean in each cell, or NaN unless it has a value for all of that cell."""
        edges = self._edges[which_edges]
        has_no_gap = means_over(Staircase(series.edges, 1.0 * np.isnan(series.values)), edges) < 1e-9
        is_inside = (edges[:-1] >= series.edges[0] - _SLACK) & (edges[1:] <= series.edges[-1] + _SLACK)
        means = means_over(Staircase(series.edges, np.nan_to_num(series.values)), edges)
        return np.where(has_no_gap & is_inside, means, np.nan)


def cell_width(context: Context) -> float:
    """The seconds in a cell, which is as near to the block's step as divides an hour."""
    step = float(context.step)
    if step >= _NARROWEST_CELL and HOUR % step == 0:
        return step
    return HOUR if step % HOUR == 0 else _NARROWEST_CELL


def time_of_day(given: object) -> time | None:
    """The time that a value such as "13:00" stands for, or None if it is no time of day."""
    found = re.fullmatch(TIME_OF_DAY, str(given))
    return time(int(found[1]), int(found[2])) if found else None


def _known_from(starts: Array, table: Table, key: str, context: Context) -> Array:
    """The time from which each value is known, given their starts.

    The key has a time ahead, or a local time of day on the day before."""
    publication = time_of_day(table.get(key))
    if publication is None:
        lead = float(table.duration(key, positive=False) or 0)
        if lead < 0:
            raise table.error(
                key, 'it must be a time ahead, such as "24 h", or a time of day such as "13:00"'
            )
        return starts - lead
    zone = require_local_time(context, table.place(key), "a time of day")
    assert context.clock.origin is not None
    origin = context.clock.origin.timestamp()
    first = datetime.fromtimestamp(origin + starts[0], zone).date()
    last = datetime.fromtimestamp(origin + starts[-1], zone).date()
    days = [first + timedelta(number) for number in range(-1, (last - first).days + 1)]

    def on_each_day(moment: time) -> Array:
        return np.array([datetime.combine(day, moment, zone).timestamp() for day in days]) - origin

    own_day = np.searchsorted(on_each_day(time()), starts + _SLACK) - 1
    return on_each_day(publication)[own_day - 1]


def as_series(known: list[Knowledge], hour: int) -> dict[str, Staircase]:
    """The two series of a `SiteForecast`, with each hour's pages of all signals end to end from `hour` on."""
    if not known:
        nothing = Staircase(np.array([0.0, 1]), np.zeros(1))
        return {"outside_values": nothing, "outside_share": nothing}
    pages = np.hstack([each.since(hour) for each in known])
    values = pages.ravel()
    edges = known[0].width * (hour * pages.shape[1] + np.arange(values.size + 1.0))

    def merged(levels: Array) -> Staircase:
        changes = np.flatnonzero(np.append(True, levels[1:] != levels[:-1]))
        return Staircase(edges[np.append(changes, -1)], levels[changes])

    return {"outside_values": merged(np.nan_to_num(values)), "outside_share": merged(1.0 * ~np.isnan(values))}
