"""Finds the constant-current curves in a cycler's logs of time, current and voltage."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cosim.energy.cells.curves import column_in, refuse_first
from cosim.errors import InputError
from cosim.series.sheet import Sheet
from cosim.series.stamps import read_stamps
from cosim.series.text import encoding_advice
from fmus.declaration import Array
from fmus.energy.battery.calibration import Measured, MeasuredCurve, slowest
from fmus.wording import show_number

_STEADY = 0.02  # by which a constant current may waver
_AT_CUT_OFF = 0.03  # of the range of voltages


@dataclass(frozen=True)
class Log:
    """The columns of one log."""

    file: Sheet
    seconds: Array
    amperes: Array  # positive when charging
    volts: Array

    def charges(self) -> Array:
        """The Ah since the first row. A row's current is that since the row before, as cyclers log it."""
        return np.append(0, np.cumsum(np.diff(self.seconds) * self.amperes[1:])) / 3600


@dataclass(frozen=True)
class _CutOffs:
    """The lowest and the highest voltage in all of a cell's logs."""

    lowest: float
    highest: float

    @property
    def margin(self) -> float:
        """The volts within which a cell is at a cut-off."""
        return _AT_CUT_OFF * (self.highest - self.lowest)


def read_log(file: Sheet, notes: list[str]) -> Log:
    """The log in a file. Its current may count either way."""
    amperes = _column(file, r"current|amps|^i\b|^i_", "A", "current")
    volts = _column(file, r"volt|^[uv]\b|^[uv]_", "V", "voltage")
    seconds = read_stamps(file, None, None).seconds
    runs_backwards = np.append(False, np.diff(seconds) < 0)
    refuse_first(file, runs_backwards, "the time runs backwards; give the test's total time")
    over_usual = np.maximum(volts, 1e-9) / abs(np.median(volts) or 1)
    is_absurd = ~(np.abs(np.log(over_usual)) < np.log(2.5))
    refuse_first(file, is_absurd, f"{show_number(volts[is_absurd.argmax()])} V cannot be this cell's voltage")
    if np.dot(np.diff(volts), np.sign(amperes[1:])) < 0:  # charging raises the voltage
        amperes = -amperes
        notes.append(f"{file.path.name}: its current is positive when discharging")
    return Log(file, seconds, amperes, volts)


def _column(file: Sheet, pattern: str, unit: str, what: str) -> Array:
    """The numbers of the one column whose heading has this pattern, and no unit of another kind."""
    headed = [column for column, name in enumerate(file.header) if re.search(pattern, name, re.IGNORECASE)]
    converted = [column_in(file, column, unit) for column in headed]
    found = [values for values in converted if values is not None]
    if len(found) != 1:
        problem = f'a log needs one column of {what}, headed like "{what} [{unit}]" or with its own unit'
        raise InputError(file.path, problem + encoding_advice(file.assumed_encoding))
    refuse_first(file, np.isnan(found[0]), f"the {what} is no number")
    return found[0]


def curves_in(logs: Sequence[Log], notes: list[str]) -> tuple[Measured, Measured]:
    """The charge curves and the discharge curves in a cell's logs. Of repeats, the longest counts."""
    cut_offs = _CutOffs(min(log.volts.min() for log in logs), max(log.volts.max() for log in logs))
    charge: dict[float, MeasuredCurve] = {}
    discharge: dict[float, MeasuredCurve] = {}
    for log in logs:
        found = list(_usable_curves(log, cut_offs))
        if not found:
            advice = "a log needs a discharge at constant current from full to the cut-off voltage"
            raise InputError(log.file.path, f"no usable curve was found; {advice}")
        for current, curve in found:
            _keep_longest(charge if current > 0 else discharge, abs(current), curve)
        noun = "curve" if len(found) == 1 else "curves"
        notes.append(f"{log.file.path.name}: {len(found)} constant-current {noun}")

    full = slowest(discharge).end
    from_empty = {
        current: MeasuredCurve(np.maximum(curve.ampere_hours + full, 0), curve.volts)
        for current, curve in charge.items()
    }
    return from_empty, discharge


def _usable_curves(log: Log, cut_offs: _CutOffs) -> Iterator[tuple[float, MeasuredCurve]]:
    """Discharges from full to the cut-off, and charges that follow one, each with its signed current.

    The Ah of both count from full, so those of a charge are negative."""
    charges = log.charges()
    full = None  # what `charges` had when the last discharge began
    for rows in _steady_runs(log):
        current = float(np.median(log.amperes[rows]))
        volts = log.volts[rows]
        ends_empty = volts[-1] < cut_offs.lowest + cut_offs.margin
        ends_full = volts[-1] > cut_offs.highest - cut_offs.margin
        if current < 0 and ends_empty and _starts_full(log, charges, rows, cut_offs):
            full = charges[max(rows.start - 1, 0)]
            yield current, MeasuredCurve(np.append(0, full - charges[rows]), np.append(volts[0], volts))
        elif current > 0 and ends_full and full is not None:
            yield current, MeasuredCurve(charges[rows] - full, volts)


def _steady_runs(log: Log) -> Iterator[slice]:
    """Each run of rows at one current that moves the voltage through a third of its range."""
    amperes = log.amperes.tolist()
    first = 0
    for row in range(1, len(amperes) + 1):
        level = amperes[min(first + 1, row - 1)]  # the first row of a step may catch the current rising
        if row == len(amperes) or abs(amperes[row] - level) > _STEADY * abs(level):
            if level and row - first > 4 and np.ptp(log.volts[first:row]) > np.ptp(log.volts) / 3:
                yield slice(first, row)
            first = row


def _starts_full(log: Log, charges: Array, rows: slice, cut_offs: _CutOffs) -> bool:
    """Whether the cell rests near the top voltage before these rows, or has lost next to nothing since it
    was there. A log may start there too, and is then allowed more margin."""
    before = max(rows.start - 1, 0)
    if log.volts[before] > cut_offs.highest - 3 * cut_offs.margin:
        return True
    margin = cut_offs.margin if before else 5 * cut_offs.margin
    at_top = np.flatnonzero(log.volts[: rows.start + 1] > cut_offs.highest - margin)
    return len(at_top) > 0 and charges[at_top[-1]] - charges[before] < 0.02 * np.ptp(charges[rows])


def _keep_longest(curves: dict[float, MeasuredCurve], current: float, curve: MeasuredCurve) -> None:
    """Adds a curve, unless there is a longer one at about its current."""
    current = next((known for known in curves if abs(current / known - 1) < 2 * _STEADY), current)
    if current not in curves or np.ptp(curve.ampere_hours) > np.ptp(curves[current].ampere_hours):
        curves[current] = curve
