"""The public function `cosim.fit`."""

from collections.abc import Mapping
from typing import Any

from cosim.analysis.fitting import Fitted, fit_scenario
from cosim.api.running import Folder
from cosim.master.run import Monitor
from cosim.simulation.loading import Scenario

__all__ = ["Fitted", "fit"]


def fit(
    scenario: Scenario,
    *,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    progress: bool | Monitor = False,
) -> Fitted:
    """Fit the keys that the scenario's [fit] table names to its measured series.

    out: a folder for summary.json, residuals.csv and report.html.

    Raises InputError, and SimulationError if the run fails at the start values.
    """
    return fit_scenario(scenario, set, out, progress)
