"""The page of a live controller's log."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.reports.pages import render
from cosim.reports.figures import PALETTE, Figure, figure, line
from cosim.reports.run import span_of

_LAST_LINES = 50


def saving_of(summary: Mapping[str, Any]) -> str:
    amount = f"{summary.get('saving', 0):.2f} {summary['currency'] or ''}".strip()
    steps = f"{summary['steps_in_control']:,} step{'s' * (summary['steps_in_control'] != 1)}"
    return (
        f"In {steps} the battery {'would have saved' if summary['dry_run'] else 'saved about'} "
        f"{amount}, against one that idles."
    )


def _over_time(
    table: pd.DataFrame, names: Mapping[str, str], unit: str | None, step: float, shape: str = "hv"
) -> Figure:
    """A line breaks where steps are missing."""
    after = table.index[:-1][np.diff(table.index) > pd.Timedelta(step, "s")] + pd.Timedelta(step, "s")
    table = table.reindex(table.index.union(after))
    x = table.index.tz_localize(None).as_unit("ms").asi8
    traces = [
        line(label, x, table[name], colour)
        for (name, label), colour in zip(names.items(), cycle(PALETTE))
        if name in table
    ]
    for trace in traces:
        trace["line"]["shape"] = shape
        trace |= {"mode": "lines+markers"} if len(table) < 20 else {}
    return figure(traces, "", unit or "", xaxis={"type": "date"})


def live_page(
    title: str, summary: dict[str, Any], table: pd.DataFrame, units: Mapping[str, str | None]
) -> bytes:
    step, is_dry = summary["step_seconds"], summary["dry_run"]
    table = table.assign(
        saved=(table["saving"] * table["in_control"]).cumsum(),
        expected=table.get("battery.expected_soc", table["cost"] * np.nan).shift(),
    )
    powers = {"load.power": "load", "pv.power": "PV"} | {
        n: n.replace(".setpoint", ", set") for n in table if n.endswith(".setpoint")
    }
    charge = {
        "battery.soc": "modelled" if is_dry else "measured",
        "controller.planned_soc": "planned at the day's start",
    }
    charge |= {} if is_dry else {"expected": "expected a step before"}
    grid = {
        "grid.power": "from the readings and set-points",
        "controller.planned_grid": "planned at the day's start",
    }
    plots = [
        (
            "State of charge",
            "Planned against what came of it.",
            _over_time(table, charge, "", step, "linear"),
        ),
        ("Grid", "Positive when importing.", _over_time(table, grid, "kW", step)),
        (
            "Power",
            "As read at the start of each step. A battery's is positive when charging.",
            _over_time(table, powers, "kW", step),
        ),
        (
            "Prices",
            "",
            _over_time(table, {"tariff.buy": "buy", "tariff.sell": "sell"}, units["tariff.buy"], step),
        ),
        (
            "Saved so far",
            "At the prices of energy, without charges on demand.",
            _over_time(table, {"saved": "saved"}, units["saving"], step, "linear"),
        ),
        (
            "In control",
            "0 in a step in which it handed back. A gap is a step without a decision.",
            _over_time(table, {"in_control": "in control"}, "", step),
        ),
    ]
    lines = [[line] for line in summary["log"][: -_LAST_LINES - 1 : -1]]
    return render(
        "analysis.html",
        title=title + ", dry run" * is_dry,
        lead=f"{span_of(summary)}. {saving_of(summary)}",
        summary=summary,
        files={},
        tables=[("Latest events", [], lines)] * bool(lines),
        captions=[plot[:2] for plot in plots],
        figures={f"figure{number}": plot[2] for number, plot in enumerate(plots)},
    )
