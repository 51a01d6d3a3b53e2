"""Plans one device against the plans of the others, by dynamic programming over its own step function.

Asking it for nothing and for everything gives two paths, between which its states must stay. Each slot's
lattice spans just that corridor. The device keeps its own bounds, so every request is allowed.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED, clip, positive
from fmus.declaration import Expression
from fmus.energy.devices.device import Device
from fmus.energy.devices.planning import ALL, DeviceModel
from fmus.energy.mpc.problem import DispatchProblem, Slot

_LEVELS = {1: 17, 2: 7, 3: 5}  # along each state, by the number of states
_PARTS = 2  # of its highest power, whose multiples are tried
_SHIFTS = 12  # of those, which are tried too along the plan itself
# Of the import limit, kept free in later slots. A car that waited for the last moment would otherwise miss
# its departure whenever the load is above the forecast.
_MARGIN = 0.2


def make_device_solver(problem: DispatchProblem, model: DeviceModel, slots: int) -> ca.Function:
    """From the problem's parameters, `Slot.matrix()` with all others' power in the load, and the device's
    parameters, state and situations, to a row with its power in each slot."""
    count = len(model.states)
    levels = _LEVELS[count]
    points = ca.DM(np.indices([levels] * count).reshape(count, -1, order="F") / (levels - 1))
    shared, data = (
        ca.MX.sym("shared", problem.parameters().shape[0]),
        ca.MX.sym("data", len(Slot._fields), slots),
    )
    own, state = ca.MX.sym("own", model.parameters().shape[0]), ca.MX.sym("state", count)
    situations, rows = ca.MX.sym("situations", 2 + len(model.conditions), slots), Slot(*ca.vertsplit(data))

    path = model.transition(throttles=True).mapaccum(slots)
    low, high = (
        path(state, request, UNLIMITED, rows.load - rows.pv, situations, own)[0] for request in (-ALL, ALL)
    )
    starts, widths = ca.horzcat(state, low[:, :-1]), ca.horzcat(ca.DM.zeros(count), (high - low)[:, :-1])
    facts = ca.vertcat(low, high - low, ca.DM([0] + [_MARGIN] * (slots - 1)).T, data, situations)

    def on_lattice(start: Expression, width: Expression) -> Expression:
        return ca.repmat(start, 1, points.shape[1]) + ca.repmat(width, 1, points.shape[1]) * points

    worth = _worth(model)(on_lattice(low[:, -1], (high - low)[:, -1]), situations[:, -1], own)
    to_go, fact = ca.MX.sym("to_go", points.shape[1]), ca.MX.sym("fact", facts.shape[0])
    start, width = ca.MX.sym("start", count), ca.MX.sym("width", count)

    tries = _tries(problem, model)
    costs, cells, shares, _, _ = tries.map(points.shape[1])(on_lattice(start, width), 0, fact, shared, own)
    least, *others = ca.vertsplit(_totals(to_go, costs, cells, shares, count))
    for row in others:
        least = ca.fmin(least, row)
    backward = ca.Function("backward", [to_go, start, width, fact, shared, own], [least.T, to_go])
    reverse = (each[:, ::-1] for each in (starts, widths, facts))
    values = backward.mapaccum(slots)(-rows.value[-1] * worth.T, *reverse, shared, own)[1][:, ::-1]

    shifts = ca.DM(np.arange(_SHIFTS) / _SHIFTS).T
    costs, cells, shares, following, powers = tries.map(_SHIFTS)(start, shifts, fact, shared, own)
    totals = ca.vec(_totals(to_go, costs, cells, shares, count))
    best = ca.fmin(ca.find(totals <= ca.mmin(totals)), totals.shape[0] - 1)
    chosen = [ca.vec(following)[count * best + ca.DM(range(count))], ca.vec(powers)[best]]
    forward = ca.Function("forward", [start, to_go, fact, shared, own], chosen)
    plan = forward.mapaccum(slots)(state, values, facts, shared, own)[1]
    return ca.Function("plan", [shared, data, own, state, situations], [plan])


def _worth(model: DeviceModel) -> ca.Function:
    """The electricity that it would take to store what a state holds."""

    def worth(view: Device, dt: Expression) -> list[Any]:
        idle, driven = (view.with_values(view.next_state(power, dt)).stored() for power in (0, 1))
        gain = (driven - idle) * 3600 / dt
        return [ca.if_else(ca.fabs(gain) > 1e-12, view.stored() / gain, 0)]

    return model.function("worth", (), worth)


def _tries(problem: DispatchProblem, model: DeviceModel) -> ca.Function:
    """For one state in one slot, and each request: the cost, the cell of the lattice that it leads to and the
    place in that cell, the next state, and the power."""
    view, shared, slot = problem.on_symbols()
    count, transition = len(model.states), model.transition()
    state, low, width = (ca.SX.sym(name, count) for name in ("state", "low", "width"))
    margin, shift, situation = (
        ca.SX.sym("margin"),
        ca.SX.sym("shift"),
        ca.SX.sym("situation", 2 + len(model.conditions)),
    )
    own, levels, net = ca.SX.sym("own", model.parameters().shape[0]), _LEVELS[count], slot.load - slot.pv
    view = view.with_values({"import_limit": view.import_limit * (1 - margin)})
    highest = model.function("range", (), lambda device, dt: [device.power_range(dt)[1]])(
        state, situation, own
    )
    # The best power is mostly at a kink of the cost: no grid power, or as much as is allowed or is cheap.
    level = ca.mmin(ca.vertcat(*view.levels(slot)))
    level = ca.if_else(net < -view.export_limit, -view.export_limit, ca.fmin(level, ALL))
    results = []
    for request in [*(highest * (part + shift) / _PARTS for part in range(_PARTS + 1)), -net, level - net]:
        following, power, shortfall = transition(state, request, UNLIMITED, net, situation, own)
        rate = view.settle(slot, power, is_battery=False)[0] + slot.penalty / 2 * shortfall
        if problem.demand:  # a new peak is paid once, so it is best spread over many slots
            rate += slot.peak_price * positive(net + power - slot.peak) ** 2
        place = clip((following - low) / ca.if_else(ca.fabs(width) > 1e-12, width, 1), 0, 1) * (levels - 1)
        corner = ca.fmin(ca.floor(place), levels - 2)
        cell = ca.dot(corner, ca.DM(levels ** np.arange(count)))
        results.append((slot.hours * rate, cell, place - corner, following, power))
    outputs = [ca.densify(ca.vertcat(*each)) for each in zip(*results, strict=True)]
    fact = ca.vertcat(low, width, margin, *slot, situation)
    return ca.Function("tries", [state, shift, fact, shared, own], outputs, {"cse": True})


def _totals(to_go: ca.MX, costs: ca.MX, cells: ca.MX, shares: ca.MX, count: int) -> ca.MX:
    """Each try's cost, plus the cost to go from where it leads: multilinear between the cell's corners."""
    totals, cells, places = ca.vec(costs), ca.vec(cells), ca.horzsplit(ca.reshape(shares, count, -1).T)
    for corner in product((0, 1), repeat=count):
        value = to_go[cells + int(np.dot(corner, _LEVELS[count] ** np.arange(count)))]
        for is_far, share in zip(corner, places, strict=True):
            value = value * (share if is_far else 1 - share)
        totals += value
    return ca.reshape(totals, costs.shape)
