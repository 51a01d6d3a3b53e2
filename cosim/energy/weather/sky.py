"""The sun's position, and the light on a tilted face, through pvlib."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.weather.typical_year import Location
from fmus.declaration import Array


def with_sun(rows: pd.DataFrame, origin: pd.Timestamp, site: Location) -> pd.DataFrame:
    """The rows with the sun's position, and with whichever parts of the light they lack.

    They come indexed by intervals in seconds since `origin`, and leave indexed by the middles of those."""
    import pvlib

    middles = origin + pd.to_timedelta(rows.index.mid, "s")
    sun = pvlib.solarposition.get_solarposition(middles, site.latitude, site.longitude, site.altitude)
    relative_air_mass = pvlib.atmosphere.get_relative_airmass(sun["apparent_zenith"])
    pressure = pvlib.atmosphere.alt2pres(site.altitude)
    sun["air_mass"] = pvlib.atmosphere.get_absolute_airmass(relative_air_mass, pressure)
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
    """The W/m2 on a plane under Hay and Davies' sky, and what of them reaches the cells.

    `module` is an entry of pvlib's Sandia library, or None for plain glass."""
    import pvlib

    angles = tilt, azimuth, rows["apparent_zenith"], rows["azimuth"]
    plane = pvlib.irradiance.get_total_irradiance(
        *angles,
        dni=rows["dni"],
        ghi=rows["ghi"],
        dhi=rows["dhi"],
        dni_extra=rows["extraterrestrial"],
        albedo=albedo,
        model="haydavies",
    )
    if tilt == 0:  # it gets the global irradiance, even where the parts do not quite add up to that
        correction = (rows["ghi"] / plane["poa_global"]).where(plane["poa_global"] > 0, 0)
        plane = plane.mul(correction, axis=0)
    direct = plane["poa_direct"]
    diffuse = plane["poa_diffuse"]
    incidence = pvlib.irradiance.aoi(*angles)
    if module is None:
        effective = direct * pvlib.iam.physical(incidence) + diffuse
    else:
        effective = pvlib.pvsystem.sapm_effective_irradiance(
            direct, diffuse, rows["air_mass"], incidence, module
        )
    return np.nan_to_num(plane["poa_global"].to_numpy()), np.nan_to_num(effective.to_numpy())
