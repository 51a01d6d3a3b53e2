"""The circuit model with two RC pairs."""

from collections.abc import Iterable

from fmus import symbolic as ca
from fmus.declaration import Expression, Parameter
from fmus.energy.battery.circuit import Branch, Circuit

_FLOOR = 0.1  # the fitted capacitances turn negative near empty
_FITS = ("series_resistance", "short_resistance", "short_capacitance", "long_resistance", "long_capacitance")


def _fit(unit: str, what: str, *values: float) -> Parameter:
    """Declares an element of the circuit that depends on the state of charge."""
    return Parameter(values, None, f"[a, b, c] for {what} a exp(b soc) + c, in {unit}", dimensions=1)


class TwoRCBattery(Circuit):
    """Chen and Rincon-Mora's circuit, as Silva (2018, eq. 5 to 20) uses it, for an 850 mAh polymer cell.

    V = V_oc + I R_s + V_short + V_long, where each RC pair follows dV/dt = I / C - V / (R C).
    """

    branch_count = 2

    min_soc = Parameter(
        _FLOOR, "1", "state of charge at which the BMS stops discharging", minimum=_FLOOR, maximum=1
    )
    max_soc = Parameter(0.9, "1", "state of charge at which the BMS stops charging", minimum=0, maximum=1)
    cell_charge = Parameter(0.85, "Ah", "charge of a full cell", above=0)
    cell_charge_current = Parameter(0.85, "A", "most charging current of a cell", above=0)
    cell_discharge_current = Parameter(0.85, "A", "most discharging current of a cell", above=0)
    min_voltage = Parameter(3.0, "V", "lowest voltage that the BMS allows a cell", above=0)
    max_voltage = Parameter(4.2, "V", "highest voltage that the BMS allows a cell", above=0)
    voltage_knee = Parameter((-1.031, -35), None, "[a, b] for a exp(b soc) in the rest voltage", dimensions=1)
    voltage_polynomial = Parameter(
        (3.685, 0.2156, -0.1178, 0.3201),
        None,
        "the polynomial in soc that the rest voltage adds to its knee, from the constant up",
        dimensions=1,
    )
    series_resistance = _fit("ohm", "the series R =", 0.1562, -24.37, 0.07446)
    short_resistance = _fit("ohm", "the quick pair's R =", 0.3208, -29.14, 0.04669)
    short_capacitance = _fit("F", "the quick pair's C =", -752.9, -13.51, 703.6)
    long_resistance = _fit("ohm", "the slow pair's R =", 6.603, -155.2, 0.04984)
    long_capacitance = _fit("F", "the slow pair's C =", -6056, -27.12, 4475)

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        yield from super().rules()
        yield self.voltage_knee.shape[0] == 2, "voltage_knee", "give two numbers"
        yield self.voltage_knee[1] < 0, "voltage_knee", "its second number must be negative"
        for name in _FITS:
            fit = getattr(self, name)
            yield fit.shape[0] == 3, name, "give three numbers"
            yield (_at(fit, _FLOOR) > 0) * (_at(fit, 1) > 0), name, "it must be positive from 10 % to full"

    def rest_voltage(self, soc: Expression) -> Expression:
        knee = self.voltage_knee
        terms = self.voltage_polynomial
        return knee[0] * ca.exp(knee[1] * soc) + sum(terms[k] * soc**k for k in range(terms.shape[0]))

    def rest_voltage_integral(self, soc: Expression) -> Expression:
        knee = self.voltage_knee
        terms = self.voltage_polynomial
        smooth = sum(terms[k] * soc ** (k + 1) / (k + 1) for k in range(terms.shape[0]))
        return knee[0] * ca.expm1(knee[1] * soc) / knee[1] + smooth

    def resistance_at(self, soc: Expression) -> Expression:
        return _at(self.series_resistance, soc)

    def branches_at(self, soc: Expression) -> list[Branch]:
        short = _at(self.short_resistance, soc)
        long = _at(self.long_resistance, soc)
        return [
            Branch(short, short * _at(self.short_capacitance, soc)),
            Branch(long, long * _at(self.long_capacitance, soc)),
        ]


def _at(fit: Expression, soc: Expression) -> Expression:
    """The value of a fit [a, b, c], which is a exp(b soc) + c."""
    return fit[0] * ca.exp(fit[1] * ca.fmax(soc, _FLOOR)) + fit[2]
