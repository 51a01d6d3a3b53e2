"""Calibrates a cell from constant-current voltage curves (Kazhamiaka 2019, section 3.3.2)."""

from collections.abc import Mapping

import numpy as np

from fmus.declaration import Array
from fmus.library.battery.cell import Cell, Curve

# For each current in A: the charge passed in Ah, rising, and the voltage.
Measured = Mapping[float, tuple[Array, Array]]


def calibrate(
    charge: Measured,
    discharge: Measured,
    resistance: float,
    max_charge_current: float,
    max_discharge_current: float,
    tolerance: float = 0.0005,
) -> Cell:
    """Charge curves count Ah from empty; discharge curves count from full. `tolerance` is in volts."""
    drawn = {i: _energy(ah, volts + i * resistance) for i, (ah, volts) in sorted(discharge.items())}
    stored = {i: _energy(ah, volts - i * resistance) for i, (ah, volts) in sorted(charge.items())}
    slowest = min(charge)
    stored[slowest] += charge[slowest][0][0] * charge[slowest][1][0]
    for current in stored.keys() - {slowest}:  # a curve that starts part-full starts at the slowest's content
        stored[current] += np.interp(charge[current][0][0], charge[slowest][0], stored[slowest])
    full = float(drawn[min(drawn)][-1])
    # Charging to the cut-off makes the cell full by definition, though the two integrals differ slightly.
    scale = full / stored[slowest][-1]
    return Cell(
        energy=round(full, 6),
        resistance=resistance,
        max_charge_current=max_charge_current,
        max_discharge_current=max_discharge_current,
        charge=_curves({i: energy * scale for i, energy in stored.items()}, charge, tolerance),
        discharge=_curves(drawn, discharge, tolerance),
    )


def _energy(ampere_hours: Array, volts: Array) -> Array:
    return np.concatenate([[0], np.cumsum(np.diff(ampere_hours) * (volts[1:] + volts[:-1]) / 2)])


def _curves(energies: dict[float, Array], measured: Measured, tolerance: float) -> tuple[Curve, ...]:
    curves, reach = [], np.inf
    for current, energy in energies.items():
        reach = min(reach, energy[-1])  # a cell that warms up can seem to reach further at a higher current
        progress, volts = energy / energy[-1], measured[current][1]
        knots = _knots(progress, volts, tolerance)
        rounded = tuple(progress[knots].round(5).tolist()), tuple(volts[knots].round(4).tolist())
        curves.append(Curve(round(current, 6), round(float(reach), 6), *rounded))
    return tuple(curves)


def _knots(x: Array, y: Array, tolerance: float) -> list[int]:
    """Few points whose polyline stays within `tolerance` of the curve."""
    knots = [0, len(x) - 1]
    while True:
        error = np.abs(np.interp(x, x[knots], y[knots]) - y)
        error[knots] = 0
        if error.max() <= tolerance:
            return knots
        knots = sorted([*knots, int(error.argmax())])
