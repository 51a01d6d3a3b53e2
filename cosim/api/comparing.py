"""`cosim.compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.api.running import Folder
from cosim.energy.comparison.running import run_comparison
from cosim.master.run import Monitor
from cosim.simulation.loading import Scenario


def compare(
    scenario: Scenario,
    controllers: Sequence[str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    progress: bool | Monitor = False,
) -> pd.DataFrame:
    """Run controllers on one home, with `none` and `optimum` as the yardsticks. Returns a row for each.

    controllers: types, each optionally with a forecast as in "mpc:perfect", or names from the scenario's
        [compare] table. By default that table's entries, or else every controller that applies.
    set: keys to override in every run, as {"home.battery.capacity": "5 kWh"}.
    out: a folder for comparison.csv and report.html, and for each controller's results in a subfolder.
    progress: whether to show a progress bar, or a monitor that is told of the progress.
    """
    if isinstance(controllers, str):
        controllers = [controllers]
    folder = None if out is None else Path(out)
    return run_comparison(scenario, controllers, set, out=folder, progress=progress)
