"""The MPC's problem as a smooth nonlinear programme, for IPOPT.

IPOPT finds local optima, so where a slot is not convex (a no-load loss, a negative price, exports worth more
than imports) it is kept on the branch that the dynamic programme chose. Everywhere else it is free.

Each slot has the unknowns charge, discharge, curtailed, bought, sold and energy, and a slack for each soft
limit that applies.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from fmus import symbolic as ca
from fmus.declaration import Array, Setting
from fmus.energy.mpc.lattice import make_solver
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot

_LARGE = 1e6  # kW, from which on a limit counts as none
_BUILT: dict[tuple[Any, ...], ca.Function] = {}


def solve(problem: DispatchProblem, data: ca.DM, iterations: int = 500) -> Array:
    """Returns each slot's power into the store in kW, or NaN if IPOPT fails."""
    programme, arguments = prepare(problem, data, iterations)
    charge, discharge = _numbers(programme(**arguments)["x"]).reshape(-1, problem.slots)[:2]
    if not programme.stats()["success"]:
        return np.full(problem.slots, np.nan)
    return charge - discharge


def prepare(
    problem: DispatchProblem, data: ca.DM, iterations: int = 500
) -> tuple[ca.Function, dict[str, Any]]:
    """Returns IPOPT, and the arguments to call it with."""
    soft = _soft_limits(problem, Slot(*data.full()))
    programme = _built_once(problem, _make_programme, iterations, soft)
    lower, upper = _bounds(problem, data, sum(soft))
    is_equation = np.arange(programme.size1_out("g")) < 2 * problem.slots
    values = ca.vertcat(problem.parameters(), ca.vec(data))
    return programme, {
        "p": values,
        "lbx": lower,
        "ubx": upper,
        "lbg": 0,
        "ubg": np.where(is_equation, 0, np.inf),
    }


def _built_once(problem: DispatchProblem, make: Callable[..., ca.Function], *arguments: Any) -> ca.Function:
    """Returns what `make` builds. One function serves all problems with the same settings."""
    settings = (getattr(problem, setting.name) for setting in DispatchProblem.fields(Setting))
    key = (make, *arguments, *settings)
    if key not in _BUILT:
        _BUILT[key] = make(problem, *arguments)
    return _BUILT[key]


def _soft_limits(problem: DispatchProblem, slot: Slot) -> tuple[bool, ...]:
    """Returns which of the reserve, the final target and the levels of import apply."""
    levels = (np.min(level) < _LARGE for level in problem.levels(slot))
    return tuple(map(bool, (problem.reserve > 0, problem.final_soc >= 0, *levels)))


