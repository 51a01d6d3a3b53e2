"""The time of each row as it is written, before its zone and its place in the interval are known."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.errors import InputError
from cosim.series.dates import LIKE_DATE, is_date, joined, parse
from cosim.series.headings import split_heading
from cosim.series.sheet import Sheet, matches, picked, remembering
from cosim.series.time_columns import SINCE_1970, TIME_NAMES, TimeColumns, plain_name, side_in, time_columns
from cosim.series.zones import zone_in_heading
from fmus.declaration import Array
from fmus.errors import ParameterError
from fmus.units import UnitError, conversion, parse_unit

DAY = 86400
_RANGE = r"(?i)^(.*?\d(?:[:.h]\d\d)+(?: ?[ap]m)?(?: \(\w+\))?|.* \d\d?) ?(?:[-\x{2013}]|to|bis) ?(.*)$"
_PACKED = r"^((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?$"
_NO_TIME = "is not a date and time such as 2024-06-30T13:00:00+02:00"
_TYPICAL_YEAR = 2001
_ENDS_AT_24 = ("end", "24:00 is among them")
_TIME_OF_DAY = r"(?i):|[ap]m|[ t]0?0[.h]00|\d{4}[ t]\d\d?$|[-/.]\d+[ t]\d\d?$"  # in a midnight that has one


@dataclass(frozen=True)
class Stamps:
    """The times of a table's rows, as they are written in its `columns`.

    With `is_calendar`, `seconds` count from 1970, and as if in UTC unless `is_zoned`.
    """

    table: Sheet
    columns: list[int]
    seconds: Array
    is_calendar: bool = True
    is_zoned: bool = False
    notes: tuple[str, ...] = ()
    side: tuple[str, str] | None = None  # of the interval, with the reason, if the times themselves show it
    totals: np.ndarray | None = None  # which rows sum up others
    has_both_ends: bool = False  # each row states where its interval starts and where it ends
    since_midnight: Array | None = None  # where the intervals of a day are numbered

    @property
    def heading(self) -> str:
        """The headings of the columns of time, joined."""
        return " ".join(self.table.header[column] for column in self.columns)

    def shown(self, row: int) -> str:
        """Returns a row's time for a message: as it is written, unless that text has been dropped."""
        written = " ".join(self.table.cell(row, column) for column in self.columns)
        is_dropped = not written.strip() and self.is_calendar and not np.isnan(self.seconds[row])
        return str(np.datetime64(int(self.seconds[row]), "s")) if is_dropped else written

    def refuse(self, rows: np.ndarray, problem: str) -> None:
        """Raises InputError at the first of these rows, if there is one, and quotes its time."""
        if len(rows):
            raise InputError(self.table.place(rows[0]), f'the time "{self.shown(rows[0])}" {problem}')


def read_stamps(table: Sheet, order: str | None, label: str | None) -> Stamps:
    """Returns the times of a table's rows. `order` and `label` are the user's keys `dates` and `label`."""
    columns = time_columns(table)
    if columns.count is not None:
        return _counted(table, columns.count)
    stamps = _written(table, columns, order) if columns.texts else _from_parts(table, columns)
    stamps.refuse(np.flatnonzero(np.isnan(stamps.seconds)), _NO_TIME)
    if "hour" in columns.parts or "period" in columns.parts:
        return _within_day(stamps, columns.parts, label)
    return stamps


def _texts(table: Sheet, columns: list[int]) -> pa.ChunkedArray:
    """Returns the times in one column, or in one of dates and one of times of day, as one text each."""
    days = table.texts(columns[0])
    if len(columns) == 1:
        return days
    # A spreadsheet may have the date only in the first row of each day.
    days = pc.fill_null_forward(pc.if_else(pc.equal(days, ""), None, days))
    return pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(days, table.texts(columns[1]), " "))


@remembering
def _range(texts: pa.ChunkedArray) -> tuple[pa.ChunkedArray, pa.ChunkedArray] | None:
    """Returns the starts and the ends of times such as 00:00-00:30, or None if they are no ranges.

    What follows the dash in 00:00-05:00 is a UTC offset, unless it moves on.
    """
    first = pc.unique(texts[:1000])[:5]
    first = first.filter(matches(first, _RANGE))
    ends = pc.replace_substring_regex(first, _RANGE, r"\2").to_pylist()
    if not ends or not (len(set(ends)) > 2 or is_date(ends[0]) or " - " in first[0].as_py()):
        return None
    return pc.replace_substring_regex(texts, _RANGE, r"\1"), pc.replace_substring_regex(texts, _RANGE, r"\2")


