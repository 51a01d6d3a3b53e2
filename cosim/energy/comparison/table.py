"""The table of a comparison, from the summaries of its runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cosim.simulation.application import Summary


def comparison_table(summaries: Mapping[str, Summary]) -> pd.DataFrame:
    """A row for each controller. What is measured against the optimum is NaN if that was not run."""
    uncontrolled = summaries["none"]["bill"]
    optimum = summaries["optimum"]["bill"] if "optimum" in summaries else np.nan
    rows = [_row(summary, uncontrolled, optimum) for summary in summaries.values()]
    return pd.DataFrame(rows, index=pd.Index(list(summaries), name="controller"))


def _row(summary: Summary, uncontrolled: float, optimum: float) -> dict[str, Any]:
    """One run's figures, given the bills of the two yardsticks."""
    bill = summary["bill"]
    possible_saving = uncontrolled - optimum
    seconds = summary["seconds"]["simulate"] + summary.get("planning_seconds", 0)
    load_errors = list(summary.get("forecast_rmse_kw", {}).get("load", {}).values())

    def copied(*keys: str) -> dict[str, Any]:
        return {key: summary.get(key, np.nan) for key in keys}

    return {
        "bill": bill,
        "gap": bill - optimum,
        "share_of_saving": (uncontrolled - bill) / possible_saving if possible_saving > 1e-9 else np.nan,
        **copied("equivalent_cycles", "capacity_loss", "peak_import_kw"),
        "ms_per_decision": 1000 * seconds / max(summary["decisions"], 1),
        "foresight": summary["foresight"],
        "fallbacks": summary.get("fallbacks", 0),
        **copied("lower_bound", "carbon_kg", "unserved_kwh", "stored_kwh"),
        "load_rmse_kw": np.mean(load_errors) if load_errors else np.nan,
        "currency": summary["currency"],
    }
