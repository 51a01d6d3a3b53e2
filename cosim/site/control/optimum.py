"""The `optimum` controller: the best schedule for the whole run, found beforehand and replayed.

A linear programme gives the lower bound and the devices' schedules, and the batteries' too where it is exact.
"""

import math
import time
from collections.abc import Mapping
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from cosim.errors import SimulationError
from cosim.scenario.context import Context
from cosim.scenario.presimulation import Signals
from cosim.scenario.table import Table
from cosim.site.control.device_forecast import conditions_ahead
from cosim.site.control.plant import Plant, problem_of
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.library.arithmetic import DAY, HOUR, UNLIMITED
from fmus.library.mpc import lattice, milp
from fmus.library.mpc.linear_device import LinearDevice, linearised
from fmus.library.mpc.problem import DispatchProblem, Slot
from fmus.library.series import Channel, series_block

_WINDOW, _WINDOW_HOURS = 3000, 240  # the dynamic programme takes at least so much at a time
_WHOLE_STEPS = 100  # whose integers are settled at a time


class Optimum:
    def __init__(self, plant: Plant, table: Table, inputs: Mapping[str, str], context: Context) -> None:
        self._plant, self._table, self._context, wiring = plant, table, context, context.wiring
        self._future = wiring.presimulate(
            {name: (wiring.source(name), unit) for name, unit in inputs.items()}
        )
        self._load, self._pv, self._outage = (
            self._future.staircase(n).values for n in ("load", "pv", "outage")
        )
        shared = {"stored_value": 0, "demand": "demand_charge" in self._future.values}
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

    def block(self) -> Block:
        began, facts = time.perf_counter(), self._context.facts[self._context.wiring.name]
        devices = self._devices(self._problem.import_limit)
        programme = self._programme(devices)
        found = self._solved(programme)
        facts |= self._bound(devices, programme.read(found).bill)
        if devices:
            day = math.ceil(DAY / self._context.step)
            found = programme.make_whole(found, _WHOLE_STEPS, max(day, *(device.span for device in devices)))
        solution = programme.read(found)
        powers = self._batteries_beside(self._load + sum(solution.drawn), solution)
        powers |= {
            f"{name}_request": power for name, power in zip(self._plant.devices, solution.drawn, strict=True)
        }
        facts["planning_seconds"] = time.perf_counter() - began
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
            slot, others = self._horizon(problem, self._load, soc), 1.1 * (sum(strongest) - own)
            if devices or others:
                highest = self._horizon(problem, least - others, soc).highest
                slot = slot._replace(
                    highest=highest, lowest=self._horizon(problem, most + others, soc).lowest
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
        return milp.SiteProgramme(batteries, devices, _months(self._future), outage)

    @staticmethod
    def _solved(programme: milp.SiteProgramme) -> Array:
        if (found := programme.solve(relaxed=True)) is None:
            raise SimulationError("the optimum could not be found: HiGHS failed on the linear programme")
        return found

    def _bound(self, devices: list[LinearDevice], relaxed: float) -> dict[str, float]:
        """Where a controller could leave load or needs unmet, and so pay less, the bound allows for that."""
        inexact = [name for name, each in zip(self._plant.devices, devices, strict=True) if not each.is_exact]
        if inexact or self._table.flag("shares_limit", False):
            why = (
                f'"{inexact[0]}" is not linear'
                if inexact
                else "its limits are shared with what it does not plan"
            )
            self._context.notes.append(f"optimum: no lower bound, as {why}")
            return {}
        limit = self._problem.import_limit * (self._outage <= 0)
        if self._outage.any():
            devices = self._devices(limit)
        firm = self._load - self._pv + sum(device.firm for device in devices)
        if self._outage.any() or (firm > limit).any() or any(device.may_fall_short for device in devices):
            programme = self._programme(devices, self._outage)
            relaxed = programme.read(self._solved(programme)).bill
        hours = np.diff(self._future.edges) / HOUR
        return {"lower_bound": relaxed + float(hours @ self._future.staircase("fixed").values)}

    def _batteries_beside(self, load: Array, solution: milp.Solution) -> dict[str, Array]:
        """Their requests and the PV limit. Each that is not linear is planned against the others' plans."""

        def drawn(name: str) -> Array:
            return self._batteries[name][0].drawn(ca.DM(plans[name]), ca.DM(self._pv)).full().ravel()

        plans, requests = dict(zip(self._batteries, solution.stored, strict=True)), {}
        is_exact = solution.one_way and all(_is_linear(problem) for problem, _ in self._batteries.values())
        for name, (problem, soc) in reversed(self._batteries.items()):
            beside = load + sum(drawn(other) for other in plans if other != name)
            if problem.power and not is_exact:
                plans[name] = self._by_dynamic_programme(problem, beside, soc, solution.peaks)
            slot = self._horizon(problem, beside, soc)
            columns = Slot(*map(ca.DM, slot._replace(peak=solution.peaks if problem.demand else slot.peak)))
            commands = (each.full().ravel() for each in problem.commands(columns, ca.DM(plans[name])))
            requests[name], requests["pv_limit"] = commands
        return requests

    def _horizon(self, problem: DispatchProblem, load: Array, soc: float, steps: slice = slice(None)) -> Slot:
        future = self._future
        hours = np.diff(future.edges)[steps] / HOUR
        values: dict[str, Any] = {
            "slots": len(hours),
            "hours": ca.DM(hours),
            "soc": soc,
            "peak": 0,
            "demand": False,
        }
        for name in ("load", "pv", "buy", "sell", "carbon"):
            series = (load if name == "load" else future.staircase(name).values)[steps]
            values |= {name: series[0], f"{name}_ahead": ca.DM(series)}
        for name, default in (("threshold", UNLIMITED), ("threshold_price", 0), ("demand_charge", 0)):
            values[name] = future.values.get(name, [default])[0]
        slot = Slot(*problem._with(values).horizon().matrix().full())
        return slot._replace(tie_break=1e-4 * slot.tie_break)  # with the future known, waiting gains nothing

    def _by_dynamic_programme(self, problem: DispatchProblem, load: Array, soc: float, peaks: Array) -> Array:
        """A long run is solved in windows, to bound memory. They overlap by a tenth, a day or more."""
        count, step = len(load), (self._future.edges[1] - self._future.edges[0]) / HOUR
        window = max(_WINDOW, int(_WINDOW_HOURS / step))
        window = max(
            100, min(window, int(0.7 / max(problem.self_discharge * step, 1e-9)))
        )  # the lattice shrinks
        solver, plan = cache(lambda slots: lattice.make_solver(problem, slots, lattice.THOROUGH)), np.empty(0)
        while len(plan) < count:
            steps = slice(len(plan), len(plan) + window)
            slot, last = self._horizon(problem, load, soc, steps), steps.stop >= count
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


def _leaks(problem: DispatchProblem) -> bool:
    return problem.leakage > 0 or (problem.self_discharge > 0 and problem.min_soc > 0)


def _is_linear(problem: DispatchProblem) -> bool:
    bends = problem.curve_constant or problem.curve_square or problem.resistive_loss or problem.shared
    return not bends and not _leaks(problem)


def _months(future: Signals) -> Array:
    """For each step, the end of the month in which it starts, read as the grid meter reads it."""
    ends, end = [], -np.inf
    for start, stated in zip(
        future.edges, future.values.get("month_end", future.edges[1:] + np.inf), strict=False
    ):
        end = stated if start >= end else end
        ends.append(end)
    return np.array(ends)
