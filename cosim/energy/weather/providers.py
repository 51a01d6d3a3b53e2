"""What a plain table of weather states above its rows, and what its provider leaves unsaid."""

import re
from typing import Any

from cosim.scenario.context import Context
from cosim.scenario.series import table_in
from cosim.scenario.table import Table
from cosim.series.preamble import facts_in, number_in
from cosim.series.sheet import Sheet
from cosim.series.stamps import is_typical_year

_FACTS = ("latitude", "longitude", "elevation", "slope", "azimuth")
# How each is known, from the lines down to the header; the keys that it implies; and why.
_PROVIDERS: dict[str, tuple[dict[str, Any], str]] = {
    "PVGIS": ({"timezone": "UTC", "label": "middle"}, "PVGIS gives instants in UTC"),
    "NSRDB": ({"label": "middle"}, "the NSRDB gives instants"),
    r"(radiation|irradiance)_instant": ({"label": "middle"}, "these are Open-Meteo's instants"),
    "shortwave_radiation|utc_offset_seconds": (
        {"label": "end"},
        "Open-Meteo gives the mean over the time before each row",
    ),
}


def stated_in(table: Table, context: Context) -> dict[str, float]:
    """The place, and the plane of PVGIS's light."""
    facts = facts_in(getattr(table_in(table, context), "preamble", []))
    return {name: number for name in _FACTS if (number := number_in(facts.get(name, ""))) is not None}


def completed(table: Table, context: Context) -> tuple[Table, list[str]]:
    """With notes. On a level plane PVGIS's light is global irradiance, and suits any face."""
    if not isinstance(sheet := table_in(table, context), Sheet):
        return table, []
    stated, notes = stated_in(table, context), []
    text = "\n".join(" ".join(row) for row in [*sheet.preamble, sheet.header])
    for keys, why in [known for sign, known in _PROVIDERS.items() if re.search(sign, text)][:1]:
        notes += [why] * ("label" not in table)
        table = table.with_defaults(**keys)
    table = table.with_defaults(**{key: stated[key] for key in ("latitude", "longitude") if key in stated})
    table = table.with_defaults(altitude=f"{stated.get('elevation', 0)} m", typical=is_typical_year(sheet))
    if stated.get("slope") and "azimuth" in stated and "PVGIS" in text:
        face = next(iter(table.items("faces", Table, "a table")), table)
        for key, own in (("tilt", stated["slope"]), ("azimuth", stated["azimuth"] + 180)):
            if abs(face.number(key, "deg", own) - own) > 0.5:
                problem = f"{table.path('file').name} has the light on a plane with {key} {own:g}"
                raise face.error(key, f"{problem}; use that, or download it with a slope of 0")
    return table, notes
