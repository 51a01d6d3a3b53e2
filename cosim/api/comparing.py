"""`cosim.compare`."""

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.api.running import Folder
from cosim.energy.comparison.variants import variants_of
from cosim.energy.reports.comparison import ComparedRun, comparison_page
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.reports.run import title_of
from cosim.results import kinds
from cosim.results.destination import Destination, guarded_if_wanted
from cosim.results.formats import csv_text
from cosim.results.kinds import REPORT
from cosim.scenario.context import Context
from cosim.simulation.loading import Scenario, load, read, workspace
from cosim.simulation.performing import perform
from cosim.simulation.progress import monitoring
from cosim.simulation.side_by_side import side_by_side

FILE = "comparison.csv"


def compare(
    scenario: Scenario,
    controllers: Sequence[str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    progress: bool | Monitor = False,
) -> pd.DataFrame:
    """Run controllers on one home, with `none` and `optimum` as the yardsticks. Returns a row for each.

    controllers: types, each optionally with a forecast as in "mpc:perfect", or names from the scenario's
        [compare] table. By default that table's entries, or else every controller that applies.
    out: a folder for comparison.csv and report.html, and for each controller's results in a subfolder.
    """
    if isinstance(controllers, str):
        controllers = [controllers]
    with ExitStack() as stack:
        monitor = stack.enter_context(monitoring(progress))
        destination = stack.enter_context(guarded_if_wanted(out, kinds.COMPARISON))
        context = Context(stack.enter_context(workspace()))
        table = read(scenario, set, context)
        variants = variants_of(table, controllers)
        folders = {name: re.sub(r"[^\w.-]+|^\.", "_", name).strip("_") for name in variants}
        if out is not None and len({name.lower() for name in folders.values()} - {"", FILE, REPORT}) < len(
            folders
        ):
            raise InputError("compare", "these names would not each get a folder; make their letters differ")
        # The others are made before any is run, so that a mistake in one is found early. Making the optimum
        # is its whole work, which is done beside their runs.
        runs = {}
        for number, name in enumerate(name for name in variants if name != "optimum"):
            monitor.activity = f"Preparing {name}"
            monitor.simulated(number / len(variants))
            runs[name] = stack.enter_context(
                load(scenario, set, variants[name], monitor=monitor, files=context.files)
            )
        if destination:
            inputs = [path for loaded in runs.values() for path in loaded.inputs]
            destination.require_replaceable()
            for folder in folders.values():
                Destination(destination.folder / folder, kinds.RUN, inputs)
        for warning in dict.fromkeys(line for loaded in runs.values() for line in loaded.warnings):
            monitor.message(f"warning: {warning}")

        def job(name: str, own: Monitor) -> tuple[dict[str, Any], dict[str, Any]]:
            making = partial(load, scenario, set, variants[name], monitor=own, files=context.files)
            with nullcontext(runs[name]) if name in runs else making() as loaded:
                if out is None:
                    return perform(loaded, own, None).summary, {}
                run = ComparedRun(loaded, len(variants))
                return perform(
                    loaded, own, Path(out) / folders[name], observer=run.overview.add
                ).summary, run.curves()

        # Those that plan take longest, and are listed last.
        results = side_by_side({name: partial(job, name) for name in reversed(variants)}, monitor)
        summaries, curves = ({name: results[name][part] for name in variants} for part in (0, 1))
    if "bill" not in summaries["none"]:
        raise InputError(table.origin, "the sites' bills have no sum; give their tariffs one currency")
    rows = _tabulate(summaries)
    if destination:
        page = comparison_page(title_of(scenario), rows, summaries, curves)
        destination.write({FILE: csv_text(rows), REPORT: page})
    return rows


def _tabulate(summaries: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    best = summaries.get("optimum", {})
    optimum = best.get("bill", np.nan)
    possible = summaries["none"]["bill"] - optimum
    rows = {
        name: {
            "bill": summary["bill"],
            "gap": summary["bill"] - optimum,
            "share_of_saving": (summaries["none"]["bill"] - summary["bill"]) / possible
            if possible > 1e-9
            else np.nan,
            **{
                key: summary.get(key, np.nan)
                for key in ("equivalent_cycles", "capacity_loss", "peak_import_kw")
            },
            "ms_per_decision": 1000
            * (summary["seconds"]["simulate"] + summary.get("planning_seconds", 0))
            / max(summary["decisions"], 1),
            "foresight": summary["foresight"],
            "fallbacks": summary.get("fallbacks", 0),
            **{
                key: summary.get(key, np.nan)
                for key in ("lower_bound", "carbon_kg", "unserved_kwh", "stored_kwh")
            },
            "load_rmse_kw": np.mean(
                [*summary.get("forecast_rmse_kw", {}).get("load", {}).values()] or np.nan
            ),
            "currency": summary["currency"],
        }
        for name, summary in summaries.items()
    }
    return pd.DataFrame(list(rows.values()), index=pd.Index(rows, name="controller"))
