"""Reads the time series that a table names, wherever one is wanted. series_keys.py declares its keys."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cosim.clock import show_duration
from cosim.scenario.context import Context
from cosim.scenario.readings import kept_reading
from cosim.scenario.series_keys import SeriesKeys, TimeKeys
from cosim.scenario.table import Table
from cosim.scenario.times import read_timezone
from cosim.series.contents import Contents
from cosim.series.headings import tidy_unit
from cosim.series.intervals import recording_of
from cosim.series.issues import Issues
from cosim.series.meter_formats import Channels
from cosim.series.nights import with_dark_nights
from cosim.series.opening import LONG, is_binary, open_series
from cosim.series.recording import Recording, converted
from cosim.series.sheet import Sheet
from cosim.series.stored import as_entry, from_entry
from cosim.series.sums import added
from cosim.series.timestamps import TimeOptions
from cosim.series.unstated import with_evident_unit
from fmus.declaration import Array, Staircase
from fmus.units import difference_of, quantity, unit_named
from fmus.wording import show_number

_WORTH_KEEPING = 2**20  # bytes of text; less is read again as fast as it would come from the cache


@contextmanager
def _in_memory(table: Table) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        problem = f"there is not enough memory to read {table.path('file').name}"
        raise table.error("file", f"{problem}; keep only the columns and years that you need") from None


def table_in(table: Table, context: Context) -> Sheet | Channels:
    """The cells or the channels of the file that a series' table names."""
    keys = SeriesKeys(table)
    path, encoding = keys.file, keys.encoding
    with _in_memory(table), table.blaming():
        return context.files.get(("opened", path, encoding), lambda: open_series(path, encoding))


def contents_of(table: Table, context: Context) -> Contents | Channels:
    """The series that the file holds, with its times understood."""
    keys = SeriesKeys(table)
    path, options = keys.file, _time_options(keys, context)

    def read() -> Contents | Channels:
        file = table_in(table, context)
        if isinstance(file, Channels):
            return file
        contents = Contents(file, options)
        if _forget_if_long(path, "opened", context):
            contents.drop_times()
            pa.default_memory_pool().release_unused()
        return contents

    with _in_memory(table), table.blaming():
        return context.files.get(("contents", path, options, keys.encoding), read)


def _forget_if_long(path: Path, what: str, context: Context) -> bool:
    """Frees an earlier stage of reading a large file. Returns whether it is large."""
    is_long = path.stat().st_size > LONG
    if is_long:
        context.files.forget(lambda key: key[:2] == (what, path))
    return is_long


def _time_options(keys: TimeKeys, context: Context) -> TimeOptions:
    return TimeOptions(read_timezone(keys.table), context.timezone, keys.label, keys.dates)


class _Request(NamedTuple):
    """All that a recording depends on, beside its file's content."""

    path: Path
    encoding: str | None
    columns: tuple[str, ...]
    unit: str | None
    times: TimeOptions
    cumulative: bool | None  # None if that is to be recognised
    fills_gaps: bool
    power: bool
    jumps: bool
    solar: bool


def recording(
    table: Table, context: Context, *, power: bool = False, jumps: bool = False, solar: bool = False
) -> Recording:
    """The series that a table names, in its own unit and times.

    With `power`, meter readings are recognised as such. With `jumps`, a time may be repeated for one.
    With `solar`, what is missing at night is zero."""
    given = table.get("file")
    if isinstance(given, Recording):  # as live control gives its readings
        return given
    keys = SeriesKeys(table)
    request = _Request(
        columns=tuple(keys.column),
        unit=keys.unit,
        cumulative=keys.cumulative if power else bool(keys.cumulative),
        fills_gaps=keys.gaps is not None,
        path=keys.file,
        encoding=keys.encoding,
        times=_time_options(keys, context),
        power=power,
        jumps=jumps,
        solar=solar,
    )
    path, read = request.path, partial(_read, request, table, context)

    def recall() -> Recording:
        if not is_binary(path) and path.stat().st_size < _WORTH_KEEPING:
            return read()
        return from_entry(kept_reading("series", path, request, lambda: as_entry(read())), path)

    with _in_memory(table):
        return context.files.get(request, recall)


def _read(request: _Request, table: Table, context: Context) -> Recording:
    with table.blaming():
        found = [contents_of(table, context).readings(column) for column in request.columns or (None,)]
    if _forget_if_long(request.path, "contents", context):
        pa.default_memory_pool().release_unused()
    if len({readings.heading for readings in found}) < len(found):
        raise table.error("column", "this list has one column twice; name each once")
    jumps = request.jumps and len(found) == 1
    with table.blaming("unit" if request.unit else "column"):
        parts = []
        for readings in found:
            unit = tidy_unit(request.unit) if request.unit else readings.unit
            parts.append(recording_of(readings, unit, request.cumulative, jumps))
        if request.power and not all(part.unit for part in parts):
            whole = with_evident_unit(_sum_of(parts))
            parts = [replace(part, unit=whole.unit, warnings=whole.warnings) for part in parts]
        data = _sum_of(parts)
        if request.solar:
            data = with_dark_nights(data)
        return data.divided() if request.fills_gaps else data.trimmed()


