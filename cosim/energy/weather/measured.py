"""Weather in a plain table, with dates of its own."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd

from cosim.clock import Clock
from cosim.energy.weather.keys import PlainWeatherKeys
from cosim.energy.weather.providers import convention_of
from cosim.energy.weather.typical_year import LEAP_DAY, RANGES, Location, TypicalYear, labels_of
from cosim.scenario.context import Context
from cosim.scenario.series import recording, table_in
from cosim.scenario.table import Table
from cosim.series.headings import matching, split_heading
from cosim.series.recording import Recording
from cosim.series.sheet import Sheet
from cosim.series.text import encoding_advice
from fmus.arithmetic import DAY
from fmus.declaration import Array, Staircase
from fmus.errors import choose_from
from fmus.units import quantity, unit_named

# For each quantity, what its heading looks like in lower case.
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
_PARTS_ON_PLANE = ("Gb(i)", "Gd(i)", "Gr(i)")  # as PVGIS heads the direct, diffuse and reflected light
_UNITS = {"temp_air": "degC", "wind_speed": "m/s"}  # light is in W/m2
_OTHER_UNITS = {"temp_air": "degF", "wind_speed": "km/h"}  # for examples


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
    """Whether a table has a column of sunlight, and so is weather."""
    return _PARTS_ON_PLANE[0] in sheet.header or any(_headed(sheet, name) for name in ("ghi", "dni", "poa"))


def _columns(keys: PlainWeatherKeys, sheet: Sheet) -> dict[str, str]:
    """The heading for each quantity that the table has, with those of light first."""
    named = keys.columns
    columns = {}
    for name in _HEADINGS:
        found = _headed(sheet, name)
        if name in named:
            columns[name] = getattr(named, name)
        elif len(found) > 1:
            raise named.error(name, f"{len(found)} columns may be this; {choose_from('', found)}")
        elif found:
            columns[name] = found[0]
    header = [heading for column, heading in enumerate(sheet.header) if sheet.has_numbers(column)]
    if "poa" not in columns and set(_PARTS_ON_PLANE) <= set(header):
        direct, *others = _PARTS_ON_PLANE
        columns = {"poa": direct} | {part: part for part in others} | columns

    unused = choose_from("", [heading for heading in header if heading not in columns.values()])
    advice = f"if one has another heading, name it here ({unused})"
    has_light = "ghi" in columns or "poa" in columns or ("dni" in columns and "dhi" in columns)
    if not has_light:
        problem = (
            f"{sheet.path.name} is not a TMY3, EPW or PVGIS file, and has no column of global irradiance"
        )
        raise named.error("ghi", f"{problem}; {advice}{encoding_advice(sheet.assumed_encoding)}")
    if "temp_air" not in columns and "air_temperature" not in keys:
        advice += '; if there is none, give a constant, as air_temperature = "15 degC"'
        problem = "no column is known to have the air's temperature"
        raise named.error("temp_air", f"{problem}; {advice}{encoding_advice(sheet.assumed_encoding)}")
    return columns


def with_convention(table: Table, sheet: Sheet, heading: str) -> tuple[Table, list[str]]:
    """The table with the keys that the file's provider implies for this column, and notes on why."""
    found = matching(dict(enumerate(sheet.header)), heading)
    convention = convention_of(sheet, sheet.header[found[0]] if found else heading)
    notes = [convention.why] if convention.why and "label" not in table else []
    return table.with_defaults(**convention.keys), notes


def recordings(keys: PlainWeatherKeys, context: Context) -> dict[str, Recording]:
    """Each quantity that the table has. Temperature and wind are taken for the intervals of the light."""
    sheet = table_in(keys.table, context)
    if not isinstance(sheet, Sheet):
        raise keys.error("file", "this is a meter's file; give a file of weather")
    columns = _columns(keys, sheet)
    named = keys.columns.table
    light = next(iter(columns.values()))
    found = {}
    for name, heading in columns.items():
        series, notes = with_convention(keys.table, sheet, light if name in _UNITS else heading)
        data = recording(series.with_entry("column", heading, named.origin_of(name)), context)
        found[name] = _in_usual_unit(replace(data, notes=(*data.notes, *notes)), name, named)
    if _PARTS_ON_PLANE[1] in found:
        rest = sum(found.pop(part).values for part in _PARTS_ON_PLANE[1:])
        found["poa"] = replace(found["poa"], values=found["poa"].values + rest)
    return found


def _stated_unit(heading: str, name: str) -> str | None:
    """The unit in the heading of a quantity. In PVGIS's headings, such as G(i), the brackets hold none."""
    scale = re.search(r"[_ (\[°]([CF])[)\]]?$", heading)
    if name == "temp_air" and scale:
        return f"deg{scale[1]}"
    return None if re.fullmatch(r"G[bdr]?\([hin]\)", heading) else split_heading(heading)[1]


