"""`cosim.run`."""

import os
from collections.abc import Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.master.checkpoint import FILE as CHECKPOINT
from cosim.master.run import Checkpoints, Monitor
from cosim.reports.run import RunReport, title_of
from cosim.results import kinds
from cosim.results.destination import Destination
from cosim.results.formats import FORMATS
from cosim.results.store import Result
from cosim.scenario.context import MOST_READINGS
from cosim.scenario.times import elapsed_until
from cosim.simulation.loading import Loaded, Scenario, load
from cosim.simulation.performing import perform, summary_of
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
        raise InputError("format", f'"{format}" is unknown; {choose_from(format, FORMATS)}')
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
        return run_loaded(loaded, monitor, files, title_of(scenario), _path(out), format, checkpoints)


def run_loaded(
    loaded: Loaded,
    monitor: Monitor,
    files: Recent,
    title: str,
    out: Path | None,
    file_format: str,
    checkpoints: Checkpoints | None = None,
) -> Result:
    """With its economics and, if there is a folder, its report."""
    follow_ups = loaded.follow_ups(lambda other: summary_of(other, monitor, files))
    for warning in loaded.warnings:
        monitor.message(f"warning: {warning}")
    report = None if out is None else RunReport(loaded, title)
    watching: dict[str, Any] = {"observer": report.add, "page": report.page} if report else {}
    result = perform(loaded, monitor, out, file_format, checkpoints, follow_ups=follow_ups, **watching)
    result._html = partial(_in_notebook, loaded)
    return result


def _in_notebook(loaded: Loaded, result: Result) -> str:
    from cosim.reports.notebook import page

    return page(loaded, result)


def _path(folder: Folder) -> Path | None:
    return None if folder is None else Path(folder)
