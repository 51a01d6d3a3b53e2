"""From readings to the intervals for which they hold."""

from dataclasses import replace
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from cosim.clock import show_duration
from cosim.errors import InputError
from cosim.series.recording import SHORT_GAP, Recording
from cosim.series.registers import looks_cumulative, only_happens_to_rise, unwound
from cosim.series.values import Readings, is_amount
from cosim.series.zones import is_newest_first
from fmus.declaration import Array
from fmus.errors import ParameterError
from fmus.units import parse_unit, unit_named

_GAP = 1.5  # times the usual interval; months and 25-hour days stay below it
_ROUND_INTERVALS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 86400])


def _oldest_first(readings: Readings) -> np.ndarray:
    rows = np.arange(len(readings.values), dtype=np.int32)
    return rows[::-1] if is_newest_first(readings.times.seconds) else rows


def _without_jumps(readings: Readings, rows: np.ndarray) -> tuple[np.ndarray, tuple[tuple[int, float], ...]]:
    """Of neighbouring rows with one time, the last stays. It is listed with the first one's value."""
    times, values = readings.times.seconds[rows], readings.values[rows]
    is_again = (times[1:] == times[:-1]) & ~np.isnan(values[1:] + values[:-1])
    firsts, lasts = np.flatnonzero(np.diff(is_again, prepend=False, append=False)).reshape(-1, 2).T
    return rows[np.append(~is_again, True)], tuple(
        zip(rows[lasts].tolist(), values[firsts].tolist(), strict=True)
    )


def _in_order(readings: Readings, rows: np.ndarray) -> tuple[np.ndarray, tuple[str, ...], tuple[str, ...]]:
    """These rows, oldest first and one for each time; notes; and warnings."""
    times, values, notes, warnings = readings.times.seconds[rows], readings.values[rows], [], []
    if readings.times.is_calendar and (times[1:] < times[:-1]).any():
        row = rows[1 + (times[1:] < times[:-1]).argmax()]
        notes.append(f"rows put in order of time, from {_line(readings, row)} on")
        order = np.argsort(times, kind="stable")
        rows, times, values = rows[order], times[order], values[order]
    if (is_again := times[1:] == times[:-1]).any():
        if readings.on_change:
            rows = rows[np.append(~is_again, True)]
        elif readings.times.is_calendar:
            is_empty = np.isnan(values) & ~np.isin(rows, list(readings.unreadable))
            order = np.lexsort((is_empty, times))
            rows, values, is_empty = rows[order], values[order], is_empty[order]
            is_copy = is_again & (values[1:] == values[:-1])
            is_copy &= (
                is_copy.sum() <= len(rows) / 100 or is_copy.sum() == (is_again & ~is_empty[1:]).sum() > 10
            )
            rows = rows[np.append(True, ~is_copy & ~(is_again & is_empty[1:]))]
            what = f"rows that repeat another are left out ({is_copy.sum()}); check its timezone"
            warnings += [f"{readings.path.name}: {what}"] * bool(is_copy.any())
        times = readings.times.seconds[rows]
    if (wrong := times[1:] <= times[:-1]).any():
        first, second = rows[wrong.argmax() :][:2]
        problem = f"this row's time is repeated or out of order, against {_line(readings, first)}"
        advice = _advice_on_repeats(readings, times, wrong)
        raise InputError(readings.place(second), f"{problem}; {advice}")
    if len(rows) < 2 and readings.lengths is None:
        raise InputError(readings.path, "a time series needs at least two rows, to show its interval")
    return rows, tuple(notes), tuple(warnings)


