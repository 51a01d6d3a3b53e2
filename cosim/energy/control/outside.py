"""Forecasts from outside, and what of them is known at each hour."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.presimulation import means_over
from cosim.scenario.series import SERIES_KEYS, issues_of, whole_series
from cosim.scenario.table import Table
from cosim.scenario.times import require_local_time
from fmus.arithmetic import HOUR
from fmus.declaration import Array, Staircase

_MOST_VALUES = 50_000_000  # on all the pages of one signal
OUTSIDE_KEYS = (*(key for key in SERIES_KEYS if key != "gaps"), "known", "issued", "signal")


@dataclass(frozen=True)
class Knowledge:
    """`pages[i, j]` is what is known at the start of hour `first + i` of the j-th cell from then, or NaN."""

    first: int
    width: float  # of a cell, in seconds
    pages: Array

    def since(self, hour: int) -> Array:
        return self.pages[hour - self.first :]

    def latest(self) -> Staircase:
        """For each time, what was known in its own hour."""
        values = self.pages[:, : round(HOUR / self.width)].ravel()
        return Staircase(self.first * HOUR + self.width * np.arange(len(values) + 1), values)


class Calendar:
    """Pages for the hours from `first` to the run's end, each of which reaches `reach` seconds beyond it."""

    def __init__(self, context: Context, first: int, reach: float, width: float) -> None:
        self._context, self._first, self._width = context, first, width
        self._hours = HOUR * np.arange(first, math.ceil(context.clock.stop / 3600) + 1)
        per_hour, self._length = round(HOUR / width), round(HOUR / width) * (math.ceil(reach / HOUR) + 1)
        if len(self._hours) * self._length > _MOST_VALUES:
            raise InputError(
                context.wiring.name,
                f"what is known in each hour of the run would be more than the limit of {_MOST_VALUES:,} "
                "values; shorten the horizon or the run",
            )
        self._starts = per_hour * np.arange(len(self._hours))
        self._edges = first * HOUR + width * np.arange(self._starts[-1] + self._length + 1)

    def read(self, table: Table, unit: str | None) -> Knowledge:
        table, context = table.allow(OUTSIDE_KEYS), self._context
        if ("known" in table) == ("issued" in table):
            advice = 'known = "24 h" says how long before its time a value may be used'
            raise table.error(
                "known", f"give either this or issued; {advice}, and issued names a column of times"
            )
        if "issued" in table:
            found = self._of_issues(issues_of(table, context, unit))
        elif "signal" in table:
            wanted = {"it": (context.wiring.signal(table, "signal"), unit)}
            before = float(context.clock.start) - self._edges[0]
            signals = context.wiring.presimulate(wanted, before=before, after=self._length * self._width)
            found = self.published(signals.staircase("it"), table, "known")
        else:
            found = self.published(whole_series(table, context, unit), table, "known")
        now = found.since(math.floor(context.clock.start / 3600))[:-1, 0]
        if (share := float(np.mean(~np.isnan(now)))) < 0.9:
            problem = f"this forecast is there for only {share:.0%} of the run"
            context.warnings.append(f"{table.origin}: {problem}; the rest is predicted from the past")
        return found

    def published(self, series: Staircase, table: Table, key: str) -> Knowledge:
        """Of values that never change once they are known. The key says when that is."""
        values = self._cells(series)
        newest = np.clip(np.searchsorted(series.edges, self._edges[1:] - 1e-6) - 1, 0, len(series.values) - 1)
        known = _known_from(series.edges[:-1], table, key, self._context)[newest]
        cells = self._starts[:, None] + np.arange(self._length)
        pages = np.where(known[cells] <= self._hours[:, None] + 1e-6, values[cells], np.nan)
        return Knowledge(self._first, self._width, pages)

    def _of_issues(self, issues: Iterator[tuple[float, Staircase]]) -> Knowledge:
        newest, pages = np.full(len(self._edges) - 1, np.nan), np.empty((len(self._hours), self._length))
        coming = next(issues, None)
        for page, hour, start in zip(pages, self._hours, self._starts, strict=True):
            while coming and coming[0] <= hour + 1e-6:
                first, last = np.searchsorted(self._edges, coming[1].edges[[0, -1]] + [-1e-6, 1e-6])
                if last - first > 1:
                    values, old = self._cells(coming[1], slice(first, last)), newest[first : last - 1]
                    old[:] = np.where(np.isnan(values), old, values)
                coming = next(issues, None)
            page[:] = newest[start : start + self._length]
        return Knowledge(self._first, self._width, pages)

    def _cells(self, series: Staircase, which: slice = slice(None)) -> Array:
        """NaN unless it has a value for all of the cell."""
        edges, missing = self._edges[which], np.isnan(series.values)
        whole = means_over(Staircase(series.edges, 1.0 * missing), edges) < 1e-9
        whole &= (edges[:-1] >= series.edges[0] - 1e-6) & (edges[1:] <= series.edges[-1] + 1e-6)
        return np.where(
            whole, means_over(Staircase(series.edges, np.nan_to_num(series.values)), edges), np.nan
        )


def cell_width(context: Context) -> float:
    step = float(context.step)
    return step if step >= 900 and HOUR % step == 0 else HOUR if step % HOUR == 0 else 900.0


def time_of_day(given: object) -> time | None:
    found = re.fullmatch(r"\s*([01]?\d|2[0-3]):([0-5]\d)(:00)?\s*", str(given))
    return time(int(found[1]), int(found[2])) if found else None


def _known_from(starts: Array, table: Table, key: str, context: Context) -> Array:
    """A time of day is one on the day before, in local time."""
    if (at := time_of_day(table.get(key))) is None:
        lead = float(table.duration(key, positive=False) or 0)
        if lead < 0:
            raise table.error(
                key, 'it must be a time ahead, such as "24 h", or a time of day such as "13:00"'
            )
        return starts - lead
    zone, origin = require_local_time(context, table.place(key), "a time of day"), context.clock.origin
    assert origin is not None
    first, last = (datetime.fromtimestamp(origin.timestamp() + each, zone).date() for each in starts[[0, -1]])
    days = [first + timedelta(n) for n in range(-1, (last - first).days + 1)]
    midnights, issues = (
        np.array([datetime.combine(day, moment, zone).timestamp() for day in days]) - origin.timestamp()
        for moment in (time(), at)
    )
    return issues[np.searchsorted(midnights, starts + 1e-6) - 2]


def as_series(known: list[Knowledge], hour: int) -> dict[str, Staircase]:
    """For a `SiteForecast`: each hour's pages of all signals end to end, from that hour on."""
    if not known:
        return dict.fromkeys(("outside_values", "outside_share"), Staircase(np.array([0.0, 1]), np.zeros(1)))
    pages = np.hstack([each.since(hour) for each in known])
    values, width = pages.ravel(), known[0].width
    edges = width * (hour * pages.shape[1] + np.arange(values.size + 1.0))

    def merged(levels: Array) -> Staircase:
        changes = np.flatnonzero(np.append(True, levels[1:] != levels[:-1]))
        return Staircase(edges[np.append(changes, -1)], levels[changes])

    return {"outside_values": merged(np.nan_to_num(values)), "outside_share": merged(1.0 * ~np.isnan(values))}
