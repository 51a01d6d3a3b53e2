"""A site's whole run with constant efficiencies, as a linear programme."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.energy.control.optimum.foresight import Foresight
from cosim.energy.control.optimum.netting_periods import FloorLines, NettingPeriods
from cosim.energy.control.optimum.programme import charges, grid
from cosim.energy.control.optimum.programme.battery import (
    ConstantLossBattery,
    add_battery,
    linear_batteries,
    with_extra_loss,
)
from cosim.energy.control.optimum.programme.carry_over import add_carry_over
from cosim.energy.control.optimum.programme.devices import add_supply_to_the_home
from cosim.energy.control.optimum.programme.linear_device import LinearDevice
from cosim.energy.control.optimum.programme.split import Mapper, Solution, solve_in_stretches
from cosim.energy.linear_programme import LinearProgramme
from cosim.errors import SimulationError
from fmus.arithmetic import DAY, UNLIMITED
from fmus.declaration import Array

# For how long a decision usually matters. A car may hold days of driving.
_BATTERIES_REACH = DAY
_DEVICES_REACH = 5 * DAY


class SitePlan(NamedTuple):
    """A solution of the programme, with powers in kW for each step."""

    inflows: list[Array]  # into each battery's store
    device_powers: list[Array]
    grid: Array
    peaks: Array  # the import up to which the step raises no demand charge
    bill: float  # for energy, thresholds and peaks
    is_one_way: bool  # no step charges and discharges, or imports and exports, at once

    @staticmethod
    def idle(run: Foresight) -> "SitePlan":
        """Returns the plan in which the batteries rest, for a run without devices or demand charges."""
        steps = len(run.load)
        inflows = [np.zeros(steps) for _ in run.batteries]
        return SitePlan(inflows, [], run.load - run.pv, np.full(steps, UNLIMITED), np.nan, is_one_way=True)


class SiteProgramme:
    """The families of constraints of one site, put together.

    `for_bound` makes it a lower bound on any controller's bill. It then knows of outages, what a controller
    could leave unmet is free, and the floors of net metering are relaxed."""

    def __init__(self, run: Foresight, devices: Sequence[LinearDevice], *, for_bound: bool = False) -> None:
        self.linear = programme = LinearProgramme(len(run.load))
        self._run = run
        batteries = linear_batteries(run, devices)
        if for_bound and run.is_paid_to_import:
            batteries = [with_extra_loss(battery) for battery in batteries]
        self._slot = slot = batteries[0].slot  # which has the site's data too
        self._months = charges.Months.ending(run.month_ends)
        wasting_pays = np.minimum(slot.buy, slot.sell) < 0
        penalty = np.zeros(programme.steps) if for_bound else slot.penalty

        self._stores = [add_battery(programme, battery, wasting_pays) for battery in batteries]
        self._powers = [device.add_to(programme, penalty * slot.hours, wasting_pays) for device in devices]
        add_supply_to_the_home(programme, slot, devices, self._powers)

        outage = run.outage if for_bound else np.zeros(programme.steps)
        room = grid.room_of(run.problem, slot, batteries, devices, outage)
        is_priced = not (run.netting or run.carry_over)  # or else their own variables have the costs
        self._exchange = exchange = grid.add_exchange(programme, slot, room, penalty, is_priced=is_priced)
        grid.add_power_balance(programme, slot, exchange, self._stores, self._powers)
        if for_bound:
            grid.add_unserved_only_at_limit(programme, exchange, room)
        self._add_directions(batteries, devices, room)
        if run.spared:
            named = zip(run.devices, devices, self._powers, strict=True)
            served = [(device, power) for name, device, power in named if name not in run.spared]
            grid.add_spared_devices(programme, slot, exchange, self._stores, served)
        grid.add_part_load_cuts(programme, batteries[0], self._stores[0], exchange)

        charges.add_threshold(programme, slot, exchange, room)
        self._demand_charges = [charge for charge in run.demand_charges if charge.prices.any()]
        for charge in self._demand_charges:
            charges.add_demand_charge(programme, charge, self._months, run.intervals, exchange)
        if run.carry_over:
            add_carry_over(programme, run.carry_over, self._months, exchange)
        self._paid = None
        if run.netting:
            floors = self._floors(run.netting, devices, room, for_bound=for_bound)
            self._paid = charges.add_true_up(programme, slot, run.netting, floors, exchange)

    def _add_directions(
        self, batteries: Sequence[ConstantLossBattery], devices: Sequence[LinearDevice], room: grid.GridRoom
    ) -> None:
        """Fixes the meter's direction where exports earn more than imports cost, so that it would do both,
        and where a ban turns on it. With one battery and no device, the load alone decides a ban.

        For a ban a step may be shared between the directions, as whole variables would take many times as
        long. The batteries are then planned again within the ban itself."""
        problem = self._run.problem
        has_ban = not (problem.battery_import and problem.battery_export)
        is_banned = np.full(self.linear.steps, has_ban and len(batteries) + len(devices) > 1)
        trading_pays = self._slot.sell > self._slot.buy
        where = trading_pays | is_banned
        if where.any():
            importing = grid.add_meter_direction(self.linear, self._exchange, room, where, trading_pays)
            for battery, store in zip(batteries, self._stores, strict=True):
                grid.add_bans(self.linear, battery, store, importing, is_banned)

    def _floors(
        self,
        periods: NettingPeriods,
        devices: Sequence[LinearDevice],
        room: grid.GridRoom,
        *,
        for_bound: bool,
    ) -> FloorLines:
        """Returns lines for the periods' floors: those around the expected net imports or, for a bound, lines
        that are below the floors at all possible ones."""
        slot = self._slot
        net = slot.load - slot.pv
        if not for_bound:
            return periods.tangents(periods.totals((net + sum(each.usual for each in devices)) * slot.hours))
        # Over a period the batteries can give no more than they hold, and what they rescue.
        least = net - slot.clipped - room.most_unserved + sum(each.least for each in devices)
        capacity = sum(battery.problem.capacity for battery in self._run.batteries.values())
        lowest = periods.totals(least * slot.hours) - capacity
        return periods.chords(lowest, periods.totals(room.most_bought * slot.hours))

    def solve(self, mapper: Mapper = map) -> Solution:
        """Returns the best solution, in which whole variables are relaxed. `mapper` shares the work out.

        It does not use CasADi, and so may run in a thread."""
        reach = math.ceil((_DEVICES_REACH if self._run.devices else _BATTERIES_REACH) / self._run.step)
        solution = solve_in_stretches(self.linear.standard_form(), reach, mapper)
        if solution:
            return solution
        values = self.linear.solve()  # with HiGHS's own options, which are slower and cope with more
        if values is None:
            raise SimulationError("the optimum could not be found: HiGHS failed on the linear programme")
        return Solution(values, 0)

    def least_bill(self, solution: Solution) -> float:
        """Returns a bill that none of its solutions is below, from the best that was found."""
        return self.read(solution.values).bill - solution.excess

    def read(self, solution: Array) -> SitePlan:
        """Returns what a solution means for the site."""
        slot = self._slot
        bought = self._exchange.bought.of(solution)
        sold = self._exchange.sold.of(solution)
        both_ways = np.minimum(bought, sold) * (slot.sell > slot.buy)
        for store in self._stores:
            both_ways += store.wasted(solution)

        if self._paid:
            energy = self._paid.of(solution).sum()
        else:
            energy = slot.hours @ (slot.buy * bought - slot.sell * sold)
        surcharge = slot.hours @ (slot.threshold_price * np.maximum(bought - slot.threshold, 0))
        peaks, demand = charges.peaks_and_cost(
            self._demand_charges, self._months, self._run.intervals, bought
        )
        return SitePlan(
            inflows=[self.linear.total(store.inflow, solution) for store in self._stores],
            device_powers=[self.linear.total(power, solution) for power in self._powers],
            grid=bought - sold,
            peaks=peaks,
            bill=float(energy + surcharge + demand),
            is_one_way=bool(both_ways.max() < 1e-7),
        )
