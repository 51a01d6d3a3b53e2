"""A whole run as equations, with the forward and backward passes that differentiate it.

One interval of the run is a function (x, p, d, t) -> (next x, y). Here x is all that the run carries from
one interval to the next, p the parameters, d what the sources play in the interval, t the state of the
timers, and y the signals. A leading d, as in dx, marks a derivative.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cosim.analysis.scan import Scan
from cosim.analysis.trials import Trial, output_slots
from cosim.master.plan import Partition, Plan
from cosim.symbolic.execution import SymbolicRun
from cosim.symbolic.integration import Flow, to_tolerance
from cosim.symbolic.stand_ins import BlockEquations, PlayedPolyline, StandIn, knowns_of
from cosim.symbolic.symbols import flat, stacked, symbol
from cosim.symbolic.timers import Tick, timetable
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.loops import in_scalars
from fmus.signals.series import Polyline


class RunEquations:
    """The equations of all trials of one structure. Derivatives are at the one last given to `forward`."""

    def __init__(self, trial: Trial) -> None:
        plan = trial.plan
        signal_count = trial.rows.shape[1]
        parameters = {i: symbol(len(knowns_of(plan.members[i].node))) for i in trial.setup.modelled}
        played = {slot: symbol() for slot in trial.setup.played_slots}
        run = _symbolic_run(plan, parameters, played)

        run.initialize()
        self._is_mean = [column.is_mean for column in plan.columns[:signal_count]]
        # A mean has no value on the first row.
        first_y = stacked(
            ca.MX(0) if is_mean else y for is_mean, y in zip(self._is_mean, run.row, strict=False)
        )
        carried = run.abstract()
        symbols = {key: fresh for key, (fresh, _) in carried.items()}
        first_values = {key: value for key, (_, value) in carried.items()}

        timers = timetable(plan)
        ticks = {period: Tick(*(symbol() for _ in Tick._fields)) for period in timers}
        run.interval(ticks)
        y = stacked(run.row[:signal_count])
        live = run.live(symbols, [y], {key: run[key] for key in carried})

        x = stacked(symbols[key] for key in live)
        p = stacked(parameters.values())
        d = stacked(played.values())
        t = stacked(entry for tick in ticks.values() for entry in tick)
        first_x = stacked(first_values[key] for key in live)
        next_x = stacked(run[key] for key in live)
        self._start = ca.Function("start", [stacked([p, d])], [stacked([first_x, first_y])])
        interval = ca.Function("interval", [x, p, d, t], [next_x, y], {"cse": True})
        self._interval = in_scalars(interval) or interval
        self._symbols = [symbol(each.numel()) for each in (x, p, d, t)]
        self._x_size = x.numel()
        self._p_size = p.numel()
        self._d_size = d.numel()
        self._t_rows = np.column_stack([entry for timer in timers.values() for entry in timer]).astype(float)

    @cached_property
    def forward_scan(self) -> Scan:
        """The run itself. Each interval's result is the x that it started from, and its y."""
        x, p, d, t = self._symbols
        next_x, y = self._interval(x, p, d, t)
        return Scan(carry=[x], fixed=[p], row=[d, t], after=[next_x], result=[x, y])

    @cached_property
    def tangent_scan(self) -> Scan:
        """Carries a small change of the knowns through the run. Each interval's result is the change in y."""
        x, p, d, t = self._symbols
        dx, dp, dd = map(symbol, (self._x_size, self._p_size, self._d_size))
        [[next_dx, dy]] = ca.forward(self._interval(x, p, d, t), [x, p, d], [[dx, dp, dd]])
        return Scan(carry=[dx], fixed=[p, dp], row=[x, d, t, dd], after=[next_dx], result=[dy])

    @cached_property
    def backward_scan(self) -> Scan:
        """Carries the costate back, and sums the gradient by p. Each interval's result is that by its d."""
        x, p, d, t = self._symbols
        costate, total, weights = map(symbol, (self._x_size, self._p_size, self._interval.numel_out(1)))
        [[dx, dp, dd]] = ca.reverse(self._interval(x, p, d, t), [x, p, d], [[costate, weights]])
        return Scan(
            carry=[costate, total], fixed=[p], row=[x, d, t, weights], after=[dx, total + dp], result=[dd]
        )

    def forward(self, trial: Trial) -> Array:
        """The trial's rows as the equations give them."""
        p, d_rows = self._split(trial.knowns)
        self._p = p
        self._start_knowns = np.append(p, d_rows[0])
        self._is_row = trial.is_row
        first_x, first_y = np.split(flat(self._start(self._start_knowns)), [self._x_size])
        given = np.hstack([d_rows[1:], self._t_rows])
        _, results = self.forward_scan(first_x, p, given)
        x_rows, y_rows = np.hsplit(results, [self._x_size])
        self._path = np.hstack([x_rows, given])  # x, d and t of each interval
        return np.vstack([np.where(self._is_mean, trial.rows[0], first_y), y_rows])[self._is_row]

    def tangent(self, direction: Array) -> Array:
        """How the rows change as the knowns move in this direction."""
        dp, dd_rows = self._split(direction)
        at_start = flat(self._start.forward(1)(self._start_knowns, 0, np.append(dp, dd_rows[0])))
        first_dx, first_dy = np.split(at_start, [self._x_size])
        _, dy_rows = self.tangent_scan(first_dx, np.append(self._p, dp), np.hstack([self._path, dd_rows[1:]]))
        return np.vstack([first_dy, dy_rows])[self._is_row]

    def backward(self, weights: Array) -> Array:
        """The gradient of the weighted sum of the rows by all knowns."""
        seeds = np.zeros((len(self._is_row), weights.shape[1]))
        seeds[self._is_row] = weights
        at_end = np.zeros(self._x_size + self._p_size)
        carry, by_d = self.backward_scan(at_end, self._p, np.hstack([self._path, seeds[1:]]), backwards=True)
        costate, by_p = np.split(carry, [self._x_size])
        at_start = flat(self._start.reverse(1)(self._start_knowns, 0, np.append(costate, seeds[0])))
        by_p_at_start, by_first_d = np.split(at_start, [self._p_size])
        return np.concatenate([by_p + by_p_at_start, by_first_d, by_d.ravel()])

    def _split(self, knowns: Array) -> tuple[Array, Array]:
        """The parameters, and a row of d for the start and for each interval."""
        p, played = np.split(knowns, [self._p_size])
        return p, played.reshape(len(self._t_rows) + 1, self._d_size)


