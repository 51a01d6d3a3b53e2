"""Calibrates a cell from constant-current voltage curves (Kazhamiaka 2019, section 3.3.2)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fmus.declaration import Array
from fmus.energy.battery.cell import Cell, VoltageCurve

_WHOLE = 0.95  # of the charge, beyond which a curve counts as filling the cell


class MeasuredCurve(NamedTuple):
    """Voltage against the charge passed, which rises. Charges count from empty, and discharges from full."""

    ampere_hours: Array
    volts: Array

    @property
    def end(self) -> float:
        """The Ah at its last point."""
        return self.ampere_hours[-1]

    def from_other_end(self, full: float) -> "MeasuredCurve":
        """The same points, counted from the other end of a cell that holds so many Ah."""
        return MeasuredCurve(full - self.ampere_hours[::-1], self.volts[::-1])


Measured = Mapping[float, MeasuredCurve]  # the curves of one direction, by their positive currents in A


def slowest(curves: Measured) -> MeasuredCurve:
    """The curve at the lowest current."""
    return curves[min(curves)]


def calibrate(
    charge: Measured,
    discharge: Measured,
    capacity: float,
    resistance: float,
    max_charge_current: float,
    max_discharge_current: float,
    tolerance: float = 0.0005,
) -> Cell:
    """The cell that follows these curves. It keeps only the points that `tolerance`, in volts, needs."""
    drawn = {
        current: _energy(curve.ampere_hours, curve.volts + current * resistance)
        for current, curve in sorted(discharge.items())
    }
    stored = _contents_while_charging(charge, resistance)
    full = float(drawn[min(drawn)][-1])
    # Charging to the cut-off makes the cell full by definition, though the two integrals differ slightly.
    scale = full / stored[min(stored)][-1]
    return Cell(
        capacity=capacity,
        energy=round(full, 6),
        resistance=resistance,
        max_charge_current=max_charge_current,
        max_discharge_current=max_discharge_current,
        charge=_curves({current: energy * scale for current, energy in stored.items()}, charge, tolerance),
        discharge=_curves(drawn, discharge, tolerance),
    )


def _contents_while_charging(charge: Measured, resistance: float) -> dict[float, Array]:
    """The Wh in the cell along each curve. One that starts part-full starts at the slowest's content."""
    stored = {
        current: _energy(curve.ampere_hours, curve.volts - current * resistance)
        for current, curve in sorted(charge.items())
    }
    lowest = min(charge)
    slow = charge[lowest]
    stored[lowest] += slow.ampere_hours[0] * slow.volts[0]
    for current in stored.keys() - {lowest}:
        stored[current] += np.interp(charge[current].ampere_hours[0], slow.ampere_hours, stored[lowest])
    return stored


def resistance_of(charge: Measured, discharge: Measured) -> float | None:
    """The slope of voltage against current in a half-full cell, or None unless two currents show it."""
    full = slowest(discharge or charge).end
    from_empty = dict(charge) | {-current: curve.from_other_end(full) for current, curve in discharge.items()}
    half_full = {
        current: np.interp(full / 2, *curve)
        for current, curve in from_empty.items()
        if curve.ampere_hours[0] < full / 2 < curve.end
    }
    if len(half_full) < 2:
        return None
    slope = np.polyfit(list(half_full), list(half_full.values()), 1)[0]
    return max(0.0, float(slope))


def completed(charge: Measured, discharge: Measured, resistance: float) -> tuple[Measured, Measured]:
    """The charge and discharge curves, with a slow one in each direction that spans the whole cell.

    One that is missing is that of the other direction, moved through the resistance."""
    if not discharge:
        current = min(charge)
        curve = charge[current]
        volts = np.maximum(curve.volts - 2 * current * resistance, curve.volts[0])
        return charge, {current: curve._replace(volts=volts).from_other_end(curve.end)}
    if charge and slowest(charge).end > _WHOLE * slowest(discharge).end:
        return charge, discharge
    return {**_slow_charge(charge, discharge, resistance), **charge}, discharge


def _slow_charge(charge: Measured, discharge: Measured, resistance: float) -> Measured:
    """A curve that fills the cell. A measured one stops short where a constant voltage finishes it."""
    discharging = min(discharge)
    full = slowest(discharge).end
    ampere_hours, volts = slowest(discharge).from_other_end(full)
    if not charge:
        current = min(discharging, full / 10)
        return {current: MeasuredCurve(ampere_hours, volts + (current + discharging) * resistance)}
    current = min(discharging, min(charge) / 2)
    measured = slowest(charge)
    gap = measured.volts - np.interp(measured.ampere_hours, ampere_hours, volts)
    whole_gap = np.interp(ampere_hours, measured.ampere_hours, gap)
    rise = whole_gap * (current + discharging) / (min(charge) + discharging)
    cut_off = max(curve.volts.max() for curve in charge.values())
    return {current: MeasuredCurve(ampere_hours, np.minimum(volts + rise, cut_off))}


def _energy(ampere_hours: Array, volts: Array) -> Array:
    """The Wh passed since the first point, by the trapezoidal rule."""
    return np.concatenate([[0], np.cumsum(np.diff(ampere_hours) * (volts[1:] + volts[:-1]) / 2)])


def _curves(energies: dict[float, Array], measured: Measured, tolerance: float) -> tuple[VoltageCurve, ...]:
    """The curves of one direction as a cell keeps them, from the Wh at each measured point."""
    curves = []
    reach = np.inf
    for current, energy in energies.items():
        reach = min(reach, energy[-1])  # a cell that warms up can seem to reach further at a higher current
        progress = energy / energy[-1]
        volts = measured[current].volts
        knots = _knots(progress, volts, tolerance)
        curve = VoltageCurve(
            current=round(current, 6),
            reach=round(float(reach), 6),
            progress=tuple(progress[knots].round(5).tolist()),
            voltage=tuple(volts[knots].round(4).tolist()),
        )
        curves.append(curve)
    return tuple(curves)


def _knots(x: Array, y: Array, tolerance: float) -> list[int]:
    """The numbers of a few points whose polyline stays within `tolerance` of the curve."""
    knots = [0, len(x) - 1]
    while True:
        error = np.abs(np.interp(x, x[knots], y[knots]) - y)
        error[knots] = 0
        if error.max() <= tolerance:
            return knots
        knots = sorted([*knots, int(error.argmax())])
