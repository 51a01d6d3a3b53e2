"""Whether a file's times mark the start or the end of each interval, from the evidence in it."""

import re
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.series.sheet import Sheet
from cosim.series.stamps import DAY, Stamps
from cosim.series.time_columns import side_in
from fmus.declaration import Array

_SAMPLE = 2000  # rows


class Label(NamedTuple):
    """Which `side` of its interval a row's time marks: "start", "middle" or "end"."""

    side: str
    reason: str = ""
    is_doubtful: bool = False


def stated_label(stamps: Stamps) -> Label | None:
    """Returns the label that the times or their heading state, or None if they state none."""
    if stamps.side:
        return Label(*stamps.side)
    if side := side_in(stamps.heading):
        return Label(side, f'they are headed "{stamps.heading}"' if side == "end" else "")
    return None


def label_by_register(
    table: Sheet, rows: np.ndarray, others: list[int], values: Array
) -> tuple[Label | None, bool]:
    """Returns the label that a meter beside the values shows, and whether they are its very rises.

    A meter is read at the row's time, so it shows whether the row's energy came before or after. `rows` are
    oldest first, and the meter may be in any of the columns `others`.
    """
    if len(rows) <= 8:
        return None, False
    sample = table.taken(rows[:_SAMPLE])
    for other in others:
        with suppress(InputError), np.errstate(all="ignore"):
            side, is_rise = _side_by_register(sample.numbers(other), values[:_SAMPLE])
            if side:
                word = "to" if side == "end" else "from"
                return Label(
                    side, f'each value is the rise of "{table.header[other]}" {word} its row'
                ), is_rise
    return None, False


def _side_by_register(counts: Array, values: Array) -> tuple[str | None, bool]:
    """Returns the side on which the values follow a meter's rises, if any, and whether they equal them."""
    rises = np.diff(counts)
    known = ~np.isnan(rises + values[1:] + values[:-1])
    rising = known & (rises > 0)
    if (rises[known] < 0).sum() > known.sum() / 100 or rising.sum() < 8:
        return None, False
    rises = rises[rising]

    def share_that_fits(energies: Array) -> float:
        scaled = energies * np.median(rises / energies)
        return float(np.mean(np.abs(rises - scaled) <= 0.05 * rises))

    as_starts = share_that_fits(values[:-1][rising])
    as_ends = share_that_fits(values[1:][rising])
    worse, better = sorted([as_starts, as_ends])
    if better <= 0.8 or better <= worse + 0.2:
        return None, False
    side = "end" if as_ends > as_starts else "start"
    return side, abs(rises.sum() / values[1:][rising].sum() - 1) < 0.1


def label_by_span(stamps: Stamps, local: tzinfo | None) -> Label | None:
    """Returns the label "end" for times such as 00:15 to 00:00, as exports cover whole days, or else None."""
    seconds = stamps.seconds if stamps.totals is None else stamps.seconds[~stamps.totals]
    if not stamps.is_calendar or len(seconds) < 3:
        return None
    rows = [int(np.argmax(stamps.seconds == extreme)) for extreme in (seconds.min(), seconds.max())]
    # The first and the last time of day: as they are written, and by the local clock.
    views = [[_as_written(stamps, row) for row in rows]]
    if stamps.is_zoned and local:
        moments = [datetime.fromtimestamp(stamps.seconds[row], UTC).astimezone(local) for row in rows]
        views.append([moment.replace(tzinfo=UTC).timestamp() % DAY for moment in moments])
    if any(first == 0 for first, _ in views):
        return None
    step = _regular_step(seconds)
    if step is None or step > DAY / 4 or any(last == DAY - step for _, last in views):
        return None
    sure = [(first, last) for first, last in views if first == step and last == 0]
    likely = [(first, last) for first, last in views if first == step or last == 0]
    if not sure and not (likely and np.ptp(seconds) > DAY):
        return None
    first, last = (sure or likely)[0]
    return Label("end", f"they run from {_clock(first)} to {_clock(last)}", is_doubtful=not sure)


def _regular_step(seconds: Array) -> float | None:
    """Returns the seconds between most of the first rows, or None if they keep to no step."""
    steps = np.diff(np.unique(seconds[:_SAMPLE]))
    if len(steps) < 2:
        return None
    step = float(np.median(steps))
    return step if np.mean(steps == step) >= 0.8 else None


def _as_written(stamps: Stamps, row: int) -> float:
    """Returns a row's time of day as it is written, in seconds."""
    written = re.search(r"(\d\d?):(\d\d)(?::(\d\d))?", stamps.shown(row)) if stamps.is_zoned else None
    if written:
        return float(np.dot([int(part) for part in written.groups("0")], (3600, 60, 1)) % DAY)
    return float(stamps.seconds[row] % DAY)


def _clock(seconds: float) -> str:
    return f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}"
