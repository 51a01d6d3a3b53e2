"""The peak that a month with a demand charge is likely to reach anyway."""

from __future__ import annotations

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Expression
from fmus.energy.mpc.problem import DispatchProblem

_HALVINGS, _CHANCE = 8, 0.1
_SURPRISE_HOURS = 1  # for which a load that no scenario has is taken to last
_CHARGED = 0.3  # share of such loads' excess that is paid for, as a month pays only for its highest


def likely_peak(
    problem: DispatchProblem, net: Expression, weights: Expression, days_left: Expression
) -> Expression:
    """`net` has a column of load less PV for each scenario of a day.

    Raising the peak costs the demand charge only if no later day forces it higher. This is the level that
    the rest of the month will pass but for a small chance. Imports below it count as free of the charge."""
    count = net.shape[1]
    held = _lowest_held(problem, net.shape[0]).map(count)(net, problem.parameters())
    below = ca.mtimes(ca.repmat(held, count, 1) <= ca.repmat(held.T, 1, count), weights) / ca.sum1(weights)
    return ca.mmin(ca.if_else(below >= _CHANCE ** (1 / days_left), held.T, ca.mmax(held)))


def surprises(problem: DispatchProblem, net: Expression, peak: Expression, stored: Expression) -> Expression:
    """For each of the energies `stored`, by how much a part of a day is expected to pass the peak.

    A few dozen scenarios miss most rare loads, though one of them sets the month's charge. So this takes any
    load that was seen at any time of day to be possible at all times."""
    given = ca.fmin(stored / _SURPRISE_HOURS, ca.fmin(problem.power, problem.rating))
    beyond, power = ca.SX.sym("beyond", net.shape[0]), ca.SX.sym("power", stored.shape[0])
    excess = [ca.sum1(positive(beyond - each)) for each in ca.vertsplit(power)]
    by_day = ca.Function("excess", [beyond, power], [ca.vertcat(*excess)])
    return _CHARGED * ca.sum2(by_day.map(net.shape[1])(net - peak, given)) / net.numel()


def _lowest_held(problem: DispatchProblem, parts: int) -> ca.Function:
    """The lowest import that the battery can keep to, day after day like this one."""
    model, parameters, _ = problem.on_symbols()
    strongest, usable = ca.fmin(model.power, model.rating), (model.max_soc - model.min_soc) * model.capacity
    half = ca.fmax(strongest / 2, 1e-9)
    into, out_of = half / model.drawn(half, 0), -model.drawn(-half, 0) / half
    net, ends = ca.SX.sym("net", parts), ca.SX.sym("ends", 2)
    level, lacking, worst = ca.sum1(ends) / 2, 0, 0
    spares = (level - power for power in ca.vertsplit(net))
    gains = [ca.fmin(ca.fmin(spare, strongest) * into, spare / out_of) * 24 / parts for spare in spares]
    for gain in gains * 2:
        worst = ca.fmax(worst, lacking := ca.fmax(lacking - gain, 0))
    narrowed = ca.if_else(worst <= usable, ca.vertcat(ends[0], level), ca.vertcat(level, ends[1]))
    halve = ca.Function("halve", [ends, net, parameters], [narrowed], {"cse": True})
    first = ca.Function("first", [net, parameters], [ca.fmax(ca.mmax(net) - ca.vertcat(strongest, 0), 0)])
    arguments = first.mx_in()
    return ca.Function("held", arguments, [halve.mapaccum(_HALVINGS)(first(*arguments), *arguments)[1, -1]])
