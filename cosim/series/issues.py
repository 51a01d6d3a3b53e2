"""A table of forecasts, with a column for the time at which each row was issued."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.series.events import column_for, refuse, times_in
from cosim.series.headings import choose, split_heading
from cosim.series.meter_formats import Channels
from cosim.series.sheet import Sheet
from cosim.series.timestamps import TimeOptions
from fmus.declaration import Array

_SHIFTS = {"start": 0, "middle": 0.5, "end": 1}  # where in its interval a row's time is


class Issues:
    """The forecasts in a table, whose rows have a time of issue, a time that they are for, and values.

    Times are in seconds since 1970.
    """

    def __init__(
        self, path: Path, sheet: Sheet | Channels, issued: str, column: str | None, keys: TimeOptions
    ) -> None:
        if not isinstance(sheet, Sheet):
            raise InputError(path, "this is a meter's file; give a table with a column of issue times")
        first = column_for(sheet, "issued", issued, ())
        others = {number: name for number, name in enumerate(sheet.header) if name and number != first}
        numeric = {number: name for number, name in others.items() if sheet.has_numbers(number)}
        if not numeric or len(numeric) == len(others):
            needs = "a column of dates with times, and one of plain numbers with the unit in its heading"
            raise InputError(path, f'beside "{issued}" it needs {needs}')
        second = min(others.keys() - numeric.keys())
        chosen = choose(path, numeric, column, sheet.assumed_encoding)
        self.heading = sheet.header[chosen]
        self.unit = split_heading(self.heading)[1]
        self._issued, self._times = times_in(sheet, (first, second), keys)
        self._values = _numbers(sheet, chosen)
        self._shift = _SHIFTS[keys.label or "start"]
        self._order = np.lexsort((self._times, self._issued))
        steps = np.diff(self._times[self._order])
        is_same_issue = np.diff(self._issued[self._order]) == 0
        is_twice = np.zeros(len(self._values), bool)
        is_twice[self._order[1:][is_same_issue & (steps == 0)]] = True
        advice = (
            "if the clocks went back then, write the times with UTC offsets; or else remove one of the rows"
        )
        refuse(sheet, second, is_twice, f"is in this issue twice; {advice}")
        self._usual = _usual_interval(steps, is_same_issue)

    def __iter__(self) -> Iterator[tuple[float, Array, Array]]:
        """Yields each issue's time, the edges of its intervals, and their values, from the first issue on."""
        for rows in np.split(self._order, np.flatnonzero(np.diff(self._issued[self._order])) + 1):
            times = self._times[rows]
            lengths = np.diff(times) if len(times) > 1 else np.array([self._usual])
            padded = np.concatenate([[times[0] - lengths[0]], times, [times[-1] + lengths[-1]]])
            edges = padded[1:] - self._shift * np.diff(padded)
            yield float(self._issued[rows[0]]), edges, self._values[rows]


def _numbers(sheet: Sheet, column: int) -> Array:
    """Returns a column's numbers, with NaN for an empty cell. Any other text is refused."""
    values = sheet.numbers(column)
    is_text = np.zeros(len(values), bool)
    for row in np.flatnonzero(~np.isfinite(values)):
        is_text[row] = bool(sheet.cell(int(row), column).strip())
    refuse(sheet, column, is_text, "is no number; correct it, or leave the cell empty")
    return values


def _usual_interval(steps: Array, is_same_issue: np.ndarray) -> float:
    """Returns the seconds for which an issue's only row holds: as in other issues, or else between issues."""
    if is_same_issue.any():
        return float(np.median(steps[is_same_issue]))
    between = np.abs(steps[steps != 0])
    return float(np.median(between)) if len(between) else 3600.0
