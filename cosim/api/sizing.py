"""`cosim.size`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.api.running import Folder
from cosim.energy.devices.battery import IDEALISED, is_idealised
from cosim.energy.reports.sizing import profit_page, robust_page
from cosim.energy.sizing.profitable import Search
from cosim.energy.sizing.request import Request
from cosim.energy.sizing.robust import size_robustly
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.reports.run import title_of
from cosim.results import kinds
from cosim.results.destination import guarded_if_wanted
from cosim.results.formats import csv_text, summary_text
from cosim.results.kinds import REPORT, SUMMARY
from cosim.scenario.context import Context
from cosim.simulation.loading import Scenario, read, workspace
from cosim.simulation.progress import monitoring
from cosim.sweeps.batch import open_batch
from cosim.sweeps.pools import require_workers
from fmus.packaging.identity import version_of

FORMAT, FILE = 1, "sizes.csv"


@dataclass(frozen=True)
class Sizing:
    """`summary` is the content of summary.json, and its `set` gives a scenario the sizes found.

    `sizes` has the points of the sizing curves or, for the net present value, a row for each size tried.
    """

    summary: dict[str, Any]
    sizes: pd.DataFrame = field(repr=False)


def size(
    scenario: Scenario,
    *,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | Monitor = False,
) -> Sizing:
    """Find the sizes of PV and battery that the scenario's [sizing] table asks for.

    out: a folder for summary.json, sizes.csv and report.html.
    workers, scheduler: as in `sweep`. A scheduler serves only the search for the best net present value.

    Raises InputError also for a target that cannot be reached.
    """
    folder = None if out is None else Path(out)
    require_workers(workers)
    with (
        guarded_if_wanted(out, kinds.SIZING) as destination,
        monitoring(progress) as monitor,
        workspace() as scratch,
    ):
        request = Request(read(scenario, set, Context(scratch)))
        if request.target and scheduler:
            raise InputError("`scheduler`", 'only metric = "npv" runs on a cluster; leave this out')
        if request.target:
            robust = size_robustly(request, monitor, workers)
            found, table = robust.summary, robust.curves.table()
        else:
            with open_batch(folder, workers, scheduler, None, monitor) as batch:
                search = Search(request, batch, monitor)
            found, table = search.summary(), search.table()
            found["warnings"] += [f"{', '.join(request.ignored)}: these keys do not apply to npv"] * bool(
                request.ignored
            )
        if "battery" in request.sizes and is_idealised(request.scenario.table("home")):
            found["caveat"] = IDEALISED
        summary = {
            "format": FORMAT,
            "version": version_of(),
            "metric": request.metric,
            "currency": request.currency or None,
            **found,
            "set": request.settings(found["pv_kw"], found["battery_kwh"]),
            "overrides": {key: str(value)[:200] for key, value in (set or {}).items()},
        }
        for warning in summary["warnings"]:
            monitor.message(f"warning: {warning}")
    if destination:
        title = title_of(scenario)
        page = (
            robust_page(title, summary, table, robust.losses)
            if request.target
            else profit_page(title, summary, table)
        )
        destination.write({FILE: csv_text(table), REPORT: page, SUMMARY: summary_text(summary)})
    return Sizing(summary, table)
