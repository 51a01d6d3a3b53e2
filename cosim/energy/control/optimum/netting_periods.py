"""The periods of net metering in a whole run.

Each pays the cost of its energy, but no less than a floor: zero, or less for a net surplus of energy.
"""

from typing import NamedTuple

import numpy as np

from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.billing import true_up


class FloorLines(NamedTuple):
    """For each period, a straight line in its net import that stands for its floor."""

    slopes: Array  # per kWh
    offsets: Array


class NettingPeriods:
    """The periods of a run. `ends` has for each step the end of the period that it is in."""

    def __init__(self, ends: Array, surplus_prices: Array) -> None:
        _, firsts, period, counts = np.unique(
            ends, return_index=True, return_inverse=True, return_counts=True
        )
        self._firsts = firsts
        self.count = len(firsts)
        self.period = period  # the number of each step's
        self.progress = (np.arange(len(ends)) - firsts[period]) / counts[period]  # from 0 to 1 in each
        self.surplus_prices = self.totals(surplus_prices) / counts
        self.has_steady_prices = np.allclose(self.surplus_prices[period], surplus_prices)

    def totals(self, values: Array) -> Array:
        """Returns each period's sum of a value for each step."""
        return np.add.reduceat(values, self._firsts)

    def floors(self, energy: Array) -> Array:
        """Returns the least that each period pays with this net import in kWh."""
        return true_up(-ca.inf, ca.DM(energy), ca.DM(self.surplus_prices)).full().ravel()

    def tangents(self, energy: Array) -> FloorLines:
        """Returns the lines that equal the floors around these net imports."""
        return FloorLines(self.surplus_prices * (energy < 0), np.zeros(len(energy)))

    def chords(self, lowest: Array, highest: Array) -> FloorLines:
        """Returns lines that are nowhere above the floors between these net imports."""
        slopes = np.maximum(self.floors(highest) - self.floors(lowest), 0) / (highest - lowest)
        return FloorLines(slopes, np.minimum(self.floors(lowest), 0) - slopes * lowest)
