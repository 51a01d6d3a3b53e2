"""A site's problem with constant efficiencies, as a mixed-integer linear programme for HiGHS.

Beside those of devices, integers appear only in slots where flowing both ways at once would pay.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.energy.control.optimum.netting_periods import NettingPeriods
from cosim.energy.control.optimum.programme.carry_over import CarryOver
from cosim.energy.control.optimum.programme.devices import LinearDevice
from cosim.energy.control.optimum.programme.part_load import PartLoad
from cosim.energy.linear_programme import Columns, LinearProgramme, Terms
from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED
from fmus.declaration import Array
from fmus.energy.mpc.problem import DispatchProblem, Slot

Battery = tuple[DispatchProblem, Slot]


class Solution(NamedTuple):
    stored: list[Array]  # x, for each battery
    drawn: list[Array]  # by each device
    grid: Array
    bill: float  # for energy, thresholds and peaks
    one_way: bool  # no slot charges and discharges, or imports and exports, at once
    peaks: Array  # for each slot, the highest import of its month and window


def best_efficiencies(problem: DispatchProblem) -> tuple[float, float]:
    """The most that charging and discharging reach at any power, between the AC side and the store."""
    inverter = np.geomspace(1e-3, 1, 400) * float(problem.input_for(problem.rating))
    best = float(ca.mmax(problem.output_for(ca.DM(inverter)) / inverter))
    # A shared inverter lets PV into the battery without passing it twice.
    return problem.charge_efficiency * (
        1 / best if problem.shared else best
    ), problem.discharge_efficiency * best


class SiteProgramme(LinearProgramme):
    """The first of `batteries` has the site's data too.

    With `months`, which numbers each slot's, the demand charge is on each month's own peak, and batteries may
    flow both ways at once. With `outage`, the share of each slot without a grid, it is for a lower bound:
    what a controller could leave unmet is free, and the true-up of `netting` is relaxed. `demand` has for
    each of several demand charges its price in each slot, and the power up to which it is free."""

    def __init__(
        self,
        batteries: Sequence[Battery],
        devices: Sequence[LinearDevice] = (),
        months: Array | None = None,
        outage: Array | None = None,
        netting: NettingPeriods | None = None,
        *,
        part_load: bool = False,
        demand: Sequence[tuple[Array, Array]] | None = None,
        carry_over: CarryOver | None = None,
    ) -> None:
        problem, slot = batteries[0]
        self._slot, self._netting = slot, netting
        super().__init__(len(slot.hours))
        self._burns, self._trades = np.minimum(slot.buy, slot.sell) < 0, slot.sell > slot.buy
        self._flows: list[tuple[Columns, Columns, float, float]] = []
        self._stored: list[Terms] = []
        self._ways = [PartLoad(problem, sign) for sign in (1, -1) if part_load]
        most_in, most_out = np.sum([self._battery(*each, months is None) for each in batteries], axis=0)
        penalty = slot.penalty * (outage is None)
        self._powers = [device.add_to(self, penalty * slot.hours, self._burns) for device in devices]
        self._give_to_the_home(devices)

        net, spillable = slot.load - slot.pv, np.maximum(slot.pv, 0) + np.maximum(-slot.load, 0)
        has_grid = 1 if outage is None else outage < 1
        if problem.shared and len(batteries) == 1:
            most_in = np.minimum(most_in, problem.rating)
        most_bought = np.maximum(net + spillable + most_in + sum(device.most for device in devices), 0)
        most_bought = np.minimum(most_bought, problem.import_limit) * has_grid
        most_sold = np.clip(most_out - net - sum(device.least for device in devices), 0, problem.export_limit)
        sure = problem.import_limit * (1 if outage is None else outage <= 0) + np.zeros(self.steps)
        beyond = np.maximum(net + sum(device.firm for device in devices) - sure, 0)
        curtailed = self.add(slot.hours * slot.tie_break, 0, spillable)
        buy, sell = (0, 0) if netting or carry_over else (slot.buy, slot.sell)
        self._bought = bought = self.add(slot.hours * (buy + slot.tie_break), 0, most_bought)
        self._sold = sold = self.add(slot.hours * (slot.tie_break - sell), 0, most_sold * has_grid)
        unserved = self.add(slot.hours * penalty, 0, beyond)

        balance = {bought: 1, sold: -1, curtailed: -1, unserved: 1}
        balance |= {
            columns: sign for flow in self._flows for columns, sign in zip(flow[:2], (-1, 1), strict=True)
        }
        self.require(
            net, balance | {c: -factor for power in self._powers for c, factor in power.items()}, net
        )
        if outage is not None:  # load goes unserved only at the limit
            self.require(-np.inf, {unserved: sure, bought: -beyond}, 0, (beyond > 0) & (sure > 0))
        self.require(-np.inf, {sold: 1, curtailed: 1}, spillable, not problem.battery_export)
        if self._trades.any():
            importing = self.add(0, 0, self._trades, whole=self._trades)
            self.require(-np.inf, {bought: 1, importing: -most_bought}, 0, self._trades)
            self.require(-np.inf, {sold: 1, importing: most_sold}, most_sold, self._trades)
        if self._ways:
            (charging, discharging), (charge, discharge, into, out_of) = self._ways, self._flows[0]
            charging.add_cuts(self, charge, [bought], {discharge: 1 / out_of, discharging.loss: 1})
            discharging.add_cuts(self, discharge, [sold, curtailed], {charge: into})
        self._charges(most_bought, months, demand)
        if carry_over:
            carry_over.add_to(self, bought, sold, self._month)
        if netting:
            # Over a period the batteries can give no more than they hold, and what they rescue.
            least = net - slot.clipped - beyond + sum(device.least for device in devices)
            lowest = netting.totals(least * slot.hours) - sum(p.capacity for p, _ in batteries)
            highest = netting.totals(most_bought * slot.hours)
            expected = netting.totals((net + sum(device.usual for device in devices)) * slot.hours)
            self._true_up(
                netting, *(netting.floors(expected) if outage is None else netting.chords(lowest, highest))
            )

    def _battery(self, problem: DispatchProblem, slot: Slot, one_way: bool) -> tuple[Array, Array]:
        """Returns the most that it can take and give on the AC side."""
        (into, out_of), hours = best_efficiencies(problem), slot.hours
        most_in, most_out = slot.highest / into, -slot.lowest * out_of
        if self._ways:
            into, out_of = self._ways[0].factor, 1 / self._ways[1].factor
            most_in = problem.drawn(ca.DM(slot.highest), 0).full().ravel()
        wear = float(problem.wear_cost(0.25 * problem.capacity)) / (0.25 * problem.capacity)
        charge, discharge = (
            self.add(hours * wear * into, 0, most_in),
            self.add(hours * wear / out_of, 0, most_out),
        )
        energy = self.add(-slot.value, slot.emptiest, slot.fullest)
        self._flows.append((charge, discharge, into, out_of))
        stored = {charge: into, discharge: -1 / out_of}
        stored |= {way.add_loss(self, slot, ~self._burns): -1 for way in self._ways}
        if slot.clipped.any():
            rescued = self.add(hours * wear, 0, slot.clipped * problem.charge_efficiency)
            self.require(-np.inf, {charge: into, rescued: 1}, slot.highest, slot.clipped > 0)
            stored[rescued] = 1
        self._stored.append(stored)
        carry = sparse.diags_array([np.ones(self.steps), -slot.retention[1:]], offsets=[0, -1])
        terms = {energy: carry} | {columns: -slot.kept_hours * factor for columns, factor in stored.items()}
        self.require(carry @ slot.idle, terms, carry @ slot.idle)
        if problem.reserve > 0:
            short = self.add(hours * slot.penalty / 10, 0, np.inf)
            self.require(problem.reserve * problem.capacity, {energy: 1, short: 1}, np.inf)
        if (aims := slot.target_price > 0).any():
            off = self.add(slot.target_price, 0, np.inf)
            for sign in (1, -1):
                self.require(
                    sign * problem.final_soc * problem.capacity, {energy: sign, off: 1}, np.inf, aims
                )
        if self._burns.any():
            charging = self.add(0, 0, self._burns, whole=self._burns & one_way)
            self.require(-np.inf, {charge: 1, charging: -most_in}, 0, self._burns)
            self.require(-np.inf, {discharge: 1, charging: most_out}, most_out, self._burns)
        return most_in, most_out

    def _give_to_the_home(self, devices: Sequence[LinearDevice]) -> None:
        """A device gives no more than the load and the devices before it take."""
        net, before = self._slot.load - self._slot.pv, dict[Columns, object]()
        most = net.copy()
        for device, power in zip(devices, self._powers, strict=True):
            gives = device.least < 0
            self.require(-np.maximum(most, 0), power, np.inf, gives)
            before |= power
            self.require(-np.maximum(net, 0), before, np.inf, gives)
            most += device.most

    def _true_up(self, netting: NettingPeriods, slopes: Array, offsets: Array) -> None:
        """Each period pays its cost, or a floor that is linear in its energy if that is more."""
        slot, firsts = self._slot, netting.firsts
        self._paid = self.add(1, -np.inf, np.inf, steps=np.full(len(firsts), -1))
        rows, steps = firsts[netting.period], np.arange(self.steps)
        paid = sparse.csr_array(
            (np.ones(len(firsts)), (firsts, np.arange(len(firsts)))), (self.steps, len(firsts))
        )
        for prices, lowest in ((slot.buy, 0), (slopes[netting.period], offsets[netting.period])):
            cost = sparse.csr_array((prices * slot.hours, (rows, steps)), (self.steps, self.steps))
            self.require(
                lowest, {self._paid: paid, self._bought: -cost, self._sold: cost}, np.inf, rows == steps
            )

    def _charges(
        self, most_bought: Array, months: Array | None, demand: Sequence[tuple[Array, Array]] | None
    ) -> None:
        slot = self._slot
        self._month = np.arange(self.steps) if months is None else np.unique(months, return_inverse=True)[1]
        self._firsts = np.unique(self._month, return_index=True)[1]
        if (passes := most_bought > slot.threshold).any():
            over = self.add(slot.hours * slot.threshold_price, 0, np.inf)
            self.require(-np.inf, {self._bought: 1, over: -1}, slot.threshold, passes)
        own = sparse.csr_array((-np.ones(self.steps), (np.arange(self.steps), self._month)))
        usual = slot.hours * slot.peak_price, slot.peak * (months is None)
        self._demand = [each for each in ([usual] if demand is None else demand) if each[0].any()]
        for prices, free in self._demand:
            by_month = np.maximum.reduceat(prices, self._firsts)
            peak = self.add(by_month, 0, np.inf, steps=np.full(len(by_month), -1))
            self.require(-np.inf, {self._bought: 1, peak: own}, free, prices > 0)

    def read(self, found: Array) -> Solution:
        def total(terms: Terms) -> Array:
            parts = (f @ c.of(found) if sparse.issparse(f) else f * c.of(found) for c, f in terms.items())
            return sum(parts, np.zeros(self.steps))

        slot, bought, sold = self._slot, self._bought.of(found), self._sold.of(found)
        wasted = np.minimum(bought, sold) * self._trades
        for charge, discharge, into, out_of in self._flows:
            wasted += np.minimum(charge.of(found), discharge.of(found)) * (into * out_of < 1)
        peaks, demand = np.full(self.steps, UNLIMITED), 0.0
        for prices, free in self._demand:
            own = np.maximum.reduceat(np.maximum(bought, free) * (prices > 0), self._firsts)[self._month]
            demand += np.maximum.reduceat(prices * (own - free), self._firsts).sum()
            peaks = np.where(prices > 0, np.minimum(peaks, own), peaks)
        energy = (
            self._paid.of(found).sum()
            if self._netting
            else slot.hours @ (slot.buy * bought - slot.sell * sold)
        )
        charges = slot.hours @ (slot.threshold_price * np.maximum(bought - slot.threshold, 0))
        return Solution(
            [total(stored) for stored in self._stored],
            [total(power) for power in self._powers],
            bought - sold,
            float(energy + charges + demand),
            bool(wasted.max() < 1e-7),
            peaks,
        )


def solve(problem: DispatchProblem, slot: Slot) -> Array:
    """Each slot's x for one battery, or NaN if HiGHS fails."""
    programme = SiteProgramme([(problem, slot)])
    found = programme.solve(relaxed=False)
    return np.full(programme.steps, np.nan) if found is None else programme.read(found).stored[0]
