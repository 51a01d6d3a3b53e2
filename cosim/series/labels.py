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
    side: str
    reason: str = ""
    is_doubtful: bool = False


def stated_label(stamps: Stamps) -> Label | None:
    if stamps.side:
        return Label(*stamps.side)
    if side := side_in(stamps.heading):
        return Label(side, f'they are headed "{stamps.heading}"' * (side == "end"))
    return None


def label_by_register(
    table: Sheet, rows: np.ndarray, others: list[int], values: Array
) -> tuple[Label | None, bool]:
    """A meter is read at the row's time. So it shows whether the row's energy came before or after.

    `rows` are oldest first, and the meter may be in any of the columns `others`.
    Also returns whether the values are its very rises, and so energies."""
    sample, values = table.taken(rows[:_SAMPLE]), values[:_SAMPLE]
    for other in others if len(rows) > 8 else ():
        with suppress(InputError), np.errstate(all="ignore"):
            rises = np.diff(sample.numbers(other))
            known = ~np.isnan(rises + values[1:] + values[:-1])
            if (rises[known] < 0).sum() > known.sum() / 100 or (known := known & (rises > 0)).sum() < 8:
                continue
            rises, fits = rises[known], []
            for energies in (values[:-1][known], values[1:][known]):
                scaled = energies * np.median(rises / energies)
                fits.append(np.mean(np.abs(rises - scaled) <= 0.05 * rises))
            if max(fits) > 0.8 and max(fits) > min(fits) + 0.2:
                side, word = ("end", "to") if fits[1] > fits[0] else ("start", "from")
                reason = f'each value is the rise of "{table.header[other]}" {word} its row'
                return Label(side, reason), abs(rises.sum() / values[1:][known].sum() - 1) < 0.1
    return None, False


def label_by_span(stamps: Stamps, local: tzinfo | None) -> Label | None:
    """Exports cover whole days. So times that run from 00:15 to 00:00 are ends."""
    seconds = stamps.seconds if stamps.totals is None else stamps.seconds[~stamps.totals]
    if not stamps.is_calendar or len(seconds) < 3:
        return None
    rows = [int(np.argmax(stamps.seconds == extreme)) for extreme in (seconds.min(), seconds.max())]
    views = [[_as_written(stamps, row) for row in rows]]
    if stamps.is_zoned and local:
        moments = [datetime.fromtimestamp(stamps.seconds[row], UTC).astimezone(local) for row in rows]
        views.append([moment.replace(tzinfo=UTC).timestamp() % DAY for moment in moments])
    if any(first == 0 for first, _ in views):
        return None
    steps = np.diff(np.unique(seconds[:_SAMPLE]))
    if len(steps) < 2 or np.mean(steps == (step := np.median(steps))) < 0.8:
        return None
    if step > DAY / 4 or any(last == DAY - step for _, last in views):
        return None
    for is_sure in (True, False):
        for first, last in views:
            signs = (first == step, last == 0)
            if all(signs) if is_sure else any(signs) and np.ptp(seconds) > DAY:
                return Label("end", f"they run from {_clock(first)} to {_clock(last)}", not is_sure)
    return None


def _as_written(stamps: Stamps, row: int) -> float:
    """The time of day."""
    written = re.search(r"(\d\d?):(\d\d)(?::(\d\d))?", stamps.shown(row)) if stamps.is_zoned else None
    if written:
        return float(np.dot([int(part) for part in written.groups("0")], (3600, 60, 1)) % DAY)
    return float(stamps.seconds[row] % DAY)


def _clock(seconds: float) -> str:
    return f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}"
