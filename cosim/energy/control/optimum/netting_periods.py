"""The optimum under net metering, where what a kWh is worth depends on how its period ends.

The meter's true-up is piecewise linear in a period's cost and energy. Its slopes give a marginal price of
`share` times the tariff's price plus a credit, and the dynamic programme works with that.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.billing import true_up

Plan = TypeVar("Plan")
_HALVINGS, _RAMP = 6, 0.3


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
