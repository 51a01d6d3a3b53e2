"""The sun's position, and the light on a tilted face, through pvlib."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.weather.typical_year import Location
from fmus.declaration import Array


def with_sun(rows: pd.DataFrame, origin: pd.Timestamp, site: Location) -> pd.DataFrame:
    """Adds the sun in the middle of each interval, and whichever parts of the light are missing."""
    import pvlib

    middles = origin + pd.to_timedelta(rows.index.mid, "s")
    sun = pvlib.solarposition.get_solarposition(middles, site.latitude, site.longitude, site.altitude)
    relative = pvlib.atmosphere.get_relative_airmass(sun["apparent_zenith"])
    sun["air_mass"] = pvlib.atmosphere.get_absolute_airmass(
        relative, pvlib.atmosphere.alt2pres(site.altitude)
    )
    sun["extraterrestrial"] = pvlib.irradiance.get_extra_radiation(middles)
    rows = rows.set_axis(middles).join(sun)
    light = {name: rows[name].clip(lower=0) for name in ("ghi", "dni", "dhi", "poa") if name in rows}
    parts = [name for name in light if name != "poa"]
    if parts == ["ghi"]:
        split = pvlib.irradiance.erbs(light["ghi"], rows["zenith"], middles)
        light |= {name: split[name] for name in ("dni", "dhi")}
    elif len(parts) == 2:
        whole = pvlib.irradiance.complete_irradiance(rows["zenith"], **{name: light[name] for name in parts})
        light |= {name: whole[name].fillna(0).clip(lower=0) for name in ("ghi", "dni", "dhi")}
    return rows.assign(**light)


def on_face(
    rows: pd.DataFrame, tilt: float, azimuth: float, albedo: float, module: Any
) -> tuple[Array, Array]:
    """Irradiance on the plane (Hay and Davies' sky), and what of it reaches the cells."""
    import pvlib

    angles = tilt, azimuth, rows["apparent_zenith"], rows["azimuth"]
    plane = pvlib.irradiance.get_total_irradiance(
        *angles,
        *(rows[name] for name in ("dni", "ghi", "dhi")),
        dni_extra=rows["extraterrestrial"],
        albedo=albedo,
        model="haydavies",
    )
    if tilt == 0:  # it gets the global irradiance, even where the parts do not quite add up to that
        plane = plane.mul((rows["ghi"] / plane["poa_global"]).where(plane["poa_global"] > 0, 0), axis=0)
    direct, diffuse, incidence = plane["poa_direct"], plane["poa_diffuse"], pvlib.irradiance.aoi(*angles)
    if module is None:
        effective = direct * pvlib.iam.physical(incidence) + diffuse
    else:
        effective = pvlib.pvsystem.sapm_effective_irradiance(
            direct, diffuse, rows["air_mass"], incidence, module
        )
    return np.nan_to_num(plane["poa_global"].to_numpy()), np.nan_to_num(effective.to_numpy())
