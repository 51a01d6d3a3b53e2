"""Puts a file's rows in order of time, with one row for each time."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.series.values import Readings
from cosim.series.zones import is_newest_first
from fmus.declaration import Array

Jumps = tuple[tuple[int, float], ...]  # rows at a repeated time, each with the value just before it


class OrderedRows(NamedTuple):
    """The rows that count, oldest first, and what the user is to be told about the others."""

    rows: np.ndarray
    jumps: Jumps
    notes: list[str]
    warnings: list[str]


def ordered_rows(readings: Readings, may_jump: bool) -> OrderedRows:
    """Returns one row for each time, oldest first. Raises InputError where two rows contradict each other.

    If the series `may_jump`, neighbouring rows with one time are the values before and after a jump.
    """
    rows = np.arange(len(readings.values), dtype=np.int32)
    if is_newest_first(readings.times.seconds):
        rows = rows[::-1]
    jumps: Jumps = ()
    if may_jump:
        rows, jumps = _without_jumps(readings, rows)
    notes, warnings = [], []
    times = readings.times.seconds[rows]
    goes_back = times[1:] < times[:-1]
    if readings.times.is_calendar and goes_back.any():
        notes.append(f"rows put in order of time, from {_line(readings, rows[1 + goes_back.argmax()])} on")
        order = np.argsort(times, kind="stable")
        rows, times = rows[order], times[order]
    is_again = times[1:] == times[:-1]
    if is_again.any():
        if readings.on_change:
            rows = rows[np.append(~is_again, True)]
        elif readings.times.is_calendar:
            rows, copies = _without_copies(readings, rows, times)
            if copies:
                what = f"rows that repeat another are left out ({copies}); check its timezone"
                warnings.append(f"{readings.path.name}: {what}")
        times = readings.times.seconds[rows]
    _require_rising(readings, rows, times)
    if jumps:
        notes.append(f"a repeated time is a jump ({len(jumps)})")
    return OrderedRows(rows, jumps, notes, warnings)


def _without_jumps(readings: Readings, rows: np.ndarray) -> tuple[np.ndarray, Jumps]:
    """Returns the rows with only the last of neighbours that have one time, and those jumps."""
    times, values = readings.times.seconds[rows], readings.values[rows]
    is_again = (times[1:] == times[:-1]) & ~np.isnan(values[1:] + values[:-1])
    firsts, lasts = np.flatnonzero(np.diff(is_again, prepend=False, append=False)).reshape(-1, 2).T
    jumps = tuple(zip(rows[lasts].tolist(), values[firsts].tolist(), strict=True))
    return rows[np.append(~is_again, True)], jumps


def _without_copies(readings: Readings, rows: np.ndarray, times: Array) -> tuple[np.ndarray, int]:
    """Drops rows that repeat a time and are empty or equal. Returns the rest, and how many were equal."""
    is_again = times[1:] == times[:-1]
    values = readings.values[rows]
    is_empty = np.isnan(values) & ~np.isin(rows, list(readings.unreadable))
    order = np.lexsort((is_empty, times))
    rows, values, is_empty = rows[order], values[order], is_empty[order]
    is_copy = is_again & (values[1:] == values[:-1])
    # Rows of two series are equal by chance now and then. True copies are few, or explain every repeat.
    are_few = is_copy.sum() <= len(rows) / 100
    explain_all = is_copy.sum() == (is_again & ~is_empty[1:]).sum() > 10
    is_copy &= are_few or explain_all
    return rows[np.append(True, ~is_copy & ~(is_again & is_empty[1:]))], int(is_copy.sum())


def _require_rising(readings: Readings, rows: np.ndarray, times: Array) -> None:
    wrong = times[1:] <= times[:-1]
    if wrong.any():
        first, second = rows[wrong.argmax() :][:2]
        problem = f"this row's time is repeated or out of order, against {_line(readings, first)}"
        advice = _advice_on_repeats(readings, times, wrong)
        raise InputError(readings.place(second), f"{problem}; {advice}")
    if len(rows) < 2 and readings.lengths is None:
        raise InputError(readings.path, "a time series needs at least two rows, to show its interval")


def _advice_on_repeats(readings: Readings, times: Array, is_repeat: np.ndarray) -> str:
    """Removing a row is right only for a stray one, and another zone only in a night when clocks go back."""
    repeats = times[1:][is_repeat]
    if len(repeats) > 3 and len(np.unique(repeats // 3600)) > max(2, len(np.unique(times // 3600)) / 20):
        return "many times repeat: keep the rows of one series, or add AM and PM if the times lack them"
    zone = readings.times.zone
    if zone is not None:
        moment = datetime.fromtimestamp(repeats[0], zone)
        is_known = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
        if not is_known and moment.month in (3, 4, 9, 10, 11) and not 4 < moment.hour < 23:
            return (
                f"the clocks of {zone} do not go back then: if those of the file did, give their zone with "
                "the key timezone; or else remove one row"
            )
    return "correct its time or, if it is a second reading of the same interval, remove one row"


def _line(readings: Readings, row: int) -> str:
    """Returns a row's place without the file's name, as "line 12"."""
    return readings.place(row).rpartition(", ")[2]