def _in_usual_unit(data: Recording, name: str, columns: Table) -> Recording:
    """A quantity in W/m2, degC or m/s, with gaps where it is out of range."""
    unit = _UNITS.get(name, "W/m2")
    stated = _stated_unit(data.heading, name)
    if not data.is_calendar:
        raise columns.error(name, f"{data.name} has numbers for times; weather needs dates")
    with columns.blaming(name):
        if stated and unit_named(stated).exponents == unit_named("Wh/m2").exponents:
            hours = np.diff(data.edges) / 3600
            data = replace(data, values=data.values * quantity(f"1 {stated}", "Wh/m2") / hours, unit=unit)
        else:
            data = replace(data, unit=stated or unit).in_unit(unit)
    lowest, highest = RANGES.get(name, RANGES["ghi"])
    is_wild = (data.values < lowest) | (data.values > highest)  # codes such as -999 mark missing values
    if is_wild.mean() > 0.2:
        problem = f"{data.name} is often outside {lowest} to {highest} {unit}"
        example = f"{name} [{_OTHER_UNITS.get(name, 'kJ/m2')}]"
        advice = f'if it is in another unit, state that in its heading, as "{example}"'
        raise columns.error(name, f"{problem}; {advice}")
    return replace(data, values=np.where(is_wild, np.nan, data.values))


def site_of(keys: PlainWeatherKeys) -> Location:
    """The place of the weather, named after its file."""
    for key in ("latitude", "longitude"):
        if key not in keys:
            advice = "write weather = { file = ..., latitude = ..., longitude = ... }"
            raise keys.error(key, f"a plain table needs its place; {advice}")
    return Location(keys.table.path("file").name, keys.latitude, keys.longitude, keys.altitude)


def during(keys: PlainWeatherKeys, context: Context, clock: Clock) -> pd.DataFrame:
    """A column for each quantity, indexed by the intervals in seconds of the clock."""
    found = recordings(keys, context)
    with keys.table.blaming():
        columns = {name: data.staircase(clock, keys.gaps, context.warnings) for name, data in found.items()}
    last = list(found.values())[-1]  # all come from one file, and would say the same
    context.warnings += last.warnings
    if notes := (*last.notes, *last.source.times.notes):
        context.notes.append(f"weather: {'; '.join(notes)}")

    edges = np.unique(np.concatenate([column.edges for column in columns.values()]))
    values = {name: _values_at(edges[:-1], column) for name, column in columns.items()}
    rows = pd.DataFrame(values, pd.IntervalIndex.from_breaks(edges))
    if "air_temperature" in keys:
        rows["temp_air"] = keys.air_temperature
    if "wind_speed" not in rows:
        rows["wind_speed"] = 1.0
        context.notes.append("weather: it has no wind speed, so 1 m/s is used")
    return rows


def _values_at(times: Array, steps: Staircase) -> Array:
    pieces = np.searchsorted(steps.edges, times, "right") - 1
    return steps.values[pieces.clip(0, len(steps.values) - 1)]


def as_typical(keys: PlainWeatherKeys, context: Context) -> TypicalYear:
    """The table's first year. It keeps its own intervals if they divide an hour, and otherwise has hours."""
    data = next(iter(recordings(keys, context).values()))
    step = round(data.interval) if data.interval in (60, 300, 600, 900, 1200, 1800) else 3600
    start = pd.Timestamp(data.edges[0], unit="s", tz="UTC")
    count = int(min(data.edges[-1] - data.edges[0] + 1e-3, 366 * DAY) // step)
    starts = (start + pd.to_timedelta(step * np.arange(count), "s")).floor(f"{step}s")
    labels = labels_of(starts)
    days = 366 if LEAP_DAY in labels else 365
    if len(labels.unique()) * step < days * DAY:
        problem = f"a typical year needs a whole year, and {data.name} has {count * step // DAY} d"
        raise keys.error("typical", problem)

    clock = Clock(Fraction(0), Fraction(step * count), Fraction(step), start.to_pydatetime())
    means = _means(during(keys, context, clock), step, count)
    rows = pd.DataFrame(means, labels)[~labels.duplicated()]
    utc_offset = (starts[0] - start).total_seconds() / 3600
    return TypicalYear(rows, step, utc_offset, site_of(keys))


def _means(rows: pd.DataFrame, step: int, count: int) -> dict[str, Array]:
    """The mean of each column over each of so many steps from time 0."""
    edges = np.append(rows.index.left, rows.index.right[-1])
    means = {}
    for name in rows:
        integral = np.append(0, np.cumsum(rows[name].to_numpy() * np.diff(edges)))
        means[name] = np.diff(np.interp(step * np.arange(count + 1.0), edges, integral)) / step
    return means
