"""What a file of meter readings, prices or weather holds, and the lines of a scenario that would read it."""

import re
from dataclasses import asdict, dataclass, field
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from cosim.clock import wall_clock
from cosim.energy.weather import measured, providers
from cosim.energy.weather.typical_year import format_of, read_typical_year
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.series import contents_of, recording, table_in, understood
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Origin, Table
from cosim.scenario.times import read_timezone
from cosim.series.headings import is_electric
from cosim.series.recording import SHORT_GAP, Recording
from cosim.series.sheet import Sheet
from fmus.arithmetic import DAY
from fmus.declaration import Array
from fmus.wording import show_number

_MOST = 60  # series that are read for the list
_COLUMNS = ["unit", "start", "stop", "step_s", "label", "missing_h", "mean", "kwh_per_day", "problem"]
_STRETCHES = 200  # in the profile of a series without dates
_WEATHER_UNITS = {"temp_air": "degC", "wind_speed": "m/s"}  # the others are irradiances
_EXPORT = "export|feed|einspeis|terug|inject"
_PV = r"(?i)(?<![a-z])pv|solar|produc|generat|erzeug|yield|ertrag"


@dataclass
class _Findings:
    """What is said of the one series that is looked at closely."""

    scenario: dict[str, Any]  # the tables that would read it
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    days: dict[str, float] = field(default_factory=dict)
    daily: str = ""  # what the days' numbers are: "kWh" or "mean"
    columns: list[str] = field(default_factory=list)  # of which it is the sum
    # Its mean by the hour of the day at which each stretch starts or, if it has no dates, by the second.
    profile: dict[float, float] = field(default_factory=dict)
    unit: str = ""  # of those means


def inspect_file(keys: dict[str, Any], timezone: str | None) -> pd.DataFrame:
    """A row for each series of the file that these keys name, with what `cosim.inspect` says in `attrs`."""
    series = SeriesKeys.checked(Table(keys, Origin("", Path())))
    table = series.table
    context = Context(Path())
    context.timezone = read_timezone(Table({"timezone": timezone or "UTC"}, table.origin))
    with table.blaming():
        kind = format_of(series.file, series.encoding)
    if kind:
        rows, found = _typical_year(series, kind)
    else:
        rows, found = _measurements(table, context, has_zone=bool(timezone) or "timezone" in table)
    simulation = {"simulation": {"timezone": timezone}} if timezone else {}
    rows.attrs = asdict(found) | {"scenario": tomlkit.dumps(simulation | found.scenario)}
    return rows


def _typical_year(keys: SeriesKeys, kind: str) -> tuple[pd.DataFrame, _Findings]:
    year = read_typical_year(keys.file, kind, keys.encoding)
    rows = pd.DataFrame({"mean": year.rows.mean(), "step_s": float(year.step)}, columns=_COLUMNS)
    site = f"{year.site.name} ({show_number(year.site.latitude)}, {show_number(year.site.longitude)})"
    weather = keys.table.only(("file", "encoding")).plain() if keys.encoding else keys.table.get("file")
    notes = [f"{kind}: a typical year of weather for {site}", *year.notes]
    column = rows.index[0]
    if keys.column and keys.column[0] in rows.index:
        column = keys.column[0]
    values = year.rows[column].dropna()
    notes.append(f'the means by day are those of "{column}"')
    days = {
        f"{month:02}-{day:02}": mean for (month, day), mean in values.groupby(level=[0, 1]).mean().items()
    }
    profile = {minute / 60: mean for minute, mean in values.groupby(level=2).mean().items()}
    unit = _WEATHER_UNITS.get(column, "W/m2")
    scenario = {"home": {"pv": {"weather": weather}}}
    return rows.rename_axis("column"), _Findings(scenario, notes, [], days, "mean", [column], profile, unit)


