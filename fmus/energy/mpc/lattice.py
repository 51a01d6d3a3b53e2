"""The native solver: dynamic programming over stored energy (as in Sun et al. 2015), on ever finer lattices.

Each pass lays a lattice of energies around the plan so far, and finds the best path through it. The first
spans the whole battery, which settles the non-convex choices. The work is fixed, and no pass can fail.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import clip, positive
from fmus.energy.mpc.problem import DispatchProblem, Slot

_FORBIDDEN = 1e30


class Passes(NamedTuple):
    reach: int  # lattice points on each side of the plan
    jumps: Sequence[int]  # how many of them one slot may move, either way
    spacings: Sequence[float]  # of each pass, as shares of the usable energy
    kinks: bool = True  # whether to try the kinks of the cost too; the finest passes find them in place


# The first lattice must end on the battery's bounds: its spacing is 1 / (2 reach).
QUICK = (
    Passes(16, (*range(1, 17), 20, 24, 28, 32), [1 / 32]),
    Passes(12, (1, 2, 4, 8), [1 / 80 / 2.5**i for i in range(5)]),
    Passes(7, (1, 2, 5), [1 / 8000 / 3**i for i in range(3)], kinks=False),
)
THOROUGH = (
    Passes(60, (*range(1, 61), *range(64, 121, 4)), [1 / 120]),
    Passes(24, (1, 2, 4, 8, 16), [1 / 350 / 4.1**i for i in range(5)]),
)


def make_solver(problem: DispatchProblem, slots: int, schedule: Sequence[Passes] = QUICK) -> ca.Function:
    """From the parameters and `Slot.matrix()` to a row with each slot's x."""
    parameters = ca.MX.sym("parameters", problem.parameters().shape[0])
    data = ca.MX.sym("data", len(Slot._fields), slots)
    rows, (model, symbols, slot) = Slot(*ca.vertsplit(data)), problem.on_symbols()
    points = model.kinks(slot)
    priced = ca.vertcat(points, model.slot_cost(slot, points))
    kinks = ca.Function("kinks", [ca.vertcat(*slot), symbols], [priced], {"cse": True})
    # Lattices shrink as the store leaks, so that a path along one changes no x.
    shrinkage = ca.exp(ca.cumsum(ca.log(rows.retention), 1))
    usable = ca.fmax(rows.fullest[0] - rows.emptiest[0], 1e-6)
    fixed = ca.vertcat(data, usable * shrinkage, kinks.map(slots)(data, parameters))[:, ::-1]
    plan, spacing = ca.MX.sym("plan", 2, slots), ca.MX.sym("spacing")  # x, and the energy at each slot's end
    facts, start = ca.MX.sym("facts", fixed.shape), ca.MX.sym("start")
    # The first plan idles half full, so the battery's own state lies off it, between lattice points.
    off = (rows.idle[0] - rows.emptiest[0] - usable / 2) / shrinkage[0]
    best = ca.vertcat(ca.MX.zeros(1, slots), rows.idle - off * shrinkage)
    for passes in schedule:
        backward, forward = (stage.mapaccum(slots) for stage in _stages(problem, passes, points.shape[0]))
        tables = backward(ca.DM.zeros(2 * passes.reach + 1), plan[:, ::-1], facts, spacing, parameters)[1]
        better = forward(passes.reach + start / spacing, ca.horzcat(*ca.horzsplit(tables)[::-1]))[1]
        improve = ca.Function("improve", [plan, start, spacing, facts, parameters], [better])
        for size in passes.spacings:
            best, off = improve(best, off / usable, size, fixed, parameters), 0
    return ca.Function("solve", [parameters, data], [best[0, :]])


def _between(values: ca.MX, position: ca.MX, count: int = 1) -> ca.MX:
    """`count` interpolated values, from a position on. The ends of `values` must be forbidden ones."""
    position = clip(position, 0, values.shape[0] - count - 1)
    whole = ca.floor(position)
    share = position - whole
    window = values[whole + ca.DM(range(count + 1))] if count > 1 else None
    low, high = (values[whole], values[whole + 1]) if window is None else (window[:-1], window[1:])
    return (1 - share) * low + share * high


