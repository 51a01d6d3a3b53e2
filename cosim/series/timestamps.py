"""The time column of a file."""

from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cosim.errors import InputError
from cosim.series.delimited import Delimited
from cosim.series.headings import split_heading
from fmus.declaration import Array
from fmus.errors import ParameterError
from fmus.units import UnitError, conversion, parse_unit

_TIME_NAMES = ("time", "timestamp", "datetime", "date", "t", "seconds")


def time_column(table: Delimited) -> int:
    """The one with a usual name, or else the first."""
    names = [split_heading(heading)[0].lower() for heading in table.header]
    return next((names.index(name) for name in _TIME_NAMES if name in names), 0)


def read_times(table: Delimited, timezone: tzinfo | None) -> tuple[Array, bool]:
    """Seconds, and whether they count from 1970 (dates) or from the run's time zero (numbers)."""
    column = time_column(table)
    texts = table.texts(column)
    dated = pc.match_substring_regex(texts, r"^\d{4}[-/]\d\d?[-/]\d\d?([T ]|$)").to_numpy()
    if not dated[0]:
        return _elapsed(table, column), False
    zoned = pc.match_substring_regex(texts, r":\d\d(\.\d+)? ?(Z|[-+]\d\d(:?\d\d)?)$").to_numpy()
    try:
        times = pd.DatetimeIndex(texts.cast(pa.timestamp("us", "UTC" if zoned[0] else None)).to_pandas())
    except pa.ArrowInvalid:  # Arrow is fast but strict
        times = pd.DatetimeIndex(
            pd.to_datetime(texts.to_pandas(), format="ISO8601", errors="coerce", utc=True)
        )
        times = times if zoned[0] else times.tz_localize(None)
    _refuse(table, column, times.isna() | ~dated, "is not a date and time such as 2024-06-30T13:00:00+02:00")
    _refuse(table, column, zoned != zoned[0], "and the first row do not both have a UTC offset")
    if not zoned[0]:
        times = _localize(table, column, times, timezone)
    return times.as_unit("us").asi8 / 1e6, True


def _refuse(table: Delimited, column: int, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(table.place(row), f'the time "{table.cell(row, column)}" {problem}')


def _elapsed(table: Delimited, column: int) -> Array:
    numbers = table.numbers(column)
    _refuse(
        table, column, np.isnan(numbers), "is neither seconds nor an ISO 8601 date such as 2024-06-30T13:00"
    )
    name, unit = split_heading(table.header[column])
    if name.lower() not in _TIME_NAMES:
        advice = 'head it "time" (for seconds) or, say, "time [h]"'
        raise InputError(
            table.path, f'the first column, "{table.header[column]}", is not known to be time; {advice}'
        )
    try:
        return numbers * conversion(parse_unit(unit or "s"), parse_unit("s"))[0]
    except UnitError as error:
        raise InputError(table.path, f'the time column "{table.header[column]}": {error}') from None


def _localize(
    table: Delimited, column: int, times: pd.DatetimeIndex, timezone: tzinfo | None
) -> pd.DatetimeIndex:
    if timezone is None:
        advice = 'name their zone, as timezone = "Europe/Berlin", here or under [simulation]'
        raise ParameterError("timezone", f"the times in {table.path.name} have no UTC offset; {advice}")
    # Of a time that the clocks pass twice, the earlier row is the summer one.
    summer = ~times.duplicated(keep="first" if times[0] <= times[-1] else "last")
    local = times.tz_localize(timezone, ambiguous=summer, nonexistent="NaT")
    advice = 'if the logger ignores daylight saving, give its fixed offset, as timezone = "+01:00"'
    _refuse(table, column, local.isna(), f"does not exist in {timezone}, where the clocks skip it; {advice}")
    return local
