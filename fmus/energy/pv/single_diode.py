"""The single-diode array model."""

from fmus import symbolic as ca
from fmus.declaration import Expression, Parameter
from fmus.energy.pv.array import BOLTZMANN, STANDARD_TEMPERATURE, ZERO_CELSIUS, PVArray

# The CEC's fits assume these two for every module.
_BAND_GAP = 1.121  # eV
_BAND_GAP_SLOPE = -0.0002677  # 1/K
_NEWTON_STEPS = 8


class SingleDiodeArray(PVArray):
    """A PV array of single-diode modules (De Soto et al. 2006, with the CEC's adjustment).

    I = light - saturation (exp(Vd / thermal) - 1) - Vd / shunt, where Vd = V + I series.
    """

    module_rating = Parameter(None, "W", "power of one module at standard conditions", above=0)
    light_current = Parameter(None, "A", "light current at standard conditions (I_L_ref)", above=0)
    saturation_current = Parameter(None, "A", "diode's current at standard conditions (I_o_ref)", above=0)
    thermal_voltage = Parameter(None, "V", "ideality x cells x kT/q at standard conditions (a_ref)", above=0)
    series_resistance = Parameter(None, "ohm", "series resistance of a module (R_s)", minimum=0)
    shunt_resistance = Parameter(None, "ohm", "shunt resistance at standard conditions (R_sh_ref)", above=0)
    current_coefficient = Parameter(
        0, "A/K", "change of the light current with temperature: alpha_sc (1 - Adjust / 100)"
    )

    def share_of_rating(self, suns: Expression, temperature: Expression) -> Expression:
        warmer = temperature - STANDARD_TEMPERATURE
        kelvin = temperature + ZERO_CELSIUS
        standard = STANDARD_TEMPERATURE + ZERO_CELSIUS
        gap_change = _BAND_GAP / BOLTZMANN * (1 / standard - (1 + _BAND_GAP_SLOPE * warmer) / kelvin)
        saturation = self.saturation_current * (kelvin / standard) ** 3 * ca.exp(gap_change)
        light = suns * (self.light_current + self.current_coefficient * warmer)
        thermal = self.thermal_voltage * kelvin / standard
        shunt_conductance = suns / self.shunt_resistance
        series = self.series_resistance

        def current_at(diode: Expression) -> Expression:
            return light - saturation * ca.expm1(diode / thermal) - diode * shunt_conductance

        # Newton's method on dP/dVd = 0. From near open circuit it closes in from above.
        open_circuit = ca.log1p(light / saturation)
        diode = thermal * (open_circuit - 0.5 * ca.log1p(open_circuit))
        for _ in range(_NEWTON_STEPS):
            current = current_at(diode)
            bend = -saturation * ca.exp(diode / thermal) / thermal**2  # d2I/dVd2
            slope = bend * thermal - shunt_conductance  # dI/dVd
            lever = diode - 2 * series * current
            diode -= (current + slope * lever) / (2 * slope * (1 - series * slope) + bend * lever)
        current = current_at(diode)
        return current * (diode - series * current) / self.module_rating
