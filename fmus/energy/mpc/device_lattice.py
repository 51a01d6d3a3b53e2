"""Plans one device against the plans of the others, by dynamic programming over its own step function.

Asking it for nothing and for everything gives two paths, between which its states must stay. Each slot's
lattice spans just that corridor. The device keeps its own bounds, so every request is allowed.
"""

from __future__ import annotations

from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED, clip, positive
from fmus.declaration import Array, Expression
from fmus.energy.devices.device import Device, Need
from fmus.energy.devices.planning import ALL, DeviceModel
from fmus.energy.mpc.battery_claim import BatteryClaim
from fmus.energy.mpc.later_need import later_cost
from fmus.energy.mpc.lattice import place_of_least
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot
from fmus.lanes import by_row, entrywise, in_lanes, shifted
from fmus.loops import scan

_LEVELS = {1: 17, 2: 7, 3: 5}  # along each state, by the number of states
_PARTS = 2  # into which its highest power is divided, for the requests that are tried
_SHIFTS = 12  # of those requests, which are tried too along the plan itself
_KINKS = 3  # of the cost, which are tried as well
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
    path = model.transition(throttles=True)
    low = scan(path, state, -ALL, UNLIMITED, rows.load - rows.pv, situations, own)[0]
    high = scan(path, state, ALL, UNLIMITED, rows.load - rows.pv, situations, own)[0]
    starts = ca.horzcat(state, low[:, :-1])
    widths = ca.horzcat(ca.DM.zeros(count), (high - low)[:, :-1])
    margins = ca.DM([0] + [_MARGIN] * (slots - 1)).T
    stages = ca.vertcat(low, high - low, margins, data, claims, situations)

    attempt = _attempt(problem, model)
    at_end = _final_costs(model, _points(low[:, -1], (high - low)[:, -1]), data, situations[:, -1], own)
    _, to_go = scan(_backward(attempt), at_end.T, starts, widths, stages, parameters, own, backwards=True)
    _, plan = scan(_forward(attempt), state, to_go, stages, parameters, own)
    return ca.Function("plan", [parameters, data, claims, own, state, situations], [plan])


def _lattice(count: int) -> Array:
    """Returns a column for each point of the lattice of so many states, as shares of the corridor."""
    levels = _LEVELS[count]
    return np.indices([levels] * count).reshape(count, -1, order="F") / (levels - 1)


def _points(start: ca.MX, width: ca.MX) -> ca.MX:
    """Returns a column of states for each point of the lattice that spans a corridor."""
    shares = ca.DM(_lattice(start.shape[0]))
    return entrywise(lambda start, width, share: start + width * share, start.T, width.T, shares.T).T


def _requests(shifts: int) -> list[tuple[float, int]]:
    """Returns the requests to try. Each is so many parts of the highest power, or the number of a kink."""
    evenly = [(part + shift / shifts, 0) for shift in range(shifts) for part in range(_PARTS + 1)]
    kinks = [(0.0, number + 1) for number in range(_KINKS)]
    return [*evenly[: _PARTS + 1], *kinks, *evenly[_PARTS + 1 :]]  # among equals, the first is taken


def _backward(attempt: ca.Function) -> ca.Function:
    """Returns a slot's step of the recursion. It gives the costs to go at its start, and those at its end."""
    start, request, *others = attempt.sx_in()
    count = start.shape[0]
    width, shares = ca.SX.sym("width", count), ca.SX.sym("shares", count)
    total = attempt(start + width * shares, request, *others)[0]
    from_point = ca.Function("from_point", [shares, request, start, width, *others], [total])

    points, requests = _lattice(count).T, _requests(1)
    rows = np.tile(points, (len(requests), 1)), np.repeat(requests, len(points), axis=0)
    _, _, start, width, to_go, *fixed = from_point.mx_in()
    totals = in_lanes(from_point, *(by_row(ca.DM(each)) for each in rows), start, width, to_go, *fixed)
    least = reduce(ca.fmin, ca.vertsplit(totals, len(points)))
    return ca.Function("backward", [to_go, start, width, *fixed], [least, to_go])


