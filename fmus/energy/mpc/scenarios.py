"""The last days as scenarios of the coming ones, and the chance of passing from one to another.

A day is described at each time by its features: its load and PV, smoothed over the hours before. It passes to
days that looked alike at that time, and more readily to recent ones.
"""

from __future__ import annotations

import math
import operator
from typing import NamedTuple

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Array, Expression
from fmus.energy.mpc.adjustment import at_present_level, in_present_season, on_coming_weekday
from fmus.lanes import by_cell, by_column, by_row, carried, entrywise, in_lanes, row_sums
from fmus.loops import scan

_HALF_LIVES = (2, 1)  # h, of that smoothing, for the load and for PV
_BANDWIDTHS = (0.7, 0.5)  # of those features, in standard deviations over the days
_FADING = 25  # days in which a day's weight falls to 1 / e
# Days that have not been seen are stood in for by the latest, with more or less load and sun.
_STAND_IN = 0.1  # the weight of each
_SPREADS = {"load": 0.35, "pv": 0.8}
_STRIDES = {"load": (1 + 5**0.5) / 2, "pv": 2**0.5}  # whose multiples spread evenly, however many are left


class Days(NamedTuple):
    """Scenarios, with a row for each part of the coming 24 hours and a column for each day, latest first."""

    load: Expression
    pv: Expression
    features: Expression  # two rows; a column for each edge of a part, from the oldest on
    weights: Expression


def recalled(
    tables: list[Expression],
    first: Expression,
    expected: dict[str, Expression],
    trusted: tuple[str, ...],
    *,
    adjusts: bool,
) -> Days:
    """Returns the scenarios from the part `first` of the day on.

    `tables` are those of a `DailyMemory` of load, PV and the forecasts of the `trusted` ones. `expected` has
    the forecast for each part. Where that is trusted, the past days give only its errors. Elsewhere,
    if it `adjusts`, they are brought to the coming day's weekday, level and season."""
    parts, count = tables[0].shape
    rows = ca.fmod(first + ca.DM(range(parts)), parts)
    places = ca.vec(entrywise(operator.add, rows, parts * ca.DM(range(count)).T))
    seconds, *integrals = (ca.reshape(ca.vec(table)[places], parts, count) for table in tables)
    is_seen = seconds > 0
    load, pv, *forecasts = (entrywise(_mean, integral, seconds) for integral in integrals)
    if "load" not in trusted:
        # For hours not seen yet its forecast is the latest load, which may be a kettle's. The mean is safer.
        mean = ca.sum1(integrals[0][:, 0]) / ca.fmax(ca.sum1(seconds[:, 0]), 1e-9)
        expected = expected | {"load": mean * ca.DM.ones(parts)}
    if adjusts and "load" not in trusted:
        load = at_present_level(on_coming_weekday(load, is_seen), is_seen)
    if adjusts and "pv" not in trusted:
        pv = in_present_season(pv, is_seen)

    def filled(means: Expression, name: str, factors: Array) -> Expression:
        latest = ca.if_else(is_seen[:, 0], means[:, 0], expected[name])
        return entrywise(_seen_or_scaled, is_seen, means, latest, ca.DM(factors).T)

    past = {
        name: filled(own, name, _stand_in_factors(name, count)) for name, own in (("load", load), ("pv", pv))
    }
    coming = dict(past)
    described = dict(past)
    for name, forecast in zip(trusted, forecasts, strict=True):
        then = filled(forecast, name, np.ones(count))
        now = ca.repmat(expected[name], 1, count)
        error = past[name] - then
        described[name] = error
        if name == "pv":  # whose errors grow with it
            small = 0.02 * ca.mmax(then) + 1e-9
            error = error * ca.sqrt((positive(now) + small) / (positive(then) + small))
        coming[name] = ca.fmax(now + error, ca.fmin(past[name], 0))
    oldest_first = ca.horzcat(*(ca.vec(described[name][:, ::-1]) for name in ("load", "pv"))).T
    share_seen = row_sums(is_seen.T) / parts
    weights = np.exp(-np.arange(count) / _FADING) * (_STAND_IN + (1 - _STAND_IN) * share_seen)
    return Days(coming["load"], coming["pv"], _smoothed(oldest_first, 24 / parts), weights)


