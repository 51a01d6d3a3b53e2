"""Prints the percent of capacity that NREL's BLAST-Lite loses in ten idle years, for the calendar model's fit
and its checks. BLAST-Lite needs an older NumPy, so give it an environment:

    python3 -m venv blast && blast/bin/pip install blast-lite==1.1.1
    blast/bin/python tools/blast_reference.py
"""

import numpy as np
from blast import models

CELLS = {
    "lfp": models.Lfp_Gr_SonyMurata3Ah_Battery,
    "nmc": models.Nmc811_GrSi_LGM50_5Ah_Battery,
    "lto": models.Nmc_Lto_10Ah_Battery,
}
DAY = np.linspace(0, 86400, 25)


def lost(kind: type, degrees: float, soc: float) -> float:
    cell = kind()
    cell.update_battery_state(DAY, soc + 0 * DAY, degrees + 0 * DAY)
    for _ in range(3649):
        cell.update_battery_state_repeating()
    return 100 * (1 - cell.outputs["q"][-1])


print("States of charge from 0 to 1 in steps of 0.1")
for name, kind in CELLS.items():
    for degrees in (10, 20, 25, 35, 45):
        print(f"{name}, {degrees} degC:", *(f"{lost(kind, degrees, soc / 10):.2f}" for soc in range(11)))
