"""The Sandia array performance model."""

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Expression, Parameter
from fmus.energy.pv.array import BOLTZMANN, STANDARD_TEMPERATURE, ZERO_CELSIUS, Array


class SandiaArray(Array):
    """A PV array after the Sandia array performance model (King et al. 2004)."""

    module_voltage = Parameter(None, "V", "at maximum power and standard conditions (Vmpo)", above=0)
    cells_in_series = Parameter(None, "1", "in a module", minimum=1)
    ideality = Parameter(None, "1", "diode factor (N)", above=0)
    current_linear = Parameter(1, "1", "C0")
    current_square = Parameter(0, "1", "C1")
    voltage_linear = Parameter(0, "1", "C2")
    voltage_square = Parameter(0, "1/V", "C3")
    current_coefficient = Parameter(0, "1/K", "Aimp")
    voltage_coefficient = Parameter(0, "V/K", "Bvmpo")
    voltage_coefficient_slope = Parameter(0, "V/K", "Mbvmp")

    def _share_of_rating(self, suns: Expression, temperature: Expression) -> Expression:
        warmer = temperature - STANDARD_TEMPERATURE
        current = (self.current_linear + self.current_square * suns) * suns
        shift = self.ideality * BOLTZMANN * (temperature + ZERO_CELSIUS) * ca.log(suns)
        voltage = (
            self.module_voltage
            + self.cells_in_series * (self.voltage_linear + self.voltage_square * shift) * shift
            + (self.voltage_coefficient + self.voltage_coefficient_slope * (1 - suns)) * warmer
        )
        return current * (1 + self.current_coefficient * warmer) * positive(voltage) / self.module_voltage
