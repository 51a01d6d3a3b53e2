"""What the makers of controllers and forecasts find out, for one another and for the accounts."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.declaration import Array, Staircase
from fmus.energy.forecast.hosted import HostedForecast


@dataclass
class ForecastFacts:
    """What is known of one forecast block."""

    edges: Array | None = None  # of its slots, in seconds from now
    past_forecasts: dict[str, Staircase] = field(default_factory=dict)  # from outside, of load and PV
    knows_future: bool = False  # it is made from what will really happen
    is_plain_profile: bool = False  # it is a profile with its default keys


@dataclass
class ControllerFacts:
    """What is known of one controller block."""

    method: str | None = None  # of an MPC
    lower_bound: float | None = None  # of the bill, from the optimum
    planning_seconds: float | None = None  # that the optimum took
    retraining: list[dict[str, Any]] | None = None  # an adaptive controller's history
    to_train: Table | None = None  # the keys of an adaptive controller that has not been trained yet

    def summary(self) -> dict[str, Any]:
        """Returns those that are known, as entries of a site's summary."""
        names = ("method", "lower_bound", "planning_seconds", "retraining")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


@dataclass
class ControlFacts:
    """The facts of all forecasts and controllers of a run, by the name of each block."""

    forecasts: dict[str, ForecastFacts] = field(default_factory=lambda: defaultdict(ForecastFacts))
    controllers: dict[str, ControllerFacts] = field(default_factory=lambda: defaultdict(ControllerFacts))


def own_forecast_facts(context: Context) -> ForecastFacts:
    """Returns the facts of the forecast that is being made, for its maker to fill in."""
    return context.found.of(ControlFacts).forecasts[context.wiring.name]


def own_controller_facts(context: Context) -> ControllerFacts:
    """Returns the facts of the controller that is being made, for its maker to fill in."""
    return context.found.of(ControlFacts).controllers[context.wiring.name]


def facts_of_its_forecast(context: Context) -> ForecastFacts:
    """Returns the facts of the forecast that feeds the controller being made, or empty ones without any."""
    feeder = context.wiring.feeder("load_ahead")
    if feeder and isinstance(feeder.block(), HostedForecast):
        feeder = feeder.feeder("stored")
    if feeder and feeder.block():
        return context.found.of(ControlFacts).forecasts[feeder.name]
    return ForecastFacts()
