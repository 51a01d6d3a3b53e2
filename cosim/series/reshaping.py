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
    """Yields the tables that lie side by side in one, which is usually just itself.

    After a table's values, another starts at dates that have the same heading or fill other rows.
    """
    firsts = [0]  # the first column of each table
    dated = None  # the last table's column of dates
    has_values = False
    for column, heading in enumerate(table.header):
        cell = table.cell(0, column)
        if not is_date(cell):
            has_values |= dated is not None and is_number(cell)
        elif dated is None:
            dated = column
        elif has_values and (heading == table.header[dated] or _ends_elsewhere(table, dated, column)):
            firsts.append(column)
            dated = column
            has_values = False
    if len(firsts) == 1 or not has_values:
        yield table
        return
    for first, last in pairwise([*firsts, len(table.header)]):
        columns = [table.texts(column) for column in range(first, last)]
        is_filled = np.logical_or.reduce([matches(column, ".") for column in columns])
        yield table.remade(table.header[first:last], columns, table.lines).taken(np.flatnonzero(is_filled))


def _ends_elsewhere(table: Sheet, one: int, other: int) -> bool:
    return bool(table.cell(-1, one)) != bool(table.cell(-1, other))


def unfolded(table: Sheet) -> Sheet | None:
    """Returns a table with a row for each time, or None if the headings of this one are no times.

    They may be times of day, the numbers of a day's intervals, or dates.
    """
    found = _matching(table, _TIME_OF_DAY)
    if len(found) >= 23:
        minutes = np.array([60 * int(match[1]) + int(match[2]) for match in found.values()])
        length, rest = divmod(1440, len(found))
        if minutes[0] not in (0, length) or (np.diff(minutes) % 1440 != length).any() or rest:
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
    tried = (re.fullmatch(pattern, heading) for heading in table.header)
    return {column: found for column, found in enumerate(tried) if found}


def _melted(table: Sheet, columns: list[int], heading: str, times: list[str], note: str) -> Sheet:
    """Returns a table with a row for each cell of these `columns`, whose `times` go under `heading`."""
    count = len(table.lines)
    others = sorted(set(range(len(table.header))) - set(columns))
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
