"""A battery's `cell` key: a built-in name, or voltage curves to calibrate from."""

import numpy as np

from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.series.delimited import Delimited
from fmus.library.battery.calibration import Measured, calibrate
from fmus.library.battery.cell import BUILT_IN, Cell, built_in

_KEYS = (
    *("charge_curves", "discharge_curves", "capacity", "resistance"),
    *("max_charge_current", "max_discharge_current"),
)


def read_cell(battery: Table, context: Context) -> Cell:
    if not isinstance(battery.get("cell", None), Table):
        return built_in(battery.choice("cell", BUILT_IN, "lfp"))
    table = battery.table("cell").allow(_KEYS)
    capacity, resistance = table.positive("capacity", "Ah"), table.number("resistance", "ohm", lowest=0)
    curves, limits = [], []
    for side in ("charge", "discharge"):
        measured = read_curves(Delimited(table.path(f"{side}_curves"), optional_header=True), capacity, side)
        limit, fastest = table.positive(f"max_{side}_current", "A", max(measured)), max(measured)
        if limit > 1.01 * fastest:
            where = table.place(f"max_{side}_current")
            context.warnings.append(
                f"{where}: the curves end at {fastest:g} A; above that they are extrapolated"
            )
        if limit * resistance >= min(np.median(volts) for _, volts in measured.values()) / 2:
            raise table.error(
                "resistance", f"at {limit:g} A it would take half the cell's voltage; check its unit"
            )
        curves.append(measured)
        limits.append(limit)
    return calibrate(curves[0], curves[1], resistance, *limits)


def read_curves(file: Delimited, capacity: float, side: str) -> Measured:
    """Rows of C-rate, Ah in the cell and volts, in any order."""
    if len([name for name in file.header if name]) != 3:
        raise InputError(file.path, "a file of curves needs three columns: C-rate, Ah and volts")
    rates, charges, volts = (file.numbers(column) for column in range(3))
    wrong = ~(np.abs(rates) > 0) | ~(charges > -0.01 * capacity) | ~(volts > 0)
    if wrong.any():
        raise InputError(
            file.place(int(wrong.argmax())), "expected a C-rate, Ah and volts, as numbers above zero"
        )
    curves = {}
    for rate in np.unique(np.abs(rates)):
        rows = np.flatnonzero(np.abs(rates) == rate)
        charge, which = np.unique(charges[rows], return_inverse=True)
        voltage = np.bincount(which, volts[rows]) / np.bincount(which)
        place, span = file.place(rows[0]), charge[-1] - charge[0]
        if not 0.05 * capacity < span < 2 * capacity:
            problem = f"the {rate:g} C curve spans {span:g} Ah, but the capacity is {capacity:g} Ah"
            raise InputError(place, f"{problem}; check both")
        if voltage[-1] <= voltage[0]:
            problem = f"in the {rate:g} C curve the voltage does not rise with Ah"
            raise InputError(
                place, f"{problem}; the second column is the charge in the cell, not the charge drawn"
            )
        # Every discharge curve starts from a full cell, whatever its first Ah value.
        curves[float(rate * capacity)] = (
            (charge, voltage) if side == "charge" else (charge[-1] - charge[::-1], voltage[::-1])
        )
    return curves
