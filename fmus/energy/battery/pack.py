"""What all battery models share."""

from collections.abc import Iterable
from functools import reduce
from typing import Self

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, clip, positive, square_root
from fmus.declaration import Expression, Input, Output, Parameter, Setting, State, Values
from fmus.energy.battery.ageing import capacity_loss, wear_at, wear_rate
from fmus.energy.battery.calendar import CHEMISTRIES, calendar_rate
from fmus.energy.battery.thermal import Warming
from fmus.errors import ParameterError, quoted

_LEAST_HEALTH = 0.01


class Pack(Warming):
    """A battery with its management system (BMS), which delivers as much of the request as is feasible.

    With `ageing` the capacity shrinks, and what was stored in the lost part counts as loss.
    """

    ageing = Setting(False, 'true if time and cycling shrink the capacity, or "cycles" alone', kind=object)
    chemistry = Setting(
        "lfp", "for calendar ageing; by default a built-in cell's", choices=tuple(CHEMISTRIES)
    )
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
    converter_efficiency = Parameter(1, "1", "each way between terminals and cells", above=0, maximum=1)
    resistance_growth = Parameter(1.5, "1", "with ageing = true, over the share of capacity lost", minimum=0)

    request = Input("kW", "power asked for at the terminals, positive to charge")

    energy = State("kWh", "energy content", output=True)
    wear = State("1", "share of the cycle life that is used", size=lambda pack: int(bool(pack.ageing)))
    age = State("1", "calendar loss, to the power that adds up", size=lambda pack: int(pack.ageing is True))
    soc = Output("1", "state of charge: content over the capacity that is left")
    health = Output("1", "share of the capacity that is left")
    power = Output("kW", "power delivered at the terminals, positive when charging", mean=True)
    calendar_loss = Output(
        "1", "share of the capacity that time has taken", size=lambda pack: int(pack.ageing is True)
    )
    loss = Output("kW", "heat", mean=True)
    running = Output("1", "share of the step before the battery came to rest, full or empty", mean=True)
    charge_limit = Output("kW", "most charging power that the battery would take now")
    discharge_limit = Output("kW", "most discharging power that the battery would give now")

    def derive_settings(self) -> None:
        if not isinstance(self.ageing, bool) and self.ageing != "cycles":
            raise ParameterError("ageing", f'{quoted(self.ageing)} is unknown; use true, "cycles" or false')

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield from super().rules()
        yield self.min_soc < self.max_soc, "min_soc", "it must be below max_soc"

    def start(self) -> Values:
        """Of what a used battery has lost, time took half."""
        states, lost = (
            {"cell_temperature": self.temperature} if self.air != "none" else {},
            1 - self.initial_health,
        )
        if self.ageing is True:
            states["age"] = (lost := lost / 2) ** (1 / CHEMISTRIES[self.chemistry].exponent)
        states |= {"wear": wear_at(lost)} if self.ageing else {}
        return states | self.with_values(states)._now()._at_rest(self.initial_soc)

    def step(self, dt: Expression) -> Values:
        hours, values = dt / HOUR, self._now()._advance(dt / HOUR)
        values |= self._warmed(values["loss"] / self.capacity, hours)
        values |= self._aged(values, hours) if self.ageing else {}
        inner, efficiency = values["power"], self.converter_efficiency
        power = inner * ca.if_else(inner > 0, 1 / efficiency, efficiency)
        return values | {"power": power, "loss": values["loss"] + (power - inner)}

    def _aged(self, values: Values, hours: Expression) -> Values:
        after, running = self.with_values(values), values["running"]
        rate = ca.fmin(ca.fabs(values["power"]) / ca.fmax(running, 1e-12) / self.capacity, 50)
        cells = (self._cells() + after._cells()) / 2
        warmer = positive(cells - 25) if self.ageing is True else 0  # cold cells wear no less
        worn = {"wear": self.wear + wear_rate(rate, warmer=warmer) * hours * running}
        if self.ageing is True:  # by Simpson's rule while it runs
            first, last = self._now()._soc(), after._now()._soc()
            rates = [calendar_rate(self.chemistry, soc, cells) for soc in (first, (first + last) / 2, last)]
            mean = running * (rates[0] + 4 * rates[1] + rates[2]) / 6 + (1 - running) * rates[2]
            worn["age"] = self.age + mean * hours
        older = self.with_values(worn)
        energy = older._now()._snapped(values["energy"] * (older._health() / self._health()))
        return worn | {"energy": energy, "loss": values["loss"] + positive(values["energy"] - energy) / hours}

    def observe(self) -> Values:
        now, efficiency = self._now(), self.converter_efficiency
        (charge, discharge), allowed = now._power_limits(), [self.rating * s for s in self._derating()]
        return {
            "soc": now._soc(),
            "health": self._health(),
            "charge_limit": ca.fmin(charge / efficiency, allowed[0]) * (now._room() > 0),
            "discharge_limit": ca.fmin(discharge * efficiency, allowed[1]) * (now._reserve() > 0),
        } | ({"calendar_loss": self._calendar_loss()} if self.ageing is True else {})

    def longest_step(self) -> Expression | None:
        spans = [each for each in (self._now()._longest_hours(), self._thermal_hours()) if each is not None]
        return HOUR * reduce(ca.fmin, spans) if spans else None

    def _calendar_loss(self) -> Expression:
        return self.age ** CHEMISTRIES[self.chemistry].exponent if self.ageing is True else 0

    def _health(self) -> Expression:
        if not self.ageing:
            return self.initial_health
        return ca.fmax(1 - capacity_loss(self.wear) - self._calendar_loss(), _LEAST_HEALTH)

    def _now(self) -> Self:
        """The cells behind the converter, as they have aged. A model's own methods, below, see only those."""
        health, efficiency, (charge, discharge) = self._health(), self.converter_efficiency, self._derating()
        asked = clip(self.request, -self.rating * discharge, self.rating * charge)
        values = {
            "capacity": self.capacity * health,
            "rating": self.rating / efficiency,
            "request": asked * ca.if_else(asked > 0, efficiency, 1 / efficiency),
        }
        if self.ageing is True and "cell_resistance" in self._fields:
            # Less capacity stands for fewer cells, which already raises the pack's resistance.
            growth = (1 + self.resistance_growth * (1 - health)) * health
            values["cell_resistance"] = self.field_values["cell_resistance"] * growth
        return self.with_values(values)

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
    return 2 * total / (linear + square_root(linear**2 + 4 * square * total))
