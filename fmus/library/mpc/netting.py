"""Planning under net metering, where what a kWh is worth depends on how its period ends.

The meter's true-up is piecewise linear in a period's cost and energy. Its slopes give a marginal price of
`share` times the tariff's price plus `credit`, and planners work with that.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import Self, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from fmus.declaration import Array, Expression, Input, Setting, State, Values
from fmus.library.arithmetic import DAY, HOUR, positive
from fmus.library.grid import true_up
from fmus.library.mpc.problem import DispatchProblem

Plan = TypeVar("Plan")
_HALVINGS, _RAMP = 6, 0.3
_MEMORY = 7  # days, of the usual cost and energy
_OUTCOMES = [NormalDist().inv_cdf((i + 0.5) / 25) for i in range(25)]
# The deviation of the net energy, as a share of all that crosses the meter: from one day to the next, and
# between seasons that are up to so many days apart.
_WEATHER, _SEASONS, _SEASON_DAYS = 0.25, 0.5, 150


class NetMetered(DispatchProblem):
    """Expects the rest of the period to go like the last days, had the battery been idle."""

    nets = Setting(False, "whether the tariff has net metering")
    netting_end = Input("s", "when the present period of net metering ends", default=0)
    surplus_price = Input("1/kWh", "paid for that period's net surplus", default=0)
    period_cost = Input(None, "of energy so far in that period", default=0)
    period_energy = Input("kWh", "imports less exports so far in that period", default=0)
    # Fading sums over hours of: one, cost, net power, its magnitude, and the price.
    usual = State(size=lambda block: 5 * block.nets, hidden=True)

    def _at_marginal_prices(self, dt: Expression) -> tuple[Self, Values]:
        """This problem with those prices, and what it has learned in the step."""
        if not self.nets:
            return self, {}
        net, buy = self._ahead("load") - self.split_pv(self._ahead("pv"))[0], self._ahead("buy")
        rates = ca.horzcat(1 + 0 * net, buy * net, net, ca.fabs(net), buy).T
        sums = self.usual + ca.mtimes(rates, self.hours)
        cost, energy, gross, price = ca.vertsplit(sums[1:] / sums[0])
        days = positive(self.netting_end - self.time) / DAY
        seasons = _SEASONS * days * ca.fmin(days / _SEASON_DAYS, 1)
        errors = 24 * gross * ca.sqrt(_WEATHER**2 * days + seasons**2) * ca.DM(_OUTCOMES).T
        ends = ca.vertcat(
            self.period_cost + 24 * days * cost + price * errors,
            self.period_energy + 24 * days * energy + errors,
        )
        share, credit = ca.vertsplit(ca.sum2(_slopes()(ends, self.surplus_price)) / len(_OUTCOMES))
        names = ("buy", "sell", "buy_ahead", "sell_ahead")
        learned = self.usual * ca.exp(-dt / DAY / _MEMORY) + rates[:, 0] * dt / HOUR
        return self._with({name: share * getattr(self, name) + credit for name in names}), {"usual": learned}


def _slopes() -> ca.Function:
    end, price = ca.SX.sym("end", 2), ca.SX.sym("price")
    return ca.Function("slopes", [end, price], [ca.gradient(true_up(end[0], end[1], price), end)])


class NettingPeriods:
    """Those of a whole run. `ends` has for each step the end of its period."""

    def __init__(self, ends: Array, surplus_prices: Array) -> None:
        _, self.firsts, self.period, counts = np.unique(
            ends, return_index=True, return_inverse=True, return_counts=True
        )
        self.surplus_prices = self.totals(surplus_prices) / counts
        self.is_steady = np.allclose(self.surplus_prices[self.period], surplus_prices)
        self._progress = (np.arange(len(ends)) - self.firsts[self.period]) / counts[self.period]

    def totals(self, values: Array) -> Array:
        return np.add.reduceat(values, self.firsts)

    def least_paid(self, energy: Array) -> Array:
        return true_up(-ca.inf, ca.DM(energy), ca.DM(self.surplus_prices)).full().ravel()

    def floors(self, energy: Array) -> tuple[Array, Array]:
        """The slope and offset of `least_paid` around each period's energy."""
        return self.surplus_prices * (energy < 0), np.zeros(len(energy))

    def chords(self, lowest: Array, highest: Array) -> tuple[Array, Array]:
        """Those of a line that is nowhere above it between two energies."""
        slopes = np.maximum(self.least_paid(highest) - self.least_paid(lowest), 0) / (highest - lowest)
        return slopes, np.minimum(self.least_paid(lowest), 0) - slopes * lowest

    def best(self, plan: Callable[[Array], tuple[Plan, Array]], prices: Array, relaxed: Array) -> Plan:
        """`plan` gives the best plan at some marginal prices, and the energy that it imports in each step.
        `relaxed` is that energy in a solution that none can beat.

        Where even that ends above the floor, the share is 1. Elsewhere it is the least that reaches it.
        It falls through the period, or all like days would change their plans at once."""

        def is_above(energy: Array) -> NDArray[np.bool_]:
            return self.totals(prices * energy) > self.least_paid(self.totals(energy)) + 1e-6

        def planned(shares: Array) -> tuple[Plan, Array]:
            share = np.minimum(shares[self.period] * (1 + _RAMP * (1 - self._progress)), 1)
            return plan(share * prices + (1 - share) * floors[self.period])

        floors = self.floors(self.totals(relaxed))[0]
        low: Array = is_above(relaxed).astype(float)
        found, energy = planned(low)
        high = np.maximum(low, is_above(energy))
        if (low == high).all():
            return found
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            above = is_above(planned(middle)[1])
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return planned(high)[0]
