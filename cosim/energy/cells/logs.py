"""Finds the constant-current curves in a cycler's logs of time, current and voltage."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cosim.energy.cells.curves import column_in
from cosim.errors import InputError
from cosim.series.sheet import Sheet
from cosim.series.stamps import read_stamps
from cosim.series.text import encoding_advice
from fmus.declaration import Array
from fmus.energy.battery.calibration import Measured

_STEADY = 0.02  # by which a constant current may waver
_AT_CUT_OFF = 0.03  # of the range of voltages


@dataclass(frozen=True)
class Log:
    file: Sheet
    seconds: Array
    amperes: Array  # positive when charging
    volts: Array

    @property
    def charges(self) -> Array:
        """Ah since the first row. A row's current is that since the row before, as cyclers log it."""
        return np.append(0, np.cumsum(np.diff(self.seconds) * self.amperes[1:])) / 3600


def read_log(file: Sheet, notes: list[str]) -> Log:
    def column(pattern: str, unit: str, what: str) -> Array:
        names = [i for i, name in enumerate(file.header) if re.search(pattern, name, re.IGNORECASE)]
        found = [values for i in names if (values := column_in(file, i, unit)) is not None]
        if len(found) != 1:
            problem = f'a log needs one column of {what}, headed like "{what} [{unit}]" or with its own unit'
            raise InputError(file.path, problem + encoding_advice(file.assumed_encoding))
        if (missing := np.isnan(found[0])).any():
            raise InputError(file.place(int(missing.argmax())), f"the {what} is no number")
        return found[0]

    amperes, volts = (
        column(r"current|amps|^i\b|^i_", "A", "current"),
        column(r"volt|^[uv]\b|^[uv]_", "V", "voltage"),
    )
    seconds = read_stamps(file, None, None).seconds
    if (back := np.diff(seconds) < 0).any():
        raise InputError(
            file.place(int(back.argmax()) + 1), "the time runs backwards; give the test's total time"
        )
    if (wrong := ~(np.abs(np.log(np.maximum(volts, 1e-9) / abs(np.median(volts) or 1))) < np.log(2.5))).any():
        raise InputError(
            file.place(int(wrong.argmax())), f"{volts[wrong.argmax()]:g} V cannot be this cell's voltage"
        )
    if np.dot(np.diff(volts), np.sign(amperes[1:])) < 0:  # charging raises the voltage
        amperes = -amperes
        notes.append(f"{file.path.name}: its current is positive when discharging")
    return Log(file, seconds, amperes, volts)


def steady_runs(log: Log) -> Iterator[slice]:
    """Rows at one current that move the voltage through a third of its range."""
    first, amperes = 0, log.amperes.tolist()
    for row in range(1, len(amperes) + 1):
        level = amperes[min(first + 1, row - 1)]  # the first row of a step may catch the current rising
        if row == len(amperes) or abs(amperes[row] - level) > _STEADY * abs(level):
            if level and row - first > 4 and np.ptp(log.volts[first:row]) > np.ptp(log.volts) / 3:
                yield slice(first, row)
            first = row


def curves_in(logs: Sequence[Log], notes: list[str]) -> tuple[Measured, Measured]:
    """Discharges from full to the cut-off, and charges that follow one. Of repeats, the longest counts."""
    lowest, highest = min(log.volts.min() for log in logs), max(log.volts.max() for log in logs)
    margin = _AT_CUT_OFF * (highest - lowest)
    charge: dict[float, tuple[Array, Array]] = {}
    discharge: dict[float, tuple[Array, Array]] = {}
    for log in logs:
        charges, full, used = log.charges, None, 0
        for rows in steady_runs(log):
            current, volts, before = (
                float(np.median(log.amperes[rows])),
                log.volts[rows],
                max(rows.start - 1, 0),
            )
            # Full is where a charge ended at the top voltage, or the top of a log that starts there.
            topped = np.flatnonzero(log.volts[: rows.start + 1] > highest - (1 if before else 5) * margin)
            is_full = len(topped) and charges[topped[-1]] - charges[before] < 0.02 * np.ptp(charges[rows])
            if (
                current < 0
                and (is_full or log.volts[before] > highest - 3 * margin)
                and volts[-1] < lowest + margin
            ):
                full = charges[before]
                _keep(discharge, -current, np.append(0, full - charges[rows]), np.append(volts[0], volts))
            elif current > 0 and full is not None and volts[-1] > highest - margin:
                _keep(charge, current, charges[rows] - full, volts)
            else:
                continue
            used += 1
        if not used:
            advice = "a log needs a discharge at constant current from full to the cut-off voltage"
            raise InputError(log.file.path, f"no usable curve was found; {advice}")
        notes.append(f"{log.file.path.name}: {used} constant-current curve{'s' * (used > 1)}")
    empty = discharge[min(discharge)][0][-1]
    return {current: (np.maximum(ah + empty, 0), volts) for current, (ah, volts) in charge.items()}, discharge


def _keep(curves: dict[float, tuple[Array, Array]], current: float, charges: Array, volts: Array) -> None:
    current = next((known for known in curves if abs(current / known - 1) < 2 * _STEADY), current)
    if current not in curves or np.ptp(charges) > np.ptp(curves[current][0]):
        curves[current] = charges, volts
