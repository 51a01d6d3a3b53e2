"""`cosim.size`."""

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.api.running import Folder
from cosim.errors import InputError
from cosim.reports.run import title_of
from cosim.reports.sizing import profit_page, robust_page
from cosim.results.formats import csv_text
from cosim.results.store import REPORT, SUMMARY, require_own, write_files
from cosim.runs.loading import Scenario, read, workspace
from cosim.runs.progress import Display, Silent
from cosim.scenario.context import Context
from cosim.site.devices.battery import IDEALISED, is_idealised
from cosim.studies.batch import open_batch
from cosim.studies.pools import require_workers
from cosim.studies.sizing.profitable import Search
from cosim.studies.sizing.request import Request
from cosim.studies.sizing.robust import size_robustly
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
    progress: bool = False,
) -> Sizing:
    """Find the sizes of PV and battery that the scenario's [sizing] table asks for.

    out: a folder for summary.json, sizes.csv and report.html.
    workers, scheduler: as in `sweep`. A scheduler serves only the search for the best net present value.

    Raises InputError also for a target that cannot be reached.
    """
    folder = None if out is None else Path(out)
    require_workers(workers)
    with closing(Display() if progress else Silent()) as monitor, workspace() as scratch:
        request = Request(read(scenario, set, Context(scratch)))
        require_own(folder, FILE)
        if request.target and scheduler:
            raise InputError("--scheduler", 'only metric = "npv" runs on a cluster; leave this out')
        if request.target:
            robust = size_robustly(request, monitor, workers)
            found, table = robust.summary, robust.curves.table()
        else:
            with open_batch(folder, workers, scheduler, [], monitor) as batch:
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
    if folder:
        title = title_of(scenario)
        page = (
            robust_page(title, summary, table, robust.losses)
            if request.target
            else profit_page(title, summary, table)
        )
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        write_files(folder, {FILE: csv_text(table), REPORT: page, SUMMARY: text + "\n"})
    return Sizing(summary, table)
