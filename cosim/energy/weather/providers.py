"""What a plain table of weather states above its rows, and what its provider leaves unsaid."""

import re
from dataclasses import dataclass, field

from cosim.energy.weather.keys import OrientationKeys, PlainWeatherKeys
from cosim.scenario.context import Context
from cosim.scenario.series import table_in
from cosim.scenario.table import Table
from cosim.series.preamble import facts_in, number_in
from cosim.series.sheet import Sheet
from cosim.series.stamps import is_typical_year
from cosim.series.time_columns import time_columns
from fmus.wording import show_number

_SAM_HEADINGS = {
    "ghi": "(gh|global)$",
    "dni": r"(dn|beam)$|direct \(beam\) normal",
    "dhi": "(df|diffuse)$",
    "poa": "plane( of array.*)?$",
    "temp_air": "ambient$",
    "wind_speed": "(ws|windvel)$",
}


@dataclass(frozen=True)
class Convention:
    """What one provider's files take for granted."""

    keys: dict[str, str] = field(default_factory=dict)  # of a series, as it implies them
    why: str = ""  # the reason for those, for a note
    headings: dict[str, str] = field(default_factory=dict)  # patterns of its own for each quantity


@dataclass(frozen=True)
class StatedPlace:
    """The place that a file states above its rows, and the plane of PVGIS's light. None is not stated."""

    latitude: float | None
    longitude: float | None
    elevation: float | None
    slope: float | None
    azimuth: float | None  # from the south, as PVGIS counts it


def convention_of(sheet: Sheet, heading: str = "") -> Convention:
    """The convention for the column with this heading. A provider is known by the file's first lines."""
    text = _head(sheet)
    if "PVGIS" in text:
        return Convention({"timezone": "UTC", "label": "middle"}, "PVGIS gives instants in UTC")
    if re.search("(radiation|irradiance)_instant", heading):
        return Convention({"label": "middle"}, "these are Open-Meteo's instants")
    if re.search("shortwave_radiation|utc_offset_seconds", text):
        return Convention({"label": "end"}, "Open-Meteo gives the mean over the time before each row")
    parts = time_columns(sheet).parts
    states_zone = {"time zone", "timezone", "tz"} & facts_in(sheet.preamble).keys()
    if states_zone and {"year", "hour"} <= parts.keys():  # SAM's format
        if "minute" in parts:
            why = "with a column of minutes, SAM's format and the NSRDB give instants"
            return Convention({"label": "middle"}, why, _SAM_HEADINGS)
        return Convention(headings=_SAM_HEADINGS)
    if "NSRDB" in text:
        return Convention({"label": "middle"}, "the NSRDB gives instants")
    return Convention()


def _head(sheet: Sheet) -> str:
    """The text down to and including the header."""
    return "\n".join(" ".join(row) for row in [*sheet.preamble, sheet.header])


def stated_in(table: Table, context: Context) -> StatedPlace:
    """What the file that a table names states above its rows."""
    sheet = table_in(table, context)
    facts = facts_in(sheet.preamble if isinstance(sheet, Sheet) else [])

    def number(*spellings: str) -> float | None:
        return number_in(next((facts[name] for name in spellings if name in facts), ""))

    return StatedPlace(
        latitude=number("latitude", "lat"),
        longitude=number("longitude", "lon", "long", "lng"),
        elevation=number("elevation", "elev", "altitude"),
        slope=number("slope"),
        azimuth=number("azimuth"),
    )


def _is_typical(sheet: Sheet) -> bool:
    """Whether it is put together from several years, or is a whole one from a source of typical years."""
    source = facts_in(sheet.preamble).get("source", "")
    return is_typical_year(sheet) or (bool(re.search("TMY|IWEC", source)) and len(sheet.lines) % 8760 == 0)


def completed(table: Table, context: Context) -> PlainWeatherKeys:
    """The keys of a weather block, with what its file states for those that it lacks."""
    sheet = table_in(table, context)
    if not isinstance(sheet, Sheet):
        return PlainWeatherKeys(table)
    stated = stated_in(table, context)
    if stated.latitude is not None:
        table = table.with_defaults(latitude=stated.latitude)
    if stated.longitude is not None:
        table = table.with_defaults(longitude=stated.longitude)
    if stated.elevation is not None:
        table = table.with_defaults(altitude=f"{stated.elevation} m")
    if stated.slope and stated.azimuth is not None and "PVGIS" in _head(sheet):
        _require_plane(table, stated.slope, stated.azimuth + 180)
    return PlainWeatherKeys(table.with_defaults(typical=_is_typical(sheet)))


def _require_plane(table: Table, tilt: float, azimuth: float) -> None:
    """PVGIS's light on a slope suits only that plane."""
    faces = table.items("faces", Table, "a table")
    face = OrientationKeys(faces[0] if faces else table)
    for key, stated in (("tilt", tilt), ("azimuth", azimuth)):
        if key in face and abs(getattr(face, key) - stated) > 0.5:
            problem = f"{table.path('file').name} has the light on a plane with {key} {show_number(stated)}"
            raise face.error(key, f"{problem}; use that, or download it with a slope of 0")