def _stages(problem: DispatchProblem, passes: Passes, kinks: int) -> tuple[ca.Function, ca.Function]:
    """For one slot: its step of the backward recursion, and its step along the best path."""
    reach, size = passes.reach, 2 * passes.reach + 1
    model, parameters, slot = problem.on_symbols()
    point, usable, share = ca.SX.sym("point", 2), ca.SX.sym("usable"), ca.SX.sym("share")
    priced, spacing = ca.SX.sym("priced", 2 * kinks), share * usable
    jumps = [0, *(sign * jump for jump in passes.jumps for sign in (1, -1))]
    steps = point[0] + ca.DM(jumps) * (spacing / slot.kept_hours)
    # The best x is mostly at a kink of the cost. Those are tried as they are, between lattice points.
    special, special_costs = (priced[:kinks], priced[kinks:]) if passes.kinks else (ca.SX(0, 1), ca.SX(0, 1))
    moves = ca.vertcat(steps, special)
    shifts = ca.vertcat(*jumps, (special - point[0]) * (slot.kept_hours / spacing))
    energies = point[1] + ca.DM(range(-reach, reach + 1)) * spacing

    def outside(values: ca.SX, lowest: ca.SX, highest: ca.SX, planned: int) -> ca.SX:
        barrier = ca.logic_or(values < lowest - 1e-12, values > highest + 1e-12) * _FORBIDDEN
        barrier[planned] = 0  # whatever rounding has done to it
        return barrier

    # Near its ends a battery that tapers allows only some of the moves. The others pay for the excess.
    allowed = model.tapered_range(energies - point[0] * slot.kept_hours, slot.hours)
    tapering = ca.vertcat(slot.penalty * slot.hours, *allowed) if problem.tapers else ca.SX(0)

    def excess(moves: ca.MX, price: ca.MX, least: ca.MX, most: ca.MX) -> ca.MX:
        return price * positive(ca.fmax(moves - most, least - moves))

    costs = ca.Function(
        "costs",
        [point, ca.vertcat(*slot, usable, priced), share, parameters],
        [
            ca.vertcat(
                model.slot_cost(slot, steps) + outside(steps, slot.lowest, slot.highest, 0), special_costs
            ),
            model.energy_cost(slot, energies) + outside(energies, slot.emptiest, slot.fullest, reach),
            ca.densify(ca.vertcat(shifts, moves, point[1], spacing)),
            tapering,
        ],
        {"cse": True},
    )
    count, to_go, arguments = moves.shape[0], ca.MX.sym("to_go", size), costs.mx_in()
    moving, holding, facts, limits = costs(*arguments)
    wall = ca.DM.ones(size + 1) * _FORBIDDEN
    inner = to_go + holding
    arriving, options = ca.vertcat(wall, inner, wall), []
    for i in range(count):
        start = size + 1 + (jumps[i] if i < len(jumps) else facts[i])
        onward = arriving[start : start + size] if i < len(jumps) else _between(arriving, start, size)
        options.append(moving[i] + onward)
        if problem.tapers:
            options[i] += excess(facts[count + i], *ca.vertsplit(limits, [0, 1, size + 1, 2 * size + 1]))
    best = reduce(ca.fmin, options)
    table = ca.vertcat(moving, facts, _FORBIDDEN, inner, _FORBIDDEN, _FORBIDDEN, limits)
    backward = ca.Function("backward", [to_go, *arguments], [best, table])

    at, table = ca.MX.sym("at"), ca.MX.sym("table", table.shape[0])
    ends = accumulate([count, count, count, 1, 1, size + 3, limits.shape[0]], initial=0)
    moving, shifts, moves, energy, spacing, arriving, limits = ca.vertsplit(table, list(ends))
    totals = moving + _between(arriving, at + shifts + 1)
    if problem.tapers:
        totals += excess(moves, limits[0], *(_between(side, at) for side in ca.vertsplit(limits[1:], size)))
    move = ca.fmin(ca.find(totals <= ca.mmin(totals)), count - 1)
    following = at + shifts[move]
    chosen = ca.vertcat(moves[move], energy + (following - reach) * spacing)
    return backward, ca.Function("forward", [at, table], [following, chosen])
