"""A device over a whole run, as rows of a linear programme that are read off its own equations.

Asking a device for nothing and for everything gives two paths. No controller can take it beyond them, as it
keeps its own bounds, so a programme that allows all between them gives a lower bound on the bill.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from cosim.energy.linear_programme import LinearProgramme, Terms
from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED
from fmus.declaration import Array, Expression
from fmus.energy.devices.device import Device
from fmus.energy.devices.planning import ALL, DeviceModel

_ROUNDING = 1e-7


class LinearDevice(ABC):
    """In each step its power is from `least` to `most`, and it takes `firm` whether that is there or not."""

    least: Array
    most: Array
    firm: Array
    usual: Array  # if it is asked for nothing
    is_exact = True  # the rows allow all that its equations do
    may_fall_short = False  # of its need, under some controller
    span = 0  # the most steps that one choice covers

    def __init__(self, model: DeviceModel, situations: Array) -> None:
        self._model, self._situations = model, situations
        self._start = model.first_state(situations[:, 0]).full()

    def _simulate(self, path: ca.Function, request: Any, available: Any = UNLIMITED) -> tuple[Array, Array]:
        """The states at the start and after each step, and the powers."""
        rows = (np.reshape(each, (1, -1)) for each in (request, available, UNLIMITED))
        states, power, _ = path(self._start, *rows, self._situations, self._model.parameters())
        return np.hstack([self._start, states.full()]), power.full().ravel()

    def _path(self, *, throttles: bool = False) -> ca.Function:
        return self._model.transition(throttles=throttles).mapaccum(self._situations.shape[1])

    @abstractmethod
    def add_to(self, programme: LinearProgramme, penalty: Array, burns: Array) -> Terms:
        """Returns its power. `penalty` is the price of missing a need; `burns` says where wasting pays."""


class _Storing(LinearDevice):
    def __init__(self, model: DeviceModel, situations: Array, sure: Array) -> None:
        super().__init__(model, situations)
        path, self._count = self._path(throttles=True), len(model.states)
        self._smallest = self._at(self._start, lambda device, dt: [device.least_power()])[0][0]
        low, self.usual = self._simulate(
            path, -ALL, np.where(sure < self._smallest, np.minimum(sure, 0), sure)
        )
        high, _ = self._simulate(path, ALL)
        ranges = [
            self._at(each[:, :-1], lambda device, dt: list(device.power_range(dt))) for each in (low, high)
        ]
        self.least, self.most = np.minimum(*(r[0][0] for r in ranges)), np.maximum(*(r[1][0] for r in ranges))
        self.firm = np.maximum(np.maximum(*(r[0][0] for r in ranges)), 0)
        self._smallest = np.minimum(self._smallest, self.most)

        middle = (low + high)[:, :-1] / 2
        idle = self._next(middle, 0)
        self._carry = [self._next(middle + np.eye(self._count)[:, [j]], 0) - idle for j in range(self._count)]
        self._gains = [
            (self._next(middle, power) - idle) / power
            for power in (np.where(self.most > 0, self.most, 1), np.where(self.least < 0, self.least, 1))
        ]
        self._drift = idle - self._carried(middle)
        self._low, self._high, self._empty = self._at(middle, self._bounds)
        self._corridor = np.minimum(low, high)[:, 1:], np.maximum(low, high)[:, 1:]
        # What a state that cannot fall further is spared, as when a trip outlasts the car's battery.
        worst = self._next(np.minimum(low, high)[:, :-1], 0)
        self._spared = np.maximum(self._empty - worst, 0)
        self._signs = np.where(
            self._gains[0].sum(axis=1, keepdims=True) > 0, 1, -1
        )  # of the way that power moves it
        self._needs = np.where(self._signs > 0, self._low, -self._high)
        self._at_risk = self._signs * np.where(self._signs > 0, *self._corridor) < self._needs - _ROUNDING
        self.may_fall_short = bool(self._at_risk.any() or self._spared.any())
        self.is_exact = all(
            np.allclose(
                self._next(states[:, :-1], share * self.most),
                self._carried(states[:, :-1]) + self._drift + self._gains[0] * share * self.most,
                rtol=0,
                atol=1e-6,
            )
            for states in (low, high)
            for share in (0.3, 1)
        )

    def _at(self, states: Array, results: Any, **extras: Any) -> list[Array]:
        count, rows = self._situations.shape[1], (np.reshape(each, (1, -1)) for each in extras.values())
        function = self._model.function("at", list(extras), results).map(count)
        return [
            each.full() for each in function.call([states, *rows, self._situations, self._model.parameters()])
        ]

    def _next(self, states: Array, power: Any) -> Array:
        def following(device: Device, dt: Expression, drawn: Expression) -> list[Any]:
            return [self._model.vector(device, device.next_state(drawn, dt))]

        return self._at(states, following, power=power)[0]

    def _carried(self, states: Array) -> Array:
        return np.sum([carry * state for carry, state in zip(self._carry, states, strict=True)], axis=0)

    def _bounds(self, device: Device, dt: Expression) -> list[Any]:
        bounds, none = device.checked_bounds(dt), (-UNLIMITED, UNLIMITED, -UNLIMITED)
        rows = (bounds.get(state.name, none) for state in self._model.states)
        return [ca.vertcat(*column) for column in zip(*rows, strict=True)]

    def add_to(self, programme: LinearProgramme, penalty: Array, burns: Array) -> Terms:
        most_given = np.maximum(-self.least, 0)
        drawn, given = programme.add(0, np.maximum(self.least, 0), self.most), programme.add(0, 0, most_given)
        is_bounded = [
            (low > -ALL).any() or (high < ALL).any() for low, high in zip(self._low, self._high, strict=True)
        ]
        states = [
            programme.add(0, *((low - _ROUNDING, high + _ROUNDING) if bounded else (-np.inf, np.inf)))
            for low, high, bounded in zip(*self._corridor, is_bounded, strict=True)
        ]
        known = self._drift.copy()
        known[:, :1] += self._carried(self._start)[:, :1]
        for i, state in enumerate(states):
            terms = {
                other: sparse.diags_array(
                    [np.full(programme.steps, 1.0 * (i == j)), -carry[i, 1:]], offsets=[0, -1]
                )
                for j, (other, carry) in enumerate(zip(states, self._carry, strict=True))
            }
            terms |= {drawn: -self._gains[0][i], given: self._gains[1][i]}
            if self._spared[i].any():
                terms[programme.add(penalty, 0, self._spared[i])] = -1
            programme.require(known[i], terms, known[i])
            if (at_risk := self._at_risk[i]).any() and penalty.any():
                short = programme.add(penalty / 2, 0, np.where(at_risk, np.inf, 0))
                programme.require(self._needs[i], {state: self._signs[i, 0], short: 1}, np.inf, at_risk)
        switches = (self._smallest > 0) | np.logical_and(burns, most_given > 0)
        if switches.any():
            on = programme.add(0, 0, switches, whole=switches)
            programme.require(-np.inf, {drawn: 1, on: -self.most}, 0, switches)
            programme.require(0, {drawn: 1, on: -self._smallest}, np.inf, self._smallest > 0)
            programme.require(-np.inf, {given: 1, on: most_given}, most_given, switches & (most_given > 0))
        return {drawn: 1, given: -1}


class _Unbroken(LinearDevice):
    """Between two moments at which all paths meet, it makes one run. Each start is tried on its own block."""

    def __init__(self, model: DeviceModel, situations: Array) -> None:
        super().__init__(model, situations)
        path, count = self._path(), situations.shape[1]
        (late, latest), (early, earliest) = (self._simulate(path, request) for request in (0, ALL))
        meetings = np.append(np.flatnonzero(np.abs(late - early)[:, :-1].max(axis=0) < _ROUNDING), count)
        windows = [
            (a, b) for a, b in pairwise(meetings.tolist()) if np.abs(latest - earliest)[a:b].max() > _ROUNDING
        ]
        self.span = max((b - a for a, b in windows), default=0)
        since = np.arange(count) - np.repeat(meetings[:-1], np.diff(meetings))
        runs: dict[tuple[int, bytes], tuple[Any, Array]] = {}  # by first step and powers: steps and powers
        for delay in range(self.span + 1):
            power = self._simulate(path, ALL * (since >= delay))[1]
            for a, b in windows:
                busy = a + np.flatnonzero(power[a:b])
                runs.setdefault((a, busy.tobytes() + power[busy].tobytes()), (busy, power[busy]))
        self.usual, self._fixed = latest, latest.copy()
        for a, b in windows:
            self._fixed[a:b] = 0
        self._firsts = np.array([first for first, _ in runs], int)
        steps, powers = (
            np.concatenate([np.empty(0, int), *(run[i] for run in runs.values())]) for i in (0, 1)
        )
        numbers = np.repeat(np.arange(len(runs)), [len(busy) for busy, _ in runs.values()])
        self._runs = sparse.csr_array((powers, (steps, numbers)), shape=(count, len(runs)), dtype=float)
        self.least, self.most = self._fixed, self._fixed.copy()
        np.maximum.at(self.most, steps.astype(int), powers)
        self.firm = self.most

    def add_to(self, programme: LinearProgramme, penalty: Array, burns: Array) -> Terms:
        chosen, count = programme.add(0, 0, 1, whole=True, steps=self._firsts), len(self._firsts)
        windows = sparse.csr_array((np.ones(count), (self._firsts, np.arange(count))), shape=self._runs.shape)
        programme.require(1, {chosen: windows}, 1, np.isin(np.arange(programme.steps), self._firsts))
        return {chosen: self._runs, programme.add(0, self._fixed, self._fixed): 1}


def linearised(model: DeviceModel, situations: Array, sure: Array) -> LinearDevice:
    """`sure` is the power that is available to it whatever else happens."""
    return _Unbroken(model, situations) if model.device.runs_unbroken else _Storing(model, situations, sure)
