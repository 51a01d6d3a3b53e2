"""Stochastic dynamic programming: the expected cost to go, by stage, scenario and stored energy.

Its scalar functions are for one scenario or one candidate, and `in_lanes` applies them to all.
"""

from __future__ import annotations

import operator
from functools import reduce

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.declaration import Expression
from fmus.energy.mpc.lattice import FORBIDDEN, both_ways, place_of_least
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.scenarios import expectations
from fmus.energy.mpc.slot import Slot
from fmus.lanes import by_cell, by_column, by_row, carried, entrywise, in_lanes, lesser, shifted, weighted_sum
from fmus.loops import scan

LEVELS = 25  # of energy, from min_soc to max_soc


def _jumps(problem: DispatchProblem) -> list[int]:
    """Returns the levels by which one stage may move. A battery that must fill or empty needs them all."""
    return both_ways(range(1, LEVELS) if problem.must_follow() else (*range(1, 11), 12, 14, 17, 20, 24))


def energies(problem: DispatchProblem, count: int = LEVELS) -> Expression:
    """Returns a column with the kWh of each level."""
    shares = ca.DM(np.linspace(0, 1, count))
    return (problem.min_soc + (problem.max_soc - problem.min_soc) * shares) * problem.capacity


def _spacing(problem: DispatchProblem, count: int = LEVELS) -> Expression:
    return ca.fmax((problem.max_soc - problem.min_soc) * problem.capacity / (count - 1), 1e-9)


def make_stage(problem: DispatchProblem, count: int) -> ca.Function:
    """Returns one step backwards for `count` scenarios, which gives their costs to go and the mean."""
    to_go = ca.MX.sym("to_go", LEVELS, count)  # of the next stage, with a column for each scenario
    slot = ca.MX.sym("slot", len(Slot._fields))
    risk = ca.MX.sym("risk", LEVELS)  # a cost of being at each level
    powers = ca.MX.sym("powers", 2, count)  # the scenarios' load and PV
    ends = ca.MX.sym("ends", 2, count)  # their features at this stage's end
    starts = ca.MX.sym("starts", 2, count)  # and at the next one's start
    weights = ca.MX.sym("weights", count)
    parameters = ca.MX.sym("parameters", problem.parameters().shape[0])

    # From here on, each scenario has a row.
    expected = expectations(to_go, ends, starts, weights)
    arriving = by_row(in_lanes(_arriving(problem), by_row(expected), slot, parameters))
    own = by_row(powers.T), slot, parameters
    allowed = by_row(in_lanes(_allowed(problem), *own) if problem.is_narrowed() else ca.DM(count, 0))
    jumps = _jump_inflows(problem)(slot, parameters)
    jump_costs = in_lanes(_move_cost(problem, is_kink=False), by_column(jumps.T), *own)
    by_jump = in_lanes(_best_jump(problem), arriving, by_row(jump_costs), allowed)
    kinks = by_cell(in_lanes(_kinks(problem), *own))
    kink_costs = by_cell(in_lanes(_move_cost(problem, is_kink=True), kinks, *own))
    found = in_lanes(
        _or_kink(problem), carried(by_jump), arriving, kinks, kink_costs, allowed, slot, parameters
    ).T

    results = [entrywise(operator.add, found, risk), weighted_sum(found, weights) / ca.sum1(weights) + risk]
    return ca.Function("stage", [to_go, slot, risk, powers, ends, starts, weights, parameters], results)


def _arriving(problem: DispatchProblem) -> ca.Function:
    """Returns the function for the cost of ending a slot on each level, before leakage."""
    model, parameters, slot = problem.on_symbols()
    to_go = ca.SX.sym("to_go", LEVELS)
    levels = energies(model)
    leaked = ((1 - slot.retention) * levels + model.leakage * slot.hours) / _spacing(model)
    costs = to_go + ca.vertcat(0, -ca.diff(to_go)) * leaked + model.energy_cost(slot, levels)
    return ca.Function("arriving", [to_go, ca.vertcat(*slot), parameters], [costs])


