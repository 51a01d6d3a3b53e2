"""The block types of forecasts."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cosim.energy.control.facts import own_forecast_facts
from cosim.energy.control.fitted_forecast import make_any_regression, make_radial_basis, make_regression
from cosim.energy.control.forecast_keys import (
    REGRESSORS,
    AnyRegressionKeys,
    FittedForecastKeys,
    ForecastKeys,
    RadialBasisKeys,
    RegressionKeys,
)
from cosim.energy.control.forecast_maker import ForecastMaker
from cosim.energy.control.horizon import HorizonKeys
from cosim.scenario.catalog import BlockType, Catalog, Recipe
from cosim.scenario.context import Context
from cosim.scenario.presimulation import Signals, means_over
from cosim.scenario.table import Table
from fmus.arithmetic import DAY
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.energy.forecast.base import POWERS, STORED_SPAN, UNITS
from fmus.energy.forecast.playback import PlayedForecast
from fmus.energy.forecast.profile import ProfileForecast

WITH_FORESIGHT = ("perfect", "noisy")  # the types that read the true future
FROM_PROFILES = ("profile", "persistence")  # the types that learn from each step as it is measured
_DERIVED = ("edges", "predicts_prices", "page", "parts", "outside", "outside_page", *STORED_SPAN)
PROFILE_FIELDS = ("days", "load_memory", "pv_memory")
_ERROR_FIELDS = ("error", "load_error", "price_error")
_USUAL_ERROR = 0.2  # of a noisy forecast that is given none
_MOST_PARTS = 96  # of a day, in a profile


class ProfileHistory(NamedTuple):
    """What a `DailyMemory` knows at the start of a run."""

    history: Array
    parts: int  # into which its day is divided
    seconds: float  # of data in it


def profile_history(
    past: Signals, names: tuple[str, ...], days: int, context: Context, forecasts: Sequence[Staircase] = ()
) -> ProfileHistory:
    """The memory of so many days before the start: of the named signals, and then of any `forecasts`."""
    parts = int(np.clip(DAY // context.step, 1, _MOST_PARTS))
    start = float(context.clock.start)
    following = math.ceil(start / DAY * parts)  # the first part of a day that the run enters
    edges = (following + np.arange(-days * parts, 1)) * DAY / parts
    seconds = np.diff(np.clip(edges, past.edges[0], start))
    seen = [seconds]
    for name in names:
        means = np.nan_to_num(means_over(past.staircase(name), edges)) if seconds.any() else 0
        seen.append(seconds * means)
    for signal in forecasts:
        seen.append(seconds * means_over(Staircase(signal.edges, np.nan_to_num(signal.values)), edges))
    for signal in forecasts:  # a time without its forecast tells nothing of the errors
        is_missing = means_over(Staircase(signal.edges, 1.0 * np.isnan(signal.values)), edges) > 1e-9
        seen = [np.where(is_missing | (seconds == 0), 0, each) for each in seen]
    latest_first = np.reshape(seen, (-1, days, parts))[:, ::-1]
    history = np.roll(latest_first, following, axis=2).ravel()  # so that each day begins at midnight
    return ProfileHistory(history, parts, float(seen[0].sum()))


def _from_profile(maker: ForecastMaker, days: int, method: str, /, **fixed: float) -> Block:
    past = maker.presimulate(maker.predicted, before=days * DAY, after=None)
    history, parts, seconds = profile_history(past, maker.predicted, days, maker.context)
    method += f", with {seconds / DAY:.0f} d of data from before the start"
    return maker.make({}, method, history=history, parts=parts, **fixed)


def _make_profile(maker: ForecastMaker) -> Block:
    setting = ProfileForecast.days
    days = maker.table.whole("days", setting.default, int(setting.minimum), int(setting.maximum))
    own_forecast_facts(maker.context).is_plain_profile = not maker.table.only(PROFILE_FIELDS)
    return _from_profile(maker, days, f"the mean of the last {days} days")


def _make_persistence(maker: ForecastMaker) -> Block:
    return _from_profile(maker, 1, "yesterday again", days=1, load_memory=0, pv_memory=0)


def _from_true_future(maker: ForecastMaker, **errors: float) -> Block:
    own_forecast_facts(maker.context).knows_future = True
    method = "reads the true future, which no real controller can"
    return maker.make(maker.true_values(POWERS), method, **errors)


def _make_noisy(maker: ForecastMaker) -> Block:
    if maker.table.only(_ERROR_FIELDS):
        return _from_true_future(maker)
    return _from_true_future(maker, error=_USUAL_ERROR)


def _forecast_type(summary: str, make: Callable[[ForecastMaker], Block], recipe: Recipe) -> BlockType:
    def make_block(table: Table, context: Context) -> Block:
        return make(ForecastMaker(recipe, table, context))

    return BlockType(f"Forecast: {summary}", make_block, {"": recipe}, read_ahead=tuple(UNITS))


def _fitted_recipe(keys: type[FittedForecastKeys]) -> Recipe:
    return Recipe(PlayedForecast, derived=(*_DERIVED, *_ERROR_FIELDS), declared=keys)


FORECASTS: Catalog = {
    "profile": _forecast_type(
        "the usual value at each time of day, corrected by the latest error.",
        _make_profile,
        Recipe(ProfileForecast, derived=_DERIVED, declared=ForecastKeys),
    ),
    "persistence": _forecast_type(
        "the same as yesterday.",
        _make_persistence,
        Recipe(ProfileForecast, derived=(*_DERIVED, *PROFILE_FIELDS), declared=ForecastKeys),
    ),
    "perfect": _forecast_type(
        "the true future.",
        _from_true_future,
        Recipe(PlayedForecast, derived=(*_DERIVED, *_ERROR_FIELDS, "seed"), declared=HorizonKeys),
    ),
    "noisy": _forecast_type(
        f"the true future with random errors; by default error = {_USUAL_ERROR}.",
        _make_noisy,
        Recipe(PlayedForecast, derived=_DERIVED, declared=HorizonKeys),
    ),
    "rbf": _forecast_type("Sun's radial basis network.", make_radial_basis, _fitted_recipe(RadialBasisKeys)),
    "sklearn": _forecast_type(
        "any scikit-learn regressor on Qi's features.", make_any_regression, _fitted_recipe(AnyRegressionKeys)
    ),
    **{
        name: _forecast_type(
            f"{REGRESSORS[name][0]} on Qi's features.",
            partial(make_regression, regressor=name),
            _fitted_recipe(RegressionKeys),
        )
        for name in ("ridge", "tree", "forest")
    },
}
