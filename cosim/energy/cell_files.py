"""Makes a cell file from measurements, with a page that shows how well the cell follows them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.cells.fit import CurveFit, fits
from cosim.energy.cells.keys import CellKeys
from cosim.energy.cells.reading import calibration_of
from cosim.energy.reports.pages import render
from cosim.errors import InputError
from cosim.reports.figures import PALETTE, Figure, dots, figure, line
from cosim.results import kinds
from cosim.results.destination import guarded
from cosim.scenario.context import Context
from cosim.scenario.table import Origin, Table
from fmus.energy.battery.cell import Cell
from fmus.wording import show_number

_POOR_FIT = 0.03  # V


def write_cell_file(path: Path, keys: Mapping[str, Any]) -> pd.DataFrame:
    """Does the work of `cosim.calibrate`. `keys` has values for `CellKeys`, or None where there is none."""
    if path.suffix.lower() != ".json" or path.is_dir():
        raise InputError("`out`", f"{path} cannot be a cell file; name one such as my_cell.json")
    table = Table({key: value for key, value in keys.items() if value is not None}, Origin("", Path()))
    context = Context(Path())
    plot = path.with_suffix(".html")
    try:
        with guarded(path.parent, {plot.name: kinds.PAGE, path.name: kinds.CELL}) as destination:
            calibration = calibration_of(table, context)
    except InputError as error:
        raise InputError(_as_argument(error.place), error.problem) from None

    cell = calibration.cell
    curves = fits(calibration)
    rows = _rows(cell, curves)
    summary = _summary(cell)
    warnings = _warnings(context, curves)
    page = render(
        "calibration.html",
        title=path.stem,
        lead=summary,
        remarks=warnings + context.notes,
        rows=rows,
        figures={side: _figure(cell, side, curves) for side in ("charge", "discharge")},
    )
    destination.write({plot.name: page, path.name: cell.to_json() + "\n"})
    result = pd.DataFrame(rows)
    result.attrs = {"summary": summary, "notes": context.notes, "warnings": warnings}
    return result


def _as_argument(place: str) -> str:
    """The place of a message, with a key named as the argument of `cosim.calibrate` that gave it."""
    return f"`{place.removesuffix('_curves')}`" if place in CellKeys.declared else place


def _warnings(context: Context, curves: Sequence[CurveFit]) -> list[str]:
    warnings = []
    for warning in context.warnings:
        place, _, problem = warning.partition(": ")
        warnings.append(f"{_as_argument(place)}: {problem}")
    worst = max(fit.error for fit in curves if fit.measured)
    if worst > _POOR_FIT:
        advice = "look at the plot, and check the resistance"
        warnings.append(f"a curve is followed only to {1000 * worst:.0f} mV; {advice}")
    return warnings


def _rows(cell: Cell, curves: Sequence[CurveFit]) -> list[dict[str, Any]]:
    """A row for each measured curve."""
    return [
        {
            "side": fit.side,
            "c_rate": fit.current / cell.capacity,
            "current_a": fit.current,
            "charge_ah": float(np.ptp(fit.measured.ampere_hours)),
            "error_mv": 1000 * fit.error,
        }
        for fit in curves
        if fit.measured
    ]


def _summary(cell: Cell) -> str:
    return (
        f"{show_number(cell.capacity)} Ah, {show_number(cell.energy, 4)} Wh, "
        f"{show_number(1000 * cell.resistance)} mohm, "
        f"{cell.min_voltage:.2f} to {cell.max_voltage:.2f} V, "
        f"at most {show_number(cell.max_charge_current, 4)} A in "
        f"and {show_number(cell.max_discharge_current, 4)} A out"
    )


def _figure(cell: Cell, side: str, curves: Sequence[CurveFit]) -> Figure:
    """The curves of one side: lines for the cell, dashed where it extrapolates, and dots for measurements."""
    traces = []
    for number, fit in enumerate(fit for fit in curves if fit.side == side):
        name = f"{show_number(fit.current / cell.capacity, 3)} C"
        colour = PALETTE[number % len(PALETTE)]
        modelled = line(name, *fit.modelled, colour, legendgroup=name)
        traces.append(modelled)
        if fit.measured:
            traces.append(dots(name, *fit.measured, colour, most=60, legendgroup=name, showlegend=False))
        else:
            modelled["line"]["dash"] = "dash"
    return figure(traces, "Ah from empty" if side == "charge" else "Ah drawn from full", "V")
