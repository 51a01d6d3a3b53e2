"""What all battery models share."""

from collections.abc import Iterable
from typing import Self

import casadi as ca

from fmus.block import Block
from fmus.declaration import Expression, Input, Output, Parameter, Setting, State, Values
from fmus.library.arithmetic import HOUR, positive
from fmus.library.battery.ageing import capacity_loss, wear_at, wear_rate

_LEAST_HEALTH = 0.01


class Pack(Block):
    """A battery with its management system (BMS), which delivers as much of the request as is feasible.

    With `ageing`, Wang's cycle-life model shrinks the capacity. What was stored in the lost part counts as
    loss.
    """

    ageing = Setting(False, "whether cycling shrinks the capacity during the run")
    capacity = Parameter(None, "kWh", "energy content when full and new", above=0)
    rating = Parameter(None, "kW", "most power in either direction", minimum=0)
    initial_soc = Parameter(0.5, "1", "state of charge at the start", minimum=0, maximum=1)
    initial_health = Parameter(
        1,
        "1",
        "share of the capacity left at the start; 0.8 for a second life",
        minimum=_LEAST_HEALTH,
        maximum=1,
    )
    min_soc = Parameter(0, "1", "the BMS does not discharge below this", minimum=0, maximum=1)
    max_soc = Parameter(1, "1", "the BMS does not charge above this", minimum=0, maximum=1)

    request = Input("kW", "power asked for at the terminals, positive to charge")

    energy = State("kWh", "energy content", output=True)
    wear = State("1", "share of the cycle life that is used", size=lambda pack: int(pack.ageing))
    soc = Output("1", "state of charge: content over the capacity that is left")
    health = Output("1", "share of the capacity that is left")
    power = Output("kW", "power delivered at the terminals, positive when charging", mean=True)
    loss = Output("kW", "heat", mean=True)
    running = Output("1", "share of the step before the battery came to rest, full or empty", mean=True)
    charge_limit = Output("kW", "most charging power that the battery would take now")
    discharge_limit = Output("kW", "most discharging power that the battery would give now")

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield self.min_soc < self.max_soc, "min_soc", "it must be below max_soc"

    def start(self) -> Values:
        worn = {"wear": wear_at(1 - self.initial_health)} if self.ageing else {}
        return worn | self._with(worn)._now()._at_rest(self.initial_soc)

    def step(self, dt: Expression) -> Values:
        values = self._now()._advance(dt / HOUR)
        if not self.ageing:
            return values
        hours = dt / HOUR * values["running"]
        rate = ca.fabs(values["power"]) / ca.fmax(values["running"], 1e-12) / self.capacity
        worn = {"wear": self.wear + wear_rate(ca.fmin(rate, 50)) * hours}
        older = self._with(worn)
        energy = older._now()._snapped(values["energy"] * (older._health() / self._health()))
        return (
            values
            | worn
            | {"energy": energy, "loss": values["loss"] + positive(values["energy"] - energy) / dt * HOUR}
        )

    def observe(self) -> Values:
        now = self._now()
        charge, discharge = now._power_limits()
        return {
            "soc": now._soc(),
            "health": self._health(),
            "charge_limit": charge * (now._room() > 0),
            "discharge_limit": discharge * (now._reserve() > 0),
        }

    def longest_step(self) -> Expression | None:
        hours = self._now()._longest_hours()
        return None if hours is None else HOUR * hours

    def _health(self) -> Expression:
        return ca.fmax(1 - capacity_loss(self.wear), _LEAST_HEALTH) if self.ageing else self.initial_health

    def _now(self) -> Self:
        """This pack with the capacity that is left. A model's own methods, below, see only that."""
        return self._with({"capacity": self.capacity * self._health()})

    def _at_rest(self, soc: Expression) -> Values:
        return {"energy": soc * self.capacity}

    def _advance(self, hours: Expression) -> Values:
        raise NotImplementedError

    def _longest_hours(self) -> Expression | None:
        return None

    def _power_limits(self) -> tuple[Expression, Expression]:
        return self.rating, self.rating

    def _planned(self) -> Values:
        """This model's losses and limits in its present state, as parameters of a `DispatchProblem`."""
        raise NotImplementedError

    def _soc(self) -> Expression:
        return self.energy / self.capacity

    def _room(self) -> Expression:
        return positive(self.max_soc * self.capacity - self.energy)

    def _reserve(self) -> Expression:
        return positive(self.energy - self.min_soc * self.capacity)

    def _snapped(self, energy: Expression) -> Expression:
        return snapped(energy, self.min_soc * self.capacity, self.max_soc * self.capacity)


def snapped(value: Expression, lowest: Expression, highest: Expression) -> Expression:
    """Lands exactly on a bound that it comes within rounding of."""
    for bound in (highest, lowest):
        value = ca.if_else(ca.fabs(value - bound) < 1e-14 * highest, bound, value)
    return value


class CellPack(Pack):
    """A pack whose model has a voltage."""

    cells_in_series = Parameter(1, "1", "scales the voltage and current outputs only", minimum=1)
    voltage = Output("V", "terminal voltage", mean=True)
    current = Output("A", "positive when charging", mean=True)

    def _terminals(self, power: Expression, cell_voltage: Expression) -> Values:
        voltage = cell_voltage * self.cells_in_series
        return {"power": power, "running": power != 0, "voltage": voltage, "current": 1000 * power / voltage}


def root(linear: Expression, square: Expression, total: Expression) -> Expression:
    """The x nearest zero for which linear x + square x^2 = total or, if there is none, at least the
    vertex."""
    return 2 * total / (linear + ca.sqrt(positive(linear**2 + 4 * square * total)))
