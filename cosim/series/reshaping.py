"""Tables that lie side by side, or whose time runs along their rows, as tables with a row for each time."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa

from cosim.errors import InputError
from cosim.series.dates import is_date
from cosim.series.outline import is_number
from cosim.series.sheet import Sheet, matches

VALUES = "value"  # the heading that the cells of such rows get
_TIME_OF_DAY = r"(\d\d?):(\d\d)(?::00)?( ?[-\u2013] ?\d\d?:\d\d(?::\d\d)?)?"
_NUMBERED = r"(?i)(?:h|he|hr|hour|hora|ora|q|p|period|interval)?[ _]?0?([1-9]\d{0,2})"


def side_by_side(table: Sheet) -> Iterator[Sheet]:
    """After its values, another table starts at dates that have the same heading or fill other rows."""
    firsts, dated, has_values = [0], None, False
    for column, heading in enumerate(table.header):
        if not is_date(cell := table.cell(0, column)):
            has_values |= dated is not None and is_number(cell)
        elif dated is None:
            dated = column
        elif has_values and (heading == table.header[dated] or _ends_elsewhere(table, dated, column)):
            firsts, dated, has_values = [*firsts, column], column, False
    if not firsts[1:] or not has_values:
        yield table
        return
    for first, last in pairwise([*firsts, len(table.header)]):
        columns = [table.texts(column) for column in range(first, last)]
        is_filled = np.logical_or.reduce([matches(column, ".") for column in columns])
        yield table.remade(table.header[first:last], columns, table.lines).taken(np.flatnonzero(is_filled))


def _ends_elsewhere(table: Sheet, one: int, other: int) -> bool:
    return bool(table.cell(-1, one)) != bool(table.cell(-1, other))


def unfolded(table: Sheet) -> Sheet | None:
    """If its headings are times: those of a day, the numbers of its intervals, or dates."""
    if len(found := _matching(table, _TIME_OF_DAY)) >= 23:
        minutes = np.array([60 * int(match[1]) + int(match[2]) for match in found.values()])
        length, count = 1440 // len(found), len(found)
        if minutes[0] not in (0, length) or (np.diff(minutes) % 1440 != length).any() or 1440 % count:
            raise InputError(table.path, "the times of day in its header must divide the day evenly")
        starts = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1440, length)]
        return _melted(table, list(found), "start", starts, "a row for each day")
    found = _matching(table, _NUMBERED)
    numbers = [match[1] for match in found.values()]
    if len(found) in (24, 25, 48, 50, 96, 100) and numbers == [str(n + 1) for n in range(len(found))]:
        sheet = _melted(table, list(found), "period", numbers, "a row for each day")
        return sheet.taken(np.flatnonzero(matches(sheet.texts(-1), ".")))
    dated = [column for column, heading in enumerate(table.header) if is_date(heading)]
    if len(dated) > max(2, len(table.header) / 2):
        return _melted(table, dated, "time", [table.header[i] for i in dated], "a column for each time")
    return None


def _matching(table: Sheet, pattern: str) -> dict[int, re.Match[str]]:
    return {i: found for i, heading in enumerate(table.header) if (found := re.fullmatch(pattern, heading))}


def _melted(table: Sheet, columns: list[int], heading: str, times: list[str], note: str) -> Sheet:
    count, others = len(table.lines), sorted(set(range(len(table.header))) - set(columns))
    rows, places = np.divmod(np.arange(count * len(columns)), len(columns))
    cells = pa.chunked_array([chunk for column in columns for chunk in table.texts(column).chunks])
    sheet = table.remade(
        [*(table.header[column] for column in others), heading, VALUES],
        [
            *(table.texts(column).take(rows) for column in others),
            pa.chunked_array([times]).take(places),
            cells.take(places * count + rows),
        ],
        table.lines[rows],
    )
    sheet.notes = [*sheet.notes, note]
    return sheet