def _make_programme(problem: DispatchProblem, iterations: int, soft: tuple[bool, ...]) -> ca.Function:
    model, parameters, _ = problem.on_symbols()
    data = ca.SX.sym("data", len(Slot._fields), problem.slots)
    slot = Slot(*ca.horzsplit(data.T))
    unknowns = ca.SX.sym("unknowns", problem.slots, 6 + sum(soft))
    charge, discharge, curtailed, bought, sold, energy, *slacks = ca.horzsplit(unknowns)
    short, miss, *above = (slacks.pop() if applies else 0 for applies in soft)

    per_hour = model.exchange_cost(slot, bought, sold, above) + slot.tie_break * curtailed
    per_hour += model.wear_cost(charge) + model.wear_cost(discharge) + slot.penalty / 10 * short
    cost = ca.sum1(slot.hours * per_hour + slot.target_price * miss - slot.value * energy)

    drawn = (
        model.drawn(charge, slot.pv, model.rescued(slot))
        + model.drawn(-discharge, slot.pv)
        - model.drawn(0, slot.pv)
    )
    power_balance = slot.load + drawn - slot.pv + curtailed - bought + sold
    gained = energy - slot.idle
    energy_balance = (
        gained - slot.retention * ca.vertcat(0, gained[:-1]) - slot.kept_hours * (charge - discharge)
    )

    above_target = energy - model.final_soc * model.capacity
    soft_limits = [
        short + energy - model.reserve * model.capacity,
        ca.vertcat(miss - above_target, miss + above_target),
        *(part - bought + level for part, level in zip(above, model.levels(slot), strict=True)),
    ]
    not_negative = list(compress(soft_limits, soft))
    if problem.tapers:
        least, most = model.tapered_range(energy - slot.kept_hours * (charge - discharge), slot.hours)
        not_negative.append(ca.fmin(most, 2 * model.power) - charge)
        not_negative.append(ca.fmin(-least, 2 * model.power) - discharge)

    programme = {
        "x": ca.vec(unknowns),
        "p": ca.vertcat(parameters, ca.vec(data)),
        "f": ca.cse(cost),
        "g": ca.cse(ca.vertcat(power_balance, energy_balance, *not_negative)),
    }
    options = {
        "bound_relax_factor": 0,  # so that iterates stay on their own side of each kink
        "mu_strategy": "adaptive",
        "max_iter": iterations,
        "print_level": 0,
        "sb": "yes",  # no banner
    }
    return ca.nlpsol(
        "mpc", "ipopt", programme, {"ipopt": options, "print_time": False, "show_eval_warnings": False}
    )


def _bounds(problem: DispatchProblem, data: ca.DM, slacks: int) -> tuple[Array, Array]:
    """Returns the lower and the upper bounds of all unknowns."""
    slot = Slot(*data.full())
    zero = np.zeros(problem.slots)
    lowest, highest = slot.lowest, slot.highest
    most_bought = slot.load + problem.rating if problem.shared else zero + np.inf
    most_sold = np.where(slot.export_limit < _LARGE, slot.export_limit, np.inf)

    is_bent = (np.minimum(slot.buy, slot.sell) < 0) | bool(problem.curve_constant < 0 or problem.shared)
    trading_pays = slot.sell > slot.buy
    if is_bent.any() or trading_pays.any():
        inflows = _numbers(_built_once(problem, make_solver, problem.slots)(problem.parameters(), data)[0])
        columns = Slot(*map(ca.DM, slot))
        below, above = _kinks_around(problem, columns, inflows)
        lowest = np.where(is_bent, np.maximum(lowest, below), lowest)
        highest = np.where(is_bent, np.minimum(highest, above), highest)
        is_importing = _numbers(problem.grid_power(columns, ca.DM(inflows))) > 0
        most_bought[trading_pays & ~is_importing] = 0
        most_sold[trading_pays & is_importing] = 0

    room = 1e-7 * problem.capacity  # an interior-point method needs an interior
    charge = np.maximum(lowest, 0), np.maximum(highest, 0)
    discharge = np.maximum(-highest, 0), np.maximum(-lowest, 0)
    curtailed = zero, np.maximum(slot.pv, 0)
    energy = slot.emptiest - room, slot.fullest + room
    pairs = [charge, discharge, curtailed, (zero, most_bought), (zero, most_sold), energy]
    pairs += [(zero, zero + np.inf)] * slacks
    lower, upper = (np.concatenate(side) for side in zip(*pairs, strict=True))
    return lower, np.where(upper - lower < 1e-10, lower, upper)


def _kinks_around(problem: DispatchProblem, slot: Slot, inflows: Array) -> tuple[Array, Array]:
    """Returns for each slot the nearest inflows below and above the given one at which the losses bend."""
    bends = (_numbers(problem.stored(terminal)) for terminal in problem.bends(slot))
    kinks = np.array([np.zeros(problem.slots), *bends])
    below = np.where(kinks < inflows, kinks, -np.inf).max(axis=0)
    above = np.where(kinks >= inflows, kinks, np.inf).min(axis=0)
    return below, above


def _numbers(value: Any) -> Array:
    return ca.DM(value).full().ravel()
