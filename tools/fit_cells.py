"""Fits the built-in cells to the measured curves in $COSIM_DATA/pi-cells, and rewrites their files."""

import os
from dataclasses import replace
from pathlib import Path

from cosim.home.cells import read_curves
from cosim.series.delimited import Delimited
from fmus.library.battery.calibration import calibrate

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("COSIM_DATA", ROOT / "../shared/data")) / "pi-cells"
CREDIT = (
    "Fitted to measurements by Fiodar Kazhamiaka and co-authors (University of Waterloo) and the "
    "Technology Center for Energy, Ruhstorf"
)
# The files' suffix, Ah, ohms, and the most charging and discharging current.
CELLS = {"lfp": ("lifepo4", 1.1, 0.05, 4.4, 11), "lto": ("LTO", 30, 0.002, 150, 150)}

for name, (suffix, capacity, resistance, *currents) in CELLS.items():
    charge, discharge = (
        read_curves(
            Delimited(DATA / f"v_curve_{side[:-1]}ing_{suffix}.csv", optional_header=True), capacity, side
        )
        for side in ("charge", "discharge")
    )
    cell = replace(calibrate(charge, discharge, resistance, *currents, tolerance=0.003), credit=CREDIT)
    (ROOT / f"fmus/library/battery/cells/{name}.json").write_text(cell.to_json() + "\n", encoding="utf-8")
    knots = sum(len(curve.voltage) for curve in cell.charge + cell.discharge)
    print(f"{name}: {cell.energy:.3f} Wh, {knots} knots")
