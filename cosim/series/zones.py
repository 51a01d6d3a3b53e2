"""Time zones: as files name them, and from the clock on the wall to seconds since 1970."""

import re
import zoneinfo
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.series.headings import words_in
from fmus.declaration import Array
from fmus.errors import ParameterError

# Europeans say CET all year. Elsewhere a standard time on its own is meant as such.
_NAMED = {
    "CES?T|MES?Z": "Europe/Brussels",
    "EES?T": "Europe/Athens",
    "WET": "Europe/Lisbon",
    "BST": "Europe/London",
    "EDT": "America/New_York",
    "CDT": "America/Chicago",
    "MDT": "America/Denver",
    "PDT": "America/Los_Angeles",
    "AEDT": "Australia/Sydney",
}
_STANDARD_HOURS = {"EST": -5, "CST": -6, "MST": -7, "PST": -8, "AEST": 10}
_OFFSET = r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?)?"
_SLICE = 2**18


def zone_in(text: str) -> tzinfo | None:
    """Returns the zone that a text names, abbreviates or gives the UTC offset of, or else None."""
    for name in re.findall(r"\b[A-Z][a-z]+(?:/[A-Z][\w-]+){1,2}", text):
        with suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            return zoneinfo.ZoneInfo(name)
    words = re.findall("[A-Za-z]+", text)
    for pattern, name in _NAMED.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return zoneinfo.ZoneInfo(name)
    if found := re.search(_OFFSET, text):
        sign, hours, minutes = found.groups("0")
        return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1))
    for word in words:
        if word in _STANDARD_HOURS:
            return timezone(timedelta(hours=_STANDARD_HOURS[word]))
    return None


def zone_in_heading(heading: str) -> tzinfo | None:
    """Returns the zone in a heading, where it may be in any case and joined to words, as in HourUTC."""
    spaced = re.sub(r"(?i)(?=(utc|(?<!m)gmt)(?![a-z]))|(?<=\b(utc|gmt))(?=[a-z])", " ", heading)
    return zone_in(spaced) or zone_in(" ".join(words_in(heading)).upper())


def require_zone(path: Path, zone: tzinfo | None) -> tzinfo:
    """Returns the zone of a file's times, or raises ParameterError if none is known."""
    if zone is None:
        advice = 'name their zone, as timezone = "Europe/Berlin", here or under [simulation]'
        raise ParameterError("timezone", f"the times in {path.name} have no UTC offset; {advice}")
    return zone


def is_newest_first(seconds: Array) -> bool:
    """Returns whether times fall more often than they rise."""
    return bool((seconds[1:] < seconds[:-1]).sum() > (seconds[1:] > seconds[:-1]).sum())


def localized(wall: Array, zone: tzinfo) -> Array:
    """Returns the seconds since 1970 of times by a zone's clocks, and NaN for one that they skip.

    `wall` counts seconds as if the zone were UTC.
    """
    fixed = zone.utcoffset(None)
    if fixed is not None:
        return wall - fixed.total_seconds() if fixed else wall
    seconds = np.empty(len(wall))
    second_pass: dict[int, float] = {}  # by row, the later meaning of a time that the clocks pass twice
    for first in range(0, len(wall), _SLICE):
        times = pd.DatetimeIndex(np.rint(1e6 * wall[first : first + _SLICE]).astype("datetime64[us]"))
        summer, winter = (
            times.tz_localize(zone, ambiguous=np.full(len(times), is_first), nonexistent="NaT").as_unit("us")
            for is_first in (True, False)
        )
        seconds[first : first + _SLICE] = np.where(summer.isna(), np.nan, summer.asi8 / 1e6)
        twice = np.flatnonzero(summer.asi8 != winter.asi8)
        second_pass |= zip((first + twice).tolist(), winter.asi8[twice] / 1e6, strict=True)
    rows = list(second_pass)
    if is_newest_first(wall):
        rows.reverse()
    for _, of_one_night in groupby(rows, lambda row: (wall[row] + 6 * 3600) // 86400):
        for row in _of_second_pass(wall, list(of_one_night)):
            seconds[row] = second_pass[row]
    return seconds


def _of_second_pass(wall: Array, rows: list[int]) -> Iterator[int]:
    """Yields those rows of an hour that the clocks pass twice which belong to its second pass.

    Of two rows with one time that is the later, whether the passes follow each other or are sorted together.
    A time that is there only once is of the second pass if that has begun.
    """
    counts = Counter(wall[rows].tolist())
    seen: set[float] = set()
    is_second = False
    previous = -np.inf
    for row in rows:
        time = wall[row]
        if counts[time] > 1:
            is_second = time in seen
        elif time < previous:
            is_second = True
        seen.add(time)
        previous = time
        if is_second:
            yield row
