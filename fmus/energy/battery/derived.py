"""The four analytic models that Kazhamiaka (2019, section 3.4) derives from the PI model.

Their letters say whether voltage, energy limits and efficiency are constant, linear or quadratic.
"""

from collections.abc import Iterable
from typing import NamedTuple

from fmus import symbolic as ca
from fmus.arithmetic import clip, positive
from fmus.declaration import Expression, Parameter, Setting, Values
from fmus.energy.battery.pack import CellPack, root

# The most that the state of charge moves in one piece of a step: ordinarily, and while the BMS tapers.
_STRIDE, _TAPERING_STRIDE = 0.05, 0.002
_ROUNDING = 1e-13


class Side(NamedTuple):
    """Charging or discharging, for a flow f >= 0. Each pair is the factors of f and f^2, per capacity."""

    power: tuple[Expression, Expression]  # at the terminals
    moved: tuple[Expression, Expression]  # into or out of the store
    most: Expression  # flow
    slope: Expression  # by which the energy limit comes nearer with the flow
    gap: Expression  # to that limit, at no flow
    window: Expression  # to min_soc or max_soc


def _at(pair: tuple[Expression, Expression], flow: Expression) -> Expression:
    return flow * (pair[0] + pair[1] * flow)


class Derived(CellPack):
    """The energy limits hold at every instant, so the power tapers near them."""

    whole_steps = Setting(False, "hold one power through each step, as the thesis's optimisation models do")
    lower_limit = Parameter(
        0, "1", "least content at no current, over the capacity: v1", minimum=-1, maximum=1
    )
    upper_limit = Parameter(1, "1", "most content at no current, over the capacity: v2", above=0)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield from super().rules()
        yield self.lower_limit < self.upper_limit, "lower_limit", "it must be below upper_limit"

    def _side(self, charging: Expression, soc: Expression) -> Side:
        raise NotImplementedError

    def _cell_voltage(self, flow: Expression, soc: Expression) -> Expression:
        """For a flow that is positive when charging."""
        raise NotImplementedError

    def _gaps(self, charging: Expression) -> tuple[Expression, Expression]:
        soc = self._soc()
        gaps = [(self.upper_limit - soc, soc - self.lower_limit), (self.max_soc - soc, soc - self.min_soc)]
        limit, window = (ca.if_else(charging, *pair) for pair in gaps)
        return limit * (limit > _ROUNDING), window * (window > _ROUNDING)

    def _wanted(self, side: Side, power: Expression) -> Expression:
        return ca.fmin(root(*side.power, ca.fmin(ca.fabs(power), self.rating) / self.capacity), side.most)

    def _allowed(self, side: Side, hours: Expression) -> Expression:
        """The largest flow with which the limits still hold after so many hours."""
        linear, square = (hours * factor for factor in side.moved)
        return ca.fmin(root(linear + side.slope, square, side.gap), root(linear, square, side.window))

    def _advance(self, hours: Expression) -> Values:
        charging, soc = self.request > 0, self._soc()
        sign, middle = 2 * charging - 1, soc
        for _ in range(2):  # the voltage is that in the middle of the step
            side, used = self._side(charging, middle), middle
            flow = ca.fmin(self._wanted(side, self.request), self._allowed(side, hours))
            middle = soc + sign * _at(side.moved, flow) * hours / 2
        power = sign * ca.fmin(
            _at(side.power, flow) * self.capacity, ca.fmin(ca.fabs(self.request), self.rating)
        )
        stored = ca.fmin(sign * _at(side.moved, flow) * self.capacity, power)
        changes = {"energy": self._snapped(self.energy + stored * hours), "loss": power - stored}
        return changes | self._terminals(power, self._cell_voltage(sign * flow, used))

    def _longest_hours(self) -> Expression | None:
        if self.whole_steps:
            return None
        side = self._side(self.request > 0, self._soc())
        flow = ca.fmin(self._wanted(side, self.request), self._allowed(side, 1e-15))
        free = ca.fmin(side.gap - side.slope * flow, side.window)  # before a limit begins to bind
        stride = ca.if_else(free > 1e-9, ca.fmin(free, _STRIDE), _TAPERING_STRIDE)
        return stride / ca.fmax(_at(side.moved, flow), 1e-30)

    def _power_limits(self) -> tuple[Expression, Expression]:
        sides = (self._side(charging, self._soc()) for charging in (1, 0))
        flows = (
            (side, ca.fmin(self._wanted(side, self.rating), self._allowed(side, 1e-15))) for side in sides
        )
        charge, discharge = (_at(side.power, flow) * self.capacity for side, flow in flows)
        return charge, discharge

    def _planned(self) -> Values:
        lowest = ca.fmin(ca.fmax(self.min_soc, self.lower_limit), self.max_soc)
        return {"min_soc": lowest, "max_soc": ca.fmax(ca.fmin(self.max_soc, self.upper_limit), lowest)}