def _sum_of(parts: list[Recording]) -> Recording:
    return added(parts) if len(parts) > 1 else parts[0]


def understood(data: Recording, context: Context, unit: str | None) -> str:
    """The note that tells the user how a series was read, with its total or its mean in `unit`."""
    values = data.in_unit(unit).values if unit else data.values
    hours, known = np.diff(data.edges) / 3600, ~np.isnan(values)
    total = float(values[known] @ hours[known])
    size = f"{total:,.3f} kWh" if unit == "kW" else f"mean {show_number(total / (hours[known].sum() or 1))}"
    if unit == "1/kWh":
        size += " a kWh"
    facts = [
        (data.unit or "no unit").replace("percent/", "cents/"),
        f"every {show_duration(data.interval)}",
        f"from {data.show(0, context.timezone)} to {data.show(-1, context.timezone)}",
        size,
        "no gaps" if known.all() else f"{show_duration(round(3600 * hours[~known].sum(), 6))} missing",
    ]
    return f"{data.name}: " + "; ".join([", ".join(facts), *data.notes, *data.source.times.notes])


def _require_unit(table: Table, name: str, stated: str | None, unit: str | None, values: Array) -> None:
    if stated or not unit:
        return
    if unit != "1/kWh":
        advice = f'add the one that its numbers are in, such as unit = "{unit}"'
        if unit == "kW":
            advice += ' for powers, or "kWh" for energies'
        raise table.error("unit", f"the heading of {name} states no unit; {advice}")
    usual = np.nanmedian(np.abs(values))
    if usual > 5:
        advice = (
            f'add unit = "ct/kWh" if its usual price is {show_number(usual / 100, 3)} a kWh, '
            f'"1/MWh" if that is {show_number(usual / 1000, 3)}, '
            f'or "1/kWh" if it is {show_number(usual, 4)}'
        )
        raise table.error("unit", f"{name} states no unit, and may not be per kWh; {advice}")


def scaled(values: Array, table: Table, unit: str | None) -> Array:
    """With the keys scale and offset applied."""
    keys = SeriesKeys(table)
    with table.blaming("offset"):
        offset = quantity(keys.offset, difference_of(unit))
    return values * keys.scale + offset


def announced(
    table: Table, context: Context, unit: str | None, *, jumps: bool = False, solar: bool = False
) -> Recording:
    """The recording in `unit`, or with None in its own. The run is told what was understood of it."""
    given = recording(table, context, power=unit == "kW", jumps=jumps, solar=solar)
    stated, own = given.unit, given.source.unit
    context.warnings += given.warnings
    if own and stated != own and unit_named(own).exponents:
        context.warnings.append(
            f"{table.place('unit')}: {given.name} is read in {stated}, despite its heading"
        )
    _require_unit(table, given.name, stated, unit, given.values)
    with table.blaming("unit" if "unit" in table else "column"):
        data = given.in_unit(unit) if unit else given
    if unit == "kW":
        context.warnings += data.strays()
    context.notes.append(understood(given, context, unit))
    return data


def staircase(
    table: Table, context: Context, unit: str | None, *, solar: bool = False
) -> tuple[Staircase, str | None]:
    """The series over the run, and its unit: `unit`, or with None whichever the file has."""
    data = announced(table, context, unit, solar=solar)
    with table.blaming("unit" if "unit" in table else "column"):
        steps = data.staircase(context.clock, SeriesKeys(table).gaps, context.warnings)
    return Staircase(steps.edges, scaled(steps.values, table, data.unit)), data.unit


def whole_series(table: Table, context: Context, unit: str | None) -> Staircase:
    """All of it, in the run's time. It need not cover the run, and its gaps are NaN."""
    data = announced(table, context, unit)
    return Staircase(data.edges_in(context.clock), scaled(data.values, table, data.unit))


def issues_of(table: Table, context: Context, unit: str | None) -> Iterator[tuple[float, Staircase]]:
    """Of a table of forecasts, in the run's time and in the order of their times of issue."""
    if context.clock.origin is None:
        raise table.error(
            "issued", "times of issue need dates; give simulation.start as one, such as 2025-01-01"
        )
    path, origin = table.path("file"), context.clock.origin.timestamp()
    with table.blaming():
        issues = Issues(
            path,
            table_in(table, context),
            table.text("issued"),
            table.text("column", None),
            _time_options(TimeKeys(table), context),
        )
    stated, name = tidy_unit(table.text("unit", "")) or issues.unit, f'"{issues.heading}" in {path.name}'
    for issued, edges, values in issues:
        _require_unit(table, name, stated, unit, np.nan_to_num(values))
        with table.blaming("unit" if "unit" in table else "column"):
            values = converted(values, edges, stated or unit, unit) if unit else values
        yield issued - origin, Staircase(edges - origin, scaled(values, table, unit or stated))


def currency_of(table: Table, context: Context) -> str | None:
    """The currency code in a series' unit."""
    found = re.match(r"[A-Z]{3}(?=/)", recording(table, context).unit or "")
    return found[0] if found else None
