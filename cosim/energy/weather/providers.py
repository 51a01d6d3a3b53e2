"""What a plain table of weather states above its rows, and what its provider leaves unsaid."""

import re
from dataclasses import dataclass, field

from cosim.scenario.context import Context
from cosim.scenario.series import table_in
from cosim.scenario.table import Table
from cosim.series.preamble import facts_in, number_in
from cosim.series.sheet import Sheet
from cosim.series.stamps import is_typical_year
from cosim.series.time_columns import time_columns

_FACTS = {
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "elevation": ("elevation", "elev", "altitude"),
    "slope": ("slope",),
    "azimuth": ("azimuth",),
}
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
    """The `keys` of a series that a provider implies and `why`, and patterns of `headings` of its own."""

    keys: dict[str, str] = field(default_factory=dict)
    why: str = ""
    headings: dict[str, str] = field(default_factory=dict)


def convention_of(sheet: Sheet, heading: str = "") -> Convention:
    """For the column with this heading. A provider is known by the lines down to the header."""
    text = _head(sheet)
    if "PVGIS" in text:
        return Convention({"timezone": "UTC", "label": "middle"}, "PVGIS gives instants in UTC")
    if re.search("(radiation|irradiance)_instant", heading):
        return Convention({"label": "middle"}, "these are Open-Meteo's instants")
    if re.search("shortwave_radiation|utc_offset_seconds", text):
        return Convention({"label": "end"}, "Open-Meteo gives the mean over the time before each row")
    parts = time_columns(sheet).parts
    if {"year", "hour"} <= parts.keys() and {"time zone", "timezone", "tz"} & facts_in(sheet.preamble).keys():
        if "minute" in parts:
            why = "with a column of minutes, SAM's format and the NSRDB give instants"
            return Convention({"label": "middle"}, why, _SAM_HEADINGS)
        return Convention(headings=_SAM_HEADINGS)
    if "NSRDB" in text:
        return Convention({"label": "middle"}, "the NSRDB gives instants")
    return Convention()


def _head(sheet: Sheet) -> str:
    return "\n".join(" ".join(row) for row in [*sheet.preamble, sheet.header])


def stated_in(table: Table, context: Context) -> dict[str, float]:
    """The place, and the plane of PVGIS's light."""
    facts = facts_in(getattr(table_in(table, context), "preamble", []))
    numbers = {
        name: number_in(next((facts[each] for each in spellings if each in facts), ""))
        for name, spellings in _FACTS.items()
    }
    return {name: number for name, number in numbers.items() if number is not None}


def _is_typical(sheet: Sheet) -> bool:
    """Whether it is put together from several years, or is a whole one from a source of typical years."""
    source = facts_in(sheet.preamble).get("source", "")
    return is_typical_year(sheet) or (bool(re.search("TMY|IWEC", source)) and len(sheet.lines) % 8760 == 0)


def completed(table: Table, context: Context) -> Table:
    """With the keys for what the file states. PVGIS's light on a slope suits only that plane."""
    if not isinstance(sheet := table_in(table, context), Sheet):
        return table
    stated = stated_in(table, context)
    table = table.with_defaults(**{key: stated[key] for key in ("latitude", "longitude") if key in stated})
    table = table.with_defaults(altitude=f"{stated.get('elevation', 0)} m", typical=_is_typical(sheet))
    if stated.get("slope") and "azimuth" in stated and "PVGIS" in _head(sheet):
        face = next(iter(table.items("faces", Table, "a table")), table)
        for key, own in (("tilt", stated["slope"]), ("azimuth", stated["azimuth"] + 180)):
            if abs(face.number(key, "deg", own) - own) > 0.5:
                problem = f"{table.path('file').name} has the light on a plane with {key} {own:g}"
                raise face.error(key, f"{problem}; use that, or download it with a slope of 0")
    return table
