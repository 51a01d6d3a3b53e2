"""Tremblay's battery model."""

from collections.abc import Iterable

from fmus import symbolic as ca
from fmus.declaration import Expression, Parameter
from fmus.energy.battery.circuit import Branch, Circuit


class TremblayBattery(Circuit):
    """Tremblay and Dessaint's (2009) lithium-ion model, which is Simulink's stock battery, with a BMS.

    With q drawn from full, V = E0 - K Q q / (Q - q) + A exp(-B q) + R I + K Q I* / (Q - q), where I* is the
    filtered current. While that charges, the last term's divisor is q + Q / 10.
    """

    branch_count = 1

    constant_voltage = Parameter(None, "V", "constant part of a cell's voltage: E0", above=0)
    polarization_resistance = Parameter(None, "ohm", "polarization constant of a cell: K", minimum=0)
    exponential_voltage = Parameter(None, "V", "height of the exponential zone near full: A", minimum=0)
    exponential_rate = Parameter(None, "1/Ah", "decay of the exponential zone with charge: B", above=0)
    max_charge = Parameter(None, "Ah", "charge at which the voltage would fall without bound: Q", above=0)
    cell_resistance = Parameter(None, "ohm", "internal resistance of a cell: R", minimum=0)
    response_time = Parameter(30, "s", "time constant of the filtered current", above=0)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield from super().rules()
        yield self.cell_charge < self.max_charge, "cell_charge", "it must be below max_charge"
        yield self.rest_voltage(0) > 0, "cell_charge", "the voltage is negative before so much is drawn"

    def rest_voltage(self, soc: Expression) -> Expression:
        drawn = self._drawn(soc)
        knee = self.polarization_resistance * self.max_charge * drawn / (self.max_charge - drawn)
        exponential = self.exponential_voltage * ca.exp(-self.exponential_rate * drawn)
        return self.constant_voltage - knee + exponential

    def rest_voltage_integral(self, soc: Expression) -> Expression:
        left = self._energy_drawn(self.cell_charge) - self._energy_drawn(self._drawn(soc))
        return left / self.cell_charge

    def resistance_at(self, soc: Expression) -> Expression:
        return self.cell_resistance

    def branches_at(self, soc: Expression) -> list[Branch]:
        """The one branch's state is the filtered current."""
        drawn = self._drawn(soc)
        charging = ca.if_else(self.polarization == 0, self.request, self.polarization) > 0
        divisor = ca.if_else(charging, drawn + self.max_charge / 10, self.max_charge - drawn)
        return [Branch(1, self.response_time, self.polarization_resistance * self.max_charge / divisor)]

    def _drawn(self, soc: Expression) -> Expression:
        """The Ah that a cell lacks of being full: q."""
        return (1 - soc) * self.cell_charge

    def _energy_drawn(self, drawn: Expression) -> Expression:
        """The integral of the rest voltage over so many Ah from full, in Wh."""
        most = self.max_charge
        rate = self.exponential_rate
        knee = self.polarization_resistance * most * (drawn + most * ca.log1p(-drawn / most))
        exponential = self.exponential_voltage * ca.expm1(-rate * drawn) / rate
        return self.constant_voltage * drawn + knee - exponential
