"""The PVWatts array model."""

from fmus.declaration import Expression, Parameter
from fmus.energy.pv.array import STANDARD_TEMPERATURE, PVArray


class PVWattsArray(PVArray):
    """A PV array whose power is linear in irradiance and in cell temperature (PVWatts; Dobos 2014)."""

    temperature_coefficient = Parameter(
        -0.0037, "1/K", 'change of power with cell temperature, as "-0.37 %/K"', minimum=-0.02, maximum=0.02
    )

    def share_of_rating(self, suns: Expression, temperature: Expression) -> Expression:
        return suns * (1 + self.temperature_coefficient * (temperature - STANDARD_TEMPERATURE))
