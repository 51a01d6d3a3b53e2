"""Net metering by the month and the period of use, with a surplus carried over, in a linear programme."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from cosim.energy.linear_programme import Columns, LinearProgramme
from fmus.declaration import Array


class CarryOver(NamedTuple):
    """Each has a row for each period, or tier, and a column for each step."""

    hours: Array  # of the step that lie in the period
    buy: Array
    sell: Array  # what a surplus earns at the end of that month
    heirs: Array  # the period that it goes to then, or -1
    tier_starts: Array
    tier_prices: Array  # one for all periods, and not negative

    def add_to(
        self, programme: LinearProgramme, bought: Columns, sold: Columns, month: NDArray[np.intp]
    ) -> None:
        """`month` numbers each step's."""
        firsts, steps = np.unique(month, return_index=True)[1], np.arange(len(month))
        whole, is_first = np.full(len(firsts), -1), np.isin(steps, firsts)

        def monthly(factors: ArrayLike, later: int = 0) -> sparse.csr_array:
            """Takes each month's variable to its own row, or to that of a later month."""
            count = len(firsts) - later
            data = (
                np.broadcast_to(np.asarray(factors, float), len(firsts))[:count],
                (firsts[later:], np.arange(count)),
            )
            return sparse.csr_array(data, (len(steps), len(firsts)))

        used = [programme.add(price[firsts], 0, np.inf, steps=whole) for price in self.buy]
        earned = np.minimum(self.sell, self.buy)
        spare = [programme.add(-price[firsts], 0, np.inf, steps=whole) for price in earned]
        for period, hours in enumerate(self.hours):
            energy = sparse.csr_array((hours, (firsts[month], steps)), (len(steps), len(steps)))
            carried = {
                columns: monthly(other == period) - monthly(self.heirs[other, firsts] == period, 1)
                for other, columns in enumerate(spare)
            }
            programme.require(
                0, {bought: energy, sold: -energy, used[period]: monthly(-1)} | carried, 0, is_first
            )
        for start, price in zip(self.tier_starts, self.tier_prices, strict=True):
            above = programme.add(price[firsts], 0, np.inf, steps=whole)
            programme.require(
                -np.inf, dict.fromkeys(used, monthly(1)) | {above: monthly(-1)}, start, is_first
            )
