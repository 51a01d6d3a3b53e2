"""A whole run as equations, with the forward and backward passes that differentiate it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cosim.analysis.scan import Scan
from cosim.analysis.trials import Trial, outputs_of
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


def _polylines(plan: Plan, played: dict[int, ca.MX]) -> dict[int, StandIn]:
    """By member, the series in continuous time whose outputs are among the `played` slots."""
    outputs: dict[int, dict[str, ca.MX]] = {}
    for o in (o for partition in plan.partitions for o in (*partition.event, *partition.observe)):
        if o.group and o.group.slot in played and isinstance(plan.members[o.member].node.block, Polyline):
            own = {name: played[slot] for slot, name in enumerate(o.group.names, o.group.slot)}
            outputs[o.member] = outputs.get(o.member, {}) | own
    return {member: PlayedPolyline(own["value"], own["slope"]) for member, own in outputs.items()}


class RunEquations:
    """Serves every trial of one structure. Call `forward` on a trial before asking for its derivatives."""

    def __init__(self, trial: Trial) -> None:
        plan, signals = trial.plan, trial.rows.shape[1]
        knowns = {number: symbol(len(knowns_of(plan.members[number].node))) for number in trial.written}
        stand_ins: dict[int, StandIn] = {
            number: BlockEquations(plan.members[number].node.block, p) for number, p in knowns.items()
        }
        played = {slot: symbol() for slot in trial.played}
        stand_ins |= _polylines(plan, played)
        unused = dict.fromkeys(outputs_of(plan, {*range(len(plan.members))} - {*knowns}), ca.MX(0))

        def integrate(flow: Flow, partition: Partition) -> ca.MX:
            longest = partition.longest or float(plan.clock.step)
            return to_tolerance(flow, max(partition.tolerance / 100, 1e-13), longest)

        run, table = SymbolicRun(plan, stand_ins, unused | played, integrate), timetable(plan)
        run.initialize()
        self._means = [column.is_mean for column in plan.columns[:signals]]  # which have no first row
        first = stacked(ca.MX(0) if is_mean else y for is_mean, y in zip(self._means, run.row, strict=False))
        pairs = run.abstract()
        timers = {period: Tick(*(symbol() for _ in Tick._fields)) for period in table}
        run.interval(timers)
        y = stacked(run.row[:signals])
        live = run.live(
            {key: fresh for key, (fresh, _) in pairs.items()}, [y], {key: run[key] for key in pairs}
        )
        x, start = (stacked(pairs[key][side] for key in live) for side in (0, 1))
        p, d, t = stacked(knowns.values()), stacked(played.values()), stacked(sum(timers.values(), ()))
        self._start = ca.Function("start", [stacked([p, d])], [stacked([start, first])])
        interval = ca.Function(
            "interval", [x, p, d, t], [stacked(run[key] for key in live), y], {"cse": True}
        )
        self._interval = in_scalars(interval) or interval
        self._symbols = [symbol(each.numel()) for each in (x, p, d, t)]
        self._times = np.column_stack([entry for timer in table.values() for entry in timer]).astype(float)
        self._sizes = x.numel(), p.numel(), d.numel()

    @cached_property
    def forward_scan(self) -> Scan:
        x, p, d, t = self._symbols
        after, y = self._interval(x, p, d, t)
        return Scan([x], [p], [d, t], [after], [x, y])

    @cached_property
    def tangent_scan(self) -> Scan:
        x, p, d, t = self._symbols
        dx, dp, dd = map(symbol, self._sizes)
        [[after, y]] = ca.forward(self._interval(x, p, d, t), [x, p, d], [[dx, dp, dd]])
        return Scan([dx], [p, dp], [x, d, t, dd], [after], [y])

    @cached_property
    def backward_scan(self) -> Scan:
        x, p, d, t = self._symbols
        costate, total, weights = map(symbol, (x.numel(), p.numel(), self._interval.numel_out(1)))
        [[dx, dp, dd]] = ca.reverse(self._interval(x, p, d, t), [x, p, d], [[costate, weights]])
        return Scan([costate, total], [p], [x, d, t, weights], [dx, total + dp], [dd])

    def _split(self, knowns: Array) -> tuple[Array, Array]:
        _, parameters, played = self._sizes
        return knowns[:parameters], knowns[parameters:].reshape(len(self._times) + 1, played)

    def forward(self, trial: Trial) -> Array:
        """The rows, as the equations give them."""
        (p, data), nx, self._trial = self._split(trial.knowns), self._sizes[0], trial
        start = flat(self._start(np.append(p, data[0])))
        rows = np.hstack([data[1:], self._times])
        results = self.forward_scan(start[:nx], p, rows)[1]
        self._path = np.hstack([results[:, :nx], rows])
        return np.vstack([np.where(self._means, trial.rows[0], start[nx:]), results[:, nx:]])[trial.is_row]

    def _at_start(self, seed: Array, *, backwards: bool) -> Array:
        p, data = self._split(self._trial.knowns)
        derivative = self._start.reverse(1) if backwards else self._start.forward(1)
        return flat(derivative(np.append(p, data[0]), 0, seed))

    def tangent(self, direction: Array) -> Array:
        """How the rows change as the knowns move in this direction."""
        (dp, dd), nx = self._split(direction), self._sizes[0]
        start = self._at_start(np.append(dp, dd[0]), backwards=False)
        p = self._split(self._trial.knowns)[0]
        results = self.tangent_scan(start[:nx], np.append(p, dp), np.hstack([self._path, dd[1:]]))[1]
        return np.vstack([start[nx:], results])[self._trial.is_row]

    def backward(self, weights: Array) -> Array:
        """The gradient of the weighted sum of the rows, by all knowns."""
        (nx, n, _), seeds = self._sizes, np.zeros((len(self._trial.is_row), weights.shape[1]))
        seeds[self._trial.is_row] = weights
        p = self._split(self._trial.knowns)[0]
        carry, by_data = self.backward_scan(np.zeros(nx + n), p, np.hstack([self._path, seeds[1:]]), -1)
        start = self._at_start(np.append(carry[:nx], seeds[0]), backwards=True)
        return np.concatenate([carry[nx:] + start[:n], start[n:], by_data.ravel()])
