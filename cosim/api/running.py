"""`cosim.run`."""

import os
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.master.checkpoint import FILE as CHECKPOINT
from cosim.master.run import Checkpoints, Monitor
from cosim.reports.run import title_of
from cosim.reports.running import run_with_report
from cosim.results import kinds
from cosim.results.destination import Destination
from cosim.results.formats import FORMATS
from cosim.results.store import Result
from cosim.scenario.context import MOST_READINGS
from cosim.scenario.times import elapsed_until
from cosim.simulation.loading import Scenario, load
from cosim.simulation.progress import monitoring
from fmus.errors import choose_from
from fmus.packaging.recent import Recent

Folder = str | os.PathLike[str] | None


def run(
    scenario: Scenario,
    *,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    format: str = "csv",
    checkpoint: Folder = None,
    resume: Folder = None,
    until: str | datetime | None = None,
    progress: bool | Monitor = False,
) -> Result:
    """Simulate a scenario: a TOML, SSP or FMU file, or a dict with the keys of a TOML file.

    set: values that override the scenario's, as {"home.battery.capacity": "10 kWh"}.
    out: a folder for the time series (`format` "csv" or "parquet"), summary.json and report.html. Without
        one, results stay in memory.
    checkpoint: a folder in which to save the run's state every minute, at Ctrl-C and at `until`.
    resume: such a folder, from which to go on.
    until: pause at this time, such as "30 d" or a date.
    progress: show a progress bar, warnings and the models' messages on standard error.

    Raises InputError before simulating and SimulationError after.
    """
    if format not in FORMATS:
        raise InputError("`format`", f'"{format}" is unknown; {choose_from(format, FORMATS)}')
    # Loading can take a while, so files that are in the way are refused before it.
    if out is not None:
        Destination(Path(out), kinds.RUN)
    if checkpoint is not None:
        Destination(Path(checkpoint), {CHECKPOINT: kinds.CHECKPOINT})
    files = Recent(MOST_READINGS)
    with (
        monitoring(progress) as monitor,
        load(scenario, set, monitor=monitor, files=files) as loaded,
    ):
        checkpoints = Checkpoints(
            _path(checkpoint),
            _path(resume),
            None if until is None else elapsed_until("until", until, loaded.plan.clock),
        )
        return run_with_report(loaded, monitor, files, title_of(scenario), _path(out), format, checkpoints)


def _path(folder: Folder) -> Path | None:
    return None if folder is None else Path(folder)
