"""Cuts that charge a linear programme for the part-load loss of an inverter, and keep it a lower bound.

At its best efficiency a battery would cover a small load with no extra loss. It must run at that load's
power and lose more, or run at a better one and export the rest. The cut is the convex hull of the two, and
charging from a small surplus is alike. A battery that runs empty or full within a step escapes that loss, so
each direction may waive one step's worth, and more only for energy that has flowed the other way since.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cosim.energy.linear_programme import (
    LinearProgramme,
    Terms,
    VariableFamily,
    less_previous,
    negated,
    sums_by,
)
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot

_SURE = 0.5  # of the resistive loss when half full, which no state of charge goes below
_WAIVED = 0.12  # of the rating: any value is valid, and about a home's usual load is tightest
_LONGEST_ROW = 24  # steps


class PartLoad:
    """One direction of an AC-coupled battery. `sign` is 1 for charging and -1 for discharging.

    Powers are magnitudes in kW, on the AC side unless they are said to be the store's."""

    def __init__(self, problem: DispatchProblem, slot: Slot, sign: int) -> None:
        self._sign = sign
        self._problem = problem.with_values({"resistive_loss": _SURE * problem.resistive_loss})
        self._powers = np.geomspace(1e-3, 1, 200) * min(problem.rating, 1.2 * problem.power)
        # The most stored for each kW taken, or the least drawn for each kW given.
        self.factor = sign * float((sign * self._at_store(self._powers) / self._powers).max())
        self._losses = self._extra_loss(self._powers)
        self._applies = np.minimum(slot.buy, slot.sell) >= 0  # as at a negative price a loss would earn
        self._own = np.clip(sign * (slot.pv - slot.load), 0, self._powers[-1])  # the home's surplus, or lack

    def _at_store(self, ac: Array) -> Array:
        inflow = self._problem.stored(-self._problem.dc_for_ac(ca.DM(-self._sign * ac)))
        return np.abs(inflow.full().ravel())

    def _extra_loss(self, ac: Array) -> Array:
        """Returns the store's power that is lost beyond what `factor` accounts for."""
        return np.maximum(self._sign * (self.factor * ac - self._at_store(ac)), 0)

    def _least_share_lost(self) -> Array:
        """Returns for each step the least extra loss per kW, at any power up to the home's own."""
        own = self._own
        least_so_far = np.minimum.accumulate(self._losses / self._powers)
        at_own = self._extra_loss(own) / np.maximum(own, 1e-12)
        share = np.minimum(at_own, least_so_far[np.searchsorted(self._powers, own) - 1])
        return np.where(self._applies & (own > self._powers[0]), share, 0)

    def _steepest_saving(self, lost: Array) -> Array:
        """Returns for each step the most by which the loss `lost` falls for each kW above the home's own."""
        own = self._own
        near = 1.001 * own + 1e-9
        slope = np.maximum((lost - self._extra_loss(near)) / (near - own), 0)
        for power, loss in zip(self._powers, self._losses, strict=True):
            slope = np.maximum(slope, (power > near) * (lost - loss) / np.maximum(power - own, 1e-12))
        return slope

    def add_loss(self, programme: LinearProgramme) -> VariableFamily:
        """Adds the variables for the store's power that is lost beyond `factor`."""
        most = self._losses.max() + 0.1 * self._powers[-1]
        return programme.add_variables("part-load loss", highest=self._applies * most)

    def add_cuts(
        self,
        programme: LinearProgramme,
        flow: VariableFamily,
        loss: VariableFamily,
        grid: Sequence[VariableFamily],
        opposite_flow: Terms,
    ) -> None:
        """The flow loses its least share, except for what is waived, and for what the `grid` variables save
        by letting it run above the home's own power."""
        share = self._least_share_lost()
        has_loss = share > 1e-6
        waived = programme.add_variables("waived", highest=self._own * has_loss)
        saving = share + 1.01 * self._steepest_saving(share * self._own)
        terms = {loss: 1, flow: -share, waived: share} | dict.fromkeys(grid, saving)
        programme.add_constraints("part-load cut", terms, at_least=0, where=has_loss)
        self._add_waiver_limit(programme, waived, opposite_flow, has_loss)

    def _add_waiver_limit(
        self,
        programme: LinearProgramme,
        waived: VariableFamily,
        opposite_flow: Terms,
        has_loss: NDArray[np.bool_],
    ) -> None:
        """What is waived uses up a credit, which starts full. Only the store's opposite flow refills it.

        Steps in which nothing can be waived share a row, which makes the programme quicker."""
        ends_row = has_loss | np.append(has_loss[1:], True)
        ends_row[::_LONGEST_ROW] = True
        rows = int(ends_row.sum())
        row_of_step = np.cumsum(ends_row) - ends_row
        most = _WAIVED * self._problem.rating
        credit = programme.add_variables("credit to waive", highest=most, steps=np.flatnonzero(ends_row))
        used = min(self.factor, 1) * np.minimum(1, most / np.maximum(self._own, 1e-12))
        terms = {credit: less_previous(np.ones(rows))}
        for family, factor in ({waived: used} | negated(opposite_flow)).items():
            terms[family] = sums_by(row_of_step, factor * np.ones(programme.steps), rows)
        from_start = np.zeros(rows)
        from_start[0] = most
        programme.add_constraints("waiver limit", terms, at_most=from_start, rows=rows)
