"""Passes the recorded rows on in chunks."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cosim.master.plan import Plan
from fmus.declaration import Array


@dataclass(frozen=True)
class Chunk:
    """Consecutive steps: for each signal its value at their `ticks`, which are one more than the steps.

    A mean is that of the step which ends there.
    """

    ticks: Array
    signals: Array  # by column, then time
    texts: Sequence[str]  # which the values of string columns number

    def on_rows(self, number: int, *, is_mean: bool) -> Array:
        """Returns a column's value for each tick but the last. A mean is on the row where its step starts."""
        return self.signals[number, 1:] if is_mean else self.signals[number, :-1]


Observer = Callable[[Chunk], None]
# Observers pay for each chunk, and some for each column of it, so a chunk of many columns is large.
_USUAL_ROWS = 4000
_LEAST_ROWS = 1000  # or else their cost for each row would grow with the number of columns
_LEAST_VALUES = 300_000
_USUAL_VALUES = 8_000_000


class Recorder:
    """Gathers rows into chunks for the observers.

    Each chunk begins with the last row of the one before. The last chunk has a step of no length."""

    def __init__(self, plan: Plan, observers: Sequence[Observer]) -> None:
        self._observers = observers
        self._means = [1 + number for number, column in enumerate(plan.columns) if column.is_mean]
        width = 1 + len(plan.columns)
        enough = plan.stop // plan.ticks(plan.clock.step) + len(plan.stops) + 3  # for the whole run
        usual = min(max(_USUAL_ROWS, _LEAST_VALUES // width), _USUAL_VALUES // width)
        self._chunk_rows = min(max(usual, _LEAST_ROWS), enough)
        self._columns = np.empty((width, self._chunk_rows))  # the chunk that is being filled
        self._filled = 0
        self.texts: list[str] = []
        self.rows = 0
        self.seconds = 0.0  # spent in the observers

    def add(self, rows: Array) -> None:
        """Takes further rows.

        Chunks end at the same rows however these come in, so that sums over them always round alike."""
        while len(rows):
            part, rows = np.split(rows, [self._columns.shape[1] - self._filled])
            self._columns[:, self._filled : self._filled + len(part)] = part.T
            self._filled += len(part)
            self.rows += len(part)
            if self._filled == self._columns.shape[1]:
                self._pass_on(self._chunk_rows)

    def finish(self) -> None:
        """Passes on the remaining rows, and then the last row by itself, with NaN for its means."""
        if self.rows:
            self._pass_on(1)
            self._columns[:, 1] = self._columns[:, 0]
            self._columns[self._means, 1] = np.nan
            self._filled = 2
            self._pass_on(0)

    def _pass_on(self, room: int) -> None:
        """Shows the observers the present chunk, and starts one with `room` for so many further rows.

        That is a new array, as observers may keep a chunk."""
        columns = self._columns[:, : self._filled]
        self._columns = np.empty((len(columns), 1 + room))
        self._columns[:, 0] = columns[:, -1]
        self._filled = 1
        if columns.shape[1] < 2:  # it has no step
            return
        began = time.perf_counter()
        for observer in self._observers:
            observer(Chunk(columns[0], columns[1:], self.texts))
        self.seconds += time.perf_counter() - began
