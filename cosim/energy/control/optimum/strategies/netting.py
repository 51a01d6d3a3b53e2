"""Plans under net metering, where what a kWh is worth depends on how its period ends.

The meter's true-up is piecewise linear in a period's cost and energy. Its slopes make a kWh worth some share
of the tariff's price, and for the rest the slope of the period's floor. Dynamic programming works with that
price, and halving an interval finds each period's share.
"""

import numpy as np
from numpy.typing import NDArray

from cosim.energy.control.optimum.foresight import Foresight
from cosim.energy.control.optimum.netting_periods import NettingPeriods
from cosim.energy.control.optimum.programme.site import SitePlan
from cosim.energy.control.optimum.schedule import RunSchedule
from cosim.energy.control.optimum.strategies import dynamic
from fmus.declaration import Array

_HALVINGS = 6
# A share starts its period higher by this part, and falls. Or all like days would change plans at once.
_RAMP = 0.3


def best_schedule(run: Foresight, periods: NettingPeriods, plan: SitePlan, *, is_best: bool) -> RunSchedule:
    """Returns the schedule at the least shares that bring each period's cost down to its floor.

    Where even the best plan ends above the floor, the share is 1. Unless `plan` `is_best`, the schedule at
    the tariff's own prices stands for that."""
    hours = run.hours
    floor_slopes = periods.tangents(periods.totals(plan.grid * hours)).slopes[periods.period]

    def ends_above_floor(grid: Array) -> NDArray[np.bool_]:
        energy = grid * hours
        return periods.totals(run.buy * energy) > periods.floors(periods.totals(energy)) + 1e-6

    def schedule_at(shares: Array) -> RunSchedule:
        share = np.minimum(shares[periods.period] * (1 + _RAMP * (1 - periods.progress)), 1)
        prices = share * run.buy + (1 - share) * floor_slopes
        return dynamic.best_schedule(run.at_prices(prices, prices), plan)

    at_full_prices = None if is_best else schedule_at(np.ones(periods.count))
    low: Array = ends_above_floor((at_full_prices or plan).grid).astype(float)
    schedule = at_full_prices if at_full_prices and low.all() else schedule_at(low)
    high = np.maximum(low, ends_above_floor(schedule.grid))
    if (low == high).all():
        return schedule
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_too_low = ends_above_floor(schedule_at(middle).grid)
        low = np.where(is_too_low, middle, low)
        high = np.where(is_too_low, high, middle)
    return schedule_at(high)
