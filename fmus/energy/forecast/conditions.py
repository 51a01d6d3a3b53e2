"""Forecasts what a device is exposed to: its schedule, or the weather."""

from functools import lru_cache
from typing import ClassVar, NamedTuple

from fmus import symbolic as ca
from fmus.block import summary
from fmus.declaration import Expression, Field, Input, Parameter, Series, Values
from fmus.energy.forecast.base import Forecast, ahead
from fmus.energy.forecast.profile import DailyProfile
from fmus.signals.series import at_start


class Condition(NamedTuple):
    """One of a device's inputs, and how it is forecast."""

    name: str
    unit: str | None
    is_known: bool  # and so is played from a series
    is_sampled: bool  # at each slot's start
    default: float | None = None  # of the input for one that is learned


class KnownConditions(Forecast):
    """Forecast: a device's inputs. Schedules are known; the rest is as usual at that time of day."""

    _conditions: ClassVar[tuple[Condition, ...]] = ()

    def knows(self, name: str) -> bool:
        """Whether it plays the true future of this input."""
        return any(condition.name == name and condition.is_known for condition in self._conditions)

    def step(self, dt: Expression) -> Values:
        values = {}
        for name, _, is_known, is_sampled, _ in self._conditions:
            if is_sampled:
                series = getattr(self, f"known_{name}")
                starts = ca.vertsplit(self.stored_time() + self.edges[:-1])
                values[f"{name}_ahead"] = ca.vertcat(*(at_start(series, start, dt) for start in starts))
            elif is_known:
                values[f"{name}_ahead"] = self._from_series(name, self.stored_time())
        return values


class LearnedConditions(KnownConditions, DailyProfile):
    """A forecast of a device's inputs, of which some are learned as it runs."""

    memory = Parameter(12, "h", "over which the latest error fades", minimum=0)

    def step(self, dt: Expression) -> Values:
        names = tuple(condition.name for condition in self._conditions if not condition.is_known)
        usual, states = self._outlook({name: getattr(self, name) for name in names}, dt)
        values = super().step(dt) | states
        for name, each in usual.items():
            values[f"{name}_ahead"] = each.ahead + self._fading(self.memory) * each.error
        return values


@lru_cache(maxsize=64)
def forecast_of(conditions: tuple[Condition, ...]) -> type[KnownConditions]:
    """The class of the block that forecasts these conditions."""
    fields: dict[str, Field] = {}
    for name, unit, is_known, _, default in conditions:
        fields[f"{name}_ahead"] = ahead(name, unit)
        if is_known:
            fields[f"known_{name}"] = Series()
        else:
            fields[name] = Input(unit, "measured in this step", default=default)
    base = KnownConditions if all(condition.is_known for condition in conditions) else LearnedConditions
    members = {"__doc__": summary(KnownConditions), "_conditions": conditions, "class_definition": conditions}
    return type("DeviceForecast", (base,), members | fields)