def _written(table: Sheet, columns: TimeColumns, order: str | None) -> Stamps:
    """Returns the times of a table that has them as text."""
    texts = _texts(table, columns.texts)
    if both := _range(texts):
        texts, ends = both
    else:
        ends = _texts(table, columns.ends) if columns.ends else None
    moments = parse(texts, order)
    notes = (moments.order.replace("_", " "),) if moments.order else ()
    stamps = Stamps(
        table,
        columns.all,
        moments.seconds,
        is_zoned=bool(moments.zoned[0]),
        notes=notes,
        side=_ENDS_AT_24 if moments.has_24 else None,
        totals=None if columns.parts else _days_alone(texts, moments.seconds),
    )
    is_odd = (moments.zoned != moments.zoned[0]) & ~np.isnan(moments.seconds)
    if stamps.totals is not None:
        is_odd &= ~stamps.totals
    stamps.refuse(np.flatnonzero(is_odd), "and the first row do not both have a UTC offset")
    return stamps if ends is None else _with_ends(stamps, ends, moments.order)


def _days_alone(texts: pa.ChunkedArray, seconds: Array) -> np.ndarray | None:
    """Returns which rows are a day's total: those with a date alone, in a file that writes midnight out."""
    lengths = {n for chunk in texts.chunks for n in pc.min_max(pc.binary_length(chunk)).as_py().values()}
    if len(lengths) == 1 and ":" in (texts[0].as_py() or ""):
        return None
    midnights = np.flatnonzero(
        np.concatenate([np.floor(part / DAY) * DAY == part for part in np.array_split(seconds, 4)])
    )
    written = picked(texts, midnights)
    if pc.all(pc.match_substring(written, ":")).as_py():
        return None
    is_bare = ~matches(written, _TIME_OF_DAY)
    if not is_bare.any() or is_bare.all() or len(midnights) > len(seconds) / 2:
        return None
    return np.isin(np.arange(len(seconds)), midnights[is_bare])


def _with_ends(stamps: Stamps, ends: pa.ChunkedArray, order: str | None) -> Stamps:
    """Returns the times with what a second time in each row shows, if that is its interval's other end."""
    if not is_date(ends[0].as_py() or ""):
        ends = pc.binary_join_element_wise("2000-01-01", ends, " ")
        spans = (parse(ends, None).seconds - stamps.seconds - 1) % DAY + 1
    else:
        spans = parse(ends, order or "day_first").seconds - stamps.seconds
        if np.mean(spans > 0) > 0.5:
            spans[spans <= 0] += DAY  # the last of a day, if only the clock is given
    usual = np.median(np.nan_to_num(spans))
    steps = np.diff(np.unique(stamps.seconds[:2000]))
    overlaps = len(steps) > 0 and abs(usual) > 1.5 * np.median(steps)
    if not usual or overlaps or np.mean(spans == usual) < 0.5:
        return stamps  # it is some other time, such as that of the export or of another zone
    totals = spans > DAY - 3660 if 0 < usual < DAY / 2 else np.zeros(len(spans), bool)
    totals &= stamps.is_zoned | (stamps.seconds % DAY == 0)  # and not the row in which the clocks go back
    if stamps.totals is not None:
        totals |= stamps.totals
    side = ("start", "") if usual > 0 else ("end", "the starts are beside them")
    return replace(stamps, side=side, totals=totals, has_both_ends=True)


def is_typical_year(table: Sheet) -> bool:
    """Returns whether a table is one year that is put together from the months of several."""
    parts = time_columns(table).parts
    if "year" not in parts or "month" not in parts:
        return False
    years, months = table.numbers(parts["year"]), table.numbers(parts["month"])
    return bool(np.ptp(years) > 0 and (np.diff(months) >= 0).all() and np.ptp(months) == 11)


def _from_parts(table: Sheet, columns: TimeColumns) -> Stamps:
    """Returns the days of a table that has its dates as numbers, such as a year, a month and a day."""
    parts = columns.parts
    if "yyyymmdd" in parts:
        packed = table.numbers(parts["yyyymmdd"])
        years, months, days = packed // 10_000, packed // 100 % 100, packed % 100
    else:
        years, months, days = (table.numbers(parts[name]) for name in ("year", "month", "day"))
    if not is_typical_year(table):
        return Stamps(table, columns.all, joined(years, months, days))
    seconds = joined(np.full(len(years), _TYPICAL_YEAR), months, days)
    return Stamps(table, columns.all, seconds, notes=(f"months of several years, laid on {_TYPICAL_YEAR}",))


