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

_SHIFTS = {"start": 0, "middle": 0.5, "end": 1}


class Issues:
    """Its other columns are the time that a row is for, and values. Times are in seconds since 1970."""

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
        second, chosen = (
            min(others.keys() - numeric.keys()),
            choose(path, numeric, column, sheet.assumed_encoding),
        )
        self.heading, self.unit = sheet.header[chosen], split_heading(sheet.header[chosen])[1]
        self._issued, self._times = times_in(sheet, (first, second), keys)
        self._values, self._shift = sheet.numbers(chosen), _SHIFTS[keys.label or "start"]
        is_text = np.array(
            [bool(sheet.cell(int(row), chosen).strip()) for row in np.flatnonzero(~np.isfinite(self._values))]
        )
        wrong = np.zeros(len(self._values), bool)
        wrong[~np.isfinite(self._values)] = is_text
        refuse(sheet, chosen, wrong, "is no number; correct it, or leave the cell empty")
        self._order = np.lexsort((self._times, self._issued))
        gaps, is_same = np.diff(self._times[self._order]), np.diff(self._issued[self._order]) == 0
        wrong[self._order[1:][is_same & (gaps == 0)]] = True
        advice = (
            "if the clocks went back then, write the times with UTC offsets; or else remove one of the rows"
        )
        refuse(sheet, second, wrong, f"is in this issue twice; {advice}")
        self._usual = float(
            np.median(gaps[is_same] if is_same.any() else np.abs(gaps[gaps != 0]).tolist() or [3600])
        )

    def __iter__(self) -> Iterator[tuple[float, Array, Array]]:
        """Each issue's time, the edges of its intervals, and their values; from the first on."""
        for rows in np.split(self._order, np.flatnonzero(np.diff(self._issued[self._order])) + 1):
            times = self._times[rows]
            lengths = np.diff(times) if len(times) > 1 else np.array([self._usual])
            padded = np.concatenate([[times[0] - lengths[0]], times, [times[-1] + lengths[-1]]])
            edges = padded[1:] - self._shift * np.diff(padded)
            yield float(self._issued[rows[0]]), edges, self._values[rows]
