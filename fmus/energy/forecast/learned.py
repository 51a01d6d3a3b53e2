"""Hourly forecasts by regression. Each is made from earlier hours, by a model fitted to earlier hours."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fmus.declaration import Array

Hours = NDArray[np.int_]
_FIRST_FIT = 10 * 24  # until so many hours are known, yesterday is repeated
_LONGEST_TRAINING = 365 * 24
_LAGS = {"pv": (1, 24, 168)}  # the earlier hours from which a signal is predicted
_USUAL_LAGS = (1, 2, 23, 24)


class Forecaster(Protocol):
    """A way to fit a model to a signal's hourly `values`, and to predict with it."""

    def __call__(self, name: str, values: Array, outlook: Array, issued: Hours, leads: int) -> Array:
        """Fits to the hours before `issued[0]`, and gives a row of `leads` hours for each of `issued`.

        `outlook[hour, lead]` has what is known at that hour of the one so much later: its hour of day, day
        of week and month, and then any weather."""


def predict(
    method: Forecaster, name: str, values: Array, outlook: Array, first: int, leads: int, refit: int
) -> Array:
    """A row of predictions for each hour from `first` on. It refits every `refit` hours, or sooner."""
    rows = []
    for issued in _periods(first, len(values), refit):
        if issued[0] < _FIRST_FIT:
            rows.append(_as_yesterday(values, issued, leads))
        else:
            lowest = min(values[: issued[0]].min(), 0)
            rows.append(np.maximum(method(name, values, outlook, issued, leads), lowest))
    return np.vstack(rows)


def _as_yesterday(values: Array, issued: Hours, leads: int) -> Array:
    """Predicts the last 24 hours again or, where there are not so many, the latest value."""
    back = issued[:, None] - 24 + np.arange(leads) % 24
    latest = np.where(issued > 0, values[issued - 1], 0)[:, None]
    return np.where(back >= 0, values[np.maximum(back, 0)], latest)


def _periods(first: int, last: int, refit: int) -> Iterator[Hours]:
    """The hours that each fit serves. An early one serves only until there is half as much data again."""
    while first < last:
        following = _FIRST_FIT if first < _FIRST_FIT else first + min(refit, first // 2)
        yield np.arange(first, min(following, last))
        first = following


def recursive(make_regressor: Callable[[], Any]) -> Forecaster:
    """Qi (2019, section 3.3.3): one hour from a few earlier ones and its outlook, fed back for the next."""

    def method(name: str, values: Array, outlook: Array, issued: Hours, leads: int) -> Array:
        lags = np.array(_LAGS.get(name, _USUAL_LAGS))
        depth = int(lags.max())
        hours = np.arange(max(depth, issued[0] - _LONGEST_TRAINING), issued[0])
        model = make_regressor().fit(
            np.hstack([values[hours[:, None] - lags], outlook[hours, 0]]), values[hours]
        )
        known = np.hstack([values[issued[:, None] + np.arange(-depth, 0)], np.empty((len(issued), leads))])
        for lead in range(leads):
            features = np.hstack([known[:, depth + lead - lags], outlook[issued, lead]])
            known[:, depth + lead] = model.predict(features)
        return known[:, depth:]

    return method


def radial_basis(neurons: int, seed: int) -> Forecaster:
    """Sun et al. (2015, eq. 12 to 14): all hours at once, from the last 24, the calendar and the weather.

    The centres come from k-means and the weights from ridge regression, in place of Levenberg-Marquardt."""
    from sklearn.cluster import KMeans
    from sklearn.linear_model import Ridge

    def method(name: str, values: Array, outlook: Array, issued: Hours, leads: int) -> Array:
        size = values[: issued[0]].std() or 1.0
        weather = outlook[:, :, 3:].mean(axis=1)
        weather = weather / np.maximum(weather[: issued[0]].std(axis=0), 1e-9)

        def features(hours: Hours) -> Array:
            angle = 2 * np.pi * outlook[hours, 0, 0] / 24
            past = values[hours[:, None] + np.arange(-24, 0)] / size / 24**0.5
            is_weekend = outlook[hours, 0, 1] >= 5
            return np.column_stack([past, 2 * np.cos(angle), 2 * np.sin(angle), is_weekend, weather[hours]])

        hours = np.arange(max(24, issued[0] - _LONGEST_TRAINING), issued[0] - leads + 1)
        inputs = features(hours)
        count = min(neurons, len(np.unique(inputs, axis=0)))
        centres = KMeans(count, n_init=1, random_state=seed).fit(inputs)

        def hidden(rows: Array) -> Array:
            return np.exp(-(centres.transform(rows) ** 2) / 2)

        model = Ridge(0.1).fit(hidden(inputs), sliding_window_view(values, leads)[hours])
        return model.predict(hidden(features(issued)))

    return method
