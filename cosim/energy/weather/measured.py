"""Weather in a plain table, with dates of its own."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd

from cosim.clock import Clock
from cosim.energy.weather.providers import convention_of
from cosim.energy.weather.typical_year import RANGES, Location, TypicalYear, labels_of
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.series import TABLE_KEYS, recording, table_in
from cosim.scenario.table import Table
from cosim.series.gaps import METHODS
from cosim.series.headings import matching, split_heading
from cosim.series.recording import Recording
from cosim.series.sheet import Sheet
from cosim.series.text import encoding_advice
from fmus.errors import choose_from
from fmus.units import quantity, unit_named

KEYS = {
    "latitude": "in degrees north, for a plain table",
    "longitude": "in degrees east",
    "altitude": "default 0 m",
    "columns": "headings that are not recognized, by ghi, dni, dhi, poa, temp_air and wind_speed",
    "air_temperature": "a constant, if the table has none",
    "typical": "true lays the table's first year on the run's dates",
    **TABLE_KEYS,
}
_HEADINGS = {
    "ghi": (
        r"ghi\b|global horizontal|global (ir)?radia|shortwave radiation|solar "
        r"radiation|g\(h\)|globalstrahlung"
    ),
    "dni": r"dni\b|direct normal|gb\(n\)",
    "dhi": r"dhi\b|diffuse (horizontal|radiation)|gd\(h\)",
    "poa": r"poa\b(?! (direct|diffuse))|gti\b|global tilted|g\(i\)",
    "temp_air": (
        r"temp air|air temp|ambient temp|temperature( 2m)?( ?[(\[].*| [cf])?$|"
        r"(t2m|tamb|tdry)\b|dry.?bulb"
    ),
    "wind_speed": r"wind ?speed|(ws10m|wspd)\b",
}
_PARTS_ON_PLANE = ("Gb(i)", "Gd(i)", "Gr(i)")
_UNITS = {"temp_air": "degC", "wind_speed": "m/s"}
_OTHER_UNITS = {"temp_air": "degF", "wind_speed": "km/h"}


def _headed(sheet: Sheet, name: str) -> list[str]:
    """The headings of the columns that may be this quantity. Means come before values at instants."""
    patterns = filter(None, (_HEADINGS[name], convention_of(sheet).headings.get(name)))
    pattern = "|".join(patterns)
    found = [
        heading
        for column, heading in enumerate(sheet.header)
        if re.match(pattern, heading.lower().replace("_", " ")) and sheet.has_numbers(column)
    ]
    return [heading for heading in found if "_instant" not in heading] or found


def has_irradiance(sheet: Sheet) -> bool:
    return _PARTS_ON_PLANE[0] in sheet.header or any(_headed(sheet, name) for name in ("ghi", "dni", "poa"))


def _columns(table: Table, sheet: Sheet) -> dict[str, str]:
    """The heading for each quantity, with those of light first."""
    named, columns = table.table("columns").allow(_HEADINGS), {}
    for name in _HEADINGS:
        found = _headed(sheet, name)
        if name in named:
            columns[name] = named.text(name)
        elif found[1:]:
            raise named.error(name, f"{len(found)} columns may be this; {choose_from('', found)}")
        elif found:
            columns[name] = found[0]
    header = [heading for column, heading in enumerate(sheet.header) if sheet.has_numbers(column)]
    if "poa" not in columns and set(_PARTS_ON_PLANE) <= set(header):
        columns = {"poa": _PARTS_ON_PLANE[0]} | {part: part for part in _PARTS_ON_PLANE[1:]} | columns
    unused = choose_from("", [heading for heading in header if heading not in columns.values()])
    advice = f"if one has another heading, name it here ({unused})"
    if not ({"ghi", "poa"} & columns.keys() or {"dni", "dhi"} <= columns.keys()):
        problem = (
            f"{sheet.path.name} is not a TMY3, EPW or PVGIS file, and has no column of global irradiance"
        )
        raise named.error("ghi", f"{problem}; {advice}{encoding_advice(sheet.assumed_encoding)}")
    if "temp_air" not in columns and "air_temperature" not in table:
        advice += '; if there is none, give a constant, as air_temperature = "15 degC"'
        problem = "no column is known to have the air's temperature"
        raise named.error("temp_air", f"{problem}; {advice}{encoding_advice(sheet.assumed_encoding)}")
    return columns


def column_of(table: Table, sheet: Sheet, heading: str) -> tuple[Table, list[str]]:
    """The table with the keys that the file's provider implies for this column, and notes on why."""
    found = matching(dict(enumerate(sheet.header)), heading)
    convention = convention_of(sheet, sheet.header[found[0]] if found else heading)
    notes = [convention.why] if convention.why and "label" not in table else []
    return table.with_defaults(**convention.keys), notes


