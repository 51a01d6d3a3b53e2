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
from fmus.energy.band import commanded
from fmus.energy.neural.action import MostPowers, band_for, request_for
from fmus.energy.neural.network import Shape
from fmus.energy.neural.observation import FEATURES
from fmus.energy.rules.lookahead import Lookahead, Sized, slot_count, with_first
from fmus.energy.rules.simple import BandController


def _observed(block: Any) -> int:
    return block.shape.observed


class _Acting(Sized):
    """Turns a policy's action into a fixed power."""

    shape = Setting(None, "of the network", kind=Shape)
    efficiency = Parameter(0.95, "1", "one way, between the AC side and the store", above=0, maximum=1)
    action = Output("1", "the policy's choice, from -1 to 1", mean=True)

    def most_powers(self) -> MostPowers:
        """Returns the battery's most power each way."""
        return MostPowers(ca.fmin(self.power, self.charge_power), ca.fmin(self.power, self.discharge_power))

    def _commands(self, action: Expression, dt: Expression) -> Values:
        request = request_for(self.shape.acts, action, self.pv - self.load, self.power)
        # At a negative price, PV is held to what the home and the battery can take.
        room = positive(self.max_soc - self.soc) * self.capacity / self.efficiency * HOUR / dt
        taken = (self.buy >= 0) * (self.load + clip(request, 0, room))
        pv_limit = ca.if_else(ca.fmin(self.buy, self.sell) < 0, taken, UNLIMITED)
        return {"action": clip(action, -1, 1), "request": request, "pv_limit": pv_limit}


class _Banding(_Acting, BandController):
    """Turns a policy's action into a band, whose peaks and curtailing follow from the tariff and the grid."""

    import_limit = Parameter(UNLIMITED, "kW", "most power that the grid gives", minimum=0)
    export_limit = Parameter(UNLIMITED, "kW", "most power that the grid takes", minimum=0)
    battery_import = Parameter(1, "1", "0 if the battery may not charge from the grid", minimum=0, maximum=1)
    most_import = Input("kW", "a limit on imports that varies in time", default=UNLIMITED)
    most_export = Input("kW", "a limit on exports that varies in time", default=UNLIMITED)

    def _commands(self, action: Expression, dt: Expression) -> Values:
        most = self.most_powers()
        band = band_for(action, most)
        import_peak = ca.fmin(self.threshold, ca.fmin(self.import_limit, self.most_import))
        export_limit = ca.fmin(self.export_limit, self.most_export)
        # While imports earn money PV makes way for them, unless the battery is to charge and may use only PV.
        needs_pv = ca.logic_and(self.battery_import == 0, band.lowest > 0)
        unpaid_export = ca.if_else(ca.fmin(self.buy, self.sell) < 0, 0, UNLIMITED)
        band = band._replace(
            import_peak=import_peak,
            export_peak=ca.if_else((export_limit > 0) * (self.sell >= 0), export_limit, UNLIMITED),
            curtail_above=ca.if_else((self.buy < 0) * (1 - needs_pv), -import_peak, unpaid_export),
        )
        outputs = commanded(band, self.load, self.pv, -most.discharging, most.charging)
        return {"action": clip(action, -1, 1)} | outputs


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


class _ReadingForecast(Neural, Lookahead):
    """A network with the ports from which its outlook is made."""

    sell_ahead = Input("1/kWh", "export price in each slot", size=slot_count)


class NeuralWithBand(_Banding, _ReadingForecast):
    """A trained network that reads the forecast and gives a band. Of several, each takes over at its time."""


class NeuralWithForecast(_ReadingForecast):
    """A trained network that reads the forecast. Of several, each takes over at its time."""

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


def controller_for(shape: Shape) -> type[Neural]:
    """Returns the kind of block that runs a policy of this shape."""
    if shape.gives_band:
        return NeuralWithBand
    return NeuralWithForecast if shape.reads_forecast else Neural


def trainee(shape: Shape, features: list[Staircase], observer: Neural) -> Block:
    """Returns the controller for a policy in training, which knows the plant as `observer` does.

    `features` are the observation's entries after the first."""
    data = {f"seen{number}": staircase for number, staircase in enumerate(features)}
    bases = (_Banding, _Trainee) if shape.gives_band else (_Trainee,)
    kind: Any = type("Trainee", bases, {name: Series() for name in data})
    values = {field.name: getattr(observer, field.name) for field in kind.fields(Parameter)}
    return kind(shape=shape, **data, **values)
