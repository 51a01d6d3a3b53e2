"""Tremblay's battery model."""

from collections.abc import Iterable
from typing import ClassVar

from fmus import symbolic as ca
from fmus.declaration import Expression, Parameter
from fmus.energy.battery.circuit import Branch, Circuit


class TremblayBattery(Circuit):
    """Tremblay and Dessaint's (2009) lithium-ion model, which is Simulink's stock battery, with a BMS.

    With q drawn from full, V = E0 - K Q q / (Q - q) + A exp(-B q) + R I + K Q I* / (Q - q), where I* is the
    filtered current. While that charges, the last term's divisor is q + Q / 10.
    """

    _BRANCHES: ClassVar = 1

    constant_voltage = Parameter(None, "V", "E0", above=0)
    polarization_resistance = Parameter(None, "ohm", "K", minimum=0)
    exponential_voltage = Parameter(None, "V", "A", minimum=0)
    exponential_rate = Parameter(None, "1/Ah", "B", above=0)
    max_charge = Parameter(None, "Ah", "Q, at which the voltage would fall without bound", above=0)
    cell_resistance = Parameter(None, "ohm", "R", minimum=0)
    response_time = Parameter(30, "s", "time constant of the filtered current", above=0)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield from super().rules()
        yield self.cell_charge < self.max_charge, "cell_charge", "it must be below max_charge"
        yield self._rest_voltage(0) > 0, "cell_charge", "the voltage is negative before so much is drawn"

    def _rest_voltage(self, soc: Expression) -> Expression:
        drawn, most = (1 - soc) * self.cell_charge, self.max_charge
        knee = self.polarization_resistance * most * drawn / (most - drawn)
        return (
            self.constant_voltage - knee + self.exponential_voltage * ca.exp(-self.exponential_rate * drawn)
        )

    def _integral(self, soc: Expression) -> Expression:
        def energy(drawn: Expression) -> Expression:
            most, rate = self.max_charge, self.exponential_rate
            knee = self.polarization_resistance * most * (drawn + most * ca.log1p(-drawn / most))
            return (
                self.constant_voltage * drawn
                + knee
                - self.exponential_voltage * ca.expm1(-rate * drawn) / rate
            )

        return (energy(self.cell_charge) - energy((1 - soc) * self.cell_charge)) / self.cell_charge

    def _resistance(self, soc: Expression) -> Expression:
        return self.cell_resistance

    def _branches(self, soc: Expression) -> list[Branch]:
        drawn, most = (1 - soc) * self.cell_charge, self.max_charge
        charging = ca.if_else(self.polarization == 0, self.request, self.polarization) > 0
        divisor = ca.if_else(charging, drawn + most / 10, most - drawn)
        return [Branch(1, self.response_time, self.polarization_resistance * most / divisor)]
