"""The native solver: dynamic programming over stored energy (as in Sun et al. 2015), on ever finer lattices.

Each pass lays a lattice of energies around the plan so far, and finds the best path through it. The first
spans the whole battery, which settles the non-convex choices. The work is fixed, and no pass can fail.

A plan has a column for each slot, with its inflow and the energy at its end.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import clip, positive
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot

FORBIDDEN = 1e30  # the cost of what is not allowed
_GROUP = 50  # columns


class Passes(NamedTuple):
    """Passes over lattices of one shape, which share their compiled code."""

    reach: int  # lattice points on each side of the plan
    jumps: Sequence[int]  # how many of them one slot may move, either way
    spacings: Sequence[float]  # of each pass, as shares of the usable energy
    kinks: bool = True  # whether to try the kinks of the cost too; the finest passes find them in place

    @property
    def size(self) -> int:
        """The number of points in a slot's lattice."""
        return 2 * self.reach + 1


# The first lattice must end on the battery's bounds: its spacing is 1 / (2 reach).
QUICK = (
    Passes(16, (*range(1, 17), 20, 24, 28, 32), [1 / 32]),
    Passes(12, (1, 2, 4, 8), [1 / 80 / 2.5**i for i in range(5)]),
    Passes(7, (1, 2, 5), [1 / 8000 / 3**i for i in range(3)], kinks=False),
)


def both_ways(jumps: Sequence[int]) -> list[int]:
    """Returns 0, and then each jump upwards and downwards."""
    return [0, *(sign * jump for jump in jumps for sign in (1, -1))]


def place_of_least(costs: ca.MX) -> ca.MX:
    """Returns the index of a column's first least entry. It is a valid one even if all are NaN."""
    return ca.fmin(ca.find(costs <= ca.mmin(costs)), costs.shape[0] - 1)


