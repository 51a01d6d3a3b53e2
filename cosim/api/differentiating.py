"""The public function `cosim.gradient`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cosim.analysis.gradient import differentiate_scenario
from cosim.api.running import Folder
from cosim.master.run import Monitor
from cosim.simulation.loading import Scenario


def gradient(
    scenario: Scenario,
    of: str | None = None,
    by: str | Sequence[str] = (),
    *,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    progress: bool | Monitor = False,
) -> pd.DataFrame:
    """How a run's result changes with numbers in its scenario, by one backward pass over its equations.

    of: "bill" (the default for a home), or a signal: an instant's last value, or a mean over the whole run.
    by: keys as for `set`, lists, or patterns with *. By default a home's energies and powers, and for any
        other diagram all its numbers.
    out: a folder for gradient.csv.

    Returns a row for each key: its `value` and `unit`, and the `gradient` per that unit. Its `attrs` have
    `of`, `is_goal` (false for a signal), the `result` with its `unit`, `blocked_by` (blocks that force
    differences of whole runs), `runs` and `warnings`.
    """
    patterns = [by] if isinstance(by, str) else list(by)
    return differentiate_scenario(scenario, of, patterns, set, out, progress)
