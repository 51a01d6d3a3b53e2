"""The power-based integrated (PI) battery model."""

from typing import Any

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.declaration import DataTable, Expression, Parameter, Values
from fmus.energy.battery.cell import Cell
from fmus.energy.battery.pack import root
from fmus.energy.battery.splitting import TaperingPack
from fmus.energy.battery.surface import at_soc, tabulate, voltage_at


class PIBattery(TaperingPack):
    """The PI model of a lithium-ion battery (Kazhamiaka 2019, eq. 3.6 to 3.13).

    In each cell dE/dt = P - I^2 R with V = M(E, I) and I = P / V, within the current limits and
    a1(I) <= E <= a2(I). The pack is capacity / cell_energy such cells.
    """

    cell_energy = Parameter(None, "Wh", "energy content of a full cell", above=0)
    cell_resistance = Parameter(None, "ohm", "internal resistance of a cell", minimum=0)
    cell_charge_current = Parameter(None, "A", "most charging current of a cell", above=0)
    cell_discharge_current = Parameter(None, "A", "most discharging current of a cell", above=0)
    voltages = DataTable("cell voltage by state of charge and rate")
    charge_rates = DataTable("highest feasible charging rate by state of charge")
    discharge_rates = DataTable("highest feasible discharging rate by state of charge")

    def _advance(self, hours: Expression) -> Values:
        soc = self._soc()
        scale = self.capacity / self.cell_energy  # kW in the pack for each W in a cell
        # The energy limits must hold at the end of the step too.
        power = self._within_limits(self.request, soc)
        power = self._within_limits(power, soc + power * hours / self.capacity)
        rate = power / self.capacity
        middle = soc + rate * hours / 2
        limit = ca.if_else(rate > 0, at_soc(self.charge_rates, middle), at_soc(self.discharge_rates, middle))
        voltage = voltage_at(self.voltages, middle, rate / limit)

        def current_that_stores(energy: Expression) -> Expression:
            watts = energy / hours / scale  # = I V - I^2 R
            return root(voltage, -self.cell_resistance, watts)

        lowest = ca.fmax(current_that_stores(-self._reserve()), -self.cell_discharge_current)
        highest = ca.fmin(current_that_stores(self._room()), self.cell_charge_current)
        power = clip(power, lowest * voltage * scale, highest * voltage * scale)
        loss = (power / scale / voltage) ** 2 * self.cell_resistance * scale
        energy = self._snapped(self.energy + (power - loss) * hours)
        return {"energy": energy, "loss": loss} | self._terminals(power, voltage)

    def _within_limits(self, power: Expression, soc: Expression) -> Expression:
        charge, discharge = self._limits_at(soc)
        return clip(power, -discharge * (self._reserve() > 0), charge * (self._room() > 0))

    def _limits_at(self, soc: Expression) -> tuple[Expression, Expression]:
        charge, discharge = (
            ca.fmin(self.rating, at_soc(table, soc) * self.capacity)
            for table in (self.charge_rates, self.discharge_rates)
        )
        return charge, discharge

    def _power_limits(self) -> tuple[Expression, Expression]:
        return self._limits_at(self.energy / self.capacity)

    def _planned(self) -> Values:
        volts = voltage_at(self.voltages, self._soc(), ca.DM(0))
        return {"resistive_loss": self.cell_resistance * self.cell_energy / volts**2 / self.capacity}


def cell_values(cell: Cell) -> dict[str, Any]:
    """The values of a `PIBattery` that describe its cell."""
    return {
        "cell_energy": cell.energy,
        "cell_resistance": cell.resistance,
        **cell.current_limits(),
        **tabulate(cell),
    }
