"""Calibrates a cell from constant-current voltage curves (Kazhamiaka 2019, section 3.3.2)."""

from collections.abc import Mapping

import numpy as np

from fmus.declaration import Array
from fmus.energy.battery.cell import Cell, VoltageCurve

# For each current in A: the charge passed in Ah, rising, and the voltage.
Measured = Mapping[float, tuple[Array, Array]]
_WHOLE = 0.95  # of the charge, beyond which a curve counts as filling the cell


def calibrate(
    charge: Measured,
    discharge: Measured,
    capacity: float,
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
        capacity=capacity,
        energy=round(full, 6),
        resistance=resistance,
        max_charge_current=max_charge_current,
        max_discharge_current=max_discharge_current,
        charge=_curves({i: energy * scale for i, energy in stored.items()}, charge, tolerance),
        discharge=_curves(drawn, discharge, tolerance),
    )


def resistance_of(charge: Measured, discharge: Measured) -> float | None:
    """The slope of voltage against current in the middle of the range, if there are two currents."""
    full = discharge[min(discharge)][0][-1] if discharge else charge[min(charge)][0][-1]
    curves = dict(charge) | {-i: (full - ah[::-1], volts[::-1]) for i, (ah, volts) in discharge.items()}
    middle = {
        i: np.interp(full / 2, *curve) for i, curve in curves.items() if curve[0][0] < full / 2 < curve[0][-1]
    }
    return max(0.0, float(np.polyfit(list(middle), list(middle.values()), 1)[0])) if len(middle) > 1 else None


def completed(charge: Measured, discharge: Measured, resistance: float) -> tuple[Measured, Measured]:
    """With a slow curve in each direction that spans the whole cell. One that is missing is the other,
    moved."""
    if not discharge:
        current = min(charge)
        ah, volts = charge[current]
        return charge, {
            current: (ah[-1] - ah[::-1], np.maximum(volts - 2 * current * resistance, volts[0])[::-1])
        }
    current = min(discharge)
    full = discharge[current][0][-1]
    if charge and charge[min(charge)][0][-1] > _WHOLE * full:
        return charge, discharge
    # A constant-current charge stops short where a constant voltage finishes it.
    ah, volts = full - discharge[current][0][::-1], discharge[current][1][::-1]
    slow = min(current, min(charge) / 2 if charge else full / 10)
    rise, highest = (slow + current) * resistance, np.inf
    if charge:
        measured_ah, measured = charge[min(charge)]
        highest = max(curve.max() for _, curve in charge.values())
        gap = measured - np.interp(measured_ah, ah, volts)
        rise = np.interp(ah, measured_ah, gap) * (slow + current) / (min(charge) + current)
    return {slow: (ah, np.minimum(volts + rise, highest)), **charge}, discharge


def _energy(ampere_hours: Array, volts: Array) -> Array:
    return np.concatenate([[0], np.cumsum(np.diff(ampere_hours) * (volts[1:] + volts[:-1]) / 2)])


def _curves(energies: dict[float, Array], measured: Measured, tolerance: float) -> tuple[VoltageCurve, ...]:
    curves, reach = [], np.inf
    for current, energy in energies.items():
        reach = min(reach, energy[-1])  # a cell that warms up can seem to reach further at a higher current
        progress, volts = energy / energy[-1], measured[current][1]
        knots = _knots(progress, volts, tolerance)
        rounded = tuple(progress[knots].round(5).tolist()), tuple(volts[knots].round(4).tolist())
        curves.append(VoltageCurve(round(current, 6), round(float(reach), 6), *rounded))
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
