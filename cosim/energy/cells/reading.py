"""A battery's `cell` key: a built-in name, a cell file, or a table of measurements to calibrate from."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cosim.energy.cells.curves import charge_above_discharge, read_curves
from cosim.energy.cells.logs import curves_in, read_log
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.series.opening import open_table
from cosim.series.sheet import Sheet
from cosim.series.text import read_utf8
from fmus.energy.battery.calibration import Measured, calibrate, completed, resistance_of
from fmus.energy.battery.cell import BUILT_IN, Cell, built_in, from_json

_SIDES = ("charge", "discharge")
_KEYS = (
    *("charge_curves", "discharge_curves", "logs", "capacity", "resistance"),
    *("max_charge_current", "max_discharge_current", "credit", "encoding"),
)


@dataclass(frozen=True)
class Calibration:
    cell: Cell
    charge: Measured  # as given
    discharge: Measured


class _Calibrated(dict[str, tuple[Cell, list[str]]]):
    """The cells that a scenario gives by their curves, with their warnings, by their places."""


def read_cell(battery: Table, context: Context) -> Cell:
    given = battery.get("cell", "lfp")
    if isinstance(given, Table):
        key, cells = str(given.origin), context.made.of(_Calibrated)
        if key not in cells:
            own = Context(context.workspace)
            cells[key] = calibration_of(given, own).cell, own.warnings
        cell, warnings = cells[key]
        context.warnings += warnings
        return cell
    if isinstance(given, str) and not any(mark in given for mark in "./\\"):
        return built_in(battery.choice("cell", BUILT_IN, "lfp"))
    path = battery.path("cell")
    try:
        return from_json(read_utf8(path))
    except InputError:
        raise
    except ValueError as error:
        raise battery.error("cell", f"{path.name} cannot be used: {error}") from None


def calibration_of(table: Table, context: Context, tolerance: float = 0.0005) -> Calibration:
    table = table.allow(_KEYS)
    charge, discharge, capacity = _measured(table, context)
    if charge and discharge and (gap := charge_above_discharge(charge, discharge)) < -0.01:
        problem = f"the charge curves lie {-gap:.2f} V below the discharge curves; are the two files swapped?"
        raise InputError(table.origin_of("charge_curves" if "charge_curves" in table else "logs"), problem)
    resistance = table.number("resistance", "ohm", None, lowest=0)
    if resistance is None:
        if (resistance := resistance_of(charge, discharge)) is None:
            raise table.error("resistance", "this is required, as one curve does not show it")
        resistance = float(f"{resistance:.3g}")
        context.notes.append(f"resistance: {1000 * resistance:g} mohm, from the distance between the curves")
    sides, limits = completed(charge, discharge, resistance), []
    for side, given, curves in zip(_SIDES, (charge, discharge), sides, strict=True):
        fastest = max(given) if given else max(*curves, min(max(charge or discharge), capacity))
        limit = table.positive(f"max_{side}_current", "A", fastest)
        if not given:
            context.warnings.append(
                f"{table.place(f'{side}_curves')}: none are given, so they are extrapolated"
            )
        elif limit > 1.01 * fastest:
            where = table.place(f"max_{side}_current")
            context.warnings.append(
                f"{where}: the curves end at {fastest:.4g} A; above that they are extrapolated"
            )
        if limit * resistance >= min(np.median(volts) for _, volts in curves.values()) / 2:
            raise table.error(
                "resistance", f"at {limit:g} A it would take half the cell's voltage; check its unit"
            )
        limits.append(limit)
    cell = calibrate(*sides, capacity, resistance, limits[0], limits[1], tolerance)
    return Calibration(replace(cell, credit=table.text("credit", "")), charge, discharge)


def _opened(table: Table, path: Path) -> Sheet:
    with table.blaming():
        return open_table(path, table.text("encoding", None))


def _measured(table: Table, context: Context) -> tuple[Measured, Measured, float]:
    has_curves = any(f"{side}_curves" in table for side in _SIDES)
    if has_curves == ("logs" in table):
        problem = (
            "give either curves or logs, not both"
            if has_curves
            else "give voltage curves, or a cycler's logs"
        )
        raise table.error("logs" if has_curves else "discharge_curves", problem)
    if has_curves:
        capacity = table.positive("capacity", "Ah")
        files = (
            _opened(table, table.path(key)) if (key := f"{side}_curves") in table else None for side in _SIDES
        )
        charge, discharge = (
            read_curves(file, capacity, side) if file else {}
            for file, side in zip(files, _SIDES, strict=True)
        )
        return charge, discharge, capacity
    paths = [table.find_file("logs", name) for name in table.items("logs", str, "a file's name")]
    if not paths:
        raise table.error("logs", "name at least one file")
    charge, discharge = curves_in(
        [read_log(_opened(table, path), context.notes) for path in paths], context.notes
    )
    found = float(discharge[min(discharge)][0][-1])
    capacity = table.positive("capacity", "Ah", float(f"{found:.3g}"))
    if not 0.5 < found / capacity < 2:
        raise table.error(
            "capacity", f"the slowest discharge gave {found:.3g} Ah; check this, and the logs' units"
        )
    return charge, discharge, capacity