def _symbolic_run(plan: Plan, parameters: dict[int, ca.MX], played: dict[int, ca.MX]) -> SymbolicRun:
    """`parameters` has the symbols of each modelled member, and `played` those of the sources' slots."""
    stand_ins: dict[int, StandIn] = {
        number: BlockEquations(plan.members[number].node.block, own) for number, own in parameters.items()
    }
    stand_ins |= _polylines(plan, played)
    others = set(range(len(plan.members))) - parameters.keys()
    unused = dict.fromkeys(output_slots(plan, others), ca.MX(0))

    def integrate(flow: Flow, partition: Partition) -> ca.MX:
        longest = partition.longest or float(plan.clock.step)
        return to_tolerance(flow, max(partition.tolerance / 100, 1e-13), longest)

    return SymbolicRun(plan, stand_ins, unused | played, integrate)


def _polylines(plan: Plan, played: dict[int, ca.MX]) -> dict[int, StandIn]:
    """A stand-in for each member that is a series in continuous time, and whose outputs are `played`."""
    outputs: dict[int, dict[str, ca.MX]] = {}
    for partition in plan.partitions:
        for operation in (*partition.event, *partition.observe):
            group, member = operation.group, operation.member
            if group and group.slot in played and isinstance(plan.members[member].node.block, Polyline):
                read = {name: played[slot] for slot, name in enumerate(group.names, group.slot)}
                outputs.setdefault(member, {}).update(read)
    return {member: PlayedPolyline(own["value"], own["slope"]) for member, own in outputs.items()}
