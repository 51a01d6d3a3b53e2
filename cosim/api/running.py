"""`cosim.run`."""

import os
from collections.abc import Mapping
from contextlib import closing
from datetime import datetime, timedelta
from fractions import Fraction
from importlib import metadata
from pathlib import Path
from typing import Any

from cosim.api.loading import Loaded, Scenario, load
from cosim.api.progress import Display, Silent
from cosim.clock import Clock
from cosim.errors import InputError, SimulationError
from cosim.master.run import Checkpoints, Monitor, Outcome, Run
from cosim.results.formats import FORMATS
from cosim.results.store import FolderStore, MemoryStore, Result
from cosim.results.table import Tabulator
from cosim.scenario.table import Origin, Table
from cosim.scenario.times import read_instant, seconds_between
from fmus.errors import choose_from

SUMMARY_FORMAT = 1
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
    progress: bool = False,
) -> Result:
    """Simulate a scenario: a TOML, SSP or FMU file, or a dict with the keys of a TOML file.

    set: values that override the scenario's, as {"home.battery.capacity": "10 kWh"}.
    out: a folder for the time series (`format` "csv" or "parquet") and summary.json. Without one,
        results stay in memory.
    checkpoint: a folder in which to save the run's state every minute, at Ctrl-C and at `until`.
    resume: such a folder, from which to go on.
    until: pause at this time, such as "30 d" or a date.
    progress: show a progress bar, warnings and the models' messages on standard error.

    Raises InputError before simulating and SimulationError after.
    """
    if format not in FORMATS:
        raise InputError("format", f'"{format}" is unknown; {choose_from(format, FORMATS)}')
    with load(scenario, set) as loaded, closing(Display() if progress else Silent()) as monitor:
        for warning in loaded.warnings:
            monitor.message(f"warning: {warning}")
        checkpoints = Checkpoints(_path(checkpoint), _path(resume), _pause(until, loaded.plan.clock))
        return perform(loaded, monitor, _path(out), format, checkpoints)


def perform(
    loaded: Loaded,
    monitor: Monitor,
    out: Path | None,
    file_format: str = "csv",
    checkpoints: Checkpoints | None = None,
) -> Result:
    simulation = Run(loaded.plan, loaded.setup.options, checkpoints or Checkpoints(), monitor)
    tabulator = Tabulator(loaded.plan, list(loaded.setup.recorded))
    store = MemoryStore(tabulator) if out is None else FolderStore(tabulator, out, file_format)
    with closing(store):
        observers = [store.add, *([loaded.accounts.add] if loaded.accounts else [])]
        outcome = simulation.perform(loaded.workspace, observers)
        outcome.seconds["build"] += loaded.seconds
        result = store.finish(_summary(loaded, outcome))
    if outcome.failed:
        kept = f"\nThe results so far are in {result.folder}, marked incomplete." if result.folder else ""
        if outcome.interrupted:
            raise KeyboardInterrupt(f"{outcome.unfinished}{kept}")
        error = SimulationError(f"{outcome.unfinished}{kept}")
        error.result = result
        raise error
    return result


def _path(folder: Folder) -> Path | None:
    return None if folder is None else Path(folder)


def _pause(until: str | datetime | None, clock: Clock) -> Fraction | None:
    if until is None:
        return None
    table = Table({"until": until}, Origin("", Path()))
    instant = read_instant(table, "until", clock.timezone)
    if isinstance(instant, datetime):
        if clock.origin is None:
            raise table.error("until", 'this run has no dates; give a time such as "2.5 s"')
        instant = seconds_between(clock.origin, instant)
    if instant is None or instant <= clock.start:
        raise table.error("until", f"it must be after the start, {clock.show(clock.start)}")
    return instant


def _summary(loaded: Loaded, outcome: Outcome) -> dict[str, Any]:
    clock = loaded.plan.clock

    def moment(seconds: Fraction) -> str | float:
        if clock.origin is None:
            return float(seconds)
        return (
            (clock.origin + timedelta(seconds=float(seconds)))
            .astimezone(clock.timezone or clock.origin.tzinfo)
            .isoformat()
        )

    optional = {"reason": outcome.unfinished or outcome.ended, "inner_steps": outcome.inner_steps}
    return {
        "format": SUMMARY_FORMAT,
        "version": metadata.version("cosim-fmi"),
        "complete": outcome.unfinished is None,
        **{key: value for key, value in optional.items() if value is not None},
        "start": moment(clock.start),
        "stop": moment(min(clock.stop, clock.start + outcome.steps * clock.step)),
        "step_seconds": float(clock.step),
        "steps": outcome.steps,
        "loop": outcome.loop,
        "seconds": outcome.seconds,
        **(loaded.accounts.summary() if loaded.accounts else {}),
        "notes": loaded.notes,
        "warnings": loaded.warnings,
        "log": outcome.log,
    }
