"""The temperature of a battery's cells, as one lump, and the power that its BMS allows at it."""

from collections.abc import Iterable

from fmus import symbolic as ca
from fmus.arithmetic import clip
from fmus.block import Block
from fmus.declaration import Expression, Input, Parameter, Setting, State, Values

_RAMP = 10  # K, over which the power goes from none to full
_PIECES = 12  # of a step, in each thermal_lag


class Warming(Block):
    """Cells that follow the air: thermal_lag dT/dt = air + self_heating x loss / capacity - T."""

    air = Setting("none", "where the air's temperature comes from", choices=("none", "constant", "wired"))
    temperature = Parameter(
        25, "degC", "temperature of the air, and of the cells at the start", minimum=-60, maximum=80
    )
    thermal_lag = Parameter(3, "h", "time constant with which the cells follow the air", minimum=0.01)
    self_heating = Parameter(1, "1", "kelvins above the air for each W of loss per kWh", minimum=0)
    min_charge_temperature = Parameter(0, "degC", "colder cells do not charge; full power is 10 K above")
    min_temperature = Parameter(-20, "degC", "colder cells do not discharge; full power is 10 K above")
    max_temperature = Parameter(55, "degC", "hotter cells get no power; full power is 10 K below")

    air_temperature = Input(
        "degC", "temperature around the battery", size=lambda pack: int(pack.air == "wired")
    )
    cell_temperature = State(
        "degC", "temperature of the cells", size=lambda pack: int(pack.follows_air), output=True
    )

    @property
    def follows_air(self) -> bool:
        """Whether the cells' temperature is a state. Otherwise it stays at `temperature`."""
        return self.air != "none"

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        for name in ("min_charge_temperature", "min_temperature"):
            yield getattr(self, name) < self.max_temperature, name, "it must be below max_temperature"

    def temperature_of_cells(self) -> Expression:
        """The cells' present temperature in degC, whether or not it is a state."""
        return self.cell_temperature if self.follows_air else self.temperature

    def _derating(self) -> tuple[Expression, Expression]:
        """The shares of the power that are allowed for charging and for discharging."""
        if not self.follows_air:
            return 1, 1
        below_hottest = self.max_temperature - self.cell_temperature

        def share_above(coldest: Expression) -> Expression:
            return clip(ca.fmin(self.cell_temperature - coldest, below_hottest) / _RAMP, 0, 1)

        return share_above(self.min_charge_temperature), share_above(self.min_temperature)

    def _warmed(self, loss_per_kwh: Expression, hours: Expression) -> Values:
        """The cells' temperature after so many hours with a constant loss, in kW for each kWh of capacity."""
        if not self.follows_air:
            return {}
        air = self.air_temperature if self.air == "wired" else self.temperature
        settled = air + self.self_heating * 1000 * loss_per_kwh
        left = ca.exp(-hours / self.thermal_lag)
        return {"cell_temperature": settled + (self.cell_temperature - settled) * left}

    def _thermal_hours(self) -> Expression | None:
        """The longest time over which the temperature may be taken as constant, or None for any."""
        return self.thermal_lag / _PIECES if self.follows_air else None
