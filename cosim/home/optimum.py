"""The `optimum` controller: the best schedule for the whole run, found beforehand and replayed."""

import time
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from cosim.errors import SimulationError
from cosim.home.rehearsal import Rehearsal
from cosim.home.surroundings import CHARGES, Surroundings
from cosim.scenario.context import Context
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.library.arithmetic import HOUR, UNLIMITED
from fmus.library.mpc import lattice, milp
from fmus.library.mpc.problem import DispatchProblem, Slot
from fmus.library.series import Channel, series_block

_WINDOW, _WINDOW_HOURS = 3000, 240  # the dynamic programme takes at least so much at a time


def plan_optimum(home: Surroundings, problem: DispatchProblem, initial_soc: float, context: Context) -> Block:
    """The linear programme gives the lower bound, and the schedule too where it is exact."""
    future = home.rehearse(("load", "pv", "buy", "sell", *CHARGES), context)
    began = time.perf_counter()
    slot = _horizon(problem, future, slice(None), initial_soc)
    leaks = problem.leakage > 0 or (problem.self_discharge > 0 and problem.min_soc > 0)
    # A battery may leak below its floor at no cost, which a linear programme can only bound.
    floor = (
        slot.emptiest - (problem.min_soc * problem.capacity + problem.leakage * np.cumsum(slot.hours)) * leaks
    )
    pv = slot.pv
    if problem.shared:  # PV shares the no-load loss with the battery, so it too may reach the best efficiency
        best = milp.best_efficiencies(problem)[1] / problem.discharge_efficiency
        pv = best * problem.shared_pv(ca.DM(pv))[1].full().ravel()
    relaxed = milp.solve(problem, slot._replace(emptiest=floor, pv=pv), _months(future), relaxed=True)
    if np.isnan(relaxed.bill):
        raise SimulationError("the optimum could not be found: HiGHS failed on the linear programme")
    linear = not (problem.curve_constant or problem.curve_square or problem.resistive_loss or problem.shared)
    x = relaxed.x
    if leaks or not linear or not relaxed.one_way:
        x = _by_dynamic_programme(problem, future, initial_soc, relaxed.peaks)
    columns = Slot(*map(ca.DM, slot._replace(peak=relaxed.peaks if problem.demand else slot.peak)))
    request, pv_limit = (command.full().ravel() for command in problem.commands(columns, ca.DM(x)))
    home.facts["lower_bound"] = relaxed.bill + float(slot.hours @ future.staircase("fixed").values)
    home.facts["planning_seconds"] = time.perf_counter() - began
    context.notes.append(
        "optimum: planned with perfect foresight of the whole run, which no real controller has"
    )
    channels = {
        "request": Channel(
            "kW", "battery power asked for on the AC side", (Staircase(future.edges, request),)
        ),
        "pv_limit": Channel(
            "kW", "most AC power that the PV array may give", (Staircase(future.edges, pv_limit),)
        ),
    }
    return series_block("The optimal schedule.", channels)


def _months(future: Rehearsal) -> Array:
    """For each step, the end of the month in which it starts, read as the grid meter reads it."""
    ends, end = [], -np.inf
    for start, stated in zip(
        future.edges, future.signals.get("month_end", future.edges[1:] + np.inf), strict=False
    ):
        end = stated if start >= end else end
        ends.append(end)
    return np.array(ends)


def _horizon(problem: DispatchProblem, future: Rehearsal, steps: slice, soc: float) -> Slot:
    hours = np.diff(future.edges)[steps] / HOUR
    values: dict[str, Any] = {
        "slots": len(hours),
        "hours": ca.DM(hours),
        "soc": soc,
        "peak": 0,
        "demand": False,
    }
    for name in ("load", "pv", "buy", "sell", "carbon"):
        series = future.staircase(name).values[steps]
        values |= {name: series[0], f"{name}_ahead": ca.DM(series)}
    for name, default in (("threshold", UNLIMITED), ("threshold_price", 0), ("demand_charge", 0)):
        values[name] = future.signals.get(name, [default])[0]
    slot = Slot(*problem._with(values).horizon().matrix().full())
    return slot._replace(tie_break=1e-4 * slot.tie_break)  # with the future known, waiting gains nothing


def _by_dynamic_programme(problem: DispatchProblem, future: Rehearsal, soc: float, peaks: Array) -> Array:
    """A long run is solved in windows, to bound memory. They overlap by a tenth, a day or more."""
    count, step = len(future.edges) - 1, (future.edges[1] - future.edges[0]) / HOUR
    window = max(_WINDOW, int(_WINDOW_HOURS / step))
    window = max(100, min(window, int(0.7 / max(problem.self_discharge * step, 1e-9))))  # the lattice shrinks
    solver, plan = cache(lambda slots: lattice.make_solver(problem, slots, lattice.THOROUGH)), np.empty(0)
    while len(plan) < count:
        steps = slice(len(plan), len(plan) + window)
        slot, last = _horizon(problem, future, steps, soc), steps.stop >= count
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
