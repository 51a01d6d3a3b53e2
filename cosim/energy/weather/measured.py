"""Weather in a plain table, with dates of its own."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd

from cosim.clock import Clock
from cosim.energy.weather.typical_year import RANGES, Location, TypicalYear
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.series import TIME_KEYS, recording, table_in
from cosim.scenario.table import Table
from cosim.series.gaps import METHODS
from cosim.series.headings import split_heading
from cosim.series.recording import Recording
from cosim.series.sheet import Sheet
from fmus.errors import choose_from
from fmus.units import quantity, unit_named

KEYS = {
    "latitude": "in degrees north, for a plain table",
    "longitude": "in degrees east",
    "altitude": "default 0 m",
    "columns": "headings that are not recognized, by ghi, dni, dhi, poa, temp_air and wind_speed",
    "air_temperature": "a constant, if the table has none",
    "typical": "true lays the table's first year on the run's dates",
    **TIME_KEYS,
}
_HEADINGS = {
    "ghi": (
        r"ghi\b|global horizontal|global (ir)?radia|shortwave radiation|solar "
        r"radiation|g\(h\)|globalstrahlung"
    ),
    "dni": r"dni\b|direct normal|gb\(n\)",
    "dhi": r"dhi\b|diffuse (horizontal|radiation)|gd\(h\)",
    "poa": r"poa\b(?! (direct|diffuse))|gti\b|global tilted|g\(i\)",
    "temp_air": r"temp air|air temp|ambient temp|temperature( 2m)?( ?[(\[].*| [cf])?$|t2m\b|tamb\b|dry.?bulb",
    "wind_speed": r"wind ?speed|ws10m\b",
}
_PARTS_ON_PLANE = ("Gb(i)", "Gd(i)", "Gr(i)")
_UNITS = {"temp_air": "degC", "wind_speed": "m/s"}


def _headed(header: list[str], name: str) -> list[str]:
    return [heading for heading in header if re.match(_HEADINGS[name], heading.lower().replace("_", " "))]


def has_irradiance(sheet: Sheet) -> bool:
    return _PARTS_ON_PLANE[0] in sheet.header or any(
        _headed(sheet.header, name) for name in ("ghi", "dni", "poa")
    )


def recordings(table: Table, context: Context) -> dict[str, Recording]:
    sheet, named = table_in(table, context), table.table("columns").allow(_HEADINGS)
    header = (
        [name for i, name in enumerate(sheet.header) if sheet.has_numbers(i)]
        if isinstance(sheet, Sheet)
        else []
    )
    columns, parts = {}, [name for name in _PARTS_ON_PLANE if name in header]
    for name in _HEADINGS:
        found = _headed(header, name)
        if name in named:
            columns[name] = named.text(name)
        elif found[1:]:
            raise named.error(name, f"{len(found)} columns may be this; {choose_from('', found)}")
        elif found:
            columns[name] = found[0]
    if is_split := "poa" not in columns and len(parts) == len(_PARTS_ON_PLANE):
        columns |= {"poa": parts[0]} | {part: part for part in parts[1:]}
    if not ({"ghi", "poa"} & columns.keys() or {"dni", "dhi"} <= columns.keys()):
        problem = (
            f"{table.path('file').name} is not a TMY3, EPW or PVGIS file, and has no column of irradiance"
        )
        raise named.error("ghi", f"{problem}; {choose_from('ghi', header)}")
    if "temp_air" not in columns and "air_temperature" not in table:
        raise named.error(
            "temp_air", 'no column has the air\'s temperature; name one, or give air_temperature = "15 degC"'
        )
    found_in = {
        name: _in_usual_unit(
            recording(table.with_entry("column", heading, named.origin_of(name)), context), name, named
        )
        for name, heading in columns.items()
    }
    if is_split:
        rest = sum(found_in.pop(part).values for part in parts[1:])
        found_in["poa"] = replace(found_in["poa"], values=found_in["poa"].values + rest)
    return found_in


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
        raise columns.error(name, f'{problem}; state its unit in its heading, as "{name} [{unit}]"')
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
    data = next(iter(recordings(table, context).values()))
    start = pd.Timestamp(data.edges[0], unit="s", tz="UTC")
    hours = min(int((data.edges[-1] - data.edges[0]) / 3600 + 1e-6), 8784)
    starts = (start + pd.to_timedelta(np.arange(hours), "h")).floor("h")
    labels = pd.MultiIndex.from_arrays([starts.month, starts.day, starts.hour])
    if len(labels.unique()) < 8760 + 24 * ((2, 29, 0) in labels):
        raise InputError(
            table.place("typical"), f"a typical year needs a whole year, and {data.name} has {hours // 24} d"
        )
    rows = during(
        table, context, Clock(Fraction(0), Fraction(3600 * hours), Fraction(3600), start.to_pydatetime())
    )
    edges = np.append(rows.index.left, rows.index.right[-1])
    areas = np.vstack([np.zeros(rows.shape[1]), np.cumsum(rows.to_numpy() * np.diff(edges)[:, None], axis=0)])
    means = {
        name: np.diff(np.interp(3600.0 * np.arange(hours + 1), edges, area)) / 3600
        for name, area in zip(rows, areas.T, strict=True)
    }
    offset = (starts[0] - start).total_seconds() / 3600
    return TypicalYear(pd.DataFrame(means, labels)[~labels.duplicated()], offset, site_of(table))
