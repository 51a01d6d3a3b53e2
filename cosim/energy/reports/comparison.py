"""The report of a comparison."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any, TypedDict

import pandas as pd

from cosim.energy.accounts.sites import flattened, required_accounts
from cosim.energy.economics.simple_rules import SIMPLE_RULES
from cosim.energy.reports.looks import LOOKS, compared
from cosim.energy.reports.pages import render
from cosim.energy.reports.unmet import unmet_needs
from cosim.reports.columns import UnmetNeeds, cells_of, with_unmet_last
from cosim.reports.figures import MUTED, PALETTE, Figure, figure, text
from cosim.reports.overview import Overview
from cosim.reports.run import span_of, zooming_hint
from cosim.reports.section import Card
from cosim.simulation.application import Summary
from cosim.simulation.loading import Loaded

_AXES = {"grid.bill": "Bill so far", "battery.soc": "State of charge", "grid.power": "Grid, importing, kW"}
_BEST_SHOWN = 3  # runs whose lines are visible at first, beside the worst


class RunCurves(TypedDict):
    """What is plotted of one run, as JSON can carry it from the process that made the run."""

    signals: dict[str, list[Any]]  # for each of the axes, the values and the factor to its unit
    is_thinned: bool


class ComparedRun:
    """Its `overview` watches one of `count` runs, which share the page's room for signals."""

    def __init__(self, loaded: Loaded, count: int) -> None:
        main = required_accounts(loaded).main
        recorded = main.steps.columns if main else {}
        self._plan = loaded.plan
        self._columns = {signal: recorded[signal] for signal in _AXES if signal in recorded}
        self.overview = Overview(loaded.plan, [column.number for column in self._columns.values()], 1 / count)

    def curves(self) -> RunCurves:
        """What the overview has seen of the run."""
        seen = self.overview.signals()
        signals = {}
        for signal, column in self._columns.items():
            name = self._plan.columns[column.number].name
            if name in seen:
                signals[signal] = [seen[name], column.factor]
        return {"signals": signals, "is_thinned": self.overview.is_thinned}


def row_label(name: object, row: pd.Series) -> str:
    """A controller's name, with a star if it uses foresight."""
    return f"{name} *" if row["foresight"] else str(name)


def unmet_by_controller(summaries: Mapping[str, Summary]) -> dict[str, UnmetNeeds]:
    """The needs that controllers leave unmet, where they do clearly worse than no control."""
    figures = {name: {**summary, **flattened(summary)} for name, summary in summaries.items()}
    return unmet_needs(pd.DataFrame.from_dict(figures, orient="index"), baseline="none")


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """A comparison's table with the lowest net bill first, and those last that leave needs unmet."""
    return with_unmet_last(table.sort_values("net_bill", kind="stable"), table.attrs["unmet"])


def comparison_page(
    title: str, table: pd.DataFrame, summaries: Mapping[str, Summary], curves: Mapping[str, RunCurves]
) -> bytes:
    """The page for a comparison's table. `summaries` and `curves` are by the controllers' names."""
    unmet = table.attrs["unmet"]
    table = ranked(table)
    currency = table["currency"].iloc[0] or ""
    colours = dict(zip(table.index.drop("none"), cycle(PALETTE))) | {"none": MUTED}
    looks = compared(table)
    runs = summaries.values()
    summary = {
        **summaries["none"],
        "notes": list(dict.fromkeys(note for run in runs for note in run["notes"])),
        "inputs": {name: digest for run in runs for name, digest in run["inputs"].items()},
        "log": [],
    }
    return render(
        "comparison.html",
        title=f"{title}: controllers compared",
        lead=span_of(summary),
        summary=summary,
        warnings=_warnings(summaries),
        remarks=table.attrs["remarks"],
        cards=_cards(table, currency),
        heads=[look.heading(currency) for look in looks.values()],
        rows=[
            (row_label(name, row), cells_of(row, looks), unmet.get(name)) for name, row in table.iterrows()
        ],
        has_unmet=bool(unmet),
        figures={"bills": _bills_figure(table, colours, currency)},
        zooming=zooming_hint(is_thinned=any(each["is_thinned"] for each in curves.values())),
        data=_over_time(table, curves, colours),
    )


def _warnings(summaries: Mapping[str, Summary]) -> list[str]:
    """Each warning once, with its controllers unless all of them have it."""
    names: dict[str, list[str]] = {}
    for name, summary in summaries.items():
        for warning in dict.fromkeys(summary["warnings"]):
            names.setdefault(warning, []).append(name)
    return [
        warning if len(those) == len(summaries) else f"{warning} (under {', '.join(those)})"
        for warning, those in names.items()
    ]


def _cards(table: pd.DataFrame, currency: str) -> list[Card]:
    """Of the first controller in the sorted table that could really be used."""
    realistic = table[~table["foresight"].astype(bool)]
    if realistic.empty:
        return []
    best = realistic.index[0]
    net = table["net_bill"]
    remark = best
    if realistic["net_bill"].min() < net[best]:
        remark += "; those that cost less leave needs unmet"
    cards = [
        Card("Lowest net bill without foresight", f"{net[best]:z,.2f} {currency}", remark),
        Card("Its saving", f"{net['none'] - net[best]:z,.2f} {currency}", "against no control"),
    ]
    rule = next(name for name in table.index if name in SIMPLE_RULES)
    if rule not in (best, "none"):
        saving = f"{net[rule] - net[best]:z,.2f} {currency}"
        cards.append(Card("Beyond a simple rule", saving, f"against {rule}"))
    return cards


def _bills_figure(table: pd.DataFrame, colours: Mapping[str, str], currency: str) -> Figure:
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": [text(row_label(name, row)) for name, row in table.iterrows()],
        "x": table["net_bill"].tolist(),
        "marker": {"color": [colours[name] for name in table.index]},
    }
    return figure(
        [bars], LOOKS["net_bill"].heading(currency), "", yaxis={"type": "category", "autorange": "reversed"}
    )


def _over_time(
    table: pd.DataFrame, curves: Mapping[str, RunCurves], colours: Mapping[str, str]
) -> dict[str, Any]:
    """The signals and their lines, as signals.js reads them."""
    signals = {}
    lines = []
    for rank, name in enumerate(table.index):
        style = {"colour": colours[name], "group": rank, "hidden": _BEST_SHOWN <= rank < len(table) - 1}
        for signal, (values, factor) in curves[name]["signals"].items():
            key = f"{rank} {signal}"
            signals[key] = values
            lines.append({"signal": key, "name": name, "axis": _AXES[signal], "factor": factor} | style)
    return {"signals": signals, "fixed": lines}
