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


Observer = Callable[[Chunk], None]
# Observers pay for each chunk, and some for each column of it, so a chunk of many columns is large.
_LEAST_ROWS, _LEAST_VALUES, _MOST_VALUES = 4000, 300_000, 8_000_000


class Recorder:
    """Each chunk begins with the last row of the one before. The last chunk has a step of no length."""

    def __init__(self, plan: Plan, observers: Sequence[Observer]) -> None:
        self._observers = observers
        self._means = [1 + number for number, column in enumerate(plan.columns) if column.is_mean]
        self._last = np.empty((1 + len(plan.columns), 0))
        self._waiting: list[Array] = []
        self._passed, width = 0, len(self._last)
        self._chunk_rows = min(max(_LEAST_ROWS, _LEAST_VALUES // width), _MOST_VALUES // width)
        self.texts: list[str] = []
        self.rows = 0
        self.seconds = 0.0  # spent in the observers

    def add(self, rows: Array) -> None:
        """Chunks end at the same rows however these come in, so that sums over them always round alike."""
        while len(rows) >= (room := self._passed + self._chunk_rows - self.rows):
            self._waiting.append(rows[:room].T)
            self.rows, rows = self.rows + room, rows[room:]
            self._pass_on()
        self.rows += len(rows)
        self._waiting.append(rows.T.copy())

    def finish(self) -> None:
        self._pass_on()
        end = self._last.copy()
        end[self._means] = np.nan
        self._waiting.append(end)
        self._pass_on()

    def _pass_on(self) -> None:
        parts, self._waiting, self._passed = [self._last, *self._waiting], [], self.rows
        columns = np.empty((len(self._last), sum(part.shape[1] for part in parts)))
        np.concatenate(parts, axis=1, out=columns)
        self._last = columns[:, -1:]
        began = time.perf_counter()
        for observer in self._observers if columns.shape[1] > 1 else ():
            observer(Chunk(columns[0], columns[1:], self.texts))
        self.seconds += time.perf_counter() - began
