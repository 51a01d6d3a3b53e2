"""The report of a comparison."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cosim.energy.accounts.sites import required_accounts
from cosim.energy.reports.pages import render
from cosim.reports.columns import compared
from cosim.reports.figures import MUTED, PALETTE, figure, text
from cosim.reports.overview import Overview
from cosim.reports.run import span_of, zooming_hint
from cosim.simulation.loading import Loaded

_AXES = {"grid.bill": "Bill so far", "battery.soc": "State of charge", "grid.power": "Grid, importing, kW"}


class ComparedRun:
    """`overview` watches one of so many runs."""

    def __init__(self, loaded: Loaded, count: int) -> None:
        main, self._plan = required_accounts(loaded).main, loaded.plan
        self._columns = {
            name: main.steps.columns[name] for name in _AXES if main and name in main.steps.columns
        }
        self.overview = Overview(loaded.plan, [number for number, _ in self._columns.values()], 1 / count)

    def curves(self) -> dict[str, Any]:
        """As plain data."""
        own = self.overview.signals()
        columns = {
            name: (self._plan.columns[number].name, factor)
            for name, (number, factor) in self._columns.items()
        }
        signals = {name: [own[column], factor] for name, (column, factor) in columns.items() if column in own}
        return {"signals": signals, "is_thinned": self.overview.is_thinned}


def comparison_page(
    title: str, table: pd.DataFrame, summaries: Mapping[str, dict[str, Any]], curves: Mapping[str, Any]
) -> bytes:
    table, signals, fixed = table.sort_values("bill", kind="stable"), {}, []
    colours = {name: PALETTE[i % len(PALETTE)] for i, name in enumerate(table.index)} | {"none": MUTED}
    for place, name in enumerate(table.index):
        look = {"colour": colours[name], "group": place, "hidden": 3 <= place < len(table) - 1}
        for signal, (values, factor) in curves[name]["signals"].items():
            signals[key := f"{place} {signal}"] = values
            fixed.append({"signal": key, "name": name, "axis": _AXES[signal], "factor": factor} | look)
    names, money = (
        [f"{name}{' *' * bool(row['foresight'])}" for name, row in table.iterrows()],
        table["currency"].iloc[0] or "",
    )
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": [*map(text, names)],
        "x": table["bill"].tolist(),
        "marker": {"color": [colours[name] for name in table.index]},
    }
    looks = compared(table)
    cells = [[look.cell(row[key]) for key, look in looks.items()] for _, row in table.iterrows()]
    best, none = table[~table["foresight"].astype(bool)].head(1), table["bill"]["none"]
    summary = summaries["none"] | {
        "notes": list(dict.fromkeys(line for each in summaries.values() for line in each["notes"])),
        "inputs": {name: digest for each in summaries.values() for name, digest in each["inputs"].items()},
        "log": [],
    }
    return render(
        "comparison.html",
        title=f"{title}: controllers compared",
        lead=span_of(summary),
        summary=summary,
        warnings=list(dict.fromkeys(line for each in summaries.values() for line in each["warnings"])),
        cards=[
            card
            for name, bill in best["bill"].items()
            for card in (
                ("Lowest bill without foresight", f"{bill:z,.2f} {money}", name),
                ("Its saving", f"{none - bill:z,.2f} {money}", "against no control"),
            )
        ],
        heads=[look.heading(money) for look in looks.values()],
        rows=zip(names, cells, strict=True),
        figures={
            "bills": figure([bars], f"Bill {money}", "", yaxis={"type": "category", "autorange": "reversed"})
        },
        zooming=zooming_hint(is_thinned=any(each["is_thinned"] for each in curves.values())),
        data={"signals": signals, "fixed": fixed},
    )
