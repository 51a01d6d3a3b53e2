"""`cosim.calibrate`."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from cosim.energy.cell_files import write_cell_file

File = str | os.PathLike[str]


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
    encoding: str | None = None,
) -> pd.DataFrame:
    """Calibrate a cell. Writes `out`, a .json file for a battery's `cell` key, and a plot beside it.

    charge, discharge: files with rows of C-rate, Ah and volts.
    logs: instead, a cycler's files of time, current and voltage.
    capacity: as "30 Ah", which turns C-rates into currents. Logs show it themselves.
    resistance: as "2 mohm"; by default from the distance between the curves.
    max_charge_current, max_discharge_current: as "60 A"; by default those of the fastest curves.
    credit: whose measurements these are, which the cell file keeps.
    encoding: that of files which are not in UTF-8, UTF-16 or Windows-1252, as "cp1250".

    Returns the error on each curve. Its `attrs` have `summary`, `notes` and `warnings`. Raises InputError.
    """
    log_files = [logs] if isinstance(logs, str | os.PathLike) else logs
    keys = {
        "charge_curves": charge,
        "discharge_curves": discharge,
        "logs": [os.fspath(file) for file in log_files] or None,
        "capacity": capacity,
        "resistance": resistance,
        "max_charge_current": max_charge_current,
        "max_discharge_current": max_discharge_current,
        "credit": credit,
        "encoding": encoding,
    }
    return write_cell_file(Path(out), keys)
