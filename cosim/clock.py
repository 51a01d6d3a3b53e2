"""The span and step of a run, as exact fractions of a second."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmus.wording import show_number

_DAY = 86400
_YEAR = 365 * _DAY
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLIEST, _LATEST = -1969 * _YEAR, 8030 * _YEAR  # seconds since 1970, within the years that datetime has
# Each with its seconds, and the most of it that people count before they go on to the next larger one.
_UNITS = (("d", _DAY, math.inf), ("h", 3600, 72), ("min", 60, 120))
_SHORT_UNITS = (("ms", 1e-3), ("\u00b5s", 1e-6), ("ns", 1e-9))


@dataclass(frozen=True)
class Clock:
    """The start, stop and step of a run, in seconds as the FMUs see them.

    In a calendar run, times count from `origin`, which is usually its start."""

    start: Fraction
    stop: Fraction
    step: Fraction
    origin: datetime | None = None  # in UTC
    timezone: tzinfo | None = None

    @property
    def steps(self) -> int:
        """The number of steps. The last is shorter if the step does not divide the span."""
        return -((self.start - self.stop) // self.step)

    def show(self, time: float | Fraction) -> str:
        """Returns a time as messages give it: a local date and time in a calendar run, and otherwise
        seconds."""
        if self.origin is None:
            return show_time(time)
        return show_moment(self.origin + timedelta(seconds=float(time)), self.timezone)


def wall_clock(seconds: NDArray[Any], zone: tzinfo | None) -> NDArray[Any]:
    """Returns seconds since 1970 as a zone's clocks show them, counted as if that were UTC."""
    if zone is None or not seconds.size:
        return seconds
    first, last = (int(time // _YEAR) for time in (seconds.min(), seconds.max()))
    changes, offsets = np.concatenate([_offsets(zone, year) for year in range(first, last + 1)]).T
    if (seconds[1:] >= seconds[:-1]).all():  # sorted times need no search of their own
        return seconds + np.repeat(offsets, np.diff(np.searchsorted(seconds, changes), append=len(seconds)))
    return seconds + offsets[np.searchsorted(changes, seconds, "right") - 1]


@lru_cache(maxsize=256)
def _offsets(zone: tzinfo, year: int) -> NDArray[np.int64]:
    """Returns rows of a time and the UTC offset that holds from then on, for a span of 365 days since 1970.

    Asking the zone about every row of a run would take as long as the run."""

    def offset_at(time: int) -> int:
        moment = _EPOCH + timedelta(seconds=min(max(time, _EARLIEST), _LATEST))
        offset = moment.astimezone(zone).utcoffset() or timedelta()
        return round(offset.total_seconds())

    def change_in(day: int, before: int) -> int:
        return day + bisect_left(range(day, day + _DAY), True, key=lambda time: offset_at(time) != before)

    offset = offset_at(year * _YEAR)
    rows = [(year * _YEAR, offset)]
    for day in range(year * _YEAR, (year + 1) * _YEAR, _DAY):
        next_offset = offset_at(day + _DAY)
        if next_offset != offset:
            rows.append((change_in(day, offset), next_offset))
            offset = next_offset
    return np.array(rows)


def show_moment(moment: datetime, timezone: tzinfo | None) -> str:
    """Returns a moment's date, time and offset in a time zone, or in UTC if there is none."""
    return moment.astimezone(timezone or UTC).isoformat(sep=" ")


def show_time(seconds: float | Fraction) -> str:
    """Returns a time of a run without dates, in the seconds by which its rows go."""
    return f"{show_number(seconds, 12)} s"


def show_duration(seconds: float | Fraction) -> str:
    """Returns a duration as people say it: "5 ms", "90 s", "2.5 h" or "23 h 15 min"."""
    if 0 < float(seconds) < 0.1:
        unit, size = next((each for each in _SHORT_UNITS if float(seconds) >= each[1]), _SHORT_UNITS[-1])
        return f"{show_number(seconds / size, 9)} {unit}"
    if not 0 < seconds < math.inf:
        return f"{show_number(seconds, 9)} s"
    if 2 * 3600 < seconds < 3 * _DAY and seconds % 3600 == 1800:
        return f"{show_number(seconds / 3600)} h"
    for unit, size, most in _UNITS:
        if seconds % size == 0 and seconds <= most * size:
            return f"{show_number(seconds / size)} {unit}"
    if seconds < 180:
        return f"{show_number(seconds, 9)} s"
    parts = []
    rest = round(Fraction(seconds), 6)
    for unit, size, _ in _UNITS:
        count, rest = divmod(rest, size)
        if count:
            parts.append(f"{show_number(count)} {unit}")
    if rest:
        parts.append(f"{show_number(rest, 9)} s")
    return " ".join(parts)


def time_unit(span: float | Fraction) -> tuple[str, float]:
    """Returns the unit in which a plot of so many seconds counts time, and the seconds in that unit."""
    for unit, size in (("d", _DAY), ("h", 3600), ("min", 60)):
        if span >= 10 * size:
            return unit, size
    return _SHORT_UNITS[0] if 0 < span < 0.1 else ("s", 1)
