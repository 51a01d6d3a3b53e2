"""Keeps enough of a run's signals to plot them: the lowest and highest of each stretch of time."""

from typing import Any

import numpy as np

from cosim.clock import wall_clock
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from cosim.reports.figures import extremes, packed
from fmus.arithmetic import DAY
from fmus.declaration import Array

MOST_SIGNALS = 500
LEGIBLE_DAYS = 35  # beyond which single steps merge into a band; signals.js has it too
_POINTS = 360_000  # of 8 bytes each, which keeps a page under 10 MB


def local_time(plan: Plan, seconds: Array) -> Array:
    """Local time in seconds since 1970, or the run's own time if it has no dates."""
    if plan.clock.origin is None:
        return seconds
    return wall_clock(np.rint((plan.clock.origin.timestamp() + seconds) * 1e6) / 1e6, plan.clock.timezone)


class Overview:
    """Watches the columns that `wanted` numbers. `share` is this run's part of the points on a page."""

    def __init__(self, plan: Plan, wanted: list[int], share: float = 1) -> None:
        self._plan, self._wanted = plan, wanted[:MOST_SIGNALS]
        self._most = max(8, min(40_000, int(share * _POINTS / max(len(self._wanted), 1))))
        self._width = 1 if plan.clock.steps < self._most else -(-plan.clock.steps // (self._most // 2 - 3))
        self._pending = np.empty((1 + len(self._wanted), 0))  # times, then signals
        self._kept: list[tuple[Array, Array]] = []

    @property
    def is_thinned(self) -> bool:
        """Whether some steps are left out."""
        return self._width > 1

    def add(self, chunk: Chunk) -> None:
        kept = self._pending.shape[1]
        rows = np.empty((len(self._pending), kept + len(chunk.ticks) - 1))
        rows[:, :kept] = self._pending
        rows[0, kept:] = (self._plan.first + chunk.ticks[:-1]) / self._plan.ticks_per_second
        for row, number in enumerate(self._wanted, 1):
            rows[row, kept:] = chunk.on_rows(number, is_mean=self._plan.columns[number].is_mean)
        whole = (rows.shape[1] - 1) // self._width * self._width  # the last row is always kept
        self._keep(rows[:, :whole], self._width)
        self._pending = rows[:, whole:]

    def _keep(self, rows: Array, width: int) -> None:
        """Keeps the lowest and the highest point of each stretch of `width` rows."""
        if not rows.shape[1]:
            return
        if width == 1:
            self._kept.append((np.broadcast_to(rows[0], rows[1:].shape), rows[1:]))
        else:
            parts = rows[1:].reshape(len(rows) - 1, rows.shape[1] // width, width)
            missing = np.isnan(parts)
            filled = (
                [np.where(missing, end, parts) for end in (np.inf, -np.inf)] if missing.any() else [parts]
            )
            lowest, highest = filled[0].argmin(2), filled[-1].argmax(2)
            places = np.sort(
                np.hstack([each + width * np.arange(parts.shape[1]) for each in (lowest, highest)])
            )
            self._kept.append((rows[0][places], np.take_along_axis(rows[1:], places, 1)))

    def signals(self) -> dict[str, dict[str, Any]]:
        """For signals.js. A time is `origin + x * resolution`. Call it once, after the run."""
        self._keep(self._pending[:, :-1], self._pending.shape[1] - 1)
        self._keep(self._pending[:, -1:], 1)
        if not self._kept:
            return {}
        signals, clock = {}, self._plan.clock
        times, values = (np.hstack(parts) for parts in zip(*self._kept, strict=True))
        for number, seconds, y in zip(self._wanted, times, values, strict=True):
            column, kept = self._plan.columns[number], extremes(y, self._most)
            x = local_time(self._plan, seconds[kept])
            resolution = 1.0 if np.ptp(x) < 4e9 and (x == np.rint(x)).all() else np.ptp(x) / 4e9 or 1.0
            signals[column.name] = {
                "unit": column.unit if column.unit != "1" else None,
                "held": (column.is_mean or column.kind != "real") and not self.is_thinned,
                "place": number,
                "varies": bool(np.fmin.reduce(y) < np.fmax.reduce(y)),
                "dated": clock.origin is not None,
                "origin": float(x.min()),
                "resolution": float(resolution),
                "x": packed(np.rint((x - x.min()) / resolution), "u4")["bdata"],
                "y": packed(y[kept])["bdata"],
            }
        return signals


class DailyMeans:
    """Of some columns in a long run with dates, for the view of it as a whole."""

    def __init__(self, plan: Plan, wanted: list[int]) -> None:
        first, last = local_time(plan, np.array([plan.clock.start, plan.clock.stop], float)) // DAY
        is_long = bool(plan.clock.origin and last - first > LEGIBLE_DAYS and plan.clock.step < DAY)
        self._plan, self._first = plan, first
        self._wanted = wanted if is_long else []
        days = int(last - first + 1) if is_long else 0
        self._sums = np.zeros((1 + len(self._wanted), days))  # the time covered, then each column's area

    def add(self, chunk: Chunk) -> None:
        if not self._wanted:
            return
        seconds = (self._plan.first + chunk.ticks) / self._plan.ticks_per_second
        days = (local_time(self._plan, (seconds[1:] + seconds[:-1]) / 2) // DAY - self._first).astype(int)
        for total, values in zip(self._sums, [1, *chunk.signals[self._wanted, 1:]], strict=True):
            total += np.bincount(days.clip(0, len(total) - 1), np.diff(seconds) * values, len(total))

    def signals(self) -> dict[str, dict[str, Any]]:
        """Like those of an `Overview`, at each day's noon."""
        days = np.flatnonzero(self._sums[0])
        axis = {"held": False, "dated": True, "origin": float(self._first + 0.5) * DAY, "resolution": DAY}
        return {
            self._plan.columns[number].name: axis
            | {"x": packed(days, "u4")["bdata"], "y": packed(total[days] / self._sums[0, days])["bdata"]}
            for number, total in zip(self._wanted, self._sums[1:], strict=True)
        }
