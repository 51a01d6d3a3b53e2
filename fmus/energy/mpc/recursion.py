"""Stochastic dynamic programming: the expected cost to go, by stage, scenario and stored energy."""

from __future__ import annotations

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.declaration import Expression
from fmus.energy.mpc.problem import DispatchProblem, Slot
from fmus.energy.mpc.scenarios import likeness, sharpness_of

LEVELS = 25  # of energy, from min_soc to max_soc
_JUMPS = [0, *(sign * jump for jump in (*range(1, 11), 12, 14, 17, 20, 24) for sign in (1, -1))]
_FORBIDDEN = 1e30


def energies(problem: DispatchProblem) -> Expression:
    shares = ca.DM(np.linspace(0, 1, LEVELS))
    return (problem.min_soc + (problem.max_soc - problem.min_soc) * shares) * problem.capacity


def _spacing(problem: DispatchProblem) -> Expression:
    return ca.fmax((problem.max_soc - problem.min_soc) * problem.capacity / (LEVELS - 1), 1e-9)


def make_stage(problem: DispatchProblem, count: int) -> ca.Function:
    """One step backwards, for `count` scenarios. It takes the next stage's costs to go, with a column for
    each scenario; this stage's `Slot`; a cost of each level; the scenarios' load and PV; their features at
    this stage's end, and at the next one's start; their weights; and the parameters. It gives this stage's
    costs to go, and their mean."""
    arriving, moves, cheapest = _arriving(problem), _moves(problem), _cheapest(problem)
    to_go, slot = ca.MX.sym("to_go", LEVELS, count), ca.MX.sym("slot", len(Slot._fields))
    powers, ends, starts = (ca.MX.sym(name, 2, count) for name in ("powers", "ends", "starts"))
    weights, parameters = ca.MX.sym("weights", count), ca.MX.sym("parameters", problem.parameters().shape[0])
    risk = ca.MX.sym("risk", LEVELS)

    chances = _for_each(likeness(count), count, 1)(ends, starts, sharpness_of(starts), weights)
    expected = _for_each(_weighted_sum(count), count, 1)(chances, to_go)
    padded = _for_each(arriving, count, 1)(expected, slot, parameters)
    firsts = ca.DM(range(count)).T * padded.shape[0]
    costs, shares, shifts, windows = _for_each(moves, count, 2)(powers, firsts, slot, parameters)
    around = ca.reshape(ca.vec(padded)[ca.vec(windows)], -1, count)
    unmoved, allowed = padded[LEVELS + 1 : 2 * LEVELS + 1, :], _allowed(problem)(slot, parameters)
    found = _for_each(cheapest, count, 5)(unmoved, costs, shares, around, shifts, allowed)
    results = [found + risk, ca.mtimes(found, weights) / ca.sum1(weights) + risk]
    return ca.Function("stage", [to_go, slot, risk, powers, ends, starts, weights, parameters], results)


def _for_each(function: ca.Function, count: int, own: int) -> ca.Function:
    """For all scenarios. The first inputs are each one's `own`, and the others are shared without copies."""
    return function.map(count, [i >= own for i in range(function.n_in())], [False] * function.n_out())


def _weighted_sum(count: int) -> ca.Function:
    """Written out, as the loop of a matrix product waits for each sum before it starts the next."""
    weights, columns = ca.SX.sym("weights", count), ca.SX.sym("columns", LEVELS, count)
    return ca.Function("weighted_sum", [weights, columns], [ca.mtimes(columns, weights)])


def _arriving(problem: DispatchProblem) -> ca.Function:
    """The cost of ending a slot on each level, before leakage, between walls."""
    model, parameters, slot = problem.on_symbols()
    to_go, levels = ca.SX.sym("to_go", LEVELS), energies(model)
    leaked = ((1 - slot.retention) * levels + model.leakage * slot.hours) / _spacing(model)
    kept = to_go + ca.vertcat(0, -ca.diff(to_go)) * leaked + model.energy_cost(slot, levels)
    wall = ca.DM.ones(LEVELS + 1) * _FORBIDDEN
    return ca.Function("arriving", [to_go, ca.vertcat(*slot), parameters], [ca.vertcat(wall, kept, wall)])


def _moves(problem: DispatchProblem) -> ca.Function:
    """The costs of the jumps between levels, and of the kinks, which end between them. For those, also how
    far towards the next level that is, their shifts, and the places of the levels that they can reach."""
    model, parameters, stage = problem.on_symbols()
    powers, first = ca.SX.sym("powers", 2), ca.SX.sym("first")
    pv, clipped = model.split_pv(powers[1])
    lowest, highest = model.x_range(powers[0], pv, clipped)
    slot = stage._replace(load=powers[0], pv=pv, clipped=clipped, lowest=lowest, highest=highest)
    per_level, kinks = _spacing(model) / slot.kept_hours, model.kinks(slot)[1:]
    jumps = ca.DM(_JUMPS) * per_level
    barriers = ca.logic_or(jumps < lowest - 1e-12, jumps > highest + 1e-12) * _FORBIDDEN
    costs = ca.vertcat(model.slot_cost(slot, jumps) + barriers, model.slot_cost(slot, kinks))
    shifts = clip(kinks / per_level, -LEVELS, LEVELS)
    places = [
        first + LEVELS + 1 + ca.floor(shift) + ca.DM(range(LEVELS + 1)) for shift in ca.vertsplit(shifts)
    ]
    results = [ca.densify(each) for each in (costs, shifts - ca.floor(shifts), shifts, ca.vertcat(*places))]
    return ca.Function("moves", [powers, first, ca.vertcat(*stage), parameters], results, {"cse": True})


