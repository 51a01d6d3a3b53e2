"""How closely a calibrated cell follows the curves that it came from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cosim.energy.cells.reading import Calibration
from fmus.energy.battery.calibration import Measured, MeasuredCurve
from fmus.energy.battery.cell import Cell, charge_passed


@dataclass(frozen=True)
class CurveFit:
    """The cell's curve at one current, beside the measured one."""

    side: str  # "charge" or "discharge"
    current: float  # A, positive
    modelled: MeasuredCurve
    measured: MeasuredCurve | None  # None where the model extrapolates

    @property
    def error(self) -> float:
        """The mean error in volts. It is a mean over the charge, so that crowded points count for no more."""
        assert self.measured is not None
        charges = np.linspace(self.measured.ampere_hours[0], self.measured.end, 1000)
        return float(np.abs(np.interp(charges, *self.modelled) - np.interp(charges, *self.measured)).mean())


def fits(calibration: Calibration) -> list[CurveFit]:
    """One for each curve that was measured or that the cell has, and for its most currents."""
    cell = calibration.cell
    return [
        *_fits_of_side("charge", cell, calibration.charge, cell.max_charge_current),
        *_fits_of_side("discharge", cell, calibration.discharge, cell.max_discharge_current),
    ]


def _fits_of_side(side: str, cell: Cell, measured: Measured, most: float) -> Iterator[CurveFit]:
    sign = 1 if side == "charge" else -1
    of_cell = {round(most, 6), *(curve.current for curve in cell.curves_for(sign))}
    unmeasured = [
        current for current in of_cell if all(abs(current / known - 1) > 0.01 for known in measured)
    ]
    for current in sorted([*measured, *unmeasured]):
        yield CurveFit(side, current, _modelled_curve(cell, sign * current), measured.get(current))


def _modelled_curve(cell: Cell, current: float) -> MeasuredCurve:
    """A whole charge or discharge at one current, with its points crowded at the knees."""
    passed = cell.reach(current) * (1 - np.cos(np.linspace(0, np.pi, 400))) / 2
    volts = cell.voltage(passed if current > 0 else cell.energy - passed, current)
    behind_resistance = volts - current * cell.resistance
    return MeasuredCurve(charge_passed(np.diff(passed), behind_resistance), volts)
