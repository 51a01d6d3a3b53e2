"""A battery's `cell` key: a built-in name, a cell file, or a table of measurements to calibrate from."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cosim.energy.cells.curves import charge_above_discharge, read_curves
from cosim.energy.cells.keys import CellKeys
from cosim.energy.cells.logs import curves_in, read_log
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.series.opening import open_table
from cosim.series.sheet import Sheet
from cosim.series.text import read_utf8
from fmus.energy.battery.calibration import Measured, calibrate, completed, resistance_of, slowest
from fmus.energy.battery.cell import BUILT_IN, Cell, built_in, from_json
from fmus.errors import choose_from, in_own_case, quoted
from fmus.wording import show_number


@dataclass(frozen=True)
class Calibration:
    """A calibrated cell, and the curves that were given for it."""

    cell: Cell
    charge: Measured
    discharge: Measured


@dataclass(frozen=True)
class _CellMeasurements:
    """What a cell's files hold. One direction may have no curves."""

    charge: Measured
    discharge: Measured
    capacity: float  # Ah


class _Calibrated(dict[str, tuple[Cell, list[str]]]):
    """The cells that a scenario gives by their curves, with their warnings, by their places."""


def built_in_name(given: object) -> str | None:
    """The built-in cell that a value of the key `cell` names, in whichever case it is written."""
    name = in_own_case(given, BUILT_IN) if isinstance(given, str) else None
    return name if name in BUILT_IN else None


def read_cell(battery: Table, given: object, context: Context) -> Cell:
    """The cell that `given`, the value of a battery's key `cell`, stands for."""
    if isinstance(given, Table):
        return _calibrated_once(given, context)
    if name := built_in_name(given):
        return built_in(name)
    if isinstance(given, str) and not any(mark in given for mark in "./\\"):
        raise battery.error("cell", f"{quoted(given)} is unknown; {choose_from(given, BUILT_IN)}")
    path = battery.path("cell")
    try:
        return from_json(read_utf8(path))
    except InputError:
        raise
    except ValueError as error:
        raise battery.error("cell", f"{path.name} cannot be used: {error}") from None


def _calibrated_once(table: Table, context: Context) -> Cell:
    """Its warnings are given at every load, though the work is done only at the first."""
    cells = context.made.of(_Calibrated)
    place = str(table.origin)
    if place not in cells:
        own = Context(context.workspace)
        cells[place] = calibration_of(table, own).cell, own.warnings
    cell, warnings = cells[place]
    context.warnings += warnings
    return cell


def calibration_of(table: Table, context: Context, tolerance: float = 0.0005) -> Calibration:
    """Calibrates the cell of a table with `CellKeys`. It follows the curves to `tolerance` volts."""
    keys = CellKeys.checked(table)
    given = _measurements(keys, context)
    if given.charge and given.discharge:
        gap = charge_above_discharge(given.charge, given.discharge)
        if gap < -0.01:
            problem = f"the charge curves lie {-gap:.2f} V below the discharge curves"
            key = "charge_curves" if "charge_curves" in keys else "logs"
            raise keys.error(key, f"{problem}; are the two files swapped?")
    resistance = _resistance(keys, given, context)
    charge, discharge = completed(given.charge, given.discharge, resistance)

    most_charge = _most_current("charge", keys.max_charge_current, given, charge, keys, context)
    _require_small_drop(most_charge, resistance, charge, keys)
    most_discharge = _most_current("discharge", keys.max_discharge_current, given, discharge, keys, context)
    _require_small_drop(most_discharge, resistance, discharge, keys)

    cell = calibrate(charge, discharge, given.capacity, resistance, most_charge, most_discharge, tolerance)
    return Calibration(replace(cell, credit=keys.credit), given.charge, given.discharge)


def _resistance(keys: CellKeys, given: _CellMeasurements, context: Context) -> float:
    """In ohms: as it is stated, or else from the curves."""
    if "resistance" in keys:
        return keys.resistance
    estimate = resistance_of(given.charge, given.discharge)
    if estimate is None:
        raise keys.error("resistance", "this is required, as one curve does not show it")
    resistance = float(f"{estimate:.3g}")
    context.notes.append(
        f"resistance: {show_number(1000 * resistance)} mohm, from the distance between the curves"
    )
    return resistance


def _most_current(
    side: str,
    stated: float | None,
    given: _CellMeasurements,
    curves: Measured,
    keys: CellKeys,
    context: Context,
) -> float:
    """The limit in one direction, whose completed `curves` these are. It warns of what is extrapolated."""
    measured = given.charge if side == "charge" else given.discharge
    if not measured:
        place = keys.table.place(f"{side}_curves")
        context.warnings.append(f"{place}: none are given, so they are extrapolated")
        # The other direction's fastest current is trusted up to 1 C.
        trusted = min(max(given.charge or given.discharge), given.capacity)
        return stated or max(*curves, trusted)
    fastest = max(measured)
    if stated and stated > 1.01 * fastest:
        place = keys.table.place(f"max_{side}_current")
        context.warnings.append(
            f"{place}: the curves end at {show_number(fastest, 4)} A; above that they are extrapolated"
        )
    return stated or fastest


def _require_small_drop(current: float, resistance: float, curves: Measured, keys: CellKeys) -> None:
    if current * resistance >= min(np.median(curve.volts) for curve in curves.values()) / 2:
        raise keys.error(
            "resistance", f"at {show_number(current)} A it would take half the cell's voltage; check its unit"
        )


def _measurements(keys: CellKeys, context: Context) -> _CellMeasurements:
    has_curves = "charge_curves" in keys or "discharge_curves" in keys
    if has_curves and "logs" in keys:
        raise keys.error("logs", "give either curves or logs, not both")
    if has_curves:
        return _from_curves(keys)
    if "logs" in keys:
        return _from_logs(keys, context)
    raise keys.error("discharge_curves", "give voltage curves, or a cycler's logs")


def _opened(path: Path, keys: CellKeys) -> Sheet:
    with keys.table.blaming():
        return open_table(path, keys.encoding)


def _from_curves(keys: CellKeys) -> _CellMeasurements:
    capacity = keys.capacity

    def curves_of(path: Path | None, side: str) -> Measured:
        return read_curves(_opened(path, keys), capacity, side) if path else {}

    charge = curves_of(keys.charge_curves, "charge")
    discharge = curves_of(keys.discharge_curves, "discharge")
    return _CellMeasurements(charge, discharge, capacity)


def _from_logs(keys: CellKeys, context: Context) -> _CellMeasurements:
    paths = [keys.table.find_file("logs", name) for name in keys.logs]
    if not paths:
        raise keys.error("logs", "name at least one file")
    logs = [read_log(_opened(path, keys), context.notes) for path in paths]
    charge, discharge = curves_in(logs, context.notes)
    found = float(slowest(discharge).end)
    capacity = keys.capacity if "capacity" in keys else float(f"{found:.3g}")
    if not 0.5 < found / capacity < 2:
        raise keys.error(
            "capacity",
            f"the slowest discharge gave {show_number(found, 3)} Ah; check this, and the logs' units",
        )
    return _CellMeasurements(charge, discharge, capacity)
