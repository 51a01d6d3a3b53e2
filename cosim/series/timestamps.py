"""The times of some rows of a table, in seconds."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pyarrow.compute as pc

from cosim.series.labels import Label
from cosim.series.preamble import stated_zone
from cosim.series.sheet import Sheet
from cosim.series.stamps import DAY, Stamps
from cosim.series.zones import localized, require_zone, zone_in, zone_in_heading
from fmus.declaration import Array

_START = Label("start")


@dataclass(frozen=True)
class TimeOptions:
    """What a scenario says of a file's times."""

    timezone: tzinfo | None = None  # the file's own
    local: tzinfo | None = None  # the simulation's
    label: str | None = None  # which side of its interval a time marks
    dates: str | None = None  # the order of day and month


@dataclass(frozen=True)
class Times:
    """The times of a series' rows, once their zone and their side of the interval are known."""

    seconds: Array  # since 1970 if `is_calendar`, or else since the run's time zero
    is_calendar: bool = True
    label: Label = _START
    notes: tuple[str, ...] = ()
    zone: tzinfo | None = None  # if they were written by its clocks


def stated_in(stamps: Stamps) -> tuple[tzinfo | None, str]:
    """Returns the zone that a file names, if any, and the end of a sentence that says where."""
    places = {
        "their heading says": zone_in_heading(stamps.heading),
        "they say": zone_in(stamps.shown(0)),
        "a column beside them says": _zone_beside(stamps.table),
        "the lines above them say": stated_zone(stamps.table.preamble),
    }
    for place, zone in places.items():
        if zone:
            return zone, f", as {place}"
    return None, ""


def _zone_beside(table: Sheet) -> tzinfo | None:
    """Returns the zone in a column of zones, if there is one and all its rows agree."""
    for column, heading in enumerate(table.header):
        if re.fullmatch(r"(?i)time.?zone|tz|zeitzone", heading):
            zones = {zone_in(text) for text in pc.unique(table.texts(column))[:10].to_pylist() if text}
            return zones.pop() if len(zones) == 1 else None
    return None


def times_of(
    stamps: Stamps, rows: np.ndarray | slice, is_used: np.ndarray, label: Label, keys: TimeOptions
) -> Times:
    """Returns the times of some rows.

    One that the clocks skip is NaN in a row that is not used, and otherwise raises InputError.
    """
    wall = stamps.seconds[rows]
    if stamps.is_zoned or not stamps.is_calendar:
        return Times(wall, stamps.is_calendar, label, stamps.notes)
    stated, why = (keys.timezone, "") if keys.timezone else stated_in(stamps)
    zone = require_zone(stamps.table.path, stated or keys.local)
    seconds = localized(wall, zone)
    if stamps.since_midnight is not None:
        since = stamps.since_midnight[rows]
        if _skips_no_number(stamps, zone):
            seconds = localized(wall - since, zone) + since
    elif label.side == "end" and len(seconds) > 2 and not _is_ordered(seconds[is_used]):
        seconds = _ends_by_earlier_clock(wall, seconds, is_used, zone)
    if np.isnan(seconds).any():
        seconds = _across_the_leap(wall, seconds, zone)
    skipped = np.isnan(seconds) & is_used
    if skipped.any():
        places = np.arange(len(stamps.seconds))[rows][skipped]
        advice = _advice_on_skipped(wall, seconds, wall[skipped][0], zone)
        stamps.refuse(places, f"does not exist in {zone}, where the clocks skip it; {advice}")
    return Times(seconds, True, label, (*stamps.notes, f"local times in {zone}{why}"), zone)


def _ends_by_earlier_clock(wall: Array, seconds: Array, is_used: np.ndarray, zone: tzinfo) -> Array:
    """Mends `seconds` for a meter that gives the end of an interval by the clock that held during it."""
    step = float(np.median(np.abs(np.diff(wall))))
    other = localized(wall - step, zone) + step
    if _flaws(other[is_used]) < _flaws(seconds[is_used]):
        return other
    return np.where(np.isnan(seconds) & is_used, other, seconds)


def _offsets_around(time: float, zone: tzinfo) -> tuple[float, float]:
    """Returns the zone's UTC offsets in seconds, before and after a time by its clocks."""
    around = np.array([time - DAY, time + DAY])
    before, after = around - localized(around, zone)
    return before, after


def _across_the_leap(wall: Array, seconds: Array, zone: tzinfo) -> Array:
    """Places the rows that the clocks skip, if the file's own clock leaps just after or before them.

    A meter may write 01:45, 02:00, 03:15: it changes its clock a row late, and its 02:00 is 03:00."""
    seconds = seconds.copy()
    is_skipped = np.isnan(seconds)
    times, others = np.unique(wall), np.unique(wall[~is_skipped])
    step = np.median(np.diff(times)) if len(times) > 1 else DAY
    for day in np.unique(wall[is_skipped] // DAY):
        rows = is_skipped & (wall // DAY == day)
        first, last = wall[rows].min(), wall[rows].max()
        before, after = _offsets_around(first, zone)
        leap = after - before + 0.9 * step
        if others[others > last].min(initial=np.inf) - last >= leap:
            seconds[rows] = wall[rows] - before
        elif first > others.min() and first - others[others < first].max() >= leap:
            seconds[rows] = wall[rows] - after
    return seconds


def _advice_on_skipped(wall: Array, seconds: Array, time: float, zone: tzinfo) -> str:
    """A fixed offset is right only for a clock that runs through the whole hour, and repeats none."""
    before, after = _offsets_around(time, zone)
    times = np.unique(wall)
    count = (np.isnan(seconds) & (np.abs(wall - time) < DAY)).sum()
    fills_the_hour = (count + 0.5) * np.median(np.diff(times)) >= 0.75 * (after - before)
    goes_back = len(np.unique(seconds[~np.isnan(seconds)])) > len(np.unique(wall[~np.isnan(seconds)]))
    if goes_back or not fills_the_hour:
        return "correct or remove the rows of that hour"
    hours, minutes = divmod(round(abs(before) / 60), 60)
    offset = f"{'-' if before < 0 else '+'}{hours:02}:{minutes:02}"
    return (
        f'if the file keeps standard time all year, add timezone = "{offset}"; if it is in UTC or another '
        "zone, name that; if it follows summer time and only fills that hour in, remove those rows"
    )


def _skips_no_number(stamps: Stamps, zone: tzinfo) -> bool:
    """Returns whether a day's intervals are counted through to 23 or 25, and not named after the clock."""
    since = stamps.since_midnight
    assert since is not None
    days = stamps.seconds - since
    is_short_day = np.isin(days, days[np.isnan(localized(stamps.seconds, zone))])
    return bool(since.max() >= DAY or 0 <= since[is_short_day].max(initial=-1) < DAY - 3600)


def _is_ordered(seconds: Array) -> bool:
    return bool((seconds[1:] > seconds[:-1]).all() or (seconds[1:] < seconds[:-1]).all())


def _flaws(seconds: Array) -> int:
    """Returns how many times are missing or repeated."""
    return len(seconds) - len(np.unique(seconds[~np.isnan(seconds)]))
