"""The peak that a month with a demand charge is likely to reach anyway."""

from __future__ import annotations

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Expression
from fmus.energy.mpc.problem import DispatchProblem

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
    count = net.shape[1]
    held = _lowest_held(problem, net.shape[0]).map(count)(net, problem.parameters())
    is_below = ca.repmat(held, count, 1) <= ca.repmat(held.T, 1, count)
    chance_below = ca.mtimes(is_below, weights) / ca.sum1(weights)  # that one day stays under each level
    return ca.mmin(ca.if_else(chance_below >= _CHANCE ** (1 / days_left), held.T, ca.mmax(held)))


def surprises(problem: DispatchProblem, net: Expression, peak: Expression, stored: Expression) -> Expression:
    """Returns for each of the energies `stored` the kW by which a part of a day is expected to pass the peak.

    A few dozen scenarios miss most rare loads, though one of them sets the month's charge. So this takes any
    load that was seen at any time of day to be possible at all times."""
    given = ca.fmin(stored / _SURPRISE_HOURS, problem.strongest())
    beyond = ca.SX.sym("beyond", net.shape[0])
    powers = ca.SX.sym("power", stored.shape[0])
    excess = [ca.sum1(positive(beyond - power)) for power in ca.vertsplit(powers)]
    by_day = ca.Function("excess", [beyond, powers], [ca.vertcat(*excess)])
    return _CHARGED * ca.sum2(by_day.map(net.shape[1])(net - peak, given)) / net.numel()


def _lowest_held(problem: DispatchProblem, parts: int) -> ca.Function:
    """Returns the function from a day's load less PV, and the parameters, to the lowest import that the
    battery can keep to day after day. It halves an interval."""
    model, parameters, _ = problem.on_symbols()
    net = ca.SX.sym("net", parts)
    ends = ca.SX.sym("ends", 2)
    strongest = model.strongest()
    level = ca.sum1(ends) / 2
    usable = (model.max_soc - model.min_soc) * model.capacity
    can_hold = _energy_needed(model, strongest, net, level) <= usable
    narrowed = ca.if_else(can_hold, ca.vertcat(ends[0], level), ca.vertcat(level, ends[1]))
    halve = ca.Function("halve", [ends, net, parameters], [narrowed], {"cse": True})
    first = ca.Function("first", [net, parameters], [ca.fmax(ca.mmax(net) - ca.vertcat(strongest, 0), 0)])
    arguments = first.mx_in()
    intervals = halve.mapaccum(_HALVINGS)(first(*arguments), *arguments)
    return ca.Function("held", arguments, [intervals[1, -1]])


def _energy_needed(model: DispatchProblem, strongest: ca.SX, net: ca.SX, level: ca.SX) -> ca.SX:
    """Returns the kWh that a store must have to keep imports at `level` through two such days."""
    half = ca.fmax(strongest / 2, 1e-9)
    into = half / model.drawn(half, 0)
    out_of = -model.drawn(-half, 0) / half
    spares = (level - power for power in ca.vertsplit(net))
    gains = [
        ca.fmin(ca.fmin(spare, strongest) * into, spare / out_of) * 24 / net.shape[0] for spare in spares
    ]
    lacking = worst = 0
    for gain in [*gains, *gains]:
        lacking = ca.fmax(lacking - gain, 0)
        worst = ca.fmax(worst, lacking)
    return worst
