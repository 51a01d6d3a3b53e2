"""The time column of a file."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cosim.errors import InputError
from cosim.series.dates import is_date, parse
from cosim.series.headings import split_heading
from cosim.series.sheet import Sheet
from fmus.declaration import Array
from fmus.errors import ParameterError
from fmus.units import UnitError, conversion, parse_unit

_TIME_NAMES = ("time", "timestamp", "datetime", "date", "t", "seconds")
_SINCE_1970 = r"timestamp|unix|epoch"
_ENDS = r"(?i)(\b|_)(end|ending|ende|bis)(\b|_)"
_CLOCK = r"(?i)\d\d?:\d\d\b"


@dataclass(frozen=True)
class Keys:
    """What a scenario says of a file's times."""

    timezone: tzinfo | None = None  # the file's own
    local: tzinfo | None = None  # the simulation's
    label: str | None = None
    dates: str | None = None


@dataclass(frozen=True)
class Times:
    seconds: Array  # since 1970 if `is_calendar`, or else since the run's time zero
    is_calendar: bool = True
    label: str = "start"
    notes: tuple[str, ...] = ()


def time_columns(table: Sheet) -> list[int]:
    """One, or a date and a time of day. Of several, that with a usual name counts, or else the first."""
    names = [split_heading(heading)[0].lower() for heading in table.header]
    cells = [table.cell(0, column) for column in range(len(names))]
    named = [names.index(name) for name in _TIME_NAMES if name in names]
    dated = [column for column in [*named, *range(len(names))] if is_date(cells[column])]
    if not dated:
        return [*named, *(i for i, name in enumerate(names) if re.search(_SINCE_1970, name)), 0][:1]
    timed = [column for column in dated if ":" in cells[column]]
    clocks = [column for column, cell in enumerate(cells) if re.match(_CLOCK, cell)]
    return dated[:1] + clocks[:1] if clocks and (not timed or timed[0] != dated[0]) else (timed or dated)[:1]


def shown_time(table: Sheet, row: int) -> str:
    return " ".join(table.cell(row, column) for column in time_columns(table))


def read_times(table: Sheet, keys: Keys) -> Times:
    columns = time_columns(table)
    heading, texts = " ".join(table.header[column] for column in columns), table.texts(columns[0])
    if not is_date(table.cell(0, columns[0])):
        return _numbered(table, columns[0], keys.label or "start")
    if columns[1:]:
        starts = (
            pc.replace_substring_regex(table.texts(columns[1]), r" ?- ?\d\d?:\d\d$", "")
            if re.fullmatch(r"[\d:]{4,5} ?- ?\d\d?:\d\d", table.cell(0, columns[1]))
            else table.texts(columns[1])
        )
        texts = pc.binary_join_element_wise(texts, starts, " ")
    moments = parse(texts, keys.dates)
    refuse(table, moments.times.isna(), "is not a date and time such as 2024-06-30T13:00:00+02:00")
    refuse(table, moments.zoned != moments.zoned[0], "and the first row do not both have a UTC offset")
    label = keys.label or ("end" if moments.has_24 or re.search(_ENDS, heading) else "start")
    notes = [moments.order.replace("_", " ")] if moments.order else []
    notes += [f"times mark the {label} of each interval"] * (label != "start")
    if moments.zoned[0]:
        return Times(moments.times.asi8 / 1e6, True, label, tuple(notes))
    zone = require_zone(table, keys.timezone or zone_in(heading) or keys.local)
    seconds = localized(moments.times, zone)
    if label == "end" and len(seconds) > 2 and not _is_ordered(seconds):
        # Some meters give the end of an interval by the clock that held during it.
        step = pd.Timedelta(seconds=float(np.median(np.abs(np.diff(moments.times.asi8)))) / 1e6)
        other = localized(moments.times - step, zone) + step.total_seconds()
        seconds = other if _is_ordered(other) else seconds
    advice = 'if the logger ignores daylight saving, give its fixed offset, as timezone = "+01:00"'
    refuse(table, np.isnan(seconds), f"does not exist in {zone}, where the clocks skip it; {advice}")
    return Times(seconds, True, label, (*notes, f"local times in {zone}"))


def zone_in(heading: str) -> tzinfo | None:
    found = re.search(
        r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?)?", heading
    )
    if found is None:
        return None
    sign, hours, minutes = found.groups("0")
    return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1))


def _is_ordered(seconds: Array) -> bool:
    return bool((np.diff(seconds) > 0).all() or (np.diff(seconds) < 0).all())


def refuse(table: Sheet, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(table.place(row), f'the time "{shown_time(table, row)}" {problem}')


def _numbered(table: Sheet, column: int, label: str) -> Times:
    numbers = table.numbers(column)
    refuse(table, np.isnan(numbers), "is neither seconds nor a date such as 2024-06-30T13:00")
    name, unit = split_heading(table.header[column])
    for per_second in (1, 1000) if re.search(_SINCE_1970, name.lower()) else ():
        if numbers.min() / per_second > 9e8 and numbers.max() / per_second < 4e9:
            return Times(numbers / per_second, True, label, ("Unix times",))
    if name.lower() not in _TIME_NAMES:
        advice = 'head it "time" (for seconds) or, say, "time [h]"'
        raise InputError(
            table.path, f'the first column, "{table.header[column]}", is not known to be time; {advice}'
        )
    if (
        unit is None
        and 30_000 < numbers.min() < numbers.max() < 60_000
        and np.abs(np.diff(numbers)).min() <= 1
    ):
        advice = f'format them as dates or, if they are seconds, head them "{name} [s]"'
        raise InputError(table.place(0), f"these times look like a spreadsheet's count of days; {advice}")
    try:
        return Times(numbers * conversion(parse_unit(unit or "s"), parse_unit("s"))[0], False, label)
    except UnitError as error:
        raise InputError(table.path, f'the time column "{table.header[column]}": {error}') from None


def require_zone(table: Sheet, zone: tzinfo | None) -> tzinfo:
    if zone is None:
        advice = 'name their zone, as timezone = "Europe/Berlin", here or under [simulation]'
        raise ParameterError("timezone", f"the times in {table.path.name} have no UTC offset; {advice}")
    return zone


def localized(times: pd.DatetimeIndex, zone: tzinfo) -> Array:
    """Seconds since 1970; NaN for a time that the clocks skip."""
    summer, winter = (
        times.tz_localize(zone, ambiguous=np.full(len(times), first), nonexistent="NaT").as_unit("us")
        for first in (True, False)
    )
    seconds = np.where(summer.isna(), np.nan, summer.asi8 / 1e6)
    # In an hour that the clocks pass twice, rows are of the second pass once the time has gone back.
    twice, latest = np.flatnonzero(summer.asi8 != winter.asi8), -np.inf
    for row in twice if times[0] <= times[-1] else twice[::-1]:
        latest = seconds[row] = seconds[row] if seconds[row] > latest else winter.asi8[row] / 1e6
    return seconds