def make_solver(problem: DispatchProblem, slots: int, schedule: Sequence[Passes] = QUICK) -> ca.Function:
    """Returns the function from the parameters and `Slot.matrix()` to a row with each slot's inflow, and
    a column with the cost to go from each point of the first lattice at the first slot's end."""
    parameters = ca.MX.sym("parameters", problem.parameters().shape[0])
    data = ca.MX.sym("data", len(Slot._fields), slots)
    rows = Slot(*ca.vertsplit(data))
    kinks = _priced_kinks(problem)
    # Lattices shrink as the store leaks, so that a path along one changes no inflow.
    shrinkage = ca.exp(ca.cumsum(ca.log(rows.retention), 1))
    usable = ca.fmax(rows.fullest[0] - rows.emptiest[0], 1e-6)
    last_first = _last_first(ca.vertcat(data, usable * shrinkage, kinks.map(slots)(data, parameters)))
    # The first plan idles half full, so the battery's own state lies off it, between lattice points.
    offset = (rows.idle[0] - rows.emptiest[0] - usable / 2) / shrinkage[0]
    plan = ca.vertcat(ca.MX.zeros(1, slots), rows.idle - offset * shrinkage)
    costs_to_go = []
    for passes in schedule:
        improve = _Lattice(problem, passes, kinks.size1_out(0) // 2).one_pass(slots)
        for spacing in passes.spacings:
            plan, to_go = improve(plan, offset / usable, spacing, last_first, parameters)
            costs_to_go.append(to_go)
            offset = 0
    return ca.Function("solve", [parameters, data], [plan[0, :], costs_to_go[0]])


def _last_first(matrix: ca.MX) -> ca.MX:
    """Returns the columns in reverse order. Many are taken in groups, which keeps the C short."""
    if matrix.shape[1] <= _GROUP:
        return ca.horzcat(*ca.horzsplit(matrix)[::-1])
    *groups, rest = ca.horzsplit(matrix, _GROUP)
    group = ca.MX.sym("group", matrix.shape[0], _GROUP)
    reverse = ca.Function("reverse", [group], [_last_first(group)])
    return ca.horzcat(_last_first(rest), *map(reverse, groups[::-1]))


def _priced_kinks(problem: DispatchProblem) -> ca.Function:
    """Returns the function from a slot and the parameters to a column of its kinks, and then their costs."""
    model, parameters, slot = problem.on_symbols()
    inflows = model.kinks(slot)
    priced = ca.vertcat(inflows, model.slot_cost(slot, inflows))
    return ca.Function("kinks", [ca.vertcat(*slot), parameters], [priced], {"cse": True})


class _Lattice:
    """Builds the functions of one kind of pass. A move is a jump between lattice points, or a kink."""

    def __init__(self, problem: DispatchProblem, passes: Passes, kinks: int) -> None:
        self._problem = problem
        self._passes = passes
        self._jumps = both_ways(passes.jumps)
        self._costs = self._slot_costs(kinks)
        self._moves = self._costs.size1_out(0)

    def one_pass(self, slots: int) -> ca.Function:
        """Returns the function that improves a plan, and gives the costs to go at the first slot's end.

        It takes the plan, the battery's offset from it and the spacing as shares of the usable energy, the
        slots' data from the last to the first, and the parameters."""
        plan = ca.MX.sym("plan", 2, slots)
        offset = ca.MX.sym("start")
        spacing = ca.MX.sym("spacing")
        data = ca.MX.sym("facts", self._costs.size1_in(1), slots)
        parameters = ca.MX.sym("parameters", self._costs.size1_in(3))
        backward = self._backward().mapaccum(slots)
        to_go, tables = backward(ca.DM.zeros(self._passes.size), plan[:, ::-1], data, spacing, parameters)
        forward = self._forward().mapaccum(slots)
        _, better = forward(self._passes.reach + offset / spacing, _last_first(tables))
        return ca.Function(
            "improve", [plan, offset, spacing, data, parameters], [better, to_go[:, max(slots - 2, 0)]]
        )

    def _slot_costs(self, kinks: int) -> ca.Function:
        """Returns the function from a slot's column of the plan, its data, the spacing and the parameters to:

        the cost of each move; the cost of ending on each point; the layout, which is each move's shift in
        points, each move's inflow, the planned energy and the spacing in kWh; and the narrowed range."""
        model, parameters, slot = self._problem.on_symbols()
        planned = ca.SX.sym("point", 2)
        usable = ca.SX.sym("usable")
        share = ca.SX.sym("share")
        priced_kinks = ca.SX.sym("priced", 2 * kinks)
        spacing = share * usable
        reach = self._passes.reach

        jumps = planned[0] + ca.DM(self._jumps) * (spacing / slot.kept_hours)
        jump_costs = model.slot_cost(slot, jumps) + _barrier(jumps, slot.lowest, slot.highest, 0)
        # The best inflow is mostly at a kink of the cost. Those are tried exactly, between lattice points.
        at_kinks, kink_costs = ca.SX(0, 1), ca.SX(0, 1)
        if self._passes.kinks:
            at_kinks, kink_costs = priced_kinks[:kinks], priced_kinks[kinks:]
        shifts = ca.vertcat(*self._jumps, (at_kinks - planned[0]) * (slot.kept_hours / spacing))
        layout = ca.densify(ca.vertcat(shifts, jumps, at_kinks, planned[1], spacing))

        energies = planned[1] + ca.DM(range(-reach, reach + 1)) * spacing
        holding = model.energy_cost(slot, energies) + _barrier(energies, slot.emptiest, slot.fullest, reach)

        # A taper, or an inverter's modes, allow only some of the moves. The others pay for the excess.
        narrowing = ca.SX(0)
        if self._problem.is_narrowed():
            allowed = model.narrowed_range(slot, energies - planned[0] * slot.kept_hours, spacing)
            narrowing = ca.vertcat(slot.penalty * slot.hours, *allowed)

        inputs = [planned, ca.vertcat(*slot, usable, priced_kinks), share, parameters]
        outputs = [ca.vertcat(jump_costs, kink_costs), holding, layout, narrowing]
        return ca.Function("costs", inputs, outputs, {"cse": True})

    def _backward(self) -> ca.Function:
        """Returns a slot's step of the recursion, from the costs to go at its end to those at its start.

        It also gives the table from which `_forward` chooses."""
        size = self._passes.size
        to_go = ca.MX.sym("to_go", size)
        arguments = self._costs.mx_in()
        moving, holding, layout, narrowing = self._costs(*arguments)
        arriving = to_go + holding
        wall = ca.DM.ones(size + 1) * FORBIDDEN
        walled = ca.vertcat(wall, arriving, wall)
        options = []
        for move in range(self._moves):
            if move < len(self._jumps):
                first = size + 1 + self._jumps[move]
                onward = walled[first : first + size]
            else:
                onward = _between(walled, size + 1 + layout[move], size)
            option = moving[move] + onward
            if self._problem.is_narrowed():
                price, least, most = ca.vertsplit(narrowing, [0, 1, size + 1, 2 * size + 1])
                option += _excess_cost(layout[self._moves + move], price, least, most)
            options.append(option)
        table = ca.vertcat(moving, layout, FORBIDDEN, arriving, FORBIDDEN, FORBIDDEN, narrowing)
        return ca.Function("backward", [to_go, *arguments], [reduce(ca.fmin, options), table])

    def _forward(self) -> ca.Function:
        """Returns a slot's step along the best path, from a position on the lattice and the slot's table to
        the next position and the slot's column of the plan."""
        size, moves = self._passes.size, self._moves
        ends = list(accumulate([moves, moves, moves, 1, 1, size + 3, self._costs.size1_out(3)], initial=0))
        position = ca.MX.sym("at")
        table = ca.MX.sym("table", ends[-1])
        moving, shifts, inflows, energy, spacing, arriving, narrowing = ca.vertsplit(table, ends)
        totals = moving + _between(arriving, position + shifts + 1)
        if self._problem.is_narrowed():
            least, most = (_between(side, position) for side in ca.vertsplit(narrowing[1:], size))
            totals += _excess_cost(inflows, narrowing[0], least, most)
        best = place_of_least(totals)
        following = position + shifts[best]
        chosen = ca.vertcat(inflows[best], energy + (following - self._passes.reach) * spacing)
        return ca.Function("forward", [position, table], [following, chosen])


def _barrier(values: ca.SX, lowest: ca.SX, highest: ca.SX, planned: int) -> ca.SX:
    """Returns the cost that forbids values beyond the limits, except the one at the index `planned`."""
    barrier = ca.logic_or(values < lowest - 1e-12, values > highest + 1e-12) * FORBIDDEN
    barrier[planned] = 0  # whatever rounding has done to it
    return barrier


def _excess_cost(inflows: ca.MX, price: ca.MX, least: ca.MX, most: ca.MX) -> ca.MX:
    return price * positive(ca.fmax(inflows - most, least - inflows))


def _between(values: ca.MX, position: ca.MX, count: int = 1) -> ca.MX:
    """Returns `count` interpolated values, from a position on. The ends of `values` must be forbidden."""
    position = clip(position, 0, values.shape[0] - count - 1)
    whole = ca.floor(position)
    share = position - whole
    if count == 1:
        low, high = values[whole], values[whole + 1]
    else:
        window = values[whole + ca.DM(range(count + 1))]
        low, high = window[:-1], window[1:]
    return (1 - share) * low + share * high