def _mean(integral: Expression, seconds: Expression) -> Expression:
    return integral / ca.fmax(seconds, 1e-9)


def _seen_or_scaled(
    is_seen: Expression, mean: Expression, latest: Expression, factor: Expression
) -> Expression:
    return ca.if_else(is_seen, mean, latest * factor)


def _stand_in_factors(name: str, count: int) -> Array:
    """Returns for each day the factor on the latest day's load or PV with which that stands in for it."""
    return 1 + _SPREADS[name] * (2 * (np.arange(count) * _STRIDES[name] % 1) - 1)


def smoothed_once(before: Expression, value: Expression, hours: Expression) -> Expression:
    """Returns the features after `value` has held for so many hours."""
    return value + (before - value) * ca.exp(-math.log(2) / ca.DM(_HALF_LIVES) * hours)


def _smoothed(values: Expression, hours: float) -> Expression:
    before = ca.SX.sym("before", 2)
    value = ca.SX.sym("value", 2)
    step = ca.Function("smooth", [before, value], [smoothed_once(before, value, hours)])
    return ca.horzcat(values[:, 0], *scan(step, values[:, 0], values))


def features_at(days: Days, edges: Array) -> Expression:
    """Returns a column of features for each day, at each of the `edges`, which count parts from now."""
    parts, count = days.load.shape
    day_starts = (count - 1 - np.arange(count)) * parts
    return days.features[:, np.add.outer(edges, day_starts).ravel().tolist()]


def chances(own: Expression, others: Expression, weights: Expression) -> Expression:
    """Returns a column with the chance of passing from the features `own` to each of the days `others`."""
    near = in_lanes(_nearness(), own, by_row(others.T), by_row(weights), _sharpness_of(others))
    return near * (1 / ca.sum1(near))


def expectations(values: Expression, own: Expression, others: Expression, weights: Expression) -> Expression:
    """Returns a row for each column of `own`, with the mean of the columns of `values` by its `chances`."""
    count, size = own.shape[1], values.shape[0]
    near = in_lanes(
        _nearness(), by_row(own.T), by_column(others), by_column(weights.T), _sharpness_of(others)
    )
    scales = 1 / row_sums(near)
    total, column = ca.SX.sym("total", size), ca.SX.sym("column", size)
    nearness, scale = ca.SX.sym("nearness"), ca.SX.sym("scale")
    add = ca.Function("add", [total, column, nearness, scale], [total + column * (nearness * scale)])
    return in_lanes(add, carried(ca.DM.zeros(count, size)), by_column(values), by_cell(near), by_row(scales))


def _nearness() -> ca.Function:
    """Returns the function for a day's share in the chances, before those are scaled to a sum of 1.

    It takes the present features, the day's features, its weight, and the sharpness of each feature."""
    own, other, sharpness = (ca.SX.sym(name, 2) for name in ("own", "other", "sharpness"))
    weight = ca.SX.sym("weight")
    distance = ca.sum1((sharpness * (other - own)) ** 2)
    # Like a Gaussian, but with tails that leave some weight when today is like no other day.
    near = weight / (((1 + 0.125 * distance) ** 2) ** 2)
    return ca.Function("nearness", [own, other, weight, sharpness], [near])


def _sharpness_of(features: Expression) -> Expression:
    """Returns for each feature the inverse of the difference within which two days count as alike."""
    count = features.shape[1]
    mean = row_sums(features) / count
    variance = row_sums(entrywise(lambda own, usual: (own - usual) ** 2, features, mean)) / count
    return 1 / (ca.DM(_BANDWIDTHS) * ca.sqrt(variance) + 0.02 * ca.fabs(mean) + 1e-6)
