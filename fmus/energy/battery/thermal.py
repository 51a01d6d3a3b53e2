"""The temperature of a battery's cells, as one lump, and the power that its BMS allows at it."""

from collections.abc import Iterable

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.block import Block
from fmus.declaration import Expression, Input, Parameter, Setting, State, Values

_RAMP = 10  # K, over which the power goes from none to full
_PIECES = 12  # of a step, in each thermal_lag


class Warming(Block):
    """thermal_lag dT/dt = air + self_heating x loss / capacity - T."""

    air = Setting("none", "where the air's temperature comes from", choices=("none", "constant", "wired"))
    temperature = Parameter(25, "degC", "of the air, and of the cells at the start", minimum=-60, maximum=80)
    thermal_lag = Parameter(3, "h", "with which the cells follow the air", minimum=0.01)
    self_heating = Parameter(1, "1", "kelvins above the air for each W of loss per kWh", minimum=0)
    min_charge_temperature = Parameter(0, "degC", "no charging below it, and full power 10 K above")
    min_temperature = Parameter(-20, "degC", "no discharging below it, and full power 10 K above")
    max_temperature = Parameter(55, "degC", "no power above it, and full power 10 K below")

    air_temperature = Input("degC", "around the battery", size=lambda pack: int(pack.air == "wired"))
    cell_temperature = State("degC", "of the cells", size=lambda pack: int(pack.air != "none"), output=True)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        for name in ("min_charge_temperature", "min_temperature"):
            yield getattr(self, name) < self.max_temperature, name, "it must be below max_temperature"

    def _cells(self) -> Expression:
        return self.temperature if self.air == "none" else self.cell_temperature

    def _derating(self) -> tuple[Expression, Expression]:
        """The shares of the power that are allowed for charging and discharging."""
        if self.air == "none":
            return 1, 1
        hot = self.max_temperature - self.cell_temperature
        charge, discharge = (
            clip(ca.fmin(self.cell_temperature - coldest, hot) / _RAMP, 0, 1)
            for coldest in (self.min_charge_temperature, self.min_temperature)
        )
        return charge, discharge

    def _warmed(self, loss_per_kwh: Expression, hours: Expression) -> Values:
        if self.air == "none":
            return {}
        air = self.air_temperature if self.air == "wired" else self.temperature
        settled = air + self.self_heating * 1000 * loss_per_kwh
        return {"cell_temperature": settled + (self._cells() - settled) * ca.exp(-hours / self.thermal_lag)}

    def _thermal_hours(self) -> Expression | None:
        return None if self.air == "none" else self.thermal_lag / _PIECES
