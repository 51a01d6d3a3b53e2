"""A whole sweep, from its arguments to its files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.master.run import Monitor
from cosim.reports.run import title_of
from cosim.reports.sweep import sweep_page
from cosim.results import kinds
from cosim.results.destination import guarded_if_wanted
from cosim.results.formats import csv_text
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.simulation.loading import SET, Scenario, with_formulas, workspace
from cosim.simulation.progress import monitoring
from cosim.sweeps import trajectories
from cosim.sweeps.batch import Batch, Case, open_batch, require_success
from cosim.sweeps.design import Design
from cosim.sweeps.extension import Conclusion
from cosim.sweeps.jobs import Wanted
from cosim.sweeps.journal import Journal
from cosim.sweeps.tabulation import Tabulation, layout_of

_TABLE_FILE = "sweep.csv"


def extra_entries(vary: Mapping[str, Any] | None, **options: Any) -> Table:
    """The entries that a function's arguments add to [sweep]. Options that are None are absent."""
    extra = Table(_plain(vary or {}), replace(SET, source="`vary`"))
    for name, value in options.items():
        if value is not None:
            extra = extra.with_entry(name, _plain(value), replace(SET, source=f"`{name}`"))
    return extra


def _plain(value: Any) -> Any:
    """A value as a TOML file would give it."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def run_sweep(
    scenario: Scenario,
    extra: Table,
    overrides: Mapping[str, Any],
    *,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool | Monitor,
) -> pd.DataFrame:
    """Does what `cosim.sweep` describes. `extra` has further entries of the scenario's [sweep]."""
    with (
        guarded_if_wanted(out, kinds.SWEEP) as destination,
        monitoring(progress) as monitor,
        workspace() as scratch,
    ):
        context = Context(scratch)
        design = Design(with_formulas(scenario, None, context), Table(overrides, SET), extra, context)
        send = design.files_to_send()
        monitor.activity = f"{design.count:,} cases"
        for note in design.notes:
            monitor.message(f"note: {note}")
        with open_batch(out, workers, scheduler, send, monitor) as batch:
            cases = _run_cases(design, batch, monitor)
            require_success(cases)
            tabulation = Tabulation(design, cases, batch.journal)
            conclusions = tabulation.conclusions(scratch if destination else None)
            table = tabulation.table(conclusions)
            table.attrs["resumed"] = batch.resumed
            if design.options.trajectories:
                _add_trajectories(table, cases, batch.journal)
            if destination:
                destination.write(_files(title_of(scenario), table, conclusions, scratch))
        for warning in table.attrs["warnings"]:
            monitor.message(f"warning: {warning}")
    return table


def _run_cases(design: Design, batch: Batch, monitor: Monitor) -> list[Case]:
    def report(done: int) -> None:
        monitor.simulated(done / design.count)
        values = design.count * batch.journal.last_size * 3 // 32  # a number takes 32 / 3 letters
        if design.options.trajectories and values > trajectories.MOST_VALUES:
            problem = f"these cases would have over the limit of {trajectories.MOST_VALUES:,} values"
            raise design.options.error("trajectories", f"{problem}; keep fewer signals, or take longer steps")

    wanted = Wanted(
        signals=design.signals, is_member=design.has_members, trajectories=design.options.trajectories
    )
    return batch.run(design.families(), wanted, report)


def _add_trajectories(table: pd.DataFrame, cases: Sequence[Case], journal: Journal) -> None:
    keys = {number: case.key for number, case in enumerate(cases, 1) if not case.error}
    kept = trajectories.Trajectories(journal, keys)
    if kept.signals:
        table.attrs["trajectories"] = kept
    else:
        table.attrs["warnings"].append("no trajectories are kept; name some with signals under [sweep]")


def _files(
    title: str, table: pd.DataFrame, conclusions: Sequence[Conclusion], scratch: Path
) -> dict[str, Any]:
    sections = [conclusion.content for conclusion in conclusions if conclusion.content]
    files = [path for conclusion in conclusions for path in conclusion.files]
    if "trajectories" in table.attrs:
        files.append(table.attrs["trajectories"].write(scratch / trajectories.FILE))
    return {
        _TABLE_FILE: csv_text(table, table.attrs["units"]),
        kinds.REPORT: sweep_page(title, table, layout_of(table), sections),
        **{path.name: path for path in files},
    }
