"""The `weather` block type: sun position and irradiance on each roof face, through pvlib."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.home.equipment import SANDIA_MODULES, look_up
from cosim.home.pv import faces_of
from cosim.home.typical_year import TypicalYear, read_typical_year
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table, missing_file
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.library.series import Channel, series_block
from fmus.packaging.compiler import package_folder

_RECIPE = Recipe(
    keys={
        "file": 'a TMY3 or EPW file, or one that pvlib ships, as "pvlib:723170TYA.CSV"',
        "tilt": "from the horizontal, in degrees",
        "azimuth": "clockwise from north: 180 faces south",
        "faces": "a list of tables with tilt and azimuth, instead of those two",
        "albedo": "of the ground; default 0.2",
        "sandia_module": "use this module's spectral and angular response; by default that of plain glass",
    }
)


def _path(table: Table) -> Path:
    name = table.get("file")
    if not (isinstance(name, str) and name.startswith("pvlib:")):
        return table.path("file")
    path = package_folder("pvlib") / "data" / Path(name.removeprefix("pvlib:")).name
    if problem := missing_file(path):
        raise table.error("file", problem)
    return path


def _on_face(face: Table, hours: Any, sun: Any, albedo: float, module: Any) -> tuple[Array, Array]:
    """Irradiance on the plane (Hay and Davies' sky), and what of it reaches the cells."""
    import pvlib

    tilt = face.number("tilt", "deg", lowest=0, highest=90)
    azimuth = (
        face.number("azimuth", "deg", 180.0, 0, 360)
        if tilt == 0
        else face.number("azimuth", "deg", lowest=0, highest=360)
    )
    angles = tilt, azimuth, sun["apparent_zenith"], sun["azimuth"]
    light = [hours[name].clip(lower=0) for name in ("dni", "ghi", "dhi")]
    plane = pvlib.irradiance.get_total_irradiance(
        *angles, *light, dni_extra=sun["extraterrestrial"], albedo=albedo, model="haydavies"
    )
    direct, diffuse, incidence = plane["poa_direct"], plane["poa_diffuse"], pvlib.irradiance.aoi(*angles)
    if module is None:
        effective = direct * pvlib.iam.physical(incidence) + diffuse
    else:
        effective = pvlib.pvsystem.sapm_effective_irradiance(
            direct, diffuse, sun["air_mass"], incidence, module
        )
    return np.nan_to_num(plane["poa_global"].to_numpy()), np.nan_to_num(effective.to_numpy())


def _sun(year: TypicalYear, starts: pd.DatetimeIndex) -> pd.DataFrame:
    """In the middle of each hour."""
    import pvlib

    middles = starts + pd.Timedelta(minutes=30)
    sun = pvlib.solarposition.get_solarposition(middles, year.latitude, year.longitude, year.altitude)
    relative = pvlib.atmosphere.get_relative_airmass(sun["apparent_zenith"])
    sun["air_mass"] = pvlib.atmosphere.get_absolute_airmass(
        relative, pvlib.atmosphere.alt2pres(year.altitude)
    )
    sun["extraterrestrial"] = pvlib.irradiance.get_extra_radiation(middles)
    return sun.set_axis(starts)


def _make(table: Table, context: Context) -> Block:
    table = _RECIPE.check(table, context)
    path, clock = _path(table), context.clock
    if clock.origin is None:
        raise InputError(
            table.place("file"), "weather needs dates; give simulation.start as one, such as 2025-01-01"
        )
    year, origin = read_typical_year(path), pd.Timestamp(clock.origin)
    hours = year.between(*(origin + pd.Timedelta(seconds=float(time)) for time in (clock.start, clock.stop)))
    sun = _sun(year, hours.index)
    if hours["ghi"][sun["apparent_elevation"] < -9].sum() > 0.002 * hours["ghi"].sum():
        problem = f"{path.name} has light while the sun is down; check the time zone and place in its header"
        context.warnings.append(f"{table.place('file')}: {problem}")
    context.notes.append(f"weather: a typical year for {year.name} ({year.latitude:g}, {year.longitude:g})")
    module = look_up(table, "sandia_module", SANDIA_MODULES) if "sandia_module" in table else None
    albedo = table.number("albedo", "1", 0.2, 0, 1)
    plane, effective = zip(
        *(_on_face(face, hours, sun, albedo, module) for face in faces_of(table)), strict=True
    )
    edges = (hours.index[0] - origin).total_seconds() + 3600.0 * np.arange(len(hours) + 1)

    def channel(unit: str, doc: str, *columns: Any) -> Channel:
        return Channel(unit, doc, tuple(Staircase(edges, np.asarray(column)) for column in columns))

    return series_block(
        "Weather on the faces of a PV array.",
        {
            "irradiance": channel("W/m2", "on the plane of each face", *plane),
            "effective_irradiance": channel("W/m2", "what reaches the cells of each face", *effective),
            "air_temperature": channel("degC", "air temperature", hours["temp_air"]),
            "wind_speed": channel("m/s", "wind speed", hours["wind_speed"]),
        },
    )


WEATHER = BlockType(
    "A typical year on each face: `irradiance`, `effective_irradiance`, `air_temperature`, `wind_speed`.",
    _make,
    {"": _RECIPE},
)
