"""The `weather` block type: irradiance on each roof face, temperature and wind."""

from copy import copy
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.energy.devices.equipment import SANDIA_MODULES, look_up
from cosim.energy.devices.keys import WeatherKeys
from cosim.energy.devices.pv import faces_of
from cosim.energy.plausibility import check_orientation, check_timezone
from cosim.energy.weather import measured, providers
from cosim.energy.weather.keys import OrientationKeys, PlainWeatherKeys
from cosim.energy.weather.sky import on_face, with_sun
from cosim.energy.weather.typical_year import Location, format_of, read_typical_year
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.readings import kept_reading
from cosim.scenario.table import Table, missing_file
from cosim.series.recording import Recording
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.packaging.cache import Entry
from fmus.packaging.identity import package_folder
from fmus.signals.series import Channel, series_block
from fmus.wording import show_number

_RECIPE = Recipe(declared=WeatherKeys)
_PORTS = {
    "irradiance": ("W/m2", "irradiance on the plane of each face"),
    "effective_irradiance": ("W/m2", "irradiance that reaches the cells of each face"),
    "air_temperature": ("degC", "air temperature"),
    "wind_speed": ("m/s", "wind speed"),
}
_NIGHT = -9  # degrees of the sun's elevation, below which no light should be left


class _RunWeather(NamedTuple):
    """What a file has for the time of the run."""

    rows: pd.DataFrame  # indexed by their intervals, in seconds of the run
    site: Location
    what: str  # the kind of file, for a note


def _path(keys: WeatherKeys) -> Path:
    name = keys.file
    if not (isinstance(name, str) and name.startswith("pvlib:")):
        return keys.table.path("file")
    path = package_folder("pvlib") / "data" / Path(name.removeprefix("pvlib:")).name
    if problem := missing_file(path):
        raise keys.error("file", problem)
    return path


def _format(keys: WeatherKeys, context: Context) -> str | None:
    """The standard format of typical years that the file has, or None for a plain table."""
    path = _path(keys)
    with keys.table.blaming():
        return context.files.get(("weather", path, keys.encoding), lambda: format_of(path, keys.encoding))


def _data(table: Table, context: Context) -> list[Recording]:
    """Only a plain table that keeps its own dates can set the run's span."""
    keys = WeatherKeys.checked(table)
    if _format(keys, context):
        return []
    plain = providers.completed(keys.table, context)
    return [] if plain.typical else list(measured.recordings(plain, context).values())


def _make(table: Table, context: Context) -> Block:
    """The sun's path takes longer than a year's run, so it is worked out once for many sizes and prices."""
    keys = WeatherKeys(_RECIPE.check(table, context))
    path = _path(keys)
    faces = [face.only(OrientationKeys.declared) for face in faces_of(keys.table)]
    values = [each.plain() for each in (keys.table.without("faces"), *faces)]
    request = values, context.clock, context.timezone

    def work_out() -> Entry:
        own = copy(context)
        own.warnings = []
        own.notes = []
        return _on_faces(keys, own) | {"warnings": own.warnings, "notes": own.notes}

    def make() -> tuple[Block, list[str], list[str]]:
        places = [each.place(name) for each in (keys.table, *faces) for name in each]  # which warnings name
        entry = kept_reading("weather", path, [request, places], work_out)
        return _block(entry), entry["warnings"], entry["notes"]

    block, warnings, notes = context.files.get((path, repr(request)), make)
    context.warnings += warnings
    context.notes += notes
    return block


def _block(entry: Entry) -> Block:
    channels = {
        port: Channel(unit, doc, tuple(Staircase(entry["edges"], values) for values in entry[port]))
        for port, (unit, doc) in _PORTS.items()
    }
    return series_block("Weather on the faces of a PV array.", channels)


