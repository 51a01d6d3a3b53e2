"""From readings to the intervals for which they hold."""

from dataclasses import replace
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np

from cosim.clock import show_duration
from cosim.errors import InputError
from cosim.series.ordering import ordered_rows
from cosim.series.recording import SHORT_GAP, Recording
from cosim.series.registers import looks_cumulative, only_happens_to_rise, unwound
from cosim.series.values import Readings, is_amount
from fmus.declaration import Array
from fmus.errors import ParameterError
from fmus.units import parse_unit, unit_named

_GAP = 1.5  # times the usual interval; months and 25-hour days stay below it
_ROUND_INTERVALS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 86400])


def _usual(steps: Array, is_calendar: bool) -> tuple[float, bool]:
    """Returns the usual interval, and whether the rows keep to it. One that is only aimed at is rounded."""
    if steps.min() == steps.max():
        return float(steps[0]), True
    interval = float(np.sort(steps)[(len(steps) - 1) // 2])
    ratios = steps[:: 1 + len(steps) // 10**6] / interval
    if is_calendar and np.mean(np.abs(ratios - np.rint(ratios)) < 1e-6) < 0.9:
        nearest = float(_ROUND_INTERVALS[np.abs(np.log(_ROUND_INTERVALS / interval)).argmin()])
        return nearest if 1 <= interval < 1.1 * 86400 else interval, False
    return interval, True


def _lengths(steps: Array, usual: float) -> Array:
    """Returns each row's own interval. A file may change its resolution, which four equal steps show."""
    if (steps == usual).all():
        return np.broadcast_to(usual, len(steps) + 1)
    firsts = np.flatnonzero(np.append(True, steps[1:] != steps[:-1]))
    firsts = firsts[np.diff(firsts, append=len(steps)) >= 4]
    own = np.unique(steps[firsts])
    if len(own) < 2:
        return np.broadcast_to(own[0] if len(own) else usual, len(steps) + 1)
    return np.repeat(steps[firsts], np.diff([0, *firsts[1:], len(steps) + 1]))


def _inserted(array: np.ndarray, places: np.ndarray, values: Any) -> np.ndarray:
    """Inserts as NumPy does, but makes no copy if there is nothing to insert."""
    return np.insert(array, places, values) if len(places) else array


def recording_of(
    readings: Readings, unit: str | None, cumulative: bool | None, may_jump: bool = False
) -> Recording:
    """Returns readings as values over intervals. Raises UnitError.

    With `cumulative` None, an energy is taken as a meter reading if it looks like one. If the series
    `may_jump`, a repeated time is a jump, except among the dates of a meter.
    """
    may_jump = may_jump and not (readings.times.is_calendar and is_amount(readings.heading, unit))
    rows, jumps, notes, warnings = ordered_rows(readings, may_jump)
    if cumulative is None and readings.lengths is None:
        is_register = _is_register(readings, rows, unit, warnings)
    else:
        is_register = bool(cumulative)
    data = _from_register(readings, rows, unit) if is_register else _from_intervals(readings, rows, unit)
    return replace(
        data,
        notes=(*data.notes, *notes, *readings.notes),
        warnings=(*data.warnings, *warnings),
        is_register=is_register,
        jumps=jumps,
    )


def _is_register(readings: Readings, rows: np.ndarray, unit: str | None, warnings: list[str]) -> bool:
    """Returns whether the numbers are those of a meter that counts up, and adds a warning in a close case."""
    if unit and parse_unit(unit).kind != "an energy":
        return False
    if not looks_cumulative(readings.values[rows], readings.heading):
        return False
    if not unit or not _are_energies(readings, rows, unit):
        return True
    if not readings.has_both_ends:
        problem = f'"{readings.heading}" in {readings.path.name} rises, but too slowly for a home\'s meter'
        warnings.append(f"{problem}, and is read as energies; confirm or change that with the key cumulative")
    return False


def _are_energies(readings: Readings, rows: np.ndarray, unit: str) -> bool:
    """Returns whether numbers that rise are the energies of intervals all the same."""
    kwh = readings.values[rows] * parse_unit(unit).factor / parse_unit("kWh").factor
    hours = float(np.ptp(readings.times.seconds[rows])) / 3600
    return only_happens_to_rise(kwh, hours, readings.heading, readings.has_both_ends)


class _Intervals(NamedTuple):
    """The intervals of some rows, with one more for each gap between them."""

    edges: Array
    gaps: np.ndarray  # the positions of the rows that a gap follows
    usual: float  # length, in seconds
    is_regular: bool


def _edges_from_starts(starts: Array, lengths: Array, gaps: np.ndarray) -> Array:
    return _inserted(np.append(starts, starts[-1] + lengths[-1]), gaps + 1, starts[gaps] + lengths[gaps])


def _stated_intervals(starts: Array, lengths: Array) -> _Intervals:
    """Returns the intervals of rows that state their lengths. A day may be an hour longer than it says."""
    gaps = np.flatnonzero(np.diff(starts) > lengths[:-1] + 3600 * (lengths[:-1] >= 86400))
    return _Intervals(_edges_from_starts(starts, lengths, gaps), gaps, float(np.median(lengths)), True)


def _evident_intervals(readings: Readings, rows: np.ndarray, unit: str | None) -> _Intervals:
    """Returns the intervals of rows that have one time each, from the steps between those."""
    is_calendar = readings.times.is_calendar
    times = readings.times.seconds[rows]
    steps = np.diff(times)
    usual, is_regular = _usual(steps, is_calendar)
    is_sampled = not is_regular and not (unit and parse_unit(unit).kind == "an energy")
    # Numbered times may be the breakpoints of a test signal, so only dated rows can have gaps.
    if not is_calendar or readings.on_change:
        longest_hold = np.inf
    elif is_sampled:
        longest_hold = SHORT_GAP
    else:
        longest_hold = 0
    lengths = _lengths(steps, usual) if is_calendar else np.full(len(times), usual)
    gaps = np.flatnonzero(steps > max(_GAP * lengths.min(), longest_hold))
    gaps = gaps[steps[gaps] > _GAP * np.maximum(lengths[gaps], lengths[gaps + 1])]
    del steps  # to save memory
    side = readings.times.label.side
    if side == "middle":
        times = times - lengths / 2
    if side == "end":
        edges = _inserted(
            np.append(times[0] - lengths[0], times), gaps + 2, times[gaps + 1] - lengths[gaps + 1]
        )
    else:
        edges = _edges_from_starts(times, lengths, gaps)
    return _Intervals(edges, gaps, usual, is_regular)


def _from_intervals(readings: Readings, rows: np.ndarray, unit: str | None) -> Recording:
    """Returns the recording of rows that each hold the value of one interval."""
    if readings.lengths is None:
        edges, gaps, usual, is_regular = _evident_intervals(readings, rows, unit)
    else:
        edges, gaps, usual, is_regular = _stated_intervals(
            readings.times.seconds[rows], readings.lengths[rows]
        )
    values = _inserted(readings.values[rows], gaps + 1, np.nan)
    rows = _inserted(rows, gaps + 1, -1)

    notes, warnings = [], []
    if not is_regular:
        notes.append("at irregular times")
    side, reason, is_doubtful = readings.times.label
    marking = f"times mark the {side} of each interval"
    if reason:
        marking += f", as {reason}"
    if side != "start" or reason:
        notes.append(marking)
    if is_doubtful:
        advice = f'confirm that with label = "{side}", or give label = "start"'
        warnings.append(f"{readings.path.name}: {marking}; {advice}")
    zone = readings.times.zone
    if (
        zone
        and unit
        and unit_named(unit).kind == "an energy"
        and _share_repeated_hours(edges, values, rows, zone)
    ):
        notes.append("the hour that the clocks repeat is there once, and counts for both")
    return Recording(readings, edges, values, rows, usual, unit, tuple(notes), tuple(warnings))


def _share_repeated_hours(edges: Array, energies: Array, rows: np.ndarray, zone: tzinfo) -> bool:
    """Fills, in place, each gap that is the second pass of an hour. Returns whether there was any.

    A meter that writes such an hour once has still counted all of the energy, so each pass gets half.
    """
    found = False
    for gap in np.flatnonzero(rows < 0):
        start, stop = edges[gap : gap + 2]
        first = int(np.searchsorted(edges, start - 3600))
        if stop - start == 3600 == start - edges[first] and datetime.fromtimestamp(stop - 1, zone).fold:
            energies[first:gap] /= 2
            energies[gap] = energies[first:gap].sum()
            rows[gap] = rows[gap - 1]
            found = True
    return found


def _from_register(readings: Readings, rows: np.ndarray, unit: str | None) -> Recording:
    """Returns the energies between the readings of a meter, which misses none however far apart they are."""
    if readings.unreadable:
        row, text = next(iter(readings.unreadable.items()))
        raise InputError(
            readings.place(row), f'the meter reading "{text}" is no number; correct it, or empty the cell'
        )
    counts, resets, fall = unwound(readings.values[rows])
    if fall is not None:
        advice = "correct it or, if these are the energies of intervals, add cumulative = false"
        raise InputError(
            readings.place(rows[fall]), f"the meter reading falls here without starting again; {advice}"
        )
    known = ~np.isnan(counts)
    if known.sum() < 2:
        raise ParameterError("cumulative", "a meter needs at least two readings")
    edges = readings.times.seconds[rows[known]]
    energies = np.diff(counts[known])
    steps = np.diff(edges)
    interval, _ = _usual(steps, readings.times.is_calendar)
    warnings = []
    name = f'"{readings.heading}" in {readings.path.name}'
    long = (steps > max(_GAP * interval, 2 * SHORT_GAP)) & (energies > 0)
    if long.any():
        warnings.append(
            f"{name}: {energies[long].sum() / energies.sum():.1%} of its energy is spread evenly over times "
            f"without a reading, of up to {show_duration(round(steps[long].max() / 60) * 60)}"
        )
    note = "a meter reading"
    if resets:
        note += " with 1 reset" if resets == 1 else f" with {resets} resets"
    return Recording(readings, edges, energies, rows[known][1:], interval, unit, (note,), tuple(warnings))
