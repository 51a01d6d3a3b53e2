"""`cosim.compare`."""

import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.api.loading import Scenario, load
from cosim.api.progress import Display, Silent
from cosim.api.running import Folder, perform
from cosim.errors import InputError
from cosim.home.comparison import variants_of
from cosim.results.store import write_text_atomically

FILE = "comparison.csv"


def compare(
    scenario: Scenario,
    controllers: Sequence[str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run controllers on one home, with `none` and `optimum` as the yardsticks. Returns a row for each.

    controllers: types, each optionally with a forecast as in "mpc:perfect", or names from the scenario's
        [compare] table. By default that table's entries, or else every controller that applies.
    out: a folder for comparison.csv, and for each controller's results in a subfolder.
    """
    if isinstance(controllers, str):
        controllers = [controllers]
    with load(scenario, set) as loaded:
        variants = variants_of(loaded.table, loaded.home, controllers)
        warned = dict.fromkeys(loaded.warnings)
    folders = {name: re.sub(r"[^\w.-]+|^\.", "_", name).strip("_") for name in variants}
    if out is not None and len({folder.lower() for folder in folders.values()} - {"", FILE}) < len(folders):
        raise InputError(
            "compare", "these names would not each get a folder; make their letters or digits differ"
        )
    # A mistake in any variant is found before the first is run. The yardsticks add no keys of the user's.
    for name, variant in variants.items():
        if name not in ("none", "optimum"):
            with load(scenario, set, variant) as loaded:
                warned |= dict.fromkeys(line for line in loaded.warnings if "is ignored" not in line)
    summaries = {}
    with closing(Display() if progress else Silent()) as monitor:
        for warning in warned:
            monitor.message(f"warning: {warning}")
        for number, (name, variant) in enumerate(variants.items()):
            monitor.activity = f"{number + 1}/{len(variants)} {name}"
            with load(scenario, set, variant) as loaded:
                summaries[name] = perform(
                    loaded, monitor, None if out is None else Path(out) / folders[name]
                ).summary
    table = _tabulate(summaries)
    if out is not None:
        safe = table.rename(index=lambda name: re.sub("^(?=[-=+@])", "'", name))
        write_text_atomically(Path(out) / FILE, safe.to_csv(lineterminator="\n"))
    return table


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
