"""The last days as scenarios of the coming ones, and the chance of passing from one to another.

A day is described at each time by its load and PV, smoothed over the hours before. It passes to days that
looked alike at that time, and more readily to recent ones.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Array, Expression

_HALF_LIFE = 2  # h, of that smoothing
_BANDWIDTH = 0.7  # in standard deviations over the days
_FADING = 25  # days in which a day's weight falls to 1 / e
# Days that have not been seen are stood in for by the latest, with more or less load and sun.
_STAND_IN = 0.1  # the weight of each
_LOAD_SPREAD, _PV_SPREAD = 0.35, 0.8


class Days(NamedTuple):
    """A row for each part of the coming 24 hours, and a column for each day from the latest back."""

    load: Expression
    pv: Expression
    features: Expression  # two rows; a column for each edge of a part, from the oldest on
    weights: Expression


def recalled(
    tables: list[Expression], first: Expression, expected: dict[str, Expression], trusted: tuple[str, ...]
) -> Days:
    """From the tables of a `DailyMemory` of load, PV and the `trusted` ones' forecasts, and the present part
    of the day. `expected` is the forecast for each part. Where that is trusted, days only give its errors."""
    parts, count = tables[0].shape
    rows = ca.fmod(first + ca.DM(range(parts)), parts)
    places = ca.vec(ca.repmat(rows, 1, count) + np.tile(parts * np.arange(count), (parts, 1)))
    seconds, *integrals = (ca.reshape(ca.vec(table)[places], parts, count) for table in tables)
    seen, names = seconds > 0, ("load", "pv", *(f"{name} forecast" for name in trusted))
    golden = (1 + 5**0.5) / 2  # its multiples spread evenly, however many are left
    factors = {
        "load": 1 + _LOAD_SPREAD * (2 * (np.arange(count) * golden % 1) - 1),
        "pv": 1 + _PV_SPREAD * (2 * (np.arange(count) * 2**0.5 % 1) - 1),
    }
    past = {}
    for name, integral in zip(names, integrals, strict=True):
        mean = integral / ca.fmax(seconds, 1e-9)
        latest = ca.if_else(seen[:, 0], mean[:, 0], expected[name.split()[0]])
        past[name] = ca.if_else(seen, mean, ca.mtimes(latest, ca.DM(factors.get(name, np.ones(count))).T))
    coming, described = dict(past), dict(past)
    for name in trusted:
        then, now = past[f"{name} forecast"], ca.repmat(expected[name], 1, count)
        described[name] = error = past[name] - then
        if name == "pv":  # whose errors grow with it
            small = 0.02 * ca.mmax(then) + 1e-9
            error = error * ca.sqrt((positive(now) + small) / (positive(then) + small))
        coming[name] = ca.fmax(now + error, ca.fmin(past[name], 0))
    in_order = ca.horzcat(*(ca.vec(described[name][:, ::-1]) for name in ("load", "pv"))).T
    share = ca.sum1(seen).T / parts
    weights = np.exp(-np.arange(count) / _FADING) * (_STAND_IN + (1 - _STAND_IN) * share)
    return Days(coming["load"], coming["pv"], _smoothed(in_order, 24 / parts), weights)


def smoothed_once(before: Expression, value: Expression, hours: Expression) -> Expression:
    return value + (before - value) * ca.exp(-math.log(2) / _HALF_LIFE * hours)


def _smoothed(values: Expression, hours: float) -> Expression:
    before, value = ca.SX.sym("before", 2), ca.SX.sym("value", 2)
    step = ca.Function("smooth", [before, value], [smoothed_once(before, value, hours)])
    return ca.horzcat(values[:, 0], step.mapaccum(values.shape[1])(values[:, 0], values))


def features_at(days: Days, edges: Array) -> Expression:
    """So many parts from now: for each of the edges, a column for each day."""
    parts, count = days.load.shape
    return days.features[:, np.add.outer(edges, (count - 1 - np.arange(count)) * parts).ravel().tolist()]


def likeness(count: int) -> ca.Function:
    """From columns of features, those of each day and the days' weights to columns of probabilities."""
    own, others, weights = ca.SX.sym("own", 2), ca.SX.sym("others", 2, count), ca.SX.sym("weights", count)
    sharpness = ca.SX.sym("sharpness", 2)
    distances = ca.sum1((ca.repmat(sharpness, 1, count) * (others - ca.repmat(own, 1, count))) ** 2).T
    # Like a Gaussian, but with tails that leave some weight when today is like no other day.
    near = weights / (((1 + 0.125 * distances) ** 2) ** 2)
    return ca.Function("likeness", [own, others, sharpness, weights], [near * (1 / ca.sum1(near))])


def sharpness_of(features: Expression) -> Expression:
    count = features.shape[1]
    mean = ca.sum2(features) / count
    variance = ca.sum2((features - ca.repmat(mean, 1, count)) ** 2) / count
    return 1 / (_BANDWIDTH * ca.sqrt(variance) + 0.02 * ca.fabs(mean) + 1e-6)
