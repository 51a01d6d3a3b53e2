"""The times of some rows of a table, in seconds."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from cosim.series.labels import Label
from cosim.series.preamble import stated_zone
from cosim.series.stamps import DAY, Stamps
from cosim.series.zones import localized, require_zone, zone_in
from fmus.declaration import Array

_START = Label("start")


@dataclass(frozen=True)
class Keys:
    """What a scenario says of a file's times."""

    timezone: tzinfo | None = None  # the file's own
    local: tzinfo | None = None  # the simulation's
    label: str | None = None
    dates: str | None = None


@dataclass(frozen=True)
class Times:
    seconds: Array  # since 1970 if `is_calendar`, or else since the run's time zero
    is_calendar: bool = True
    label: Label = _START
    notes: tuple[str, ...] = ()
    zone: tzinfo | None = None  # if they were written by its clocks


def stated_in(stamps: Stamps) -> tuple[tzinfo | None, str]:
    """The zone that a file names, and where."""
    places = {
        "their heading says": zone_in(stamps.heading),
        "they say": zone_in(stamps.shown(0)),
        "the lines above them say": stated_zone(stamps.table.preamble),
    }
    return next(((zone, f", as {place}") for place, zone in places.items() if zone), (None, ""))


def times_of(
    stamps: Stamps, rows: np.ndarray | slice, is_used: np.ndarray, label: Label, keys: Keys
) -> Times:
    """NaN for a time that the clocks skip, which only a row that is not used may have."""
    wall = stamps.seconds[rows]
    if stamps.is_zoned or not stamps.is_calendar:
        return Times(wall, stamps.is_calendar, label, stamps.notes)
    stated, why = (keys.timezone, "") if keys.timezone else stated_in(stamps)
    zone = require_zone(stamps.table.path, stated or keys.local)
    seconds = localized(wall, zone)
    if stamps.since_midnight is not None:
        since = stamps.since_midnight[rows]
        seconds = localized(wall - since, zone) + since if _skips_no_number(stamps, zone) else seconds
    elif label.side == "end" and len(seconds) > 2 and not _is_ordered(seconds[is_used]):
        # Some meters give the end of an interval by the clock that held during it.
        step = float(np.median(np.abs(np.diff(wall))))
        other = localized(wall - step, zone) + step
        if _flaws(other[is_used]) < _flaws(seconds[is_used]):
            seconds = other
        else:
            seconds = np.where(np.isnan(seconds) & is_used, other, seconds)
    if (skipped := np.isnan(seconds) & is_used).any():
        hours = (wall - localized(wall - 2 * 3600, zone))[skipped][0] / 3600 - 2
        offset = "{}{:02.0f}:{:02.0f}".format("-" if hours < 0 else "+", *divmod(abs(60 * hours), 60))
        advice = f'if the logger ignores daylight saving, give its fixed offset, as timezone = "{offset}"'
        places = np.arange(len(stamps.seconds))[rows][skipped]
        stamps.refuse(places, f"does not exist in {zone}, where the clocks skip it; {advice}")
    return Times(seconds, True, label, (*stamps.notes, f"local times in {zone}{why}"), zone)


def _skips_no_number(stamps: Stamps, zone: tzinfo) -> bool:
    """Whether a day's intervals are counted through to 23 or 25, and not named after the clock."""
    since = stamps.since_midnight
    assert since is not None
    days = stamps.seconds - since
    is_short_day = np.isin(days, days[np.isnan(localized(stamps.seconds, zone))])
    return bool(since.max() >= DAY or 0 <= since[is_short_day].max(initial=-1) < DAY - 3600)


def _is_ordered(seconds: Array) -> bool:
    return bool((seconds[1:] > seconds[:-1]).all() or (seconds[1:] < seconds[:-1]).all())


def _flaws(seconds: Array) -> int:
    return len(seconds) - len(np.unique(seconds[~np.isnan(seconds)]))
