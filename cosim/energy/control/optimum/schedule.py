"""The `optimum` controller: the best schedule for the whole run, found beforehand and replayed.

A linear programme gives the lower bound and the devices' schedules, and the batteries' too where it is exact.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from cosim.energy.control.device_forecast import conditions_ahead
from cosim.energy.control.facts import (
    own_controller_facts,
)
from cosim.energy.control.optimum.netting_periods import NettingPeriods
from cosim.energy.control.optimum.programme.devices import LinearDevice, linearised
from cosim.energy.control.optimum.whole_bill import WholeBill
from cosim.energy.control.plant import Plant, problem_of
from cosim.errors import SimulationError
from cosim.scenario.context import Context
from cosim.scenario.presimulation import Signals
from cosim.scenario.table import Table
from cosim.scenario.wiring import Wiring
from fmus import symbolic as ca
from fmus.arithmetic import DAY, HOUR, UNLIMITED
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.energy.grid import GridMeter
from fmus.energy.mpc import lattice
from fmus.energy.mpc import site_programme as milp
from fmus.energy.mpc.problem import DispatchProblem, Slot
from fmus.signals.series import Channel, series_block

_WINDOW, _WINDOW_HOURS = 3000, 240  # the dynamic programme takes at least so much at a time
_MOST_STEPS = 1_100_000  # two years of minutes
_ROUNDS = 5  # at most, of plans at marginal prices
_WHOLE_STEPS = 100  # whose integers are settled at a time


class Optimum:
    def __init__(self, plant: Plant, table: Table, inputs: Mapping[str, str], context: Context) -> None:
        self._plant, self._table, self._context, wiring = plant, table, context, context.wiring
        steps = math.ceil((context.clock.stop - context.clock.start) / context.step)
        if steps > _MOST_STEPS:
            problem = f"the optimum would plan {steps:,} steps, and the limit is {_MOST_STEPS:,}"
            raise table.error("step", f'{problem}; give the controller a longer step, such as "5 min"')
        self._future = wiring.presimulate(
            {name: (wiring.source(name), unit) for name, unit in inputs.items()}
        )
        self._load, self._outage = (self._future.staircase(name).values for name in ("load", "outage"))
        self._hours, self._netting = np.diff(self._future.edges) / HOUR, None
        if "netting_end" in self._future.values:
            surplus_prices = self._future.staircase("surplus_price").values
            self._netting = NettingPeriods(_ends(self._future, "netting_end"), surplus_prices)
        self._bill, self._demand = _whole_bill(table, wiring), None
        self._carried = self._bill.carry_over() if self._bill else None
        if self._bill:  # whose slopes take the place of its prices, and of its netting
            self._demand, self._netting = self._bill.demand(), None
            self._priced(
                threshold_price=self._future.staircase("threshold_price").values * (1 + self._bill.tax)
            )
        shared = {"stored_value": 0, "demand": "demand_charge" in self._future.values or bool(self._demand)}
        further = table.only(("final_soc", "import_limit", "export_limit"))
        # By the output that asks it, each battery's problem and first state of charge.
        self._batteries = {
            "request": (problem_of(plant.battery, table, **shared), plant.battery["initial_soc"])
        }
        self._batteries |= {
            f"{name}_request": (problem_of(battery, further, **shared), battery["initial_soc"])
            for name, battery in plant.further.items()
        }
        self._problem = self._batteries["request"][0]
        split = self._problem.split_pv(ca.DM(self._future.staircase("pv").values))
        self._pv, self._clipped = (part.full().ravel() for part in split)

    def block(self) -> Block:
        began, facts = time.perf_counter(), own_controller_facts(self._context)
        devices = self._devices(self._problem.import_limit)
        if self._bill and not self._carried:
            powers, grid = self._by_tangents(devices, self._bill)
            tangent = self._bill.tangent(grid, with_minimum=False)
            self._priced(buy=tangent.buy, sell=tangent.sell, fixed=tangent.constant / self._hours.sum())
            facts.lower_bound = self._bound(devices, None).get("lower_bound")
        else:
            powers, _, relaxed = self._planned(devices)
            facts.lower_bound = self._bound(devices, relaxed).get("lower_bound")
        facts.planning_seconds = time.perf_counter() - began
        self._context.notes.append(
            "optimum: planned with perfect foresight of the whole run, which no real controller has"
        )
        docs = {
            "request": "battery power asked for on the AC side",
            "pv_limit": "most AC power that the PV array may give",
        }
        channels = {
            name: Channel(
                "kW", docs.get(name, "power asked for"), (Staircase(self._future.edges, powers[name]),)
            )
            for name in {**docs, **powers}
        }
        return series_block("The optimal schedule.", channels)

    def _planned(self, devices: list[LinearDevice]) -> tuple[dict[str, Array], Array, float]:
        """The outputs, the grid's power, and the bill of the linear relaxation."""
        programme = self._programme(devices)
        found = self._solved(programme)
        relaxed = programme.read(found).bill
        if devices:
            day = math.ceil(DAY / self._context.step)
            found = programme.make_whole(found, _WHOLE_STEPS, max(day, *(device.span for device in devices)))
        solution = programme.read(found)
        powers, grid = self._batteries_beside(self._load + sum(solution.drawn), solution)
        drawn = zip(self._plant.devices, solution.drawn, strict=True)
        return powers | {f"{name}_request": power for name, power in drawn}, grid, relaxed

    def _by_tangents(self, devices: list[LinearDevice], bill: WholeBill) -> tuple[dict[str, Array], Array]:
        """Plans at the bill's slopes, first the tariff's prices and then the slopes' mean over the plans
        so far. The plan with the least bill is taken."""
        slopes: list[Array] = []
        prices, plans = np.array([self._future.staircase(side).values for side in ("buy", "sell")]), []
        for _ in range(_ROUNDS):
            self._priced(buy=prices[0], sell=prices[1])
            powers, grid, _ = self._planned(devices)
            plans.append((powers, grid))
            slopes.append(np.array(bill.tangent(grid)[:2]))
            before, prices = prices, np.mean(slopes, axis=0)
            if np.abs(prices - before).mean() <= 1e-3 * np.abs(before).mean():
                break
        return min(plans, key=lambda plan: bill(plan[1]))

    def _priced(self, **values: Array | float) -> None:
        own = {name: value + np.zeros(len(self._hours)) for name, value in values.items()}
        self._future = Signals(self._future.edges, self._future.values | own)

    def _devices(self, limit: float | Array) -> list[LinearDevice]:
        """They draw in turn, so each is sure only of what the limit leaves when those before it take all."""
        sure, devices, edges = limit + self._pv - self._load, [], self._future.edges
        for wiring, model in self._plant.devices.values():
            names = [port.name for port in model.conditions]
            conditions = conditions_ahead(wiring, model, names, self._context.wiring)
            situations = np.array(
                [edges[:-1], np.diff(edges), *(conditions.staircase(n).values for n in names)]
            )
            devices.append(linearised(model, situations, sure))
            sure = sure - devices[-1].most
        return devices

    def _programme(self, devices: list[LinearDevice], outage: Array | None = None) -> milp.SiteProgramme:
        # A battery's limits follow from the load, so each is taken where the others leave it most room.
        strongest = [min(problem.power, problem.rating) for problem, _ in self._batteries.values()]
        least, most = (self._load + sum(getattr(each, end) for each in devices) for end in ("least", "most"))
        batteries = []
        for (problem, soc), own in zip(self._batteries.values(), strongest, strict=True):
            slot, others = self._horizon(problem, {"load": self._load}, soc), 1.1 * (sum(strongest) - own)
            if devices or others:
                highest = self._horizon(problem, {"load": least - others}, soc).highest
                slot = slot._replace(
                    highest=highest, lowest=self._horizon(problem, {"load": most + others}, soc).lowest
                )
            # A battery may leak below its floor at no cost, which a linear programme can only bound.
            leaked = problem.min_soc * problem.capacity + problem.leakage * np.cumsum(slot.hours)
            slot = slot._replace(emptiest=slot.emptiest - leaked * _leaks(problem))
            if (
                problem.shared
            ):  # PV shares the no-load loss with the battery, so it too may reach the best efficiency
                best = milp.best_efficiencies(problem)[1] / problem.discharge_efficiency
                slot = slot._replace(pv=best * problem.shared_pv(ca.DM(slot.pv))[1].full().ravel())
            batteries.append((problem, slot))
        problem, is_alone = self._problem, len(batteries) == 1 and not devices
        part_load = is_alone and problem.curve_constant < 0 < problem.power and not problem.shared
        part_load &= not _leaks(problem) and self._context.step == self._context.clock.step
        months = _ends(self._future, "month_end")
        return milp.SiteProgramme(
            batteries,
            devices,
            months,
            outage,
            self._netting,
            part_load=part_load,
            demand=self._demand,
            carry_over=self._carried,
        )

    @staticmethod
    def _solved(programme: milp.SiteProgramme) -> Array:
        if (found := programme.solve(relaxed=True)) is None:
            raise SimulationError("the optimum could not be found: HiGHS failed on the linear programme")
        return found

    def _bound(self, devices: list[LinearDevice], relaxed: float | None) -> dict[str, float]:
        """Where a controller could leave load or needs unmet, and so pay less, the bound allows for that."""
        reasons = [self._table.text("no_bound")] if "no_bound" in self._table else []
        names = zip(self._plant.devices, devices, strict=True)
        reasons += [f'"{name}" is not linear' for name, device in names if not device.is_exact]
        if self._netting and not self._netting.is_steady:
            reasons.append("the price of a net surplus changes within a period of net metering")
        reasons += filter(None, [self._bill.not_convex() if self._bill else None])
        if reasons:
            self._context.notes.append(f"optimum: no lower bound, as {reasons[0]}")
            return {}
        limit = self._problem.import_limit * (self._outage <= 0)
        if self._outage.any():
            devices = self._devices(limit)
        firm = self._load - self._pv + sum(device.firm for device in devices)
        may_fall_short = (firm > limit).any() or any(device.may_fall_short for device in devices)
        if relaxed is None or self._outage.any() or may_fall_short or self._netting:
            programme = self._programme(devices, self._outage)
            relaxed = programme.read(self._solved(programme)).bill
        # The programme has no standby, which earns money where a price is negative.
        buy, sell, fixed = (self._future.staircase(name).values for name in ("buy", "sell", "fixed"))
        standby = sum(problem.standby for problem, _ in self._batteries.values())
        earned = standby * np.maximum(-np.minimum(buy, sell), 0)
        return {"lower_bound": relaxed + float(self._hours @ (fixed - earned))}

    def _batteries_beside(self, load: Array, solution: milp.Solution) -> tuple[dict[str, Array], Array]:
        """Their requests with the PV limit, and the grid's power."""
        prices = {side: self._future.staircase(side).values for side in ("buy", "sell")}
        is_linear = all(_is_linear(problem) for problem, _ in self._batteries.values())
        if (solution.one_way and is_linear) or self._carried:  # whose best plans lie where no price leads
            return self._requests(load, solution, prices, is_exact=True)
        if not self._netting:
            return self._requests(load, solution, prices)

        def plan(marginal: Array) -> tuple[tuple[dict[str, Array], Array], Array]:
            found = self._requests(load, solution, dict.fromkeys(prices, marginal))
            return found, found[1] * self._hours

        return self._netting.best(plan, prices["buy"], solution.grid * self._hours)

    def _requests(
        self, load: Array, solution: milp.Solution, prices: Mapping[str, Array], *, is_exact: bool = False
    ) -> tuple[dict[str, Array], Array]:
        """And the grid's power. Unless the solution is exact, each battery is planned against the others."""

        def drawn(name: str) -> Array:
            x, pv, clipped = (ca.DM(each) for each in (plans[name], self._pv, self._clipped))
            return self._batteries[name][0].drawn(x, pv, clipped).full().ravel()

        plans, requests = dict(zip(self._batteries, solution.stored, strict=True)), {}
        for name, (problem, soc) in reversed(self._batteries.items()):
            series = {"load": load + sum(drawn(other) for other in plans if other != name), **prices}
            if problem.power and not is_exact:
                plans[name] = self._by_dynamic_programme(problem, series, soc, solution.peaks)
            slot, x = self._horizon(problem, series, soc), ca.DM(plans[name])
            columns = Slot(*map(ca.DM, slot._replace(peak=solution.peaks if problem.demand else slot.peak)))
            gained = ca.cumsum(x * columns.kept_hours) - x * columns.kept_hours
            columns = columns._replace(idle=columns.idle + gained)
            requests[name], requests["pv_limit"] = (
                each.full().ravel() for each in problem.commands(columns, x)
            )
        return requests, problem.grid_power(columns, x).full().ravel()

    def _horizon(
        self, problem: DispatchProblem, given: Mapping[str, Array], soc: float, steps: slice = slice(None)
    ) -> Slot:
        """`given` has the load, and may have other prices."""
        future, hours = self._future, self._hours[steps]
        values: dict[str, Any] = {"slots": len(hours), "hours": ca.DM(hours), "soc": soc}
        values |= {"peak": 0, "demand": False}
        given = {"pv": self._pv + self._clipped * problem.shared, **given}
        for name in ("load", "pv", "buy", "sell", "carbon"):
            series = (given[name] if name in given else future.staircase(name).values)[steps]
            values |= {name: series[0], f"{name}_ahead": ca.DM(series)}
        for name, default in (("threshold", UNLIMITED), ("threshold_price", 0), ("demand_charge", 0)):
            values[name] = future.values.get(name, [default])[0]
        prices = sum((price for price, _ in self._demand or ()), np.zeros(len(self._hours)))
        values["demand_charge"] = max(values["demand_charge"], prices.max())
        slot = Slot(*problem.with_values(values).horizon().matrix().full())
        slot = slot._replace(peak_price=prices[steps] / hours) if self._demand else slot
        return slot._replace(tie_break=1e-4 * slot.tie_break)  # with the future known, waiting gains nothing

    def _by_dynamic_programme(
        self, problem: DispatchProblem, series: Mapping[str, Array], soc: float, peaks: Array
    ) -> Array:
        """A long run is solved in windows, to bound memory. They overlap by a tenth, a day or more."""
        count, step = len(self._hours), self._hours[0]
        window = max(_WINDOW, int(_WINDOW_HOURS / step))
        window = max(
            100, min(window, int(0.7 / max(problem.self_discharge * step, 1e-9)))
        )  # the lattice shrinks
        solver, plan = cache(lambda slots: lattice.make_solver(problem, slots, lattice.THOROUGH)), np.empty(0)
        while len(plan) < count:
            steps = slice(len(plan), len(plan) + window)
            slot, last = self._horizon(problem, series, soc, steps), steps.stop >= count
            slot = slot._replace(
                peak=peaks[steps] if problem.demand else slot.peak, target_price=slot.target_price * last
            )
            x = solver(len(slot.hours))(problem.parameters(), np.array(slot)).full().ravel()
            x = x if last else x[: window * 9 // 10]
            gained = 0.0
            for i, power in enumerate(x):
                gained = gained * slot.retention[i] + power * slot.kept_hours[i]
            plan, soc = np.append(plan, x), max(0, slot.idle[len(x) - 1] + gained) / problem.capacity
        return plan


def _whole_bill(table: Table, wiring: Wiring) -> WholeBill | None:
    if "meter" not in table:
        return None
    if not isinstance(meter := (wired := wiring.neighbour(table, "meter")).block(), GridMeter):
        raise table.error("meter", 'this must name a block of the type "grid"')
    return WholeBill(meter, wired, wiring) if meter.periods else None


def _leaks(problem: DispatchProblem) -> bool:
    return problem.leakage > 0 or (problem.self_discharge > 0 and problem.min_soc > 0)


def _is_linear(problem: DispatchProblem) -> bool:
    bends = problem.curve_constant or problem.curve_square or problem.resistive_loss or problem.shared
    return not bends and not problem.standby and not problem.tapers and not _leaks(problem)


def _ends(future: Signals, name: str) -> Array:
    """For each step, the end of the month or period in which it starts, read as the grid meter reads it."""
    ends, end = [], -np.inf
    for start, stated in zip(future.edges, future.values.get(name, future.edges[1:] + np.inf), strict=False):
        end = stated if start >= end else end
        ends.append(end)
    return np.array(ends)
