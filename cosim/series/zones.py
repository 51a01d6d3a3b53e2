"""Time zones: as files name them, and from the clock on the wall to seconds since 1970."""

import re
import zoneinfo
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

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
    return next((timezone(timedelta(hours=_STANDARD_HOURS[w])) for w in words if w in _STANDARD_HOURS), None)


def require_zone(path: Path, zone: tzinfo | None) -> tzinfo:
    if zone is None:
        advice = 'name their zone, as timezone = "Europe/Berlin", here or under [simulation]'
        raise ParameterError("timezone", f"the times in {path.name} have no UTC offset; {advice}")
    return zone


def is_newest_first(seconds: Array) -> bool:
    return bool((seconds[1:] < seconds[:-1]).sum() > (seconds[1:] > seconds[:-1]).sum())


def localized(wall: Array, zone: tzinfo) -> Array:
    """`wall` counts seconds as if the zone were UTC. NaN for a time that the clocks skip."""
    if (fixed := zone.utcoffset(None)) is not None:
        return wall - fixed.total_seconds() if fixed else wall
    seconds, second_pass = np.empty(len(wall)), dict[int, float]()
    for first in range(0, len(wall), _SLICE):
        times = pd.DatetimeIndex(np.rint(1e6 * wall[first : first + _SLICE]).astype("datetime64[us]"))
        summer, winter = (
            times.tz_localize(zone, ambiguous=np.full(len(times), is_first), nonexistent="NaT").as_unit("us")
            for is_first in (True, False)
        )
        seconds[first : first + _SLICE] = np.where(summer.isna(), np.nan, summer.asi8 / 1e6)
        twice = np.flatnonzero(summer.asi8 != winter.asi8)
        second_pass |= zip((first + twice).tolist(), winter.asi8[twice] / 1e6, strict=True)
    # In an hour that the clocks pass twice, rows are of the second pass once the time has gone back.
    latest = -np.inf
    for row in reversed(second_pass) if is_newest_first(wall) else second_pass:
        latest = seconds[row] = second_pass[row] if 0 <= latest - seconds[row] <= 7200 else seconds[row]
    return seconds
