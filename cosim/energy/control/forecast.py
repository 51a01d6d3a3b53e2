"""The block types of forecasts, which learn of load, PV and prices by the wires to their inputs."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cosim.clock import show_duration
from cosim.energy.control.facts import (
    own_forecast_facts,
)
from cosim.energy.control.horizon import HORIZON_KEYS, slot_edges
from cosim.energy.control.outside import Calendar, Knowledge, as_series, cell_width, time_of_day
from cosim.scenario.catalog import BlockType, Catalog, Recipe
from cosim.scenario.context import Context
from cosim.scenario.presimulation import Signals, means_over
from cosim.scenario.table import Table
from fmus.arithmetic import DAY, HOUR
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.energy.forecast import learned
from fmus.energy.forecast.base import POWERS, PRICES, UNITS
from fmus.energy.forecast.playback import PlayedForecast
from fmus.energy.forecast.profile import ProfileForecast
from fmus.errors import choose_from, quoted

FORESEEING = ("perfect", "noisy")
_OUTSIDE = (*POWERS, "buy", "sell")
_PRICE_KEYS = {
    "prices": (
        '"published" (default): known over the horizon; "predicted", like the load; or the time of day at '
        'which the next day\'s are published, as "13:00"'
    ),
    **dict.fromkeys(_OUTSIDE, 'a forecast from outside: a series with known = "24 h", or issued = "COLUMN"'),
}
_HIDDEN = ("edges", "predicts_prices", "page", "parts", "outside", "outside_page")
_MOST_DAYS = 100  # that a planner remembers
_PROFILE_KEYS = ("days", "load_memory", "pv_memory")
_ERRORS = ("error", "load_error", "price_error")
_REFIT_KEYS = (
    HORIZON_KEYS | _PRICE_KEYS | {"refit": "how often to fit again, to the last year at most; default 30 d"}
)
_REGRESSORS = {
    "linear": ("LinearRegression", {}),
    "ridge": ("Ridge", {}),
    "tree": ("DecisionTreeRegressor", {"min_samples_leaf": 20}),
    "forest": ("RandomForestRegressor", {"n_estimators": 30, "min_samples_leaf": 10}),
}


class _Maker:
    """What making any forecast starts with."""

    def __init__(self, recipe: Recipe, table: Table, context: Context) -> None:
        self.context, self.recipe, self.table = context, recipe, recipe.check(table, context)
        self.edges = own_forecast_facts(context).edges = slot_edges(self.table, context.step)
        self._publication = time_of_day(self.table.get("prices", None))
        if not self._publication and self.table.get("prices", "published") not in ("published", "predicted"):
            raise self.table.error(
                "prices", 'it must be "published", "predicted", or a time of day such as "13:00"'
            )
        is_published = self.table.get("prices", "published") == "published"
        self.predicts_prices = not is_published or bool(self.table.only(PRICES))
        self.names = POWERS + PRICES if self.predicts_prices else POWERS
        self.end = float(context.clock.stop + context.step) + self.edges[-1]

    def presimulate(self, names: tuple[str, ...], **span: Any) -> Signals:
        wiring = self.context.wiring
        return wiring.presimulate({name: (wiring.source(name), UNITS[name]) for name in names}, **span)

    def known(self, names: tuple[str, ...]) -> dict[str, Staircase]:
        """The true values over the run and a horizon beyond."""
        signals = self.presimulate(names, after=self.edges[-1])
        return {name: signals.staircase(name, self.end) for name in names}

    def _outside(self) -> dict[str, Knowledge]:
        context, table = self.context, self.table
        if not table.only(_OUTSIDE) and not self._publication:
            return {}
        first = math.floor(context.clock.start / 3600) - 24 * _MOST_DAYS
        calendar = Calendar(context, first, self.edges[-1], cell_width(context))
        found = {name: calendar.read(table.table(name), UNITS[name]) for name in _OUTSIDE if name in table}
        own_forecast_facts(context).past_forecasts = {
            name: found[name].latest() for name in POWERS if name in found
        }
        for name, series in self.known(PRICES).items() if self._publication else ():
            found.setdefault(name, calendar.published(series, table, "prices"))
        return found

    def make(self, series: dict[str, Staircase], what: str, **derived: Any) -> Block:
        prices, outside = "predicted" if self.predicts_prices else "as published", self._outside()
        prices = f"from {self._publication:%H:%M} on the day before" if self._publication else prices
        what += f"; {' and '.join(self.table.only(_OUTSIDE))} from outside" * bool(self.table.only(_OUTSIDE))
        slots = f"{len(self.edges) - 1} slots over {show_duration(self.edges[-1])}"
        self.context.notes.append(f"forecast: {what}; prices {prices}; {slots}")
        given = {f"known_{name}": staircase for name, staircase in (self.known(PRICES) | series).items()}
        given |= as_series([*outside.values()], math.floor(self.context.clock.start / 3600))
        derived |= {
            "outside": " ".join(outside),
            "outside_page": HOUR * (math.ceil(self.edges[-1] / HOUR) + 1),
        }
        return self.recipe.make(
            self.table, edges=self.edges, predicts_prices=self.predicts_prices, **given, **derived
        )


def _foreseen(maker: _Maker) -> Block:
    if "error" not in maker.recipe.derived and not any(key in maker.table for key in _ERRORS):
        maker.table = maker.table.with_entry("error", 0.2)
    own_forecast_facts(maker.context).knows_future = True
    return maker.make(maker.known(POWERS), "reads the true future, which no real controller can")


def profile_history(
    past: Signals, names: tuple[str, ...], days: int, context: Context, forecasts: Sequence[Staircase] = ()
) -> tuple[Array, int, float]:
    """What a `DailyMemory` starts with, the parts of its day, and the seconds of data in it."""
    parts, start = int(np.clip(DAY // context.step, 1, 96)), float(context.clock.start)
    following = math.ceil(start / DAY * parts)  # the first part of a day that the run enters
    edges = (following + np.arange(-days * parts, 1)) * DAY / parts
    seconds = np.diff(np.clip(edges, past.edges[0], start))
    seen = [seconds]
    for name in names:
        seen.append(
            seconds * np.nan_to_num(means_over(past.staircase(name), edges)) if seconds.any() else seconds
        )
    for signal in forecasts:
        seen.append(seconds * means_over(Staircase(signal.edges, np.nan_to_num(signal.values)), edges))
    for signal in forecasts:  # a time without its forecast tells nothing of the errors
        lacks = means_over(Staircase(signal.edges, 1.0 * np.isnan(signal.values)), edges) > 1e-9
        seen = [np.where(lacks | (seconds == 0), 0, each) for each in seen]
    history = np.roll(np.reshape(seen, (-1, days, parts))[:, ::-1], following, axis=2).ravel()
    return history, parts, float(seen[0].sum())


def _profile(maker: _Maker) -> Block:
    context, repeats = maker.context, "days" in maker.recipe.derived
    fixed = {"days": 1, "load_memory": 0, "pv_memory": 0} if repeats else {}
    days = 1 if repeats else maker.table.whole("days", ProfileForecast.days.default, 1, 100)
    past = maker.presimulate(maker.names, before=days * DAY, after=None)
    history, parts, seconds = profile_history(past, maker.names, days, context)
    own_forecast_facts(context).is_plain_profile = not repeats and not maker.table.only(_PROFILE_KEYS)
    what = "yesterday again" if repeats else f"the mean of the last {days} days"
    what += f", with {seconds / DAY:.0f} d of data from before the start"
    return maker.make({}, what, history=history, parts=parts, **fixed)


def _carried(pages: Array) -> Array:
    """What is not known of an hour is taken to be as a day before it."""
    pages = pages.copy()
    for hour in np.flatnonzero(np.isnan(pages).any(axis=1)):
        earlier = pages[hour - 24] if hour >= 24 else 0
        pages[hour] = np.where(np.isnan(pages[hour]), earlier, pages[hour])
    return pages


def _learned(maker: _Maker, method: learned.Forecaster, what: str) -> Block:
    context, clock = maker.context, maker.context.clock
    past = maker.presimulate(maker.names, before=365 * DAY)
    first, last = math.floor(clock.start / 3600), math.ceil(clock.stop / 3600)
    earliest, leads = min(first, math.ceil(past.edges[0] / HOUR)), math.ceil(maker.edges[-1] / HOUR) + 1
    if leads > 100:
        raise maker.table.error("horizon", "a learned forecast looks at most 4 d ahead")
    times = pd.Timestamp(clock.origin or "2001-01-01T00Z") + pd.to_timedelta(
        np.arange(earliest, last + leads + 1), "h"
    )
    local = times.tz_convert(context.timezone or "UTC")
    calendar = np.column_stack([local.hour, local.day_of_week, local.month]).astype(float)
    hours = np.arange(last + 1 - earliest)[:, None] + np.arange(leads)
    weather = maker.table.items(
        "weather", Table, 'a series with known, such as { file = "air.csv", known = "24 h" }'
    )
    outside = Calendar(context, earliest, HOUR * (leads - 1), HOUR)
    features = np.dstack([calendar[hours], *(_carried(outside.read(each, None).pages) for each in weather)])
    refit = max(1, int((maker.table.duration("refit") or 30 * DAY) / 3600))
    series = {}
    for name in maker.names:
        values = np.nan_to_num(means_over(past.staircase(name), HOUR * np.arange(earliest, last + 2)))
        pages: Array = np.zeros((last + 1 - first, leads))
        if name in past.values:
            with warnings.catch_warnings(action="ignore"):  # of convergence, on the few days at the start
                pages = learned.predict(method, name, values, features, first - earliest, leads, refit)
        series[name] = Staircase(HOUR * (first * leads + np.arange(pages.size + 1.0)), pages.ravel())
    what += f", with {(first - earliest) // 24} d of data from before the start"
    return maker.make(series, what, page=HOUR * leads)


def _radial_basis(maker: _Maker) -> Block:
    method = learned.radial_basis(maker.table.whole("neurons", 100, 1, 2000), maker.table.whole("seed", 0))
    return _learned(maker, method, "radial basis network")


def _regression(maker: _Maker, default: str | None) -> Block:
    from sklearn.utils import all_estimators

    table = maker.table
    name = default or table.text("regressor", "ridge")
    name, options = _REGRESSORS.get(name.lower(), (name, {}))
    if name not in (classes := dict(all_estimators("regressor"))):
        raise table.error(
            "regressor", f"{quoted(name)} is unknown; {choose_from(name, [*_REGRESSORS, *classes])}"
        )
    options = options | {key: table.table("options").get(key) for key in table.table("options")}

    def make_regressor() -> Any:
        model = classes[name](**options)
        return (
            model.set_params(random_state=table.whole("seed", 0))
            if "random_state" in model.get_params()
            else model
        )

    def method(*arguments: Any) -> Array:
        try:
            return learned.recursive(make_regressor)(*arguments)
        except (TypeError, ValueError) as error:
            raise table.error("options" if "options" in table else "regressor", f"{name}: {error}") from None

    try:
        make_regressor()
    except TypeError as error:
        raise table.error("options", str(error)) from None
    return _learned(maker, method, name)  # type: ignore[arg-type]


def _type(summary: str, make: Callable[[_Maker], Block], recipe: Recipe) -> BlockType:
    return BlockType(
        f"Forecast: {summary}",
        lambda table, context: make(_Maker(recipe, table, context)),
        {"": recipe},
        read_ahead=tuple(UNITS),
    )


_WEATHER = {
    "weather": "a list of forecasts from outside, such as of temperature or cloud, to predict from too"
}


def _learning(keys: dict[str, str]) -> Recipe:
    return Recipe(PlayedForecast, _REFIT_KEYS | keys | {"seed": "of the fit"} | _WEATHER, _HIDDEN + _ERRORS)


_OPTIONS = {"options": "a table of arguments for the regressor"}
FORECASTS: Catalog = {
    "profile": _type(
        "the usual value at each time of day, corrected by the latest error.",
        _profile,
        Recipe(ProfileForecast, HORIZON_KEYS | _PRICE_KEYS, _HIDDEN),
    ),
    "persistence": _type(
        "the same as yesterday.",
        _profile,
        Recipe(ProfileForecast, HORIZON_KEYS | _PRICE_KEYS, _HIDDEN + _PROFILE_KEYS),
    ),
    "perfect": _type(
        "the true future.", _foreseen, Recipe(PlayedForecast, HORIZON_KEYS, (*_HIDDEN, *_ERRORS, "seed"))
    ),
    "noisy": _type(
        "the true future with random errors; by default error = 0.2.",
        _foreseen,
        Recipe(PlayedForecast, HORIZON_KEYS, _HIDDEN),
    ),
    "rbf": _type("Sun's radial basis network.", _radial_basis, _learning({"neurons": "default 100"})),
    "sklearn": _type(
        "any scikit-learn regressor on Qi's features.",
        lambda maker: _regression(maker, None),
        _learning(
            {"regressor": f"a class's name, or one of {', '.join(_REGRESSORS)}; default ridge"} | _OPTIONS
        ),
    ),
    **{
        name: _type(
            f"{_REGRESSORS[name][0]} on Qi's features.",
            partial(_regression, default=name),
            _learning(_OPTIONS),
        )
        for name in ("ridge", "tree", "forest")
    },
}
