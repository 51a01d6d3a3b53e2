"""The internal-resistance battery model."""

from collections.abc import Iterable

from fmus import symbolic as ca
from fmus.declaration import Expression, Parameter
from fmus.energy.battery.circuit import Circuit
from fmus.energy.battery.surface import interval_of


class InternalResistanceBattery(Circuit):
    """A voltage source behind a resistance (Sun et al. 2015, eq. 8 and 9).

    P = V_oc I + I^2 R and d(soc)/dt = I / Q, where V_oc may depend on the state of charge.
    """

    open_circuit_voltage = Parameter(
        None,
        "V",
        "voltage of a cell at rest: a number, or a list evenly spaced from empty to full",
        above=0,
        dimensions=1,
    )
    cell_resistance = Parameter(None, "ohm", "internal resistance of a cell", minimum=0)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield from super().rules()
        volts = self.open_circuit_voltage
        if volts.shape[0] > 1:
            yield volts[1:] >= volts[:-1], "open_circuit_voltage", "it must not fall from empty to full"

    def _points(self) -> Expression:
        """The open-circuit voltages as a column of at least two."""
        volts = self.open_circuit_voltage
        return ca.vertcat(volts, volts) if volts.shape[0] == 1 else volts

    def rest_voltage(self, soc: Expression) -> Expression:
        volts = self._points()
        index, share = interval_of(soc * (volts.shape[0] - 1), volts.shape[0])
        return volts[index] + share * (volts[index + 1] - volts[index])

    def rest_voltage_integral(self, soc: Expression) -> Expression:
        volts = self._points()
        intervals = volts.shape[0] - 1
        index, share = interval_of(soc * intervals, volts.shape[0])
        means = (volts[1:] + volts[:-1]) / 2
        whole_intervals = ca.dot(means, ca.DM(range(intervals)) < index)
        last_part = share * (volts[index] + self.rest_voltage(soc)) / 2
        return (whole_intervals + last_part) / intervals

    def resistance_at(self, soc: Expression) -> Expression:
        return self.cell_resistance
