"""The controllers that run a policy."""

from typing import Any

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED, clip, positive
from fmus.block import Block
from fmus.declaration import (
    DataTable,
    Expression,
    Input,
    Output,
    Parameter,
    Series,
    Setting,
    Staircase,
    Values,
)
from fmus.energy.neural.action import request_for
from fmus.energy.neural.network import Shape
from fmus.energy.neural.observation import FEATURES
from fmus.energy.rules.lookahead import Lookahead, Sized, slot_count, with_first


def _observed(block: Any) -> int:
    return block.shape.observed


class _Acting(Sized):
    """Turns a policy's action into a controller's outputs."""

    shape = Setting(None, "of the network", kind=Shape)
    efficiency = Parameter(0.95, "1", "one way, between the AC side and the store", above=0, maximum=1)
    action = Output("1", "the policy's choice, from -1 to 1", mean=True)

    def _commands(self, action: Expression, dt: Expression) -> Values:
        request = request_for(self.shape.acts, action, self.pv - self.load, self.power)
        # At a negative price, PV is held to what the home and the battery can take.
        room = positive(self.max_soc - self.soc) * self.capacity / self.efficiency * HOUR / dt
        taken = (self.buy >= 0) * (self.load + clip(request, 0, room))
        pv_limit = ca.if_else(ca.fmin(self.buy, self.sell) < 0, taken, UNLIMITED)
        return {"action": clip(action, -1, 1), "request": request, "pv_limit": pv_limit}


class Neural(_Acting):
    """A trained network. Of several, each takes over at its time."""

    calendar_offset = Parameter(0, "s", "local time at time zero, since 1970")
    switches = Parameter([0], "s", "when each network takes over; the first does at once", dimensions=1)
    networks = DataTable("the numbers of each")
    observation = Output(None, "what the network reads", mean=True, size=_observed, recorded=False)

    def step(self, dt: Expression) -> Values:
        observation = ca.vertcat(self.soc, *FEATURES[self.shape.observes](self).values())
        numbers = self.networks
        if self.switches.shape[0] > 1:
            present = ca.sum1(self.time + dt / 2 > self.switches[1:])
            numbers = numbers[self.shape.size * present + ca.DM(range(self.shape.size))]
        return {"observation": observation} | self._commands(self.shape.act(numbers, observation), dt)


class NeuralWithForecast(Neural, Lookahead):
    """A trained network that reads the forecast. Of several, each takes over at its time."""

    sell_ahead = Input("1/kWh", "export price in each slot", size=slot_count)

    def over_horizon(self, name: str) -> Expression:
        """A policy that gives a fixed power needs the load and PV of the step itself."""
        return with_first(getattr(self, name), getattr(self, f"{name}_ahead"))


class _Trainee(_Acting):
    """A policy in training. Its features are replayed, and its numbers are inputs that may change."""

    numbers = Input(None, "of the network", default=0, size=lambda block: block.shape.size)
    nudge = Input("1", "added to the network's action", default=0)

    def step(self, dt: Expression) -> Values:
        replayed = (
            getattr(self, series.name).mean(self.time, self.time + dt) for series in self.fields(Series)
        )
        action = self.shape.act(self.numbers, ca.vertcat(self.soc, *replayed))
        return self._commands(action + self.nudge, dt)


def trainee(shape: Shape, features: list[Staircase], **values: float) -> Block:
    """The controller for a policy in training. `features` are the observation's entries after the first."""
    data = {f"seen{number}": staircase for number, staircase in enumerate(features)}
    kind = type("Trainee", (_Trainee,), {name: Series() for name in data})
    return kind(shape=shape, **data, **values)
