"""The MPC's problem as a smooth nonlinear programme, for IPOPT.

IPOPT finds local optima, so where a slot is not convex (a no-load loss, a negative price, exports worth more
than imports) it is kept on the branch that the dynamic programme chose. Everywhere else it is free.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from fmus import symbolic as ca
from fmus.declaration import Array, Setting
from fmus.energy.mpc.lattice import make_solver
from fmus.energy.mpc.problem import DispatchProblem, Slot

_LARGE = 1e6  # kW
_BUILT: dict[tuple[Any, ...], ca.Function] = {}


def _once(problem: DispatchProblem, make: Callable[..., ca.Function], *arguments: Any) -> ca.Function:
    key = (make, *arguments, *(getattr(problem, setting.name) for setting in DispatchProblem.fields(Setting)))
    if key not in _BUILT:
        _BUILT[key] = make(problem, *arguments)
    return _BUILT[key]


def _soft_limits(problem: DispatchProblem, slot: Slot) -> tuple[bool, ...]:
    """Which of the reserve, the final target and the levels of import apply. Each needs a slack variable."""
    levels = (np.min(level) < _LARGE for level in problem.levels(slot))
    return tuple(map(bool, (problem.reserve > 0, problem.final_soc >= 0, *levels)))


def _make_programme(problem: DispatchProblem, iterations: int, soft: tuple[bool, ...]) -> ca.Function:
    model, parameters, _ = problem.on_symbols()
    data = ca.SX.sym("data", len(Slot._fields), problem.slots)
    slot = Slot(*ca.horzsplit(data.T))
    unknowns = ca.SX.sym("unknowns", problem.slots, 6 + sum(soft))
    charge, discharge, curtailed, bought, sold, energy, *slacks = ca.horzsplit(unknowns)
    short, off, *above = (slacks.pop() if applies else 0 for applies in soft)
    drawn = (
        model.drawn(charge, slot.pv, model.rescued(slot))
        + model.drawn(-discharge, slot.pv)
        - model.drawn(0, slot.pv)
    )
    rate = model.exchange_cost(slot, bought, sold, above) + slot.tie_break * curtailed
    rate += model.wear_cost(charge) + model.wear_cost(discharge) + slot.penalty / 10 * short
    gained, missed = energy - slot.idle, energy - model.final_soc * model.capacity
    equal = [
        slot.load + drawn - slot.pv + curtailed - bought + sold,
        gained - slot.retention * ca.vertcat(0, gained[:-1]) - slot.kept_hours * (charge - discharge),
    ]
    at_least = [short + energy - model.reserve * model.capacity, ca.vertcat(off - missed, off + missed)]
    at_least += [part - bought + level for part, level in zip(above, model.levels(slot), strict=True)]
    kept = list(compress(at_least, soft))
    if problem.tapers:
        least, most = model.tapered_range(energy - slot.kept_hours * (charge - discharge), slot.hours)
        kept += [ca.fmin(most, 2 * model.power) - charge, ca.fmin(-least, 2 * model.power) - discharge]
    programme = {
        "x": ca.vec(unknowns),
        "p": ca.vertcat(parameters, ca.vec(data)),
        "f": ca.cse(ca.sum1(slot.hours * rate + slot.target_price * off - slot.value * energy)),
        "g": ca.cse(ca.vertcat(*equal, *kept)),
    }
    # Without relaxed bounds, iterates stay on their own side of each kink.
    options = {"bound_relax_factor": 0, "mu_strategy": "adaptive", "max_iter": iterations}
    quiet = options | {"print_level": 0, "sb": "yes"}
    return ca.nlpsol(
        "mpc", "ipopt", programme, {"ipopt": quiet, "print_time": False, "show_eval_warnings": False}
    )


def _numbers(value: Any) -> Array:
    return ca.DM(value).full().ravel()


def prepare(
    problem: DispatchProblem, data: ca.DM, iterations: int = 500
) -> tuple[ca.Function, dict[str, Any]]:
    """IPOPT, and the arguments to call it with."""
    soft = _soft_limits(problem, Slot(*data.full()))
    programme = _once(problem, _make_programme, iterations, soft)
    lower, upper = _bounds(problem, data, sum(soft))
    highest = np.where(np.arange(programme.size1_out("g")) < 2 * problem.slots, 0, np.inf)
    values = ca.vertcat(problem.parameters(), ca.vec(data))
    return programme, {"p": values, "lbx": lower, "ubx": upper, "lbg": 0, "ubg": highest}


def solve(problem: DispatchProblem, data: ca.DM, iterations: int = 500) -> Array:
    """Each slot's x, or NaN if IPOPT fails."""
    programme, arguments = prepare(problem, data, iterations)
    charge, discharge = _numbers(programme(**arguments)["x"]).reshape(-1, problem.slots)[:2]
    return charge - discharge if programme.stats()["success"] else np.full(problem.slots, np.nan)


def _bounds(problem: DispatchProblem, data: ca.DM, slacks: int) -> tuple[Array, Array]:
    slot, zero = Slot(*data.full()), np.zeros(problem.slots)
    lowest, highest = slot.lowest, slot.highest
    most_bought, most_sold = (
        slot.load + problem.rating if problem.shared else zero + np.inf,
        zero + (problem.export_limit if problem.export_limit < _LARGE else np.inf),
    )
    bent = (np.minimum(slot.buy, slot.sell) < 0) | bool(problem.curve_constant < 0 or problem.shared)
    if bent.any() or (slot.sell > slot.buy).any():
        x = _numbers(_once(problem, make_solver, problem.slots)(problem.parameters(), data))
        knee, efficiency = map(float, problem.burst_point())
        through = _numbers(problem.shared_pv(ca.DM(slot.pv))[1]) + zero
        rescued = problem.rescued(slot)
        bends = [rescued, *(rescued + through + p for p in (-knee, 0, knee * efficiency))]
        kinks = np.array([zero, *(_numbers(problem.stored(terminal)) for terminal in bends)])
        lowest = np.where(bent, np.maximum(lowest, np.where(kinks < x, kinks, -np.inf).max(axis=0)), lowest)
        highest = np.where(
            bent, np.minimum(highest, np.where(kinks >= x, kinks, np.inf).min(axis=0)), highest
        )
        importing = _numbers(problem.grid_power(Slot(*map(ca.DM, slot)), ca.DM(x))) > 0
        most_bought[(slot.sell > slot.buy) & ~importing] = most_sold[(slot.sell > slot.buy) & importing] = 0
    room = 1e-7 * problem.capacity  # an interior-point method needs an interior
    pairs = [
        (np.maximum(lowest, 0), np.maximum(highest, 0)),
        (np.maximum(-highest, 0), np.maximum(-lowest, 0)),
        *((zero, most) for most in (np.maximum(slot.pv, 0), most_bought, most_sold)),
        (slot.emptiest - room, slot.fullest + room),
        *[(zero, zero + np.inf)] * slacks,
    ]
    lower, upper = (np.concatenate(side) for side in zip(*pairs, strict=True))
    return lower, np.where(upper - lower < 1e-10, lower, upper)
