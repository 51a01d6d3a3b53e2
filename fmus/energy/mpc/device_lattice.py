"""Plans one device against the plans of the others, by dynamic programming over its own step function.

Asking it for nothing and for everything gives two paths, between which its states must stay. Each slot's
lattice spans just that corridor. The device keeps its own bounds, so every request is allowed.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED, clip, positive
from fmus.declaration import Expression
from fmus.energy.devices.device import Device, Need
from fmus.energy.devices.planning import ALL, DeviceModel
from fmus.energy.mpc.battery_claim import BatteryClaim
from fmus.energy.mpc.later_need import later_cost
from fmus.energy.mpc.lattice import place_of_least
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot

_LEVELS = {1: 17, 2: 7, 3: 5}  # along each state, by the number of states
_PARTS = 2  # into which its highest power is divided, for the requests that are tried
_SHIFTS = 12  # of those requests, which are tried too along the plan itself
# The share of the import limit that is kept free in later slots. A car that waited for the last moment would
# otherwise miss its departure whenever the load is above the forecast.
_MARGIN = 0.2


def make_device_solver(problem: DispatchProblem, model: DeviceModel, slots: int) -> ca.Function:
    """Returns the function that gives a row with the device's power in each slot.

    It takes the problem's parameters, `Slot.matrix()` with all others' power in the load, a row for each
    field of a `BatteryClaim`, and the device's parameters, state and situations."""
    count = len(model.states)
    parameters = ca.MX.sym("shared", problem.parameters().shape[0])
    data = ca.MX.sym("data", len(Slot._fields), slots)
    claims = ca.MX.sym("claims", len(BatteryClaim._fields), slots)
    own = ca.MX.sym("own", model.parameters().shape[0])
    state = ca.MX.sym("state", count)
    situations = ca.MX.sym("situations", 2 + len(model.conditions), slots)
    rows = Slot(*ca.vertsplit(data))

    # The corridor at the end of each slot, and at its start.
    path = model.transition(throttles=True).mapaccum(slots)
    low = path(state, -ALL, UNLIMITED, rows.load - rows.pv, situations, own)[0]
    high = path(state, ALL, UNLIMITED, rows.load - rows.pv, situations, own)[0]
    starts = ca.horzcat(state, low[:, :-1])
    widths = ca.horzcat(ca.DM.zeros(count), (high - low)[:, :-1])
    margins = ca.DM([0] + [_MARGIN] * (slots - 1)).T
    stages = ca.vertcat(low, high - low, margins, data, claims, situations)

    tries = _tries(problem, model)
    at_end = _final_costs(model, _points(low[:, -1], (high - low)[:, -1]), data, situations[:, -1], own)
    last_first = (each[:, ::-1] for each in (starts, widths, stages))
    _, to_go = _backward(tries).mapaccum(slots)(at_end.T, *last_first, parameters, own)
    _, plan = _forward(tries).mapaccum(slots)(state, to_go[:, ::-1], stages, parameters, own)
    return ca.Function("plan", [parameters, data, claims, own, state, situations], [plan])


def _points(start: ca.MX, width: ca.MX) -> ca.MX:
    """Returns a column of states for each point of the lattice that spans a corridor."""
    count = start.shape[0]
    levels = _LEVELS[count]
    shares = ca.DM(np.indices([levels] * count).reshape(count, -1, order="F") / (levels - 1))
    return ca.repmat(start, 1, shares.shape[1]) + ca.repmat(width, 1, shares.shape[1]) * shares


def _backward(tries: ca.Function) -> ca.Function:
    """Returns a slot's step of the recursion. It gives the costs to go at its start, and those at its end."""
    start, _, stage, parameters, own = tries.mx_in()
    width = ca.MX.sym("width", start.shape[0])
    points = _points(start, width)
    to_go = ca.MX.sym("to_go", points.shape[1])
    costs, cells, shares, _, _ = tries.map(points.shape[1])(points, 0, stage, parameters, own)
    least, *others = ca.vertsplit(_totals(to_go, costs, cells, shares, start.shape[0]))
    for row in others:
        least = ca.fmin(least, row)
    return ca.Function("backward", [to_go, start, width, stage, parameters, own], [least.T, to_go])


def _forward(tries: ca.Function) -> ca.Function:
    """Returns a slot's step along the best path. It gives the next state and the power."""
    start, _, stage, parameters, own = tries.mx_in()
    count = start.shape[0]
    to_go = ca.MX.sym("to_go", _LEVELS[count] ** count)
    shifts = ca.DM(np.arange(_SHIFTS) / _SHIFTS).T
    costs, cells, shares, following, powers = tries.map(_SHIFTS)(start, shifts, stage, parameters, own)
    best = place_of_least(ca.vec(_totals(to_go, costs, cells, shares, count)))
    chosen = [ca.vec(following)[count * best + ca.DM(range(count))], ca.vec(powers)[best]]
    return ca.Function("forward", [start, to_go, stage, parameters, own], chosen)


