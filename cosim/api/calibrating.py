"""`cosim.calibrate`."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.energy.cells.fit import Fit, fits
from cosim.energy.cells.reading import calibration_of
from cosim.energy.reports.pages import render
from cosim.errors import InputError
from cosim.reports.figures import PALETTE, Figure, dots, figure, line
from cosim.results import kinds
from cosim.results.destination import guarded
from cosim.scenario.context import Context
from cosim.scenario.table import Origin, Table
from fmus.energy.battery.cell import Cell

File = str | os.PathLike[str]
_OPTIONS = {"charge_curves": "`charge`", "discharge_curves": "`discharge`", "logs": "`logs`"}
_POOR_FIT = 0.03  # V


def calibrate(
    out: File,
    *,
    charge: File | None = None,
    discharge: File | None = None,
    logs: File | Sequence[File] = (),
    capacity: str | None = None,
    resistance: str | None = None,
    max_charge_current: str | None = None,
    max_discharge_current: str | None = None,
    credit: str | None = None,
) -> pd.DataFrame:
    """Calibrate a cell. Writes `out`, a .json file for a battery's `cell` key, and beside it a plot of the
    fit.

    charge, discharge: files with rows of C-rate, Ah and volts.
    logs: instead, a cycler's files of time, current and voltage.
    capacity: as "30 Ah", which turns C-rates into currents. Logs show it themselves.
    resistance: as "2 mohm"; by default from the distance between the curves.
    max_charge_current, max_discharge_current: as "60 A"; by default those of the fastest curves.

    Returns the error on each curve. Its `attrs` have `summary`, `notes` and `warnings`. Raises InputError.
    """
    path = Path(out)
    if path.suffix.lower() != ".json" or path.is_dir():
        raise InputError("`out`", f"{path} cannot be a cell file; name one such as my_cell.json")
    names = [os.fspath(log) for log in ([logs] if isinstance(logs, str | os.PathLike) else logs)]
    given = {
        "charge_curves": charge,
        "discharge_curves": discharge,
        "logs": names or None,
        "capacity": capacity,
    }
    given |= {"resistance": resistance, "max_charge_current": max_charge_current}
    given |= {"max_discharge_current": max_discharge_current, "credit": credit}
    table, context = (
        Table({k: v for k, v in given.items() if v is not None}, Origin("", Path())),
        Context(Path()),
    )
    plot = path.with_suffix(".html")
    try:
        with guarded(path.parent, {plot.name: kinds.PAGE, path.name: kinds.CELL}) as destination:
            calibration = calibration_of(table, context)
    except InputError as error:
        raise InputError(
            _option(error.place) if error.place in given else error.place, error.problem
        ) from None
    cell, curves = calibration.cell, list(fits(calibration))
    warnings = [
        ": ".join([_option(line.partition(": ")[0]), line.partition(": ")[2]]) for line in context.warnings
    ]
    rows = [
        {"side": fit.side, "c_rate": fit.current / cell.capacity, "current_a": fit.current}
        | {"charge_ah": float(np.ptp(fit.measured[0])), "error_mv": 1000 * fit.error}
        for fit in curves
        if fit.measured
    ]
    if (worst := max(fit.error for fit in curves if fit.measured)) > _POOR_FIT:
        warnings.append(
            f"a curve is followed only to {1000 * worst:.0f} mV; look at the plot, and check the resistance"
        )
    summary = (
        f"{cell.capacity:g} Ah, {cell.energy:.4g} Wh, {1000 * cell.resistance:g} mohm, "
        f"{cell.min_voltage:.2f} to "
        f"{cell.max_voltage:.2f} V, at most {cell.max_charge_current:.4g} A in and "
        f"{cell.max_discharge_current:.4g} A out"
    )
    figures = {
        side: _figure(cell, side, [fit for fit in curves if fit.side == side])
        for side in ("charge", "discharge")
    }
    page = render(
        "calibration.html",
        title=path.stem,
        lead=summary,
        remarks=warnings + context.notes,
        rows=rows,
        figures=figures,
    )
    destination.write({plot.name: page, path.name: cell.to_json() + "\n"})
    result = pd.DataFrame(rows)
    result.attrs = {"summary": summary, "notes": context.notes, "warnings": warnings}
    return result


def _option(key: str) -> str:
    return _OPTIONS.get(key, f"`{key}`")


def _figure(cell: Cell, side: str, curves: list[Fit]) -> Figure:
    traces = []
    for number, fit in enumerate(curves):
        name, colour = f"{fit.current / cell.capacity:.3g} C", PALETTE[number % len(PALETTE)]
        traces.append(line(name, *fit.modelled, colour, legendgroup=name))
        if fit.measured:
            traces.append(dots(name, *fit.measured, colour, most=60, legendgroup=name, showlegend=False))
        else:
            traces[-1]["line"]["dash"] = "dash"
    return figure(traces, "Ah from empty" if side == "charge" else "Ah drawn from full", "V")