def _in_scenario(problem: DispatchProblem) -> tuple[DispatchProblem, Slot, list[ca.SX]]:
    """Returns the problem and a scenario's slot on symbols: its load and PV, the stage and the parameters."""
    model, parameters, stage = problem.on_symbols()
    powers = ca.SX.sym("powers", 2)
    return model, model.with_powers(stage, powers[0], powers[1]), [powers, ca.vertcat(*stage), parameters]


def _jump_inflows(problem: DispatchProblem) -> ca.Function:
    """Returns the function from a stage and the parameters to the inflow of each jump."""
    model, parameters, slot = problem.on_symbols()
    inflows = ca.DM(_jumps(problem)) * (_spacing(model) / slot.kept_hours)
    return ca.Function("jump_inflows", [ca.vertcat(*slot), parameters], [ca.densify(inflows)])


def _kinks(problem: DispatchProblem) -> ca.Function:
    """Returns the function for the inflows at the kinks of the cost, which end between levels."""
    model, slot, symbols = _in_scenario(problem)
    return ca.Function("kinks", symbols, [model.kinks(slot)[1:]])  # as zero is a jump


def _move_cost(problem: DispatchProblem, *, is_kink: bool) -> ca.Function:
    """Returns the function for the cost of an inflow. A jump may be beyond the limits, but no kink is."""
    model, slot, symbols = _in_scenario(problem)
    inflow = ca.SX.sym("inflow")
    cost = model.slot_cost(slot, inflow)
    if not is_kink:
        cost += _forbidden_outside(inflow, slot.lowest - 1e-12, slot.highest + 1e-12)
    return ca.Function("move_cost", [inflow, *symbols], [cost])


def _forbidden_outside(value: Expression, lowest: Expression, highest: Expression) -> Expression:
    return ca.if_else(ca.logic_or(value < lowest, value > highest), FORBIDDEN, 0)


def _allowed(problem: DispatchProblem) -> ca.Function:
    """Returns the function for the shifts down, and then up, that taper and modes allow from each level."""
    model, slot, symbols = _in_scenario(problem)
    levels = energies(model)
    slot = slot._replace(emptiest=levels[0], fullest=levels[-1])
    inflows = ca.vertcat(*model.narrowed_range(slot, levels, _spacing(model)))
    return ca.Function("allowed", symbols, [inflows * slot.kept_hours / _spacing(model)])


def _allowed_symbols(problem: DispatchProblem) -> ca.SX:
    return ca.SX.sym("allowed", 2 * LEVELS if problem.is_narrowed() else 0)


def _barrier(allowed: ca.SX, level: int, shift: Expression) -> Expression:
    """Returns the cost that forbids a shift from this level, unless it is allowed."""
    if allowed.is_empty():
        return 0
    return _forbidden_outside(shift, allowed[level], allowed[LEVELS + level])


def _best_jump(problem: DispatchProblem) -> ca.Function:
    """Returns the function for the least cost to go from each level, over all jumps."""
    arriving = ca.SX.sym("arriving", LEVELS)
    costs = ca.SX.sym("costs", len(_jumps(problem)))
    allowed = _allowed_symbols(problem)
    best = []
    for level in range(LEVELS):
        totals = [
            costs[number] + arriving[level + jump] + _barrier(allowed, level, jump)
            for number, jump in enumerate(_jumps(problem))
            if 0 <= level + jump < LEVELS
        ]
        best.append(reduce(lesser, totals))
    return ca.Function("best_jump", [arriving, costs, allowed], [ca.vertcat(*best)])


