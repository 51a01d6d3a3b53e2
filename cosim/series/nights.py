"""Inverters sleep in the dark, so that their files have no numbers for the night."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.series.recording import Recording
from cosim.series.stamps import DAY
from fmus.declaration import Array

_LIGHT = 0.05  # of the peak of the days nearby, above which it is day
_NEARBY = 7  # days before and after, which show how long the day is
_TWILIGHT = 3600  # seconds by which an inverter may sleep longer on a dull day
_LONGEST_INTERVAL = 3 * 3600


def with_dark_nights(data: Recording) -> Recording:
    """Returns PV with zeros in each gap that lies between dusk and dawn. Any other gap stays one."""
    is_missing = np.isnan(data.values)
    sizes = np.abs(np.nan_to_num(data.values))
    if not (data.is_calendar and data.interval <= _LONGEST_INTERVAL and is_missing.any() and sizes.any()):
        return data
    # From here on, days are counted from noon as the data shows it, so that any zone and place will do.
    middles = (data.edges[1:] + data.edges[:-1]) / 2
    noon = np.angle(sizes @ np.exp(2j * np.pi * middles / DAY)) * DAY / (2 * np.pi)
    edges = data.edges - noon
    daylight = _daylight(edges, sizes)
    firsts, lasts = np.flatnonzero(np.diff(is_missing, prepend=False, append=False)).reshape(-1, 2).T
    starts, stops = edges[firsts], edges[lasts]
    days = ((starts + stops) / 2 // DAY).astype(int)
    dusks = daylight["dusk"].reindex(days).to_numpy() + DAY * days
    dawns = daylight["dawn"].reindex(days + 1).to_numpy() + DAY * (days + 1)
    is_night = (dusks - _TWILIGHT <= starts) & (stops <= dawns + _TWILIGHT)
    is_night &= np.maximum(starts, dusks) < np.minimum(stops, dawns)
    is_dark = is_missing.copy()
    is_dark[is_missing] = np.repeat(is_night, lasts - firsts)
    is_dark &= ~np.isin(data.rows, list(data.source.unreadable))
    if not is_dark.any():
        return data
    notes = (*data.notes, "what is missing at night is zero")
    return replace(data, values=np.where(is_dark, 0, data.values), notes=notes)


def _daylight(edges: Array, sizes: Array) -> pd.DataFrame:
    """Returns for each day the earliest `dawn` and latest `dusk` of nearby days, in seconds from noon."""
    days = np.rint((edges[1:] + edges[:-1]) / 2 / DAY).astype(int)
    every_day = range(days[0] - 1, days[-1] + 2)
    window = 2 * _NEARBY + 1
    peaks = pd.Series(sizes).groupby(days).max().reindex(every_day)
    peaks = peaks.rolling(window, min_periods=1, center=True).max()
    rows = pd.DataFrame({"dawn": edges[:-1] - DAY * days, "dusk": edges[1:] - DAY * days}, days)
    light = rows[sizes > _LIGHT * peaks[days].to_numpy()]
    widest = {"dawn": "min", "dusk": "max"}
    own = light.groupby(level=0).agg(widest).reindex(every_day)
    return own.rolling(window, min_periods=1, center=True).agg(widest)
