"""Past days, adjusted to the coming one: to its weekday, to the load's level of late, and to the season.

Each table has a row for each part of a day and a column for each day, the latest first. `is_seen` is such a
table with 1 where there is a measurement. What the others hold does not matter, nor what they become.
"""

from __future__ import annotations

import operator

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import clip, positive
from fmus.declaration import Expression
from fmus.lanes import entrywise, row_sums, weighted_sum

_WEEK = 7  # days
_BEYOND_CHANCE = 1.5  # how many times as much as by chance weekdays must vary, to count at all
_LEVEL_HALF_LIFE = 2  # days, of a day's weight in the load's level
_LEVEL_RATIO = 2  # the most by which two levels are taken to differ
_CLEAR_WITHIN = 14  # days, of which the sunniest stands for a clear sky
_DIM = 0.02  # of the highest PV, below which a ratio of two powers says little


def on_coming_weekday(load: Expression, is_seen: Expression) -> Expression:
    """Returns each day's load, moved by the usual difference between its weekday and the coming one.

    The differences are shrunk by the share of their variance that chance may explain, after James and Stein,
    so a home without a weekly pattern keeps its days as they were. Days seven apart need no calendar."""
    count = load.shape[1]
    if count < 2 * _WEEK:
        return load
    weekdays = ca.sparsify(ca.DM(np.eye(_WEEK)[np.arange(count) % _WEEK]))
    # Chance shows only where each weekday has been seen twice.
    is_repeated = ca.sum2(ca.mtimes(is_seen, weekdays) >= 2) == _WEEK
    counts = entrywise(operator.mul, is_seen, is_repeated)
    counted = counts * load
    by_weekday = ca.mtimes(counted, weekdays) / ca.fmax(ca.mtimes(counts, weekdays), 1)
    usual = ca.mtimes(by_weekday, weekdays.T)
    overall = row_sums(counted) / ca.fmax(row_sums(counts), 1)

    def spread(values: Expression, means: Expression) -> Expression:
        return ca.sumsqr(
            entrywise(lambda counts, value, mean: counts * (value - mean), counts, values, means)
        )

    rows = ca.sum1(is_repeated)
    between = spread(usual, overall) / ca.fmax((_WEEK - 1) * rows, 1)
    within = spread(load, usual) / ca.fmax(ca.sum1(row_sums(counts)) - _WEEK * rows, 1)
    share = positive(1 - _BEYOND_CHANCE * within / (between + 1e-12))
    return entrywise(_moved, load, share, usual[:, _WEEK - 1], usual)


def _moved(load: Expression, share: Expression, coming: Expression, usual: Expression) -> Expression:
    return ca.fmax(load + share * (coming - usual), ca.fmin(load, 0))


def at_present_level(load: Expression, is_seen: Expression) -> Expression:
    """Returns each day's load, scaled by the square root of the level now over the level before that day.

    The level is a mean of the days before, in which the latest count most."""
    parts, count = load.shape
    is_whole = parts == row_sums(is_seen.T).T
    daily = row_sums(positive(load).T).T / parts
    mean = ca.sum2(is_whole * daily) / ca.fmax(ca.sum2(is_whole), 1)
    decay = 0.5 ** (1 / _LEVEL_HALF_LIFE)
    ages = np.subtract.outer(np.arange(count), np.arange(count + 1))
    weights = np.tril((1 - decay) * decay**ages)
    # Now, and before each day
    levels = mean + weighted_sum(ca.DM(weights.T), (is_whole * (daily - mean)).T).T + 1e-9
    ratios = clip(levels[0] / levels[1:], 1 / _LEVEL_RATIO, _LEVEL_RATIO)
    return entrywise(operator.mul, load, ca.sqrt(ratios))


def in_present_season(pv: Expression, is_seen: Expression) -> Expression:
    """Returns each day's PV, scaled by the clear sky's power now over that around the day, at each time."""
    count = pv.shape[1]
    span = min(_CLEAR_WITHIN, count)
    highest = entrywise(lambda is_seen, pv: is_seen * positive(pv), is_seen, pv)
    covered = 1  # days, of which each column has the highest
    while covered < span:
        further = min(covered, span - covered)
        highest = entrywise(ca.fmax, highest[:, :-further], highest[:, further:])
        covered += further
    centred = np.clip(np.arange(count) - span // 2, 0, count - span).tolist()
    apart = highest[:, sorted({*range(0, count - span, span), count - span})]  # which cover all days
    clear = highest[:, centred] + _DIM * ca.mmax(apart) + 1e-9
    return entrywise(lambda pv, now, then: pv * now / then, pv, clear[:, 0], clear)
