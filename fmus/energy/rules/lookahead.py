"""What controllers that plan have in common: the forecast's ports, and the battery's size."""

from typing import Any

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED
from fmus.declaration import Expression, Input, Parameter, Setting
from fmus.energy.forecast.base import POWERS
from fmus.energy.rules.simple import Controller


def slot_count(block: Any) -> int:
    """The size of a port that has a value for each of a controller's slots."""
    return block.slots


class Sized(Controller):
    """A controller that knows its battery. A home fills these parameters in from the plant."""

    capacity = Parameter(None, "kWh", "of the battery", above=0)
    power = Parameter(None, "kW", "most power at the battery's terminals", minimum=0)
    charge_power = Parameter(UNLIMITED, "kW", "most charging power, where that is lower", minimum=0)
    discharge_power = Parameter(UNLIMITED, "kW", "most discharging power, where that is lower", minimum=0)
    min_soc = Parameter(0, "1", "of the battery", minimum=0, maximum=1)
    max_soc = Parameter(1, "1", "of the battery", minimum=0, maximum=1)
    threshold = Input("kW", "imports above this pay threshold_price as well", default=UNLIMITED)
    charge_rating = Input("kW", "most charging power at the battery's temperature", default=UNLIMITED)


class Lookahead(Sized):
    """A controller that reads a forecast, whose first slot is the present step."""

    slots = Setting(48, "in the horizon", minimum=2, maximum=2000)
    hours = Input("h", "length of each slot", size=slot_count)
    load_ahead = Input("kW", "mean load in each slot", size=slot_count)
    pv_ahead = Input("kW", "mean PV power in each slot", size=slot_count)
    buy_ahead = Input("1/kWh", "import price in each slot", size=slot_count)

    def over_horizon(self, name: str) -> Expression:
        """A signal's value in each slot. A price is known for the first; load and PV are only forecast."""
        ahead = getattr(self, f"{name}_ahead")
        if name in POWERS:
            return ahead
        return with_first(getattr(self, name), ahead)


def with_first(value: Expression, column: Expression) -> Expression:
    """The column with another value in its first place."""
    both = ca.vertcat(value, column)
    return both[[0, *range(2, both.shape[0])]]
