"""A device whose states are linear in its power, such as a car or a tank of hot water."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.energy.control.optimum.programme.linear_device import ROUNDING, LinearDevice
from cosim.energy.linear_programme import LinearProgramme, Terms, VariableFamily, less_previous
from fmus import symbolic as ca
from fmus.arithmetic import UNLIMITED
from fmus.declaration import Array, Expression
from fmus.energy.devices.device import Device
from fmus.energy.devices.planning import ALL, DeviceModel


class StoringDevice(LinearDevice):
    """Its next states are `carry @ states + drift + gain * power`, with one gain each for drawing and giving.

    Arrays of states have a row for each state and a column for each step."""

    def __init__(self, model: DeviceModel, situations: Array, sure: Array) -> None:
        """`sure` is the power that is available to it whatever else happens."""
        super().__init__(model, situations)
        smallest = self._evaluate(self._start, lambda device, dt: [device.least_power()])[0][0]
        path = self._path(throttles=True)
        unasked, self.usual = self._simulate(path, -ALL, np.where(sure < smallest, np.minimum(sure, 0), sure))
        driven, _ = self._simulate(path, ALL)
        starts = unasked[:, :-1], driven[:, :-1]
        # The corridor of its states at the end of each step.
        self._lowest = np.minimum(unasked, driven)[:, 1:]
        self._highest = np.maximum(unasked, driven)[:, 1:]

        self._find_powers(*starts)
        self._smallest = np.minimum(smallest, self.most)  # the least power at which it runs
        middle = (starts[0] + starts[1]) / 2
        self._find_dynamics(middle)
        self._find_needs(middle, np.minimum(*starts))
        self.is_exact = all(self._fits(states, share * self.most) for states in starts for share in (0.3, 1))

    def _find_powers(self, unasked: Array, driven: Array) -> None:
        """Sets the range of its power, from the states on its two paths."""
        (least_unasked, most_unasked), (least_driven, most_driven) = (
            self._evaluate(states, lambda device, dt: list(device.power_range(dt)))
            for states in (unasked, driven)
        )
        self.least = np.minimum(least_unasked, least_driven)[0]
        self.most = np.maximum(most_unasked, most_driven)[0]
        self.firm = np.maximum(np.maximum(least_unasked, least_driven), 0)[0]

    def _find_dynamics(self, middle: Array) -> None:
        """Sets the linear equations, from differences around the states in the middle of its corridor."""
        idle = self._next(middle, 0)
        units = np.eye(len(middle))
        self._carry = [self._next(middle + units[:, [j]], 0) - idle for j in range(len(middle))]
        self._drift = idle - self._carried(middle)
        drawing = np.where(self.most > 0, self.most, 1)
        giving = np.where(self.least < 0, self.least, 1)
        self._gain_drawing = (self._next(middle, drawing) - idle) / drawing
        self._gain_giving = (self._next(middle, giving) - idle) / giving

    def _find_needs(self, middle: Array, lowest_starts: Array) -> None:
        """Sets what each state must reach, and where a controller could leave it short of that."""
        low, high, empty = self._evaluate(middle, self._bounds)
        self._is_bounded = (low > -ALL) | (high < ALL)
        # What a state that cannot fall further is spared, as when a trip outlasts the car's battery.
        self._spared = np.maximum(empty - self._next(lowest_starts, 0), 0)
        # A need is a bound on the side from which power moves a state away. Signs make each a lower one.
        rises = self._gain_drawing.sum(axis=1, keepdims=True) > 0
        self._signs = np.where(rises, 1, -1)
        self._needs = np.where(rises, low, -high)
        self._at_risk = np.where(rises, self._lowest, -self._highest) < self._needs - ROUNDING
        self.may_fall_short = bool(self._at_risk.any() or self._spared.any())

    def _fits(self, states: Array, power: Array) -> bool:
        """Returns whether the linear equations give the device's own next states."""
        linear = self._carried(states) + self._drift + self._gain_drawing * power
        return np.allclose(self._next(states, power), linear, rtol=0, atol=1e-6)

    def _evaluate(self, states: Array, results: Callable[..., list[Any]], **extras: Any) -> list[Array]:
        """Returns the `results` of a `DeviceModel.function`, each with a column for each step."""
        function = self._model.function("at", list(extras), results).map(self._steps)
        rows = (np.reshape(each, (1, -1)) for each in extras.values())
        found = function.call([states, *rows, self._situations, self._model.parameters()])
        return [each.full() for each in found]

    def _next(self, states: Array, power: Any) -> Array:
        def following(device: Device, dt: Expression, drawn: Expression) -> list[Any]:
            return [self._model.vector(device, device.next_state(drawn, dt))]

        return self._evaluate(states, following, power=power)[0]

    def _carried(self, states: Array) -> Array:
        return np.sum([carry * state for carry, state in zip(self._carry, states, strict=True)], axis=0)

    def _bounds(self, device: Device, dt: Expression) -> list[Any]:
        """Returns columns of the states' lower bounds, upper bounds, and values when empty."""
        bounds = device.checked_bounds(dt)
        rows = (bounds.get(state.name, (-UNLIMITED, UNLIMITED, -UNLIMITED)) for state in self._model.states)
        return [ca.vertcat(*column) for column in zip(*rows, strict=True)]

    def add_to(self, programme: LinearProgramme, penalty: Array, wasting_pays: NDArray[np.bool_]) -> Terms:
        drawn = programme.add_variables("drawn", lowest=np.maximum(self.least, 0), highest=self.most)
        given = programme.add_variables("given", highest=np.maximum(-self.least, 0))
        states = [self._add_state(programme, number) for number in range(len(self._start))]
        for number, state in enumerate(states):
            self._add_dynamics(programme, number, states, drawn, given, penalty)
            if self._at_risk[number].any() and penalty.any():
                self._add_need(programme, number, state, penalty)
        self._add_switch(programme, drawn, given, wasting_pays)
        return {drawn: 1, given: -1}

    def _add_state(self, programme: LinearProgramme, number: int) -> VariableFamily:
        """A state with bounds stays in its corridor. Any other only follows its equation."""
        name = self._model.states[number].name
        if not self._is_bounded[number].any():
            return programme.add_variables(name, lowest=-np.inf)
        lowest, highest = self._lowest[number] - ROUNDING, self._highest[number] + ROUNDING
        return programme.add_variables(name, lowest=lowest, highest=highest)

    def _add_dynamics(
        self,
        programme: LinearProgramme,
        number: int,
        states: list[VariableFamily],
        drawn: VariableFamily,
        given: VariableFamily,
        penalty: Array,
    ) -> None:
        """One state follows from all states before it and from the power. What it is spared has a price."""
        terms = {
            state: less_previous(self._carry[other][number], own=1 if other == number else 0)
            for other, state in enumerate(states)
        }
        terms |= {drawn: -self._gain_drawing[number], given: self._gain_giving[number]}
        if self._spared[number].any():
            terms[programme.add_variables("spared", cost=penalty, highest=self._spared[number])] = -1
        known = self._drift[number].copy()
        known[0] += self._carried(self._start)[number, 0]
        programme.add_constraints("device's dynamics", terms, equal_to=known)

    def _add_need(
        self, programme: LinearProgramme, number: int, state: VariableFamily, penalty: Array
    ) -> None:
        """Where its corridor lets a state miss its need, that has a price."""
        at_risk = self._at_risk[number]
        short = programme.add_variables(
            "short of need", cost=penalty / 2, highest=np.where(at_risk, np.inf, 0)
        )
        terms = {state: self._signs[number, 0], short: 1}
        programme.add_constraints("device's need", terms, at_least=self._needs[number], where=at_risk)

    def _add_switch(
        self,
        programme: LinearProgramme,
        drawn: VariableFamily,
        given: VariableFamily,
        wasting_pays: NDArray[np.bool_],
    ) -> None:
        """It draws its least power or more, or nothing. It never gives while it draws, even if that pays."""
        most_given = np.maximum(-self.least, 0)
        has_least = self._smallest > 0
        switches = has_least | (wasting_pays & (most_given > 0))
        if not switches.any():
            return
        on = programme.add_variables("drawing", highest=switches, is_whole=switches)
        programme.add_constraints("draw only if on", {drawn: 1, on: -self.most}, at_most=0, where=switches)
        programme.add_constraints("least power", {drawn: 1, on: -self._smallest}, at_least=0, where=has_least)
        gives = switches & (most_given > 0)
        programme.add_constraints(
            "give only if off", {given: 1, on: most_given}, at_most=most_given, where=gives
        )
