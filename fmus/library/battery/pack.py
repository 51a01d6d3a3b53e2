"""What all battery models share."""

from collections.abc import Iterable

import casadi as ca

from fmus.block import Block
from fmus.declaration import Expression, Input, Output, Parameter, State, Values
from fmus.library.arithmetic import positive


class Pack(Block):
    """A battery with its management system (BMS), which delivers as much of the request as is feasible."""

    capacity = Parameter(None, "kWh", "energy content when full", above=0)
    rating = Parameter(None, "kW", "most power in either direction", minimum=0)
    initial_soc = Parameter(0.5, "1", "state of charge at the start", minimum=0, maximum=1)
    min_soc = Parameter(0, "1", "the BMS does not discharge below this", minimum=0, maximum=1)
    max_soc = Parameter(1, "1", "the BMS does not charge above this", minimum=0, maximum=1)

    request = Input("kW", "power asked for at the terminals, positive to charge")

    energy = State("kWh", "energy content", output=True)
    soc = Output("1", "state of charge: energy content over capacity")
    power = Output("kW", "power delivered at the terminals, positive when charging", mean=True)
    loss = Output("kW", "heat", mean=True)
    running = Output("1", "share of the step before the battery came to rest, full or empty", mean=True)
    charge_limit = Output("kW", "most charging power that the battery would take now")
    discharge_limit = Output("kW", "most discharging power that the battery would give now")

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield self.min_soc < self.max_soc, "min_soc", "it must be below max_soc"

    def start(self) -> Values:
        return {"energy": self.initial_soc * self.capacity}

    def observe(self) -> Values:
        charge, discharge = self._power_limits()
        return {
            "soc": self.energy / self.capacity,
            "charge_limit": charge * (self._room() > 0),
            "discharge_limit": discharge * (self._reserve() > 0),
        }

    def _power_limits(self) -> tuple[Expression, Expression]:
        return self.rating, self.rating

    def _room(self) -> Expression:
        return positive(self.max_soc * self.capacity - self.energy)

    def _reserve(self) -> Expression:
        return positive(self.energy - self.min_soc * self.capacity)

    def _changed_by(self, change: Expression) -> Expression:
        """The energy content after a change. It lands exactly on a bound that it comes within rounding of."""
        lowest, highest = self.min_soc * self.capacity, self.max_soc * self.capacity
        energy, rounding = self.energy + change, 1e-14 * self.capacity
        energy = ca.if_else(ca.fabs(energy - highest) < rounding, highest, energy)
        return ca.if_else(ca.fabs(energy - lowest) < rounding, lowest, energy)
