"""`cosim.sweep`."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.api.running import Folder
from cosim.energy.sweeps.combined import FILE as COMBINED
from cosim.energy.sweeps.combined import CombinedFile
from cosim.master.run import Monitor
from cosim.reports.run import title_of
from cosim.reports.sweep import SweepReport
from cosim.results import kinds
from cosim.results.destination import guarded_if_wanted
from cosim.results.formats import csv_text
from cosim.results.kinds import REPORT
from cosim.scenario.context import Context
from cosim.scenario.files import nest
from cosim.scenario.table import Table
from cosim.simulation.loading import SET, Scenario, read, workspace
from cosim.simulation.progress import monitoring
from cosim.sweeps.batch import open_batch, require_success
from cosim.sweeps.design import Design
from cosim.sweeps.tabulation import Tabulation

FILE = "sweep.csv"
Homes = int | str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Any] | None = None,
    *,
    homes: Homes = None,
    controllers: Sequence[str] | None = None,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | Monitor = False,
) -> pd.DataFrame:
    """Run every combination of the values in the scenario's [sweep] table. Returns a row for each case.

    vary: further entries of that table, as {"home.battery.capacity": ["5 kWh", "10 kWh"]}.
    homes, controllers: likewise, the entries of those names.
    out: a folder for sweep.csv and report.html. Cases that were finished there before are reused, if
        nothing that they depend on can have changed.
    workers: how many processes run cases; by default one for each core.
    scheduler: the address of a Dask scheduler whose workers run them instead.

    A case that fails has its `error` in the table. `attrs` has the `units`, the `varied` columns, `warnings`,
    and how many cases were `resumed`. It raises only if every case fails.
    """
    given = {"homes": homes, "controllers": controllers}
    extra = Table(_plain(vary or {}), replace(SET, source="`vary`"))
    for key, option in (("homes", "`homes`"), ("controllers", "`controllers`")):
        if given[key] is not None:
            extra = extra.with_entry(key, _plain(given[key]), replace(SET, source=option))
    folder = None if out is None else Path(out)
    with (
        guarded_if_wanted(out, kinds.SWEEP) as destination,
        monitoring(progress) as monitor,
        workspace() as scratch,
    ):
        context = Context(scratch)
        design = Design(read(scenario, None, context), nest(set or {}, SET), extra, context)
        send = None
        if "send" in design.options:
            names = design.options.items("send", str, "a file")
            send = [design.options.find_file("send", name) for name in names]
        monitor.activity = f"{design.count:,} cases"
        for note in design.notes:
            monitor.message(f"note: {note}")
        with open_batch(folder, workers, scheduler, send, monitor) as batch:
            cases = batch.run(
                (make for _, make in design.cases()),
                {"signals": design.signals, "grid": design.has_homes},
                lambda done: monitor.simulated(done / design.count),
            )
            require_success(cases)
            results = Tabulation(design, cases, batch.journal)
            report = SweepReport(title_of(scenario))
            with closing(CombinedFile(scratch / COMBINED)) as file:
                results.combine([file.add, report.add] if folder else [])
            table = results.table()
            table.attrs["resumed"] = batch.resumed
            if destination:
                files: dict[str, Any] = {
                    FILE: csv_text(table, table.attrs["units"]),
                    REPORT: report.page(table),
                }
                if file.path.exists():
                    files[COMBINED] = file.path
                destination.write(files)
        for warning in table.attrs["warnings"]:
            monitor.message(f"warning: {warning}")
    return table


def _plain(value: Any) -> Any:
    """As a TOML file would give it."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value
