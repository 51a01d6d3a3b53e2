"""Lines the recorded values up in time, and passes them on in chunks."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosim.master.plan import Plan
from fmus.declaration import Array


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows. An instant is on its own row, and a mean on the row where its step starts."""

    ticks: NDArray[np.int64]
    values: Array
    durations: Array  # of the step that starts on each row, in seconds: 0 on the last row of a run
    texts: Sequence[str]  # which the values of string columns number


Observer = Callable[[Chunk], None]


class Recorder:
    """The loop records a mean when its step ends, so each row waits here for the next."""

    def __init__(self, plan: Plan, observers: Sequence[Observer]) -> None:
        self._observers = observers
        self._rate = plan.ticks_per_second
        self._means = np.flatnonzero([column.is_mean for column in plan.columns])
        self._waiting = np.empty((0, 1 + len(plan.columns)))
        self.texts: list[str] = []
        self.rows = 0
        self.seconds = 0.0  # spent in the observers

    def add(self, rows: Array) -> None:
        self.rows += len(rows)
        self._pass_on(np.concatenate([self._waiting, rows]))

    def finish(self) -> None:
        end = np.full_like(self._waiting, np.nan)
        end[:, 0] = self._waiting[:, 0]
        self._pass_on(np.concatenate([self._waiting, end]))

    def _pass_on(self, rows: Array) -> None:
        self._waiting = rows[-1:].copy()
        if len(rows) < 2:
            return
        values = rows[:-1, 1:]
        values[:, self._means] = rows[1:, 1 + self._means]
        chunk = Chunk(rows[:-1, 0].astype(np.int64), values, np.diff(rows[:, 0]) / self._rate, self.texts)
        began = time.perf_counter()
        for observer in self._observers:
            observer(chunk)
        self.seconds += time.perf_counter() - began