def _within_day(stamps: Stamps, parts: dict[str, int], label: str | None) -> Stamps:
    """Adds to each day the time that the number of an hour or a period, and any minute, stands for."""
    table = stamps.table
    column, most = (parts["hour"], 25) if "hour" in parts else (parts["period"], 300)
    numbers = table.numbers(column)
    name = table.header[column]
    is_valid = (numbers >= 0) & (numbers <= most)
    stamps.refuse(np.flatnonzero(~is_valid), f'has no number of the day under "{name}"')
    if "minute" in parts:
        minutes = table.numbers(parts["minute"])
        stamps.refuse(np.flatnonzero(~((minutes >= 0) & (minutes <= 60))), "has no minute from 0 to 60")
        side = _ENDS_AT_24 if numbers.max() == 24 else None
        return replace(stamps, seconds=stamps.seconds + 3600 * numbers + 60 * minutes, side=side)
    counts = [count for count in (24, 48, 96, 288) if abs(numbers.max() - count) <= count / 24]
    if "hour" not in parts and not counts:
        raise InputError(table.path, f'"{name}" does not show how many there are in a day; give whole days')
    count = 24 if "hour" in parts else counts[0]
    if numbers.min() == 0:
        return replace(stamps, seconds=stamps.seconds + numbers * DAY / count)
    if not (label or numbers.max() >= count - count / 24 or side_in(name)):
        advice = (
            'add label = "end" if hour 1 is from 00:00 to 01:00, or label = "start" if it starts at 01:00'
        )
        raise ParameterError("label", f"{table.path.name} has neither an hour 0 nor an hour 24; {advice}")
    if numbers.max() < count and (label or side_in(name)) == "start":
        return replace(stamps, seconds=stamps.seconds + numbers * DAY / count)
    since = (numbers - 1) * DAY / count
    notes = (*stamps.notes, f'"{name}" 1 starts at midnight')
    return replace(stamps, seconds=stamps.seconds + since, notes=notes, since_midnight=since)


def _counted(table: Sheet, column: int) -> Stamps:
    """Returns times that are plain numbers: dates without marks, Unix times, or times since the start."""
    numbers = table.numbers(column)
    heading = table.header[column]
    name = plain_name(heading)
    unit = split_heading(heading)[1]
    is_unix = bool(re.search(SINCE_1970, heading.lower()))
    if name not in TIME_NAMES and not is_unix:
        _refuse_unread_dates(table)
    stamps = Stamps(table, [column], numbers, is_calendar=False)
    stamps.refuse(np.flatnonzero(np.isnan(numbers)), "is neither seconds nor a date such as 2024-06-30T13:00")
    seconds = _unpacked(table, column)
    if seconds is not None:
        return Stamps(table, [column], seconds)
    if is_unix or (name in TIME_NAMES and (unit is None or zone_in_heading(unit))):
        for per_second in (1, 1e3, 1e6, 1e9):
            if numbers.min() / per_second > 9e8 and numbers.max() / per_second < 4e9:
                return Stamps(table, [column], numbers / per_second, True, True, ("Unix times",))
    if name not in TIME_NAMES:
        advice = 'if it is, head it "time" (for seconds) or, say, "time [h]"; if not, head the one that is'
        raise InputError(table.path, f'the first column, "{heading}", is not known to be time; {advice}')
    return replace(stamps, seconds=_in_seconds(table, heading, numbers))


def _refuse_unread_dates(table: Sheet) -> None:
    """Raises InputError if a column seems to hold dates, although none was found that can be read."""
    for column in range(len(table.header)):
        if re.match(LIKE_DATE, table.cell(0, column)) and not table.has_numbers(column):
            raise InputError(table.place(0), f'the time "{table.cell(0, column)}" {_NO_TIME}')


def _in_seconds(table: Sheet, heading: str, numbers: Array) -> Array:
    """Returns times since the run's start in seconds, from the unit that their heading states, if any."""
    unit = split_heading(heading)[1]
    is_days = unit is None and 30_000 < numbers.min() < numbers.max() < 60_000
    if is_days and np.abs(np.diff(numbers)).min() <= 1:
        advice = f'format them as dates or, if they are seconds, head them "{plain_name(heading)} [s]"'
        raise InputError(table.place(0), f"these times look like a spreadsheet's count of days; {advice}")
    if unit and heading.isupper():
        unit = unit.lower()
    try:
        return numbers * conversion(parse_unit(unit or "s"), parse_unit("s"))[0]
    except UnitError as error:
        raise InputError(table.path, f'the time column "{heading}": {error}') from None


def _unpacked(table: Sheet, column: int) -> Array | None:
    """Returns the seconds since 1970 of times such as 2025063013, or None unless every row has one."""
    if not re.match(_PACKED, table.cell(0, column)) or not matches(table.texts(column), _PACKED).all():
        return None
    digits = pc.utf8_rpad(table.texts(column), 14, "0")
    seconds = parse(pc.replace_substring_regex(digits, _PACKED, r"\1-\2-\3 \4:\5:\6"), None).seconds
    return None if np.isnan(seconds).any() else seconds
