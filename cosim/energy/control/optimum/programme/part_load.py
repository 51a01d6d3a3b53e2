"""Cuts that charge a linear programme for the part-load loss of an inverter, and keep it a lower bound.

At its best efficiency a battery would cover a small load with no extra loss. It must run at that load's
power and lose more, or run at a better one and export the rest. The cut is the convex hull of the two, and
charging from a small surplus is alike. A battery that runs empty or full within a step escapes that loss, so
each direction may waive one step's worth, and more only for energy that has flowed the other way since.
"""

import numpy as np
from scipy import sparse

from cosim.energy.linear_programme import Columns, LinearProgramme, Terms
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.mpc.problem import DispatchProblem, Slot

_SURE = 0.5  # of the resistive loss when half full, which no state of charge goes below
_WAIVED = 0.12  # of the rating: any value is valid, and about a home's usual load is tightest


class PartLoad:
    """One direction of an AC-coupled battery. `sign` is 1 for charging."""

    def __init__(self, problem: DispatchProblem, sign: int) -> None:
        self._sign, self._rating = sign, problem.rating
        self._problem = problem.with_values({"resistive_loss": _SURE * problem.resistive_loss})
        self._powers = np.geomspace(1e-3, 1, 200) * min(problem.rating, 1.2 * problem.power)
        # The most stored for each kW taken, or the least drawn for each kW given.
        self.factor = sign * float((sign * self._inner(self._powers) / self._powers).max())

    def _inner(self, ac: Array) -> Array:
        x = self._problem.stored(-self._problem.dc_for_ac(ca.DM(-self._sign * ac)))
        return np.abs(x.full().ravel())

    def _extra(self, ac: Array) -> Array:
        return np.maximum(self._sign * (self.factor * ac - self._inner(ac)), 0)

    def add_loss(self, programme: LinearProgramme, slot: Slot, applies: Array) -> Columns:
        """The variable for the power that is lost beyond `factor`."""
        extra = self._extra(self._powers)
        self._own = own = np.clip(self._sign * (slot.pv - slot.load), 0, self._powers[-1])
        shares = np.minimum.accumulate(extra / self._powers)
        self._share = (
            applies
            * (own > self._powers[0])
            * np.minimum(
                self._extra(own) / np.maximum(own, 1e-12), shares[np.searchsorted(self._powers, own) - 1]
            )
        )
        lost, near = self._share * own, 1.001 * own + 1e-9
        self._slope = np.maximum((lost - self._extra(near)) / (near - own), 0)
        for power, loss in zip(self._powers, extra, strict=True):
            self._slope = np.maximum(
                self._slope, (power > near) * (lost - loss) / np.maximum(power - own, 1e-12)
            )
        self.loss = programme.add(0, 0, applies * (extra.max() + 0.1 * self._powers[-1]))
        return self.loss

    def add_cuts(self, programme: LinearProgramme, flow: Columns, grid: list[Columns], back: Terms) -> None:
        """`grid` has what lets it run above the home's own power, and `back` the store's opposite flow."""
        where, most = self._share > 1e-6, _WAIVED * self._rating
        waived, credit = programme.add(0, 0, self._own * where), programme.add(0, 0, most)
        terms = {self.loss: 1, flow: -self._share, waived: self._share}
        programme.require(0, terms | dict.fromkeys(grid, self._share + 1.01 * self._slope), np.inf, where)
        used = min(self.factor, 1) * np.minimum(1, most / np.maximum(self._own, 1e-12))
        change = sparse.diags_array(
            [np.ones(programme.steps), -np.ones(programme.steps - 1)], offsets=[0, -1]
        )
        first = most * (np.arange(programme.steps) == 0)
        programme.require(-np.inf, {credit: change, waived: used} | {c: -f for c, f in back.items()}, first)