def _forward(attempt: ca.Function) -> ca.Function:
    """Returns a slot's step along the best path. It gives the next state and the power."""
    start, _, *others = attempt.mx_in()
    tried = in_lanes(attempt, start, by_row(ca.DM(_requests(_SHIFTS))), *others)
    count, size = tried.shape
    best = ca.vec(tried)[place_of_least(tried[:, 0]) + count * ca.DM(range(size))]
    return ca.Function("forward", [start, *others], [best[2:], best[1]])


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


def _attempt(problem: DispatchProblem, model: DeviceModel) -> ca.Function:
    """Returns the function that tries one of the `_requests` from one state in one slot.

    It gives a column: the cost in this slot and later, the power, and the next state."""
    view, parameters, slot = problem.on_symbols()
    count = len(model.states)
    levels = _LEVELS[count]
    state, low, width = (ca.SX.sym(name, count) for name in ("state", "low", "width"))
    margin = ca.SX.sym("margin")
    parts, kink = ca.SX.sym("parts"), ca.SX.sym("kink")
    to_go = ca.SX.sym("to_go", levels**count)
    situation = ca.SX.sym("situation", 2 + len(model.conditions))
    own = ca.SX.sym("own", model.parameters().shape[0])
    claim = BatteryClaim(*map(ca.SX.sym, BatteryClaim._fields))
    given = slot
    slot = slot._replace(import_limit=slot.import_limit * (1 - margin))
    net = slot.load - slot.pv

    highest_power = model.function("range", (), lambda device, dt: [device.power_range(dt)[1]])
    highest = highest_power(state, situation, own)
    # The best power is mostly at a kink of the cost: no grid power, or as much as is allowed or is cheap.
    level = ca.mmin(ca.vertcat(*view.levels(slot)))
    level = ca.if_else(net < -slot.export_limit, -slot.export_limit, ca.fmin(level, ALL))
    (request,) = shifted([highest * parts / _PARTS, -net, level - net, claim.free_power(net)], kink, _KINKS)

    following, power, shortfall = model.transition()(state, request, UNLIMITED, net, situation, own)
    per_hour = view.settle(slot, power, is_battery=False)[0] + slot.penalty / 2 * shortfall
    per_hour += claim.cost(slot, power)
    if problem.demand:  # a new peak is paid once, so it is best spread over many slots
        per_hour += slot.peak_price * positive(net + power - slot.peak) ** 2
    place = clip((following - low) / ca.if_else(ca.fabs(width) > 1e-12, width, 1), 0, 1) * (levels - 1)
    total = sum(_corner_terms(to_go, place), slot.hours * per_hour)

    stage = ca.vertcat(low, width, margin, *given, *claim, situation)
    inputs = [state, ca.vertcat(parts, kink), to_go, stage, parameters, own]
    return ca.Function("attempt", inputs, [ca.vertcat(total, power, following)], {"cse": True})


def _corner_terms(to_go: ca.SX, place: ca.SX) -> list[ca.SX]:
    """Returns the terms of the cost to go from a place in the lattice, which is multilinear in each cell."""
    count = place.shape[0]
    levels = _LEVELS[count]
    strides = levels ** np.arange(count)
    nearest = ca.fmin(ca.floor(place), levels - 2)
    cell = shifted(ca.vertsplit(to_go), ca.dot(nearest, ca.DM(strides)), int((levels - 2) * strides.sum()))
    terms = []
    for corner in product((0, 1), repeat=count):
        value = cell[np.dot(corner, strides)]
        for is_far, share in zip(corner, ca.vertsplit(place - nearest), strict=True):
            value = value * (share if is_far else 1 - share)
        terms.append(value)
    return terms