def _allowed(problem: DispatchProblem) -> ca.Function:
    """From each level, the shifts down and up that the battery's taper allows."""
    model, parameters, slot = problem.on_symbols()
    shifts = ca.vertcat(*model.tapered_range(energies(model), slot.hours)) * slot.kept_hours / _spacing(model)
    return ca.Function("allowed", [ca.vertcat(*slot), parameters], [shifts])


def _cheapest(problem: DispatchProblem) -> ca.Function:
    model, _, slot = problem.on_symbols()
    kinks = model.kinks(slot).shape[0] - 1
    arriving, costs = ca.SX.sym("arriving", LEVELS), ca.SX.sym("costs", len(_JUMPS) + kinks)
    shares, around = ca.SX.sym("shares", kinks), ca.SX.sym("around", LEVELS + 1, kinks)
    shifts, allowed = ca.SX.sym("shifts", kinks), ca.SX.sym("allowed", 2 * LEVELS)
    best = []
    for level in range(LEVELS):
        jumps = {i: jump for i, jump in enumerate(_JUMPS) if 0 <= level + jump < LEVELS}
        totals = [costs[i] + arriving[level + jump] for i, jump in jumps.items()]
        totals += [
            costs[len(_JUMPS) + i] + (1 - shares[i]) * around[level, i] + shares[i] * around[level + 1, i]
            for i in range(kinks)
        ]
        if problem.tapers:
            moved, least, most = ca.vertcat(*jumps.values(), shifts), allowed[level], allowed[LEVELS + level]
            totals = [ca.vertcat(*totals) + _FORBIDDEN * ca.logic_or(moved < least, moved > most)]
        best.append(ca.mmin(ca.vertcat(*totals)))
    return ca.Function(
        "cheapest",
        [arriving, costs, shares, ca.vec(around), shifts, allowed],
        [ca.vertcat(*best)],
        {"cse": True},
    )


def make_choice(problem: DispatchProblem) -> ca.Function:
    """From the present `Slot`, the cost to go from each level at its end and the parameters to the best x."""
    model, parameters, slot = problem.on_symbols()
    to_go, levels = ca.SX.sym("to_go", LEVELS), energies(model)
    ends = (slot.emptiest - slot.idle) / slot.kept_hours, (slot.fullest - slot.idle) / slot.kept_hours
    tried = ca.vertcat(model.kinks(slot), (levels - slot.idle) / slot.kept_hours)
    tried = clip(tried, ca.fmax(slot.lowest, ends[0]), ca.fmin(slot.highest, ends[1]))
    if problem.tapers:
        tried = clip(tried, *model.tapered_range(slot.idle, slot.hours))
    reached = slot.idle + tried * slot.kept_hours
    symbols = [ca.vertcat(*slot), parameters]
    costs = model.slot_cost(slot, tried) + model.energy_cost(slot, reached)
    tries = ca.Function(
        "tries", symbols, [tried, costs, (reached - levels[0]) / _spacing(model)], {"cse": True}
    )

    to_go, arguments = ca.MX.sym("to_go", LEVELS), tries.mx_in()
    tried, costs, places = tries(*arguments)
    below = clip(ca.floor(places), 0, LEVELS - 2)
    totals = costs + to_go[below] + (to_go[below + 1] - to_go[below]) * (places - below)
    best = ca.fmin(ca.find(totals <= ca.mmin(totals)), totals.shape[0] - 1)
    return ca.Function("choice", [arguments[0], to_go, arguments[1]], [tried[best] + 0 * ca.sum1(totals)])


def path(
    problem: DispatchProblem, stages: Slot, load: Expression, pv: Expression, to_go: Expression
) -> tuple[Slot, Expression]:
    """The stages with this load and PV, and each one's x. `to_go` has a column for the end of each."""
    (pv, clipped), start, levels = problem.split_pv(pv), problem.soc * problem.capacity, energies(problem)
    lowest, highest = problem.x_range(load, pv, clipped)
    stages = stages._replace(load=load, pv=pv, clipped=clipped, lowest=lowest, highest=highest)
    stages = stages._replace(idle=start + 0 * load, emptiest=levels[0], fullest=levels[-1])
    choice, energy = make_choice(problem), ca.MX.sym("energy")
    data, *others = choice.mx_in()
    slot = Slot(*ca.vertsplit(data))._replace(idle=energy)
    x = choice(ca.vertcat(*slot), *others)
    step = ca.Function("path", [energy, data, *others], [energy + x * slot.kept_hours, x])
    return stages, step.mapaccum(load.shape[0])(start, stages.matrix(), to_go, problem.parameters())[1].T
