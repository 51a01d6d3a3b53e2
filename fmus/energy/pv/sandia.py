"""The Sandia array performance model."""

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Expression, Parameter
from fmus.energy.pv.array import BOLTZMANN, STANDARD_TEMPERATURE, ZERO_CELSIUS, PVArray


class SandiaArray(PVArray):
    """A PV array after the Sandia array performance model (King et al. 2004)."""

    module_voltage = Parameter(None, "V", "voltage at maximum power in standard conditions (Vmpo)", above=0)
    cells_in_series = Parameter(None, "1", "number of cells in series in a module", minimum=1)
    ideality = Parameter(None, "1", "diode factor (N)", above=0)
    current_linear = Parameter(1, "1", "factor of the irradiance in the current (C0)")
    current_square = Parameter(0, "1", "factor of the irradiance's square in the current (C1)")
    voltage_linear = Parameter(0, "1", "factor of the irradiance's log in the voltage (C2)")
    voltage_square = Parameter(0, "1/V", "factor of the square of the irradiance's log in the voltage (C3)")
    current_coefficient = Parameter(0, "1/K", "relative change of the current with temperature (Aimp)")
    voltage_coefficient = Parameter(0, "V/K", "change of the voltage with temperature (Bvmpo)")
    voltage_coefficient_slope = Parameter(0, "V/K", "growth of voltage_coefficient in weaker light (Mbvmp)")

    def share_of_rating(self, suns: Expression, temperature: Expression) -> Expression:
        warmer = temperature - STANDARD_TEMPERATURE
        current = (self.current_linear + self.current_square * suns) * suns
        shift = self.ideality * BOLTZMANN * (temperature + ZERO_CELSIUS) * ca.log(suns)
        voltage = (
            self.module_voltage
            + self.cells_in_series * (self.voltage_linear + self.voltage_square * shift) * shift
            + (self.voltage_coefficient + self.voltage_coefficient_slope * (1 - suns)) * warmer
        )
        return current * (1 + self.current_coefficient * warmer) * positive(voltage) / self.module_voltage