def _advice_on_repeats(readings: Readings, times: Array, is_repeat: np.ndarray) -> str:
    """Removing a row is right only for a stray one, and another zone only in a night when clocks go back."""
    repeats = times[1:][is_repeat]
    if len(repeats) > 3 and len(np.unique(repeats // 3600)) > max(2, len(np.unique(times // 3600)) / 20):
        return "many times repeat: keep the rows of one series, or add AM and PM if the times lack them"
    if (zone := readings.times.zone) is not None:
        moment = datetime.fromtimestamp(repeats[0], zone)
        is_known = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
        if not is_known and moment.month in (3, 4, 9, 10, 11) and not 4 < moment.hour < 23:
            return (
                f"the clocks of {zone} do not go back then: if those of the file did, give their zone with "
                "the key timezone; or else remove one row"
            )
    return "correct its time or, if it is a second reading of the same interval, remove one row"


def _line(readings: Readings, row: int) -> str:
    return readings.place(row).rpartition(", ")[2]


def _usual(steps: Array, is_calendar: bool) -> tuple[float, bool]:
    """The interval, and whether the rows keep to it. One that a logger only aims at is rounded."""
    if steps.min() == steps.max():
        return float(steps[0]), True
    interval = float(np.sort(steps)[(len(steps) - 1) // 2])
    ratios = steps[:: 1 + len(steps) // 10**6] / interval
    if is_calendar and np.mean(np.abs(ratios - np.rint(ratios)) < 1e-6) < 0.9:
        nearest = float(_ROUND_INTERVALS[np.abs(np.log(_ROUND_INTERVALS / interval)).argmin()])
        return nearest if 1 <= interval < 1.1 * 86400 else interval, False
    return interval, True


def _lengths(steps: Array, usual: float) -> Array:
    """Each row's own interval. A file may change its resolution, which four equal steps in a row show."""
    if (steps == usual).all():
        return np.broadcast_to(usual, len(steps) + 1)
    firsts = np.flatnonzero(np.append(True, steps[1:] != steps[:-1]))
    firsts = firsts[np.diff(firsts, append=len(steps)) >= 4]
    if len(own := np.unique(steps[firsts])) < 2:
        return np.broadcast_to(own[0] if len(own) else usual, len(steps) + 1)
    return np.repeat(steps[firsts], np.diff([0, *firsts[1:], len(steps) + 1]))


def _inserted(array: np.ndarray, places: np.ndarray, values: Any) -> np.ndarray:
    return np.insert(array, places, values) if len(places) else array


def recording_of(
    readings: Readings, unit: str | None, cumulative: bool | None, may_jump: bool = False
) -> Recording:
    """With `cumulative` None, an energy is taken as a meter reading if it looks like one. If it `may_jump`, a
    repeated time is a jump, except among the dates of a meter. Raises UnitError."""
    rows, jumps = _oldest_first(readings), tuple[tuple[int, float], ...]()
    if may_jump and not (readings.times.is_calendar and is_amount(readings.heading, unit)):
        rows, jumps = _without_jumps(readings, rows)
    rows, notes, warnings = _in_order(readings, rows)
    if jumps:
        notes += (f"a repeated time is a jump ({len(jumps)})",)
    if cumulative is None and readings.lengths is None:
        is_energy = parse_unit(unit).kind == "an energy" if unit else True
        is_register = is_energy and looks_cumulative(readings.values[rows], readings.heading)
        if is_register and unit and _are_energies(readings, rows, unit):
            is_register = False
            if not readings.has_both_ends:
                problem = (
                    f'"{readings.heading}" in {readings.path.name} rises, but too slowly for a home\'s meter'
                )
                warnings += (
                    f"{problem}, and is read as energies; confirm or change that with the key cumulative",
                )
    else:
        is_register = bool(cumulative)
    data = _from_register(readings, rows, unit) if is_register else _from_intervals(readings, rows, unit)
    notes, warnings = (*data.notes, *notes, *readings.notes), (*data.warnings, *warnings)
    return replace(data, notes=notes, warnings=warnings, is_register=is_register, jumps=jumps)


def _are_energies(readings: Readings, rows: np.ndarray, unit: str) -> bool:
    kwh = readings.values[rows] * parse_unit(unit).factor / parse_unit("kWh").factor
    hours = float(np.ptp(readings.times.seconds[rows])) / 3600
    return only_happens_to_rise(kwh, hours, readings.heading, readings.has_both_ends)


def _from_intervals(readings: Readings, rows: np.ndarray, unit: str | None) -> Recording:
    times = readings.times.seconds[rows]
    steps, (label, reason, is_doubtful), is_calendar = (
        np.diff(times),
        readings.times.label,
        readings.times.is_calendar,
    )
    if readings.lengths is not None:
        lengths = readings.lengths[rows]
        interval, gaps = (
            float(np.median(lengths)),
            np.flatnonzero(steps > lengths[:-1] + 3600 * (lengths[:-1] >= 86400)),
        )
        edges = _inserted(np.append(times, times[-1] + lengths[-1]), gaps + 1, times[gaps] + lengths[gaps])
        regular = True
    else:
        interval, regular = _usual(steps, is_calendar)
        is_sampled = not regular and not (unit and parse_unit(unit).kind == "an energy")
        # Numbered times may be the breakpoints of a test signal, so only dated rows can have gaps.
        longest = SHORT_GAP * is_sampled if is_calendar and not readings.on_change else np.inf
        lengths = _lengths(steps, interval) if is_calendar else np.full(len(times), interval)
        gaps = np.flatnonzero(steps > max(_GAP * lengths.min(), longest))
        gaps = gaps[steps[gaps] > _GAP * np.maximum(lengths[gaps], lengths[gaps + 1])]
        del steps
        times = times - lengths / 2 if label == "middle" else times
        if label != "end":
            edges = _inserted(
                np.append(times, times[-1] + lengths[-1]), gaps + 1, times[gaps] + lengths[gaps]
            )
        else:
            edges = _inserted(
                np.append(times[0] - lengths[0], times), gaps + 2, times[gaps + 1] - lengths[gaps + 1]
            )
    del times
    values, rows = _inserted(readings.values[rows], gaps + 1, np.nan), _inserted(rows, gaps + 1, -1)
    is_shared = bool(unit and unit_named(unit).kind == "an energy") and _share_repeated_hours(
        edges, values, rows, readings.times.zone
    )
    marking = f"times mark the {label} of each interval" + f", as {reason}" * bool(reason)
    notes = ("at irregular times",) * (not regular) + (marking,) * (label != "start" or bool(reason))
    notes += ("the hour that the clocks repeat is there once, and counts for both",) * is_shared
    doubt = f'{readings.path.name}: {marking}; confirm that with label = "{label}", or give label = "start"'
    return Recording(readings, edges, values, rows, interval, unit, notes, (doubt,) * is_doubtful)


def _share_repeated_hours(edges: Array, energies: Array, rows: np.ndarray, zone: tzinfo | None) -> bool:
    """In place. A meter that writes such an hour once has still counted all of the energy."""
    found = False
    for gap in np.flatnonzero(rows < 0) if zone else ():
        start, stop = edges[gap : gap + 2]
        first = int(np.searchsorted(edges, start - 3600))
        if stop - start == 3600 == start - edges[first] and datetime.fromtimestamp(stop - 1, zone).fold:
            energies[first:gap] /= 2
            energies[gap], rows[gap], found = energies[first:gap].sum(), rows[gap - 1], True
    return found


def _from_register(readings: Readings, rows: np.ndarray, unit: str | None) -> Recording:
    """A meter misses no energy between two readings, however far apart they are."""
    for row, text in readings.unreadable.items():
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
    edges, energies, warnings = readings.times.seconds[rows[known]], np.diff(counts[known]), []
    interval, steps = _usual(np.diff(edges), readings.times.is_calendar)[0], np.diff(edges)
    name = f'"{readings.heading}" in {readings.path.name}'
    if (long := (steps > max(_GAP * interval, 2 * SHORT_GAP)) & (energies > 0)).any():
        warnings.append(
            f"{name}: {energies[long].sum() / energies.sum():.1%} of its energy is spread evenly over times "
            f"without a reading, of up to {show_duration(round(steps[long].max() / 60) * 60)}"
        )
    note = "a meter reading" + f" with {resets} reset{'s' * (resets > 1)}" * bool(resets)
    return Recording(readings, edges, energies, rows[known][1:], interval, unit, (note,), tuple(warnings))
