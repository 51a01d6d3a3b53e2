"""The peak that a month with a demand charge is likely to reach anyway."""

from __future__ import annotations

import operator

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Expression
from fmus.energy.mpc.problem import DispatchProblem
from fmus.lanes import by_cell, by_row, carried, entrywise, folded, in_lanes

_HALVINGS = 8  # of the search for the lowest import that a day allows
_CHANCE = 0.1  # that the rest of the month stays below the likely peak
_SURPRISE_HOURS = 1  # for which a load that no scenario has is taken to last
_CHARGED = 0.3  # share of such loads' excess that is paid for, as a month pays only for its highest


def likely_peak(
    problem: DispatchProblem, net: Expression, weights: Expression, days_left: Expression
) -> Expression:
    """Returns the import in kW that the rest of the month will pass but for a small chance.

    `net` has a column of load less PV for each scenario of a day. Raising the peak costs the demand charge
    only if no later day forces it higher, so imports below this level count as free of the charge."""
    held = _lowest_held(problem, net).T
    is_below = entrywise(operator.le, held, held.T)
    chance_below = ca.mtimes(is_below, weights) / ca.sum1(weights)  # that one day stays under each level
    return ca.mmin(ca.if_else(chance_below >= _CHANCE ** (1 / days_left), held.T, ca.mmax(held)))


def surprises(problem: DispatchProblem, net: Expression, peak: Expression, stored: Expression) -> Expression:
    """Returns for each of the energies `stored` the kW by which a part of a day is expected to pass the peak.

    A few dozen scenarios miss most rare loads, though one of them sets the month's charge. So this takes any
    load that was seen at any time of day to be possible at all times."""
    given = ca.fmin(stored / _SURPRISE_HOURS, problem.strongest())
    beyond = ca.vec(net - peak).T
    excess = folded(lambda total, load, power: total + positive(load - power), 0 * given, beyond, given)
    return _CHARGED * excess / net.numel()


def _lowest_held(problem: DispatchProblem, net: Expression) -> Expression:
    """Returns for each day's load less PV the lowest import that the battery can keep to day after day.

    It halves an interval."""
    parts, count = net.shape
    two_days = by_cell(ca.repmat(net.T, 1, 2))
    highest = folded(ca.fmax, net[0, :].T, net.T)
    usable = (problem.max_soc - problem.min_soc) * problem.capacity
    low, high = positive(highest - problem.strongest()), positive(highest)
    drain = _drain(problem, 24 / parts)
    for _ in range(_HALVINGS):
        level = (low + high) / 2
        worst = in_lanes(
            drain, carried(ca.DM.zeros(count, 2)), two_days, by_row(level), problem.parameters()
        )[:, 1]
        low, high = ca.if_else(worst <= usable, low, level), ca.if_else(worst <= usable, level, high)
    return high


def _drain(problem: DispatchProblem, hours: float) -> ca.Function:
    """Returns the function for the kWh that a store lacks after it has kept imports at a level through one
    more part of a day, and the most that it has lacked so far."""
    model, parameters, _ = problem.on_symbols()
    before, net, level = ca.SX.sym("before", 2), ca.SX.sym("net"), ca.SX.sym("level")
    strongest = model.strongest()
    half = ca.fmax(strongest / 2, 1e-9)
    into = half / model.drawn(half, 0)
    out_of = -model.drawn(-half, 0) / half
    spare = level - net
    gain = ca.fmin(ca.fmin(spare, strongest) * into, spare / out_of) * hours
    lacking = positive(before[0] - gain)
    return ca.Function(
        "drain", [before, net, level, parameters], [ca.vertcat(lacking, ca.fmax(before[1], lacking))]
    )
