"""How closely a calibrated cell follows the curves that it came from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cosim.energy.cells.reading import Calibration
from fmus.declaration import Array
from fmus.energy.battery.cell import Cell


@dataclass(frozen=True)
class Fit:
    """Each curve is Ah and volts. Discharges count Ah from full."""

    side: str
    current: float
    modelled: tuple[Array, Array]
    measured: tuple[Array, Array] | None  # None where the model extrapolates

    @property
    def error(self) -> float:
        """The mean over the charge, so that crowded points count for no more."""
        assert self.measured is not None
        charges = np.linspace(self.measured[0][0], self.measured[0][-1], 1000)
        return float(np.abs(np.interp(charges, *self.modelled) - np.interp(charges, *self.measured)).mean())


def curve_at(cell: Cell, current: float) -> tuple[Array, Array]:
    """A whole charge or discharge at one current."""
    passed = cell.reach(current) * (1 - np.cos(np.linspace(0, np.pi, 400))) / 2
    volts = cell.voltage(passed if current > 0 else cell.energy - passed, current)
    inner = volts - current * cell.resistance
    return np.append(0, np.cumsum(np.diff(passed) / (inner[1:] + inner[:-1]) * 2)), volts


def fits(calibration: Calibration) -> Iterator[Fit]:
    cell = calibration.cell
    sides = (
        ("charge", 1, calibration.charge, cell.charge, cell.max_charge_current),
        ("discharge", -1, calibration.discharge, cell.discharge, cell.max_discharge_current),
    )
    for side, sign, measured, curves, most in sides:
        others = [
            c
            for c in {round(most, 6), *(curve.current for curve in curves)}
            if all(abs(c / m - 1) > 0.01 for m in measured)
        ]
        for current in sorted([*measured, *others]):
            yield Fit(side, current, curve_at(cell, sign * current), measured.get(current))
