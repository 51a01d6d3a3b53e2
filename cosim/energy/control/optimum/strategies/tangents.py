"""Plans under tiers, a minimum bill or tax, where the price of a kWh depends on the plan.

It plans at the tariff's prices, and then again at the mean of the bill's slopes over the plans so far.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cosim.energy.control.optimum.foresight import Foresight
from cosim.energy.control.optimum.schedule import RunSchedule

_MOST_ROUNDS = 5
_SETTLED = 1e-3  # the relative change in prices at which it stops


def best_schedule(run: Foresight, at_fixed_prices: Callable[[Foresight], RunSchedule]) -> RunSchedule:
    """Returns the schedule with the least bill, among those that `at_fixed_prices` gives in each round."""
    bill = run.whole_bill
    assert bill
    prices = np.array([run.buy, run.sell])
    schedules = []
    slopes = []
    for _ in range(_MOST_ROUNDS):
        schedule = at_fixed_prices(run.at_prices(*prices))
        schedules.append(schedule)
        tangent = bill.tangent(schedule.grid)
        slopes.append([tangent.buy, tangent.sell])
        before = prices
        prices = np.mean(slopes, axis=0)
        if np.abs(prices - before).mean() <= _SETTLED * np.abs(before).mean():
            break
    return min(schedules, key=lambda schedule: bill.of(schedule.grid))


def priced_below(run: Foresight, schedule: RunSchedule) -> Foresight:
    """Returns the run priced by the tangent at this schedule, which is nowhere above a convex bill."""
    assert run.whole_bill
    tangent = run.whole_bill.tangent(schedule.grid, with_minimum=False)
    fixed = np.full(len(run.hours), tangent.constant / run.hours.sum())
    return replace(run, buy=tangent.buy, sell=tangent.sell, fixed=fixed)
