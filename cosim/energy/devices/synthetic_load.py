"""A synthetic household's load, whose statistics are those of measured homes.

The constants are fitted to a year of five homes: Ausgrid's customer 12, CityLearn's homes 1 to 3, and a
European home from Patrick Vorgers's samples. Powers are multiples of the mean.
"""

from datetime import datetime, tzinfo
from functools import lru_cache

import numpy as np

from cosim.clock import wall_clock
from fmus.declaration import Array

INTERVAL = 900  # s

# The mean in each hour from midnight.
_WEEKDAY = (
    0.91, 0.75, 0.68, 0.61, 0.61, 0.64, 0.76, 0.75, 0.73, 0.74, 0.85, 0.91,
    1.03, 1.01, 1.07, 1.11, 1.28, 1.44, 1.38, 1.39, 1.31, 1.27, 1.15, 1.03,
)  # fmt: skip
_WEEKEND = (
    0.96, 0.79, 0.72, 0.63, 0.62, 0.62, 0.69, 0.71, 0.81, 0.92, 1.08, 1.16,
    1.31, 1.25, 1.32, 1.36, 1.48, 1.52, 1.38, 1.39, 1.35, 1.24, 1.13, 1.01,
)  # fmt: skip
_BASE = 0.12  # what is always on
_SEASON = 0.17  # the amplitude of the rest
_DAY_SPREAD = 0.29  # the standard deviation of the logarithm of a day's level
_DAY_MEMORY = 0.85  # the correlation of that from one day to the next
_QUARTER_MEMORY = 0.85  # the correlation of the activity's causes from one quarter hour to the next
_REMEMBERED = 100  # values, after which a correlation has died away


def synthetic_year(year: int, timezone: tzinfo, seed: int, peak_month: int) -> Array:
    """The power in each quarter hour of a calendar year, with a mean near 1."""
    random = np.random.default_rng([seed, year])
    day_of_year, usual = _usual_year(year, timezone, peak_month)
    level = np.exp(_DAY_SPREAD * _correlated(random, 366, _DAY_MEMORY) - _DAY_SPREAD**2 / 2)
    # The mean of three squares is mostly low, with peaks that last a while.
    activity = np.mean([_correlated(random, len(usual), _QUARTER_MEMORY) ** 2 for _ in range(3)], axis=0)
    return _BASE + usual * level[day_of_year] * activity


@lru_cache(maxsize=8)
def _usual_year(year: int, timezone: tzinfo, peak_month: int) -> tuple[np.ndarray, Array]:
    """For each quarter hour, its day of the year and the mean power above the base, for any seed."""
    times = wall_clock(np.arange(new_year(year, timezone), new_year(year + 1, timezone), INTERVAL), timezone)
    days, seconds = np.divmod(times, 24 * 3600)
    day_of_year = days - days[0]
    is_weekend = (days + 3) % 7 >= 5  # 1970 began on a Thursday
    hours = (seconds + INTERVAL / 2) / 3600
    weekday, weekend = (np.interp(hours, np.arange(24) + 0.5, day, period=24) for day in (_WEEKDAY, _WEEKEND))
    season = 1 + _SEASON * np.cos(2 * np.pi * (day_of_year / 365.25 - (peak_month - 0.5) / 12))
    return day_of_year, (np.where(is_weekend, weekend, weekday) - _BASE) * season


def new_year(year: int, timezone: tzinfo) -> int:
    """The seconds from 1970 to the start of a year."""
    return int(datetime(year, 1, 1, tzinfo=timezone).timestamp())


def _correlated(random: np.random.Generator, count: int, memory: float) -> Array:
    """Standard normal values, each of which has this correlation with the one before."""
    weights = memory ** np.arange(_REMEMBERED)
    return np.convolve(
        random.normal(size=count + _REMEMBERED - 1), weights / np.linalg.norm(weights), "valid"
    )