def _final_costs(model: DeviceModel, points: ca.MX, data: ca.MX, situation: ca.MX, own: ca.MX) -> ca.MX:
    """Returns a row with the cost of ending the horizon in each of these states. `situation` is the last."""
    slots = Slot(*ca.horzsplit(data.T))
    costs = -slots.value[-1] * _worth(model)(points, situation, own)
    if type(model.device).later_need is Device.later_need:
        return costs
    need_of = model.function("need", (), lambda device, dt: list(device.later_need()))
    energies, *others = need_of(points, ca.vertcat(situation[0] + situation[1], situation[1:]), own)
    need = Need(energies, *(each[0] for each in others))
    return costs + later_cost(need, slots._replace(import_limit=slots.import_limit * (1 - _MARGIN)))


def _worth(model: DeviceModel) -> ca.Function:
    """Returns the function for the kWh of electricity that it would take to store what a state holds."""

    def worth(view: Device, dt: Expression) -> list[Any]:
        idle, driven = (view.with_values(view.next_state(power, dt)).stored() for power in (0, 1))
        gain = (driven - idle) * HOUR / dt
        return [ca.if_else(ca.fabs(gain) > 1e-12, view.stored() / gain, 0)]

    return model.function("worth", (), worth)


def _tries(problem: DispatchProblem, model: DeviceModel) -> ca.Function:
    """Returns the function that tries several requests from one state in one slot.

    For each it gives the cost, the cell of the lattice that it leads to, the place in that cell, the next
    state, and the power."""
    view, parameters, slot = problem.on_symbols()
    count = len(model.states)
    levels = _LEVELS[count]
    state, low, width = (ca.SX.sym(name, count) for name in ("state", "low", "width"))
    margin = ca.SX.sym("margin")
    shift = ca.SX.sym("shift")
    situation = ca.SX.sym("situation", 2 + len(model.conditions))
    own = ca.SX.sym("own", model.parameters().shape[0])
    claim = BatteryClaim(*map(ca.SX.sym, BatteryClaim._fields))
    given = slot
    slot = slot._replace(import_limit=slot.import_limit * (1 - margin))
    net = slot.load - slot.pv

    highest_power = model.function("range", (), lambda device, dt: [device.power_range(dt)[1]])
    highest = highest_power(state, situation, own)
    requests = [highest * (part + shift) / _PARTS for part in range(_PARTS + 1)]
    # The best power is mostly at a kink of the cost: no grid power, or as much as is allowed or is cheap.
    level = ca.mmin(ca.vertcat(*view.levels(slot)))
    level = ca.if_else(net < -slot.export_limit, -slot.export_limit, ca.fmin(level, ALL))
    requests += [-net, level - net, claim.free_power(net)]

    transition = model.transition()
    results = []
    for request in requests:
        following, power, shortfall = transition(state, request, UNLIMITED, net, situation, own)
        per_hour = view.settle(slot, power, is_battery=False)[0] + slot.penalty / 2 * shortfall
        per_hour += claim.cost(slot, power)
        if problem.demand:  # a new peak is paid once, so it is best spread over many slots
            per_hour += slot.peak_price * positive(net + power - slot.peak) ** 2
        place = clip((following - low) / ca.if_else(ca.fabs(width) > 1e-12, width, 1), 0, 1) * (levels - 1)
        corner = ca.fmin(ca.floor(place), levels - 2)
        cell = ca.dot(corner, ca.DM(levels ** np.arange(count)))
        results.append((slot.hours * per_hour, cell, place - corner, following, power))
    outputs = [ca.densify(ca.vertcat(*each)) for each in zip(*results, strict=True)]
    stage = ca.vertcat(low, width, margin, *given, *claim, situation)
    return ca.Function("tries", [state, shift, stage, parameters, own], outputs, {"cse": True})


def _totals(to_go: ca.MX, costs: ca.MX, cells: ca.MX, shares: ca.MX, count: int) -> ca.MX:
    """Returns each try's cost plus the cost to go from where it leads, which is multilinear in each cell."""
    totals = ca.vec(costs)
    cells = ca.vec(cells)
    places = ca.horzsplit(ca.reshape(shares, count, -1).T)
    for corner in product((0, 1), repeat=count):
        value = to_go[cells + int(np.dot(corner, _LEVELS[count] ** np.arange(count)))]
        for is_far, share in zip(corner, places, strict=True):
            value = value * (share if is_far else 1 - share)
        totals += value
    return ca.reshape(totals, costs.shape)
