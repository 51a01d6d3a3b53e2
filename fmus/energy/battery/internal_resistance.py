"""The internal-resistance battery model."""

from collections.abc import Iterable

from fmus import symbolic as ca
from fmus.declaration import Expression, Parameter
from fmus.energy.battery.circuit import Circuit
from fmus.energy.battery.surface import cell_of


class InternalResistanceBattery(Circuit):
    """A voltage source behind a resistance (Sun et al. 2015, eq. 8 and 9).

    P = V_oc I + I^2 R and d(soc)/dt = I / Q, where V_oc may depend on the state of charge.
    """

    open_circuit_voltage = Parameter(
        None, "V", "of a cell: a number, or a list evenly spaced from empty to full", above=0, dimensions=1
    )
    cell_resistance = Parameter(None, "ohm", "internal resistance of a cell", minimum=0)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield from super().rules()
        if (volts := self.open_circuit_voltage).shape[0] > 1:
            yield volts[1:] >= volts[:-1], "open_circuit_voltage", "it must not fall from empty to full"

    def _piece(self, soc: Expression) -> tuple[Expression, Expression, Expression, Expression]:
        """The table, the number of the piece that `soc` lies in, how far along it, and the voltage there."""
        volts = self.open_circuit_voltage
        volts = ca.vertcat(volts, volts) if volts.shape[0] == 1 else volts
        index, share = cell_of(soc * (volts.shape[0] - 1), volts.shape[0])
        return volts, index, share, volts[index] + share * (volts[index + 1] - volts[index])

    def _rest_voltage(self, soc: Expression) -> Expression:
        return self._piece(soc)[3]

    def _integral(self, soc: Expression) -> Expression:
        volts, index, share, voltage = self._piece(soc)
        pieces = (volts[1:] + volts[:-1]) / 2
        before = ca.dot(pieces, ca.DM(range(pieces.shape[0])) < index)
        return (before + share * (volts[index] + voltage) / 2) / pieces.shape[0]

    def _resistance(self, soc: Expression) -> Expression:
        return self.cell_resistance