def _or_kink(problem: DispatchProblem) -> ca.Function:
    """Returns the function that lowers the cost to go from each level where a kink is the better move."""
    model, parameters, slot = problem.on_symbols()
    so_far, arriving = ca.SX.sym("so_far", LEVELS), ca.SX.sym("arriving", LEVELS)
    inflow, cost = ca.SX.sym("inflow"), ca.SX.sym("cost")
    allowed = _allowed_symbols(problem)
    shift = clip(inflow / (_spacing(model) / slot.kept_hours), -LEVELS, LEVELS)
    share = shift - ca.floor(shift)
    wall = [ca.SX(FORBIDDEN)] * LEVELS
    around = shifted([*wall, *ca.vertsplit(arriving), *wall, wall[0]], LEVELS + ca.floor(shift), 2 * LEVELS)
    totals = [
        cost + (1 - share) * around[level] + share * around[level + 1] + _barrier(allowed, level, shift)
        for level in range(LEVELS)
    ]
    inputs = [so_far, arriving, inflow, cost, allowed, ca.vertcat(*slot), parameters]
    return ca.Function("or_kink", inputs, [lesser(ca.vertcat(*totals), so_far)])


def _candidates(problem: DispatchProblem, count: int) -> ca.Function:
    """Returns the function from a slot and the parameters to the inflows of its kinks and to each level."""
    model, parameters, slot = problem.on_symbols()
    inflows = ca.vertcat(model.kinks(slot), (energies(model, count) - slot.idle) / slot.kept_hours)
    return ca.Function("candidates", [ca.vertcat(*slot), parameters], [inflows], {"cse": True})


def _tried(problem: DispatchProblem, count: int) -> ca.Function:
    """Returns the function for the possible inflow nearest to a candidate, and its cost now and later."""
    model, parameters, slot = problem.on_symbols()
    candidate, to_go = ca.SX.sym("candidate"), ca.SX.sym("to_go", count)
    lowest = ca.fmax(slot.lowest, (slot.emptiest - slot.idle) / slot.kept_hours)
    highest = ca.fmin(slot.highest, (slot.fullest - slot.idle) / slot.kept_hours)
    inflow = clip(candidate, lowest, highest)
    if problem.is_narrowed():
        inflow = clip(inflow, *model.narrowed_range(slot, slot.idle))
    reached = slot.idle + inflow * slot.kept_hours
    place = (reached - energies(model, count)[0]) / _spacing(model, count)
    below = clip(ca.floor(place), 0, count - 2)
    low, high = shifted(ca.vertsplit(to_go), below, count - 2)
    cost = model.slot_cost(slot, inflow) + model.energy_cost(slot, reached)
    total = cost + low + (high - low) * (place - below)
    return ca.Function(
        "tried", [candidate, ca.vertcat(*slot), to_go, parameters], [ca.vertcat(inflow, total)]
    )


def make_choice(problem: DispatchProblem, count: int = LEVELS) -> ca.Function:
    """Returns the function from the present slot, the cost to go from `count` levels at its end and
    the parameters to the best inflow."""
    candidates = _candidates(problem, count)
    slot, parameters = candidates.mx_in()
    to_go = ca.MX.sym("to_go", count)
    tried = in_lanes(_tried(problem, count), by_row(candidates(slot, parameters)), slot, to_go, parameters)
    inflows, totals = ca.horzsplit(tried)
    best = inflows[place_of_least(totals)] + 0 * ca.sum1(totals)  # so that a cost that is NaN shows
    return ca.Function("choice", [slot, to_go, parameters], [best])


def best_path(
    problem: DispatchProblem, stages: Slot, load: Expression, pv: Expression, to_go: Expression
) -> tuple[Slot, Expression]:
    """Returns the stages with this load and PV, and their inflows. `to_go` has a column for each end."""
    start = problem.soc * problem.capacity
    levels = energies(problem)
    stages = problem.with_powers(stages, load, pv)
    stages = stages._replace(idle=start + 0 * load, emptiest=levels[0], fullest=levels[-1])

    choice = make_choice(problem)
    energy = ca.MX.sym("energy")
    data, *others = choice.mx_in()
    slot = Slot(*ca.vertsplit(data))._replace(idle=energy)
    inflow = choice(ca.vertcat(*slot), *others)
    step = ca.Function("path", [energy, data, *others], [energy + inflow * slot.kept_hours, inflow])
    _, inflows = scan(step, start, stages.matrix(), to_go, problem.parameters())
    return stages, inflows.T