def _measurements(given: Table, context: Context, *, has_zone: bool) -> tuple[pd.DataFrame, _Findings]:
    sheet = table_in(given, context)
    weather = sheet if isinstance(sheet, Sheet) and measured.has_irradiance(sheet) else None

    def for_column(table: Table, name: str) -> tuple[Table, list[str]]:
        """The keys with which a column is read, and the reasons for any that a weather service implies."""
        return (table, []) if weather is None else measured.with_convention(table, weather, name)

    names = contents_of(given, context).names()
    notes = []
    if len(names) > _MOST:
        notes.append(f"the first {_MOST} of {len(names):,} series are listed")
    listed = [_row(for_column(given, name)[0].with_entry("column", name), context) for name in names[:_MOST]]
    rows = pd.DataFrame(listed, columns=_COLUMNS, index=pd.Index(names[:_MOST], name="column"))

    # One series is looked at closely.
    table = given
    if "column" not in given and len(names) > 1:
        table = given.with_entry("column", _likeliest(rows))
    headings = SeriesKeys(table).column or names or [""]
    table, reasons = for_column(table, headings[0])
    data, warnings = _read(table, context, asks_unit=weather is None)
    if not has_zone and "timezone" not in table and "local times in UTC" in data.source.times.notes:
        warnings.append("its times state no zone, and are shown as UTC; give theirs with `timezone`")
    if weather is None:
        scenario = _placed(data, table.plain(), warnings)
    else:
        scenario = _as_weather(given, providers.stated_in(table, context), warnings)
    notes += [*reasons, understood(data, context, "kW" if _is_power(data) else None)]
    daily = "kWh" if _is_power(data) else "mean"
    found = _Findings(scenario, notes, warnings, _by_day(data, context), daily)
    found.columns = list(headings) if len(headings) > 1 else [data.heading]
    found.profile = _profile(data, context)
    found.unit = "kW" if _is_power(data) else (data.unit or "").replace("percent/", "cents/")
    return rows, found


def _as_weather(table: Table, stated: providers.StatedPlace, warnings: list[str]) -> dict[str, Any]:
    """The table of a scenario that reads measured weather, with gaps for the place if the file has none."""
    place = {key: "fill in" for key in ("latitude", "longitude") if getattr(stated, key) is None}
    if place:
        warnings.append("it does not state its place; fill in latitude and longitude")
    return {"home": {"pv": {"weather": table.without("column").plain() | place}}}


def _is_power(data: Recording) -> bool:
    """Whether it is an electric power or energy."""
    return data.unit is not None and is_electric(data.unit) and "/" not in data.unit


def _is_price(data: Recording) -> bool:
    """Whether it is something for each unit of electric energy."""
    return data.unit is not None and is_electric(data.unit) and "/" in data.unit


def _values(data: Recording) -> Array:
    """Its values, in kW if it is a power or an energy."""
    return data.in_unit("kW").values if _is_power(data) else data.values


def _read(table: Table, context: Context, *, asks_unit: bool) -> tuple[Recording, list[str]]:
    """A series with its warnings, read as a load or PV if it can be one.

    With `asks_unit`, that is tried for a series without a unit too."""
    data = recording(table, context, jumps=True)
    if _is_power(data) or (asks_unit and data.unit is None):
        try:
            data = recording(table, context, power=True, solar=bool(re.search(_PV, data.heading)))
        except InputError as error:
            if data.unit:
                raise
            return data, [str(error), *data.warnings]
    return data, list(data.warnings)


def _row(table: Table, context: Context) -> dict[str, Any]:
    """The row of one series in the list."""
    try:
        data, _ = _read(table, context, asks_unit=False)
    except InputError as error:
        return {"problem": str(error)}
    known = ~np.isnan(data.values)
    hours = np.diff(data.edges) / 3600
    mean = np.average(_values(data)[known], weights=hours[known]) if known.any() else np.nan
    size = {"kwh_per_day": 24 * mean} if _is_power(data) else {"mean": mean}
    return {
        "unit": (data.unit or "").replace("percent/", "cents/"),
        "start": data.show(0, context.timezone),
        "stop": data.show(-1, context.timezone),
        "step_s": data.interval,
        "label": "reading" if data.is_register else data.source.times.label.side,
        "missing_h": hours[~known].sum(),
        **size,
        "problem": "",
    }


