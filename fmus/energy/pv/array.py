"""What all PV models share: roof faces, cell temperature and system losses."""

from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.block import Block
from fmus.declaration import Expression, Input, Output, Parameter, Values

STANDARD_IRRADIANCE = 1000.0  # W/m2
STANDARD_TEMPERATURE = 25.0  # degC
ZERO_CELSIUS = 273.15  # K
BOLTZMANN = 8.617333262e-5  # eV/K


def _faces(array: "PVArray") -> int:
    return len(array.rating)


class PVArray(Block):
    """Roof faces, each at its own maximum power point. Cell temperature follows King et al. (2004)."""

    rating = Parameter(None, "kW", "DC power of each face at standard conditions", minimum=0, dimensions=1)
    losses = Parameter(0.14, "1", "share lost to soiling, shading, mismatch and wiring", minimum=0, maximum=1)
    heating = Parameter(-2.98, "1", "log of the module's warming per W/m2 in still air (a)")
    wind_cooling = Parameter(-0.0471, "s/m", "change of heating with the wind speed (b)")
    cell_rise = Parameter(1, "1", "kelvins by which a cell is warmer than the module's back in full sun")

    irradiance = Input("W/m2", "irradiance on the plane of each face", size=_faces)
    effective_irradiance = Input("W/m2", "irradiance that reaches the cells of each face", size=_faces)
    air_temperature = Input("degC", "air temperature")
    wind_speed = Input("m/s", "wind speed at 10 m", default=1)

    power = Output("kW", "DC power of all faces")
    cell_temperature = Output("degC", "cell temperature of each face", size=_faces)

    def observe(self) -> Values:
        warming = ca.exp(self.heating + self.wind_cooling * self.wind_speed)
        kelvins_per_irradiance = warming + self.cell_rise / STANDARD_IRRADIANCE
        temperature = self.air_temperature + self.irradiance * kelvins_per_irradiance
        suns = self.effective_irradiance / STANDARD_IRRADIANCE
        share = (suns > 0) * positive(self.share_of_rating(ca.fmax(suns, 1e-9), temperature))
        return {"power": (1 - self.losses) * ca.dot(self.rating, share), "cell_temperature": temperature}

    def share_of_rating(self, suns: Expression, temperature: Expression) -> Expression:
        """The power over the rating, at an effective irradiance in kW/m2 and a cell temperature in degC.

        A model overrides it."""
        raise NotImplementedError
