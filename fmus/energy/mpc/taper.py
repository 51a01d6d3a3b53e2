"""A battery's most power falls near its ends. For a planner it falls in a straight line with the energy."""

from typing import NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED, positive
from fmus.declaration import Expression, Parameter, Setting
from fmus.energy.rules.lookahead import Sized


class _Approach(NamedTuple):
    """At its most power, the energy approaches a value exponentially."""

    lag: Expression  # the time constant, in hours
    gap: Expression  # kWh to that value

    def most_power(self, hours: Expression) -> Expression:
        """Returns the highest mean power in kW over so many hours."""
        return positive(self.gap) * -ca.expm1(-hours / self.lag) / hours


def _approach(lag: Expression, last_power: Expression, left: Expression) -> _Approach:
    """Returns the approach that has slowed to `last_power` after `left` kWh. A lag of 0 sets no limit."""
    return _Approach(ca.fmax(lag, 1e-6), left + last_power * lag + UNLIMITED * (lag <= 0))


class Tapering(Sized):
    """A controller that knows how its battery slows as it fills or empties."""

    tapers = Setting(False, "whether the battery's most power falls near an end")
    charge_taper = Parameter(0, "h", "time constant with which charging slows; 0 for none", minimum=0)
    discharge_taper = Parameter(0, "h", "time constant with which discharging slows; 0 for none", minimum=0)
    full_power = Parameter(0, "kW", "power to which charging has slowed at max_soc", minimum=0)
    empty_power = Parameter(0, "kW", "power to which discharging has slowed at min_soc", minimum=0)

    def _emptying(self, energy: Expression) -> _Approach:
        return _approach(self.discharge_taper, self.empty_power, energy - self.min_soc * self.capacity)

    def _filling(self, energy: Expression) -> _Approach:
        return _approach(self.charge_taper, self.full_power, self.max_soc * self.capacity - energy)

    def tapered_range(self, energy: Expression, hours: Expression) -> tuple[Expression, Expression]:
        """Returns the lowest and highest mean power into the store over a slot that starts with `energy`."""
        return -self._emptying(energy).most_power(hours), self._filling(energy).most_power(hours)

    def hastened(self, inflow: Expression, energy: Expression, hours: Expression) -> Expression:
        """Returns the power to ask for so that the mean is `inflow`, though the taper sets in on the way."""
        emptying, filling = self._emptying(energy), self._filling(energy)
        lag = ca.if_else(inflow > 0, filling.lag, emptying.lag)
        gap = ca.fmax(ca.if_else(inflow > 0, filling.gap, emptying.gap), 1e-9)
        left = ca.fmax(gap - ca.fabs(inflow) * hours, 1e-9)
        # The first limit over the request is the root of ratio - 1 - ln(ratio) = slack, by Newton's method.
        slack = ca.fmax(ca.log(left / gap) + hours / lag, 1e-9)
        ratio = 1 + ca.sqrt(2 * slack) + slack
        for _ in range(3):
            ratio -= (ratio - 1 - ca.log(ratio) - slack) / (1 - 1 / ratio)
        sets_in = ca.fabs(inflow) * lag > left
        return ca.if_else(sets_in, ca.sign(inflow) * ca.fmax(gap / lag / ratio, ca.fabs(inflow)), inflow)