def _likeliest(rows: pd.DataFrame) -> str:
    """The finest series among the powers that are consumed, or else the powers, the electric ones, or all."""
    readable = rows[rows["problem"] == ""]
    powers = readable[readable["kwh_per_day"] > 0]
    electric = readable[readable["unit"].map(is_electric).astype(bool)]
    consumed = powers[[not re.search(f"{_PV}|{_EXPORT}", name) for name in powers.index]]
    for some in (consumed, powers, electric, readable):
        if len(some):
            return str(some["step_s"].astype(float).round().idxmin())
    return str(rows.index[0])


def _by_day(data: Recording, context: Context) -> dict[str, float]:
    """For each local date that has values, the kWh of a power or else the mean."""
    if not data.is_calendar:
        return {}
    first, last = (
        pd.Timestamp(data.edges[i], unit="s", tz=UTC).tz_convert(context.timezone) for i in (0, -1)
    )
    days = pd.date_range(first.date(), last.date() + pd.Timedelta("1D"))
    midnights = days.tz_localize(context.timezone, ambiguous=True, nonexistent="shift_forward")

    totals, known_hours = _integrals(data, midnights.as_unit("s").asi8)
    is_power = _is_power(data)
    return {
        day: total if is_power else total / hours
        for day, total, hours in zip(
            days[:-1].strftime("%Y-%m-%d"), totals.tolist(), known_hours.tolist(), strict=True
        )
        if hours > 1e-6
    }


def _integrals(data: Recording, edges: np.ndarray) -> tuple[Array, Array]:
    """Between some times, the integral of its values over hours, and the hours that have values."""

    def between(values: np.ndarray) -> Array:
        integral = np.append(0, np.cumsum(values * (np.diff(data.edges) / 3600)))
        return np.diff(np.interp(edges, data.edges, integral))

    values = _values(data)
    return between(np.nan_to_num(values)), between(~np.isnan(values))


def _profile(data: Recording, context: Context) -> dict[float, float]:
    """Its mean in each half hour of the local day or, if it has no dates, in even stretches of its time."""
    first, last = data.edges[0], data.edges[-1]
    if data.is_calendar:
        edges = np.arange(first // 900 * 900, last + 900, 900)  # as zones differ by quarters of an hour
        starts = wall_clock(edges[:-1], context.timezone) % DAY // 1800 / 2
    else:
        edges = np.linspace(first, last, _STRETCHES + 1)
        starts = edges[:-1]
    totals, known_hours = _integrals(data, edges)
    sums = pd.DataFrame({"total": totals, "hours": known_hours}).groupby(starts).sum()
    return (sums["total"] / sums["hours"])[sums["hours"] > 0].to_dict()


def _placed(data: Recording, keys: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
    """The table of a scenario in which such a series is likeliest to stand."""
    is_missing = np.isnan(data.values)
    gaps = np.bincount(np.cumsum(~is_missing), np.diff(data.edges) * is_missing)  # the seconds of each
    if gaps.max() > SHORT_GAP and "gaps" not in keys:
        advice = "leave them outside the run, or add the key gaps (PV needs none for its nights)"
        warnings.append(f"it has gaps of over an hour; {advice}")
    if _is_price(data):
        return {"home": {"tariff": {"buy": keys}}}
    if _is_power(data) or (data.unit is None and data.is_calendar):
        part = "pv" if re.search(_PV, data.heading) else "load"
        return {"home": {part: keys}}
    return {"blocks": {"data": {"type": "series", **keys}}}
