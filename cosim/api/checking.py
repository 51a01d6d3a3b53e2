"""`cosim.check`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.inspection.checking import Check, check_scenario
from cosim.simulation.loading import Scenario


def check(
    scenario: Scenario, *, set: Mapping[str, Any] | None = None, expand: str | os.PathLike[str] | None = None
) -> Check:
    """Read a scenario and its data as `run` does, without running it. Raises InputError.

    expand: a .toml file to write the scenario to, with plain blocks in place of its home and sites.
    """
    return check_scenario(scenario, set, None if expand is None else Path(expand))
