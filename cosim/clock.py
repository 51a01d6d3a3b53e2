"""The span and step of a run, as exact fractions of a second."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

_DAY, _YEAR = 86400, 365 * 86400
_EPOCH, _EARLIEST, _LATEST = (
    datetime(1970, 1, 1, tzinfo=UTC),
    -1969 * _YEAR,
    8030 * _YEAR,
)  # as datetime has years


@dataclass(frozen=True)
class Clock:
    """Times are those that the FMUs see. In a calendar run they count from `origin`, usually its start."""

    start: Fraction
    stop: Fraction
    step: Fraction
    origin: datetime | None = None  # in UTC
    timezone: tzinfo | None = None

    @property
    def steps(self) -> int:
        """The last step is shorter if the step does not divide the span."""
        return -((self.start - self.stop) // self.step)

    def show(self, time: float | Fraction) -> str:
        if self.origin is None:
            return f"{float(time):.12g} s"
        return show_moment(self.origin + timedelta(seconds=float(time)), self.timezone)


def wall_clock(seconds: NDArray[Any], zone: tzinfo | None) -> NDArray[Any]:
    """Times since 1970 as a zone's clocks show them, counted as if that were UTC."""
    if zone is None or not seconds.size:
        return seconds
    first, last = (int(time // _YEAR) for time in (seconds.min(), seconds.max()))
    changes, offsets = np.concatenate([_offsets(zone, year) for year in range(first, last + 1)]).T
    if (seconds[1:] >= seconds[:-1]).all():
        return seconds + np.repeat(offsets, np.diff(np.searchsorted(seconds, changes), append=len(seconds)))
    return seconds + offsets[np.searchsorted(changes, seconds, "right") - 1]


@lru_cache(maxsize=256)
def _offsets(zone: tzinfo, year: int) -> NDArray[np.int64]:
    """From when each UTC offset holds. Asking the zone about every row would take as long as a run."""

    def offset(time: int) -> int:
        within = min(max(time, _EARLIEST), _LATEST)
        return round(
            ((_EPOCH + timedelta(seconds=within)).astimezone(zone).utcoffset() or timedelta()).total_seconds()
        )

    found = [(year * _YEAR, offset(year * _YEAR))]
    for day in range(year * _YEAR, (year + 1) * _YEAR, _DAY):
        if (after := offset(day + _DAY)) != (before := found[-1][1]):
            found.append(
                (day + bisect_left(range(day, day + _DAY), True, key=lambda t: offset(t) != before), after)
            )
    return np.array(found)


def show_moment(moment: datetime, timezone: tzinfo | None) -> str:
    return moment.astimezone(timezone or UTC).isoformat(sep=" ")


def show_duration(seconds: float | Fraction) -> str:
    if seconds > 7200 and seconds % 3600 == 1800:
        return f"{float(seconds) / 3600:g} h"
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= size and seconds % size == 0:
            return f"{seconds // size:.0f} {unit}"
    return f"{float(seconds):.9g} s"