def recordings(table: Table, context: Context) -> dict[str, Recording]:
    """Each quantity that the table has. Temperature and wind are taken for the intervals of the light."""
    if not isinstance(sheet := table_in(table, context), Sheet):
        raise table.error("file", "this is a meter's file; give a file of weather")
    columns, named, found = _columns(table, sheet), table.table("columns"), {}
    light = next(iter(columns.values()))
    for name, heading in columns.items():
        own, notes = column_of(table, sheet, light if name in _UNITS else heading)
        data = recording(own.with_entry("column", heading, named.origin_of(name)), context)
        found[name] = _in_usual_unit(replace(data, notes=(*data.notes, *notes)), name, named)
    if _PARTS_ON_PLANE[1] in found:
        rest = sum(found.pop(part).values for part in _PARTS_ON_PLANE[1:])
        found["poa"] = replace(found["poa"], values=found["poa"].values + rest)
    return found


def _in_usual_unit(data: Recording, name: str, columns: Table) -> Recording:
    heading, unit = data.heading, _UNITS.get(name, "W/m2")
    stated = None if re.fullmatch(r"G[bdr]?\([hin]\)", heading) else split_heading(heading)[1]
    if name == "temp_air" and (scale := re.search(r"[_ (\[°]([CF])[)\]]?$", heading)):
        stated = f"deg{scale[1]}"
    if not data.is_calendar:
        raise columns.error(name, f"{data.name} has numbers for times; weather needs dates")
    with columns.blaming(name):
        if stated and unit_named(stated).exponents == unit_named("Wh/m2").exponents:
            hours = np.diff(data.edges) / 3600
            data = replace(data, values=data.values * quantity(f"1 {stated}", "Wh/m2") / hours, unit=unit)
        else:
            data = replace(data, unit=stated or unit).in_unit(unit)
    lowest, highest = RANGES.get(name, RANGES["ghi"])
    wild = (data.values < lowest) | (data.values > highest)
    if wild.mean() > 0.2:
        problem = f"{data.name} is often outside {lowest} to {highest} {unit}"
        example = f"{name} [{_OTHER_UNITS.get(name, 'kJ/m2')}]"
        raise columns.error(
            name, f'{problem}; if it is in another unit, state that in its heading, as "{example}"'
        )
    return replace(data, values=np.where(wild, np.nan, data.values))  # codes such as -999 mark missing values


def site_of(table: Table) -> Location:
    for key in ("latitude", "longitude"):
        if key not in table:
            raise table.error(
                key,
                "a plain table needs its place; write weather = { file = ..., latitude = ..., "
                "longitude = ... }",
            )
    place = (
        table.number("latitude", "deg", lowest=-90, highest=90),
        table.number("longitude", "deg", lowest=-180, highest=180),
    )
    return Location(table.path("file").name, *place, table.number("altitude", "m", 0.0, -500, 9000))


def during(table: Table, context: Context, clock: Clock) -> pd.DataFrame:
    """Indexed by the intervals, in seconds of the run."""
    columns = {}
    for name, data in recordings(table, context).items():
        with table.blaming():
            columns[name] = data.staircase(clock, table.choice("gaps", METHODS, None), context.warnings)
    context.warnings += data.warnings
    context.notes += [
        f"weather: {'; '.join(notes)}" for notes in [(*data.notes, *data.source.times.notes)] if notes
    ]
    edges = np.unique(np.concatenate([column.edges for column in columns.values()]))
    rows = pd.DataFrame(
        {
            name: c.values[(np.searchsorted(c.edges, edges[:-1], "right") - 1).clip(0, len(c.values) - 1)]
            for name, c in columns.items()
        },
        pd.IntervalIndex.from_breaks(edges),
    )
    if "air_temperature" in table:
        rows["temp_air"] = table.number("air_temperature", "degC", lowest=-90, highest=70)
    if "wind_speed" not in rows:
        rows["wind_speed"] = 1.0
        context.notes.append("weather: it has no wind speed, so 1 m/s is used")
    return rows


def as_typical(table: Table, context: Context) -> TypicalYear:
    """The table's first year. It keeps its own intervals if they divide an hour, and otherwise has hours."""
    data = next(iter(recordings(table, context).values()))
    step = round(data.interval) if data.interval in (60, 300, 600, 900, 1200, 1800) else 3600
    start = pd.Timestamp(data.edges[0], unit="s", tz="UTC")
    count = int(min(data.edges[-1] - data.edges[0] + 1e-3, 366 * 86400) // step)
    starts = (start + pd.to_timedelta(step * np.arange(count), "s")).floor(f"{step}s")
    labels = labels_of(starts)
    if len(labels.unique()) * step < 86400 * (365 + ((2, 29, 0) in labels)):
        problem = f"a typical year needs a whole year, and {data.name} has {count * step // 86400} d"
        raise InputError(table.place("typical"), problem)
    rows = during(
        table, context, Clock(Fraction(0), Fraction(step * count), Fraction(step), start.to_pydatetime())
    )
    edges = np.append(rows.index.left, rows.index.right[-1])
    areas = np.vstack([np.zeros(rows.shape[1]), np.cumsum(rows.to_numpy() * np.diff(edges)[:, None], axis=0)])
    means = {
        name: np.diff(np.interp(step * np.arange(count + 1.0), edges, area)) / step
        for name, area in zip(rows, areas.T, strict=True)
    }
    offset = (starts[0] - start).total_seconds() / 3600
    return TypicalYear(pd.DataFrame(means, labels)[~labels.duplicated()], step, offset, site_of(table))