class _ConstantVoltage(Derived):
    """With a constant voltage, the flow is the power over the capacity."""

    charge_voltage = Parameter(None, "V", "a cell's nominal voltage while charging", above=0)
    discharge_voltage = Parameter(None, "V", "a cell's nominal voltage while discharging", above=0)
    charge_rate = Parameter(None, "1/h", "most charging power over the capacity", minimum=0)
    discharge_rate = Parameter(None, "1/h", "most discharging power over the capacity", minimum=0)

    def _moved(self, charging: Expression) -> tuple[Expression, Expression]:
        raise NotImplementedError

    def _slope(self, charging: Expression) -> Expression:
        return 0

    def _side(self, charging: Expression, soc: Expression) -> Side:
        most = ca.if_else(charging, self.charge_rate, self.discharge_rate)
        return Side((1, 0), self._moved(charging), most, self._slope(charging), *self._gaps(charging))

    def _cell_voltage(self, flow: Expression, soc: Expression) -> Expression:
        return ca.if_else(flow < 0, self.discharge_voltage, self.charge_voltage)


class _ConstantEfficiency(_ConstantVoltage):
    charge_efficiency = Parameter(None, "1", "stored over taken", above=0, maximum=1)
    discharge_factor = Parameter(None, "1", "drawn over delivered", minimum=1)

    def _moved(self, charging: Expression) -> tuple[Expression, Expression]:
        return ca.if_else(charging, self.charge_efficiency, self.discharge_factor), 0

    def _planned(self) -> Values:
        losses = {
            "charge_efficiency": self.charge_efficiency,
            "discharge_efficiency": 1 / self.discharge_factor,
        }
        return super()._planned() | losses


class _LinearLimits(_ConstantVoltage):
    lower_slope = Parameter(
        None, "h", "the lower limit rises by this times the discharging power: u1", minimum=0
    )
    upper_slope = Parameter(
        None, "h", "the upper limit moves by this times the charging power: u2", maximum=0
    )

    def _slope(self, charging: Expression) -> Expression:
        return ca.if_else(charging, -self.upper_slope, self.lower_slope)


class CCCBattery(_ConstantEfficiency):
    """C/C/C: constant voltages, energy limits and efficiencies (Kazhamiaka 2019, eq. 3.2 to 3.5)."""


class CLCBattery(_LinearLimits, _ConstantEfficiency):
    """C/L/C: energy limits that are linear in the power (Kazhamiaka 2019, eq. 3.26 to 3.29)."""


class CLLBattery(_LinearLimits):
    """C/L/L: limits and efficiencies that are linear in the power (Kazhamiaka 2019, eq. 3.30 to 3.35)."""

    charge_loss = Parameter(None, "h", "share lost for each unit of charging power over capacity", minimum=0)
    discharge_loss = Parameter(None, "h", "the same for discharging", minimum=0)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield from super().rules()
        yield self.charge_loss * self.charge_rate <= 0.5, "charge_loss", "it would take over half the power"

    def _moved(self, charging: Expression) -> tuple[Expression, Expression]:
        return 1, ca.if_else(charging, -self.charge_loss, self.discharge_loss)

    def _planned(self) -> Values:
        loss = (self.charge_loss + self.discharge_loss) / 2 / self.capacity
        return super()._planned() | {"resistive_loss": loss}


class LLQBattery(Derived):
    """L/L/Q: a voltage that is linear in current and content (Kazhamiaka 2019, eq. 3.36 to 3.43)."""

    cell_energy = Parameter(None, "Wh", "energy content of a full cell", above=0)
    cell_resistance = Parameter(None, "ohm", "internal resistance of a cell", minimum=0)
    cell_charge_current = Parameter(None, "A", "most charging current of a cell", above=0)
    cell_discharge_current = Parameter(None, "A", "most discharging current of a cell", above=0)
    empty_voltage = Parameter(None, "V", "of an empty cell at no current: x00", above=0)
    voltage_per_current = Parameter(None, "ohm", "x10", minimum=0)
    voltage_per_energy = Parameter(None, "V/Wh", "x01", minimum=0)
    lower_slope = Parameter(
        None, "Wh/A", "rise of a cell's lower limit with the discharging current", minimum=0
    )
    upper_slope = Parameter(
        None, "Wh/A", "change of a cell's upper limit with the charging current", maximum=0
    )

    def _cell_voltage(self, flow: Expression, soc: Expression) -> Expression:
        content = clip(soc, 0, 1) * self.cell_energy
        return self.empty_voltage + self.voltage_per_current * flow + self.voltage_per_energy * content

    def _planned(self) -> Values:
        loss = (
            self.cell_resistance * self.cell_energy / self._cell_voltage(0, self._soc()) ** 2 / self.capacity
        )
        return super()._planned() | {"resistive_loss": loss}

    def _side(self, charging: Expression, soc: Expression) -> Side:
        """The flow is a cell's current."""
        sign, resting, size = 2 * charging - 1, self._cell_voltage(0, soc), self.cell_energy
        most = ca.if_else(charging, self.cell_charge_current, self.cell_discharge_current)
        # Beyond this, more current would give less power, or store less.
        against = positive(
            ca.if_else(charging, self.cell_resistance - self.voltage_per_current, self.voltage_per_current)
        )
        return Side(
            (resting / size, sign * self.voltage_per_current / size),
            (resting / size, sign * (self.voltage_per_current - self.cell_resistance) / size),
            ca.fmin(most, resting / ca.fmax(2 * against, 1e-30)),
            ca.if_else(charging, -self.upper_slope, self.lower_slope) / size,
            *self._gaps(charging),
        )
