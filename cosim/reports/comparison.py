"""The report of a comparison."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cosim.reports.columns import compared
from cosim.reports.figures import MUTED, PALETTE, figure, text
from cosim.reports.overview import Overview
from cosim.reports.page import render
from cosim.reports.run import span_of
from cosim.runs.loading import Loaded

_AXES = {"grid.bill": "Bill so far", "battery.soc": "State of charge", "grid.power": "Grid, importing, kW"}


class ComparisonReport:
    """`overviews` has an observer for each run."""

    def __init__(self, runs: Mapping[str, Loaded], title: str) -> None:
        self._title, self.overviews = title, {}
        mains = {name: loaded.accounts and loaded.accounts.main for name, loaded in runs.items()}
        self._columns = {name: main.steps.columns if main else {} for name, main in mains.items()}
        self._plans = {name: loaded.plan for name, loaded in runs.items()}
        for name, columns in self._columns.items():
            wanted = [columns[signal][0] for signal in _AXES if signal in columns]
            self.overviews[name] = Overview(self._plans[name], wanted, 1 / len(runs))

    def page(self, table: pd.DataFrame, summaries: Mapping[str, dict[str, Any]]) -> str:
        table, signals, fixed = table.sort_values("bill", kind="stable"), {}, []
        colours = {name: PALETTE[i % len(PALETTE)] for i, name in enumerate(table.index)} | {"none": MUTED}
        for place, name in enumerate(table.index):
            own = self.overviews[name].signals()
            for signal in filter(self._columns[name].__contains__, _AXES):
                (number, factor), key = self._columns[name][signal], f"{place} {signal}"
                if (column := self._plans[name].columns[number].name) in own:
                    signals[key] = own[column]
                    look = {"colour": colours[name], "group": place, "hidden": 3 <= place < len(table) - 1}
                    fixed.append(
                        {"signal": key, "name": name, "axis": _AXES[signal], "factor": factor} | look
                    )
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
            "inputs": {
                name: digest for each in summaries.values() for name, digest in each["inputs"].items()
            },
            "log": [],
        }
        return render(
            "comparison.html",
            title=f"{self._title}: controllers compared",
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
                "bills": figure(
                    [bars], f"Bill {money}", "", yaxis={"type": "category", "autorange": "reversed"}
                )
            },
            is_thinned=any(overview.is_thinned for overview in self.overviews.values()),
            data={"signals": signals, "fixed": fixed},
        )
