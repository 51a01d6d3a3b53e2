"""Makes the forecasts whose models are fitted to the past.

Every hour's prediction is worked out before the run, from earlier hours alone. The block plays them back.
"""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.control.forecast_keys import (
    REGRESSORS,
    AnyRegressionKeys,
    FittedForecastKeys,
    RadialBasisKeys,
    RegressionKeys,
)
from cosim.energy.control.forecast_maker import ForecastMaker
from cosim.energy.control.outside import Calendar
from cosim.scenario.context import Context
from cosim.scenario.presimulation import means_over
from fmus.arithmetic import DAY, HOUR
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.energy.forecast import learned
from fmus.errors import choose_from, quoted

_MOST_LEADS = 100  # hours


def make_radial_basis(maker: ForecastMaker) -> Block:
    """The forecast by Sun's radial basis network."""
    keys = RadialBasisKeys(maker.table)
    return _fitted(maker, learned.radial_basis(keys.neurons, keys.seed), "radial basis network")


def make_any_regression(maker: ForecastMaker) -> Block:
    """The forecast by the regressor that the key `regressor` names."""
    return make_regression(maker, AnyRegressionKeys(maker.table).regressor)


def make_regression(maker: ForecastMaker, regressor: str) -> Block:
    """The forecast by a regressor of scikit-learn, given its short name or that of its class."""
    from sklearn.utils import all_estimators

    keys = RegressionKeys(maker.table)
    name, usual_options = REGRESSORS.get(regressor.lower(), (regressor, {}))
    classes = dict(all_estimators("regressor"))
    if name not in classes:
        advice = choose_from(name, [*REGRESSORS, *classes])
        raise keys.error("regressor", f"{quoted(name)} is unknown; {advice}")
    options = usual_options | {key: keys.options.get(key) for key in keys.options}

    def make_regressor() -> Any:
        model = classes[name](**options)
        if "random_state" in model.get_params():
            model.set_params(random_state=keys.seed)
        return model

    def forecaster(*arguments: Any, **keywords: Any) -> Array:
        try:
            return learned.recursive(make_regressor)(*arguments, **keywords)
        except (TypeError, ValueError) as error:
            raise keys.error("options" if "options" in keys else "regressor", f"{name}: {error}") from None

    try:
        make_regressor()
    except TypeError as error:
        raise keys.error("options", str(error)) from None
    return _fitted(maker, forecaster, name)


def _fitted(maker: ForecastMaker, forecaster: learned.Forecaster, method: str) -> Block:
    """Hours are counted from the run's time zero. Each has a page with its predictions of `leads` hours."""
    keys = FittedForecastKeys(maker.table)
    clock = maker.context.clock
    past = maker.presimulate(maker.predicted, before=365 * DAY)
    first = math.floor(clock.start / 3600)
    last = math.ceil(clock.stop / 3600)
    earliest = min(first, math.ceil(past.edges[0] / HOUR))
    leads = math.ceil(maker.edges[-1] / HOUR) + 1
    if leads > _MOST_LEADS:
        raise keys.error("horizon", "a learned forecast looks at most 4 d ahead")
    outlook = _outlook(keys, maker.context, range(earliest, last + 1), leads)
    refit = max(1, int(keys.refit / 3600))
    played = {}
    for name in maker.predicted:
        pages: Array = np.zeros((last + 1 - first, leads))
        if name in past.values:
            values = np.nan_to_num(means_over(past.staircase(name), HOUR * np.arange(earliest, last + 2)))
            with warnings.catch_warnings(action="ignore"):  # of convergence, on the few days at the start
                pages = learned.predict(forecaster, name, values, outlook, first - earliest, leads, refit)
        played[name] = Staircase(HOUR * (first * leads + np.arange(pages.size + 1.0)), pages.ravel())
    method += f", with {(first - earliest) // 24} d of data from before the start"
    return maker.make(played, method, page=HOUR * leads)


def _outlook(keys: FittedForecastKeys, context: Context, hours: range, leads: int) -> Array:
    """What is known at each of these hours of each later one, as a `Forecaster` takes it."""
    origin = pd.Timestamp(context.clock.origin or "2001-01-01T00Z")
    times = origin + pd.to_timedelta(np.arange(hours.start, hours.stop + leads), "h")
    local = times.tz_convert(context.timezone or "UTC")
    dates = np.column_stack([local.hour, local.day_of_week, local.month]).astype(float)
    later = np.arange(len(hours))[:, None] + np.arange(leads)
    calendar = Calendar(context, hours.start, HOUR * (leads - 1), HOUR)
    weather = [_filled(calendar.read(each, None).pages) for each in keys.weather]
    return np.dstack([dates[later], *weather])


def _filled(pages: Array) -> Array:
    """The pages, where what is not known of an hour is as it was a day before."""
    pages = pages.copy()
    for hour in np.flatnonzero(np.isnan(pages).any(axis=1)):
        earlier = pages[hour - 24] if hour >= 24 else 0
        pages[hour] = np.where(np.isnan(pages[hour]), earlier, pages[hour])
    return pages
