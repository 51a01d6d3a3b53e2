"""`cosim.inspect`."""

import os
import re
from collections.abc import Mapping, Sequence
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from cosim.energy.weather import measured, providers
from cosim.energy.weather.typical_year import format_of, read_typical_year
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.series import SERIES_KEYS, contents_of, recording, table_in, understood
from cosim.scenario.table import Origin, Table
from cosim.scenario.times import read_timezone
from cosim.series.headings import is_electric
from cosim.series.recording import SHORT_GAP, Recording
from cosim.series.sheet import Sheet

_MOST = 60  # series that are read for the list
_COLUMNS = ["unit", "start", "stop", "step_s", "label", "missing_h", "mean", "kwh_per_day", "problem"]
_PV = r"(?i)(?<![a-z])pv|solar|produc|generat|erzeug|yield|ertrag"


def inspect(
    file: str | os.PathLike[str],
    *,
    column: str | Sequence[str] = (),
    timezone: str | None = None,
    set: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """What a file of time series holds, and how a scenario would read it.

    column: the series to look at closely; by default the first power, energy or price. Several are added up.
    timezone: the simulation's. Without one, times that state no zone are taken as UTC.
    set: other keys of a series, such as "unit" or "label".

    Returns a row for each column or channel. For the one series, `attrs` has `notes`, `warnings`, `days`
    (by date, its kWh or its mean, as `daily` says) and `scenario` (lines of TOML). Raises InputError.
    """
    keys = {"file": os.fspath(file), **(set or {})}
    keys |= (
        {"column": column if isinstance(column, str) else column[0] if len(column) == 1 else list(column)}
        if column
        else {}
    )
    table, context = Table(keys, Origin("", Path())).allow(SERIES_KEYS), Context(Path())
    context.timezone = read_timezone(Table({"timezone": timezone or "UTC"}, table.origin))
    head = {"simulation": {"timezone": timezone}} if timezone else {}
    encoding = table.text("encoding", None)
    with table.blaming():
        kind = format_of(table.path("file"), encoding)
    if kind:
        year = read_typical_year(table.path("file"), kind, encoding)
        rows = pd.DataFrame(
            {"mean": year.rows.mean(), "step_s": float(year.step)}, columns=_COLUMNS
        ).rename_axis("column")
        site = f"{year.site.name} ({year.site.latitude:g}, {year.site.longitude:g})"
        weather = table.only(("file", "encoding")).plain() if encoding else keys["file"]
        lines = tomlkit.dumps(head | {"home": {"pv": {"weather": weather}}})
        return _with(rows, [f"{kind}: a typical year of weather for {site}", *year.notes], [], "", {}, lines)
    notes: list[str] = []
    sheet = table_in(table, context)
    is_weather = isinstance(sheet, Sheet) and measured.has_irradiance(sheet)

    def of_column(name: str) -> tuple[Table, list[str]]:
        if is_weather and isinstance(sheet, Sheet):
            return measured.column_of(table, sheet, name)
        return table, []

    names = contents_of(table, context).names()
    notes += [f"the first {_MOST} of {len(names):,} series are listed"] * (len(names) > _MOST)
    rows = pd.DataFrame(
        [_row(of_column(name)[0].with_entry("column", name), context) for name in names[:_MOST]],
        columns=_COLUMNS,
    )
    rows.index = pd.Index(names[:_MOST], name="column")
    if "column" not in table and len(names) > 1:
        table = table.with_entry("column", _likeliest(rows))
    table, reasons = of_column([*table.items("column", str, "a heading in quotes"), *names, ""][0])
    notes += reasons
    data, warnings = _read(table, context, asks_unit=not is_weather)
    if (
        not timezone
        and any(note == "local times in UTC" for note in data.source.times.notes)
        and "timezone" not in table
    ):
        warnings.append("its times state no zone, and are shown as UTC; give theirs with `timezone`")
    if is_weather:
        stated = providers.stated_in(table, context)
        place = {key: "fill in" for key in ("latitude", "longitude") if key not in stated}
        warnings += ["it does not state its place; fill in latitude and longitude"] * bool(place)
        body: Any = {"home": {"pv": {"weather": {k: v for k, v in keys.items() if k != "column"} | place}}}
    else:
        body = _placed(data, table.plain(), warnings)
    notes.append(understood(data, context, "kW" if _is_power(data) else None))
    daily = "kWh" if _is_power(data) else "mean"
    return _with(rows, notes, warnings, daily, _by_day(data, context), tomlkit.dumps(head | body))


def _with(
    rows: pd.DataFrame, notes: list[str], warnings: list[str], daily: str, days: Any, lines: str
) -> pd.DataFrame:
    rows.attrs = {"notes": notes, "warnings": warnings, "days": days, "daily": daily, "scenario": lines}
    return rows


def _is_power(data: Recording) -> bool:
    return is_electric(data.unit or "") and "/" not in (data.unit or "")


def _read(table: Table, context: Context, asks_unit: bool) -> tuple[Recording, list[str]]:
    """As a load, if it can be one."""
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
    try:
        data = _read(table, context, asks_unit=False)[0]
    except InputError as error:
        return {"problem": str(error)}
    known, hours = ~np.isnan(data.values), np.diff(data.edges) / 3600
    values = data.in_unit("kW").values if _is_power(data) else data.values
    mean = np.average(values[known], weights=hours[known]) if known.any() else np.nan
    return {
        "unit": (data.unit or "").replace("percent/", "cents/"),
        "start": data.show(0, context.timezone),
        "stop": data.show(-1, context.timezone),
        "step_s": data.interval,
        "label": "reading" if data.is_register else data.source.times.label.side,
        "missing_h": hours[~known].sum(),
        "kwh_per_day" if _is_power(data) else "mean": mean * (24 if _is_power(data) else 1),
        "problem": "",
    }


def _likeliest(rows: pd.DataFrame) -> str:
    readable = rows[rows["problem"] == ""]
    for some in (
        readable[readable["kwh_per_day"] > 0],
        readable[readable["unit"].map(is_electric) == 1],
        readable,
    ):
        if len(some):
            return str(some["step_s"].astype(float).round().idxmin())
    return str(rows.index[0])


def _by_day(data: Recording, context: Context) -> dict[str, float]:
    if not data.is_calendar:
        return {}
    values, hours = data.in_unit("kW").values if _is_power(data) else data.values, np.diff(data.edges) / 3600
    first, last = (
        pd.Timestamp(data.edges[i], unit="s", tz=UTC).tz_convert(context.timezone) for i in (0, -1)
    )
    days = pd.date_range(first.date(), last.date() + pd.Timedelta("1D"))
    edges = days.tz_localize(context.timezone, ambiguous=True, nonexistent="shift_forward").as_unit("s").asi8
    totals, known = (
        np.diff(np.interp(edges, data.edges, np.append(0, np.cumsum(each * hours))))
        for each in (np.nan_to_num(values), ~np.isnan(values))
    )
    found = zip(days.strftime("%Y-%m-%d"), totals.tolist(), known.tolist(), strict=False)
    return {day: total / (1 if _is_power(data) else span) for day, total, span in found if span > 1e-6}


def _placed(data: Recording, keys: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
    """The table of a scenario in which such a series is likeliest to stand."""
    lengths = np.diff(data.edges) * np.isnan(data.values)
    runs = np.bincount(np.cumsum(~np.isnan(data.values)), lengths)
    if runs.max() > SHORT_GAP and "gaps" not in keys:
        advice = "leave them outside the run, or add the key gaps (PV needs none for its nights)"
        warnings.append(f"it has gaps of over an hour; {advice}")
    if "/" in (data.unit or "") and is_electric(data.unit or ""):
        return {"home": {"tariff": {"buy": keys}}}
    if _is_power(data) or (data.unit is None and data.is_calendar):
        return {"home": {"pv" if re.search(_PV, data.heading) else "load": keys}}
    return {"blocks": {"data": {"type": "series", **keys}}}
