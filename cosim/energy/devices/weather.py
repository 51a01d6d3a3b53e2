"""The `weather` block type: irradiance on each roof face, temperature and wind."""

from copy import copy
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.energy.devices.equipment import SANDIA_MODULES, look_up
from cosim.energy.devices.pv import faces_of
from cosim.energy.plausibility import check_place
from cosim.energy.weather import measured, providers
from cosim.energy.weather.sky import on_face, with_sun
from cosim.energy.weather.typical_year import Location, format_of, read_typical_year
from cosim.errors import InputError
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

_RECIPE = Recipe(
    keys={
        "file": (
            "a TMY2, TMY3, EPW or PVGIS file, a table as from SAM, the NSRDB or Open-Meteo, "
            'or a file that pvlib ships, as "pvlib:723170TYA.CSV"'
        ),
        "tilt": "from the horizontal, in degrees",
        "azimuth": "clockwise from north: 180 faces south",
        "faces": "a list of tables with tilt and azimuth, instead of those two",
        "albedo": "of the ground; default 0.2",
        "sandia_module": "use this module's spectral and angular response; by default that of plain glass",
        **measured.KEYS,
    }
)


_PORTS = {
    "irradiance": ("W/m2", "on the plane of each face"),
    "effective_irradiance": ("W/m2", "what reaches the cells of each face"),
    "air_temperature": ("degC", "air temperature"),
    "wind_speed": ("m/s", "wind speed"),
}


def _path(table: Table) -> Path:
    name = table.get("file")
    if not (isinstance(name, str) and name.startswith("pvlib:")):
        return table.path("file")
    path = package_folder("pvlib") / "data" / Path(name.removeprefix("pvlib:")).name
    if problem := missing_file(path):
        raise table.error("file", problem)
    return path


def _format(table: Table, context: Context) -> str | None:
    path, encoding = _path(table), table.text("encoding", None)
    with table.blaming():
        return context.files.get(("weather", path, encoding), lambda: format_of(path, encoding))


def _completed(table: Table, context: Context) -> Table:
    return table if _format(table, context) else providers.completed(table, context)


def _data(table: Table, context: Context) -> list[Recording]:
    table = _completed(table.allow(_RECIPE.keys), context)
    is_dated = not _format(table, context) and not table.flag("typical", False)
    return list(measured.recordings(table, context).values()) if is_dated else []


def _rows(table: Table, context: Context) -> tuple[pd.DataFrame, Location, str]:
    if kind := _format(table, context):
        for key in table.only(measured.KEYS).without("encoding"):
            raise table.error(
                key, f"this is for a plain table, and a {kind} file says it itself; leave it out"
            )
        year = read_typical_year(_path(table), kind, table.text("encoding", None))
        context.notes += [f"weather: {note}" for note in year.notes]
    elif table.flag("typical", False):
        year = measured.as_typical(table, context)
    else:
        return measured.during(table, context, context.clock), measured.site_of(table), "dated rows"
    return year.during(context.clock), year.site, "a typical year"


def _faces(table: Table, rows: pd.DataFrame) -> list[tuple[Array, Array]]:
    faces = faces_of(table)
    if "ghi" not in rows:
        if faces[1:]:
            raise table.error(
                "faces", "this file has the irradiance on one plane only; give one face, or global irradiance"
            )
        return [(rows["poa"].to_numpy(),) * 2]
    module = look_up(table, "sandia_module", SANDIA_MODULES) if "sandia_module" in table else None
    planes = []
    for face in faces:
        tilt = face.number("tilt", "deg", lowest=0, highest=90)
        azimuth = face.number("azimuth", "deg", lowest=0, highest=360) if tilt or "azimuth" in face else 180.0
        planes.append(on_face(rows, tilt, azimuth, table.number("albedo", "1", 0.2, 0, 1), module))
    return planes


def _make(table: Table, context: Context) -> Block:
    """The sun's path takes longer than a year's run, so it is worked out once for many sizes and prices."""
    table = _RECIPE.check(table, context)

    path, faces = _path(table), [face.only(("tilt", "azimuth")) for face in faces_of(table)]
    given = [each.plain() for each in (table.without("faces"), *faces)], context.clock, context.timezone
    key = path, repr(given)

    def work_out() -> Entry:
        own = copy(context)
        own.warnings, own.notes = [], []
        return _on_faces(table, own) | {"warnings": own.warnings, "notes": own.notes}

    def make() -> tuple[Block, list[str], list[str]]:
        places = [each.place(name) for each in (table, *faces) for name in each]  # which warnings name
        entry = kept_reading("weather", path, [given, places], work_out)
        return _block(entry), entry["warnings"], entry["notes"]

    block, warnings, notes = context.files.get(key, make)
    context.warnings += warnings
    context.notes += notes
    return block


def _on_faces(table: Table, context: Context) -> Entry:
    if context.clock.origin is None:
        raise InputError(
            table.place("file"), "weather needs dates; give simulation.start as one, such as 2025-01-01"
        )
    given, site, what = _rows(_completed(table, context), context)
    if (
        not _format(table, context)
        and providers.stated_in(table, context).get("slope") == 0
        and "ghi" not in given
    ):
        given = given.rename(columns={"poa": "ghi"})
    what += "" if {"ghi", "dni"} & {*given} else " on the array's own plane"
    edges = np.append(given.index.left, given.index.right[-1])
    rows = with_sun(given, pd.Timestamp(context.clock.origin), site)
    light = rows["ghi" if "ghi" in rows else "poa"]
    if light[rows["apparent_elevation"] < -9].sum() > 0.002 * light.sum():
        problem = f"{_path(table).name} has light while the sun is down; check its time zone and place"
        context.warnings.append(f"{table.place('file')}: {problem}")
    split = "; global irradiance is split by Erbs's model" * (
        "ghi" in given and not {"dni", "dhi"} & {*given}
    )
    context.notes.append(f"weather: {what} for {site.name} ({site.latitude:g}, {site.longitude:g}){split}")
    plane, effective = zip(*_faces(table, rows), strict=True)
    check_place(table, faces_of(table) if "ghi" in rows else [], site.latitude, site.longitude, context)
    columns = {"irradiance": plane, "effective_irradiance": effective}
    columns |= {"air_temperature": (rows["temp_air"],), "wind_speed": (rows["wind_speed"],)}
    return {"edges": edges} | {port: np.array(own, dtype=float) for port, own in columns.items()}


def _block(entry: Entry) -> Block:
    channels = {
        port: Channel(unit, doc, tuple(Staircase(entry["edges"], values) for values in entry[port]))
        for port, (unit, doc) in _PORTS.items()
    }
    return series_block("Weather on the faces of a PV array.", channels)


WEATHER = BlockType(
    "Weather on each face: `irradiance`, `effective_irradiance`, `air_temperature`, `wind_speed`.",
    _make,
    {"": _RECIPE},
    _data,
    may_start_early=True,
)
