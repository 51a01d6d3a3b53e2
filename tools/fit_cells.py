"""Fits the built-in cells to the measurements in $COSIM_DATA, and rewrites their files."""

import os
from pathlib import Path

from cosim.energy.cells.reading import calibration_of
from cosim.energy.checks.measurements import CELLS
from cosim.scenario.context import Context
from cosim.scenario.table import Origin, Table

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("COSIM_DATA", ROOT / "../shared/data"))

for name in ("lfp", "lto", "nmc"):
    cell = calibration_of(Table(CELLS[name], Origin(name, DATA)), Context(Path()), tolerance=0.003).cell
    (ROOT / f"fmus/energy/battery/cells/{name}.json").write_text(cell.to_json() + "\n", encoding="utf-8")
    knots = sum(len(curve.voltage) for curve in cell.charge + cell.discharge)
    print(f"{name}: {cell.energy:.3f} Wh, {cell.resistance:g} ohm, {knots} knots")