def _on_faces(keys: WeatherKeys, context: Context) -> Entry:
    """The `edges` of the intervals, and for each port a row of values for each of its elements."""
    if context.clock.origin is None:
        raise keys.error("file", "weather needs dates; give simulation.start as one, such as 2025-01-01")
    kind = _format(keys, context)
    weather = _typical_year(keys, kind, context) if kind else _plain_table(keys, context)
    rows = with_sun(weather.rows, pd.Timestamp(context.clock.origin), weather.site)
    _check_nights(keys, rows, context)
    context.notes.append(_note_on(weather))
    planes, effective = zip(*_irradiances(keys, rows), strict=True)
    check_timezone(keys.table, weather.site.longitude, context)
    if "ghi" in rows:
        check_orientation(faces_of(keys.table), weather.site.latitude, context)
    intervals = weather.rows.index
    return {
        "edges": np.append(intervals.left, intervals.right[-1]),
        "irradiance": np.array(planes, dtype=float),
        "effective_irradiance": np.array(effective, dtype=float),
        "air_temperature": np.array([rows["temp_air"]], dtype=float),
        "wind_speed": np.array([rows["wind_speed"]], dtype=float),
    }


def _typical_year(keys: WeatherKeys, kind: str, context: Context) -> _RunWeather:
    for key in keys.table:
        if key in PlainWeatherKeys.declared and key not in ("encoding", "longitude"):
            raise keys.error(
                key, f"this is for a plain table, and a {kind} file says it itself; leave it out"
            )
    year = read_typical_year(_path(keys), kind, keys.encoding)
    if keys.longitude is not None:
        year = year.moved_to(keys.longitude)
    context.notes += [f"weather: {note}" for note in year.notes]
    return _RunWeather(year.during(context.clock), year.site, "a typical year")


def _plain_table(keys: WeatherKeys, context: Context) -> _RunWeather:
    plain = providers.completed(keys.table, context)
    if plain.typical:
        year = measured.as_typical(plain, context)
        weather = _RunWeather(year.during(context.clock), year.site, "a typical year")
    else:
        rows = measured.during(plain, context, context.clock)
        weather = _RunWeather(rows, measured.site_of(plain), "dated rows")
    is_horizontal = providers.stated_in(keys.table, context).slope == 0
    if is_horizontal and "ghi" not in weather.rows:
        return weather._replace(rows=weather.rows.rename(columns={"poa": "ghi"}))
    return weather


def _check_nights(keys: WeatherKeys, rows: pd.DataFrame, context: Context) -> None:
    light = rows["ghi" if "ghi" in rows else "poa"]
    if light[rows["apparent_elevation"] < _NIGHT].sum() > 0.002 * light.sum():
        problem = f"{_path(keys).name} has light while the sun is down; check its time zone and place"
        context.warnings.append(f"{keys.table.place('file')}: {problem}")


def _note_on(weather: _RunWeather) -> str:
    """Tells the user what was understood of the file."""
    rows, site, what = weather
    if "ghi" not in rows and "dni" not in rows:
        what += " on the array's own plane"
    note = f"weather: {what} for {site.name} ({show_number(site.latitude)}, {show_number(site.longitude)})"
    if "ghi" in rows and "dni" not in rows and "dhi" not in rows:
        note += "; global irradiance is split by Erbs's model"
    return note


def _irradiances(keys: WeatherKeys, rows: pd.DataFrame) -> list[tuple[Array, Array]]:
    """For each face, the irradiance on its plane and what of that reaches its cells."""
    faces = [OrientationKeys(face) for face in faces_of(keys.table)]
    if "ghi" not in rows:
        if len(faces) > 1:
            problem = "this file has the irradiance on one plane only"
            raise keys.error("faces", f"{problem}; give one face, or global irradiance")
        on_plane = rows["poa"].to_numpy()
        return [(on_plane, on_plane)]
    module = look_up(keys.table, "sandia_module", SANDIA_MODULES) if "sandia_module" in keys else None
    irradiances = []
    for face in faces:
        azimuth = face.azimuth if face.tilt or "azimuth" in face else 180.0  # a flat face needs none
        irradiances.append(on_face(rows, face.tilt, azimuth, keys.albedo, module))
    return irradiances


WEATHER = BlockType(
    "Weather on each face: `irradiance`, `effective_irradiance`, `air_temperature`, `wind_speed`.",
    _make,
    {"": _RECIPE},
    _data,
    may_start_early=True,
)
