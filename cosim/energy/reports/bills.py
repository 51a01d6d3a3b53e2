"""A report's bill by month, and what PV and battery each save."""

from typing import Any, NamedTuple

import numpy as np

from cosim.energy.accounts.sites import required_accounts
from cosim.energy.economics.savings import Savings
from cosim.energy.economics.variants import plans_without_batteries
from cosim.energy.reports.colours import GRID, SUN
from cosim.errors import InputError, SimulationError
from cosim.reports.colours import BROWN, CRIMSON, GREY, GROUND, INK, TEAL
from cosim.reports.figures import Figure, figure
from cosim.reports.section import Card
from cosim.simulation.application import Simulate, Summary
from cosim.simulation.loading import Loaded


class _BillItem(NamedTuple):
    label: str
    colour: str


_MOST_PLANNED_AGAIN = 800  # decisions, so that a long run does not take three times as long for two cards
_LEAST_MONTHS = 5  # for which the figure has room, so that a lone month is still a bar
_ITEMS = {
    "energy": _BillItem("Energy", GRID),
    "exports": _BillItem("Exports", SUN),
    "demand": _BillItem("Demand", CRIMSON),
    "fixed": _BillItem("Fixed", GREY),
    "minimum": _BillItem("To the minimum", TEAL),
    "tax": _BillItem("Tax", BROWN),
}


def _charged_items(summary: Summary) -> dict[_BillItem, list[float]]:
    """Each month's amount of the items that come to a cent in any month."""
    months = summary.get("monthly_items", {}).values()
    amounts = {item: [month.get(name, 0.0) for month in months] for name, item in _ITEMS.items()}
    return {item: values for item, values in amounts.items() if any(abs(value) >= 0.005 for value in values)}


def bill_figure(summary: Summary) -> Figure:
    """Stacked bars of each month's items, with a marker at their sum."""
    bills = summary["monthly_bills"]
    traces: list[dict[str, Any]] = [
        {"type": "bar", "name": item.label, "x": list(bills), "y": values, "marker": {"color": item.colour}}
        for item, values in _charged_items(summary).items()
    ]
    diamond = {"color": INK, "symbol": "diamond", "size": 10, "line": {"color": GROUND, "width": 1.5}}
    traces.append(
        {"name": "Bill", "mode": "markers", "x": list(bills), "y": [*bills.values()], "marker": diamond}
    )
    margin = 0.5 + max(_LEAST_MONTHS - len(bills), 0) / 2
    return figure(
        [trace | {"hovertemplate": "%{y:,.2f}"} for trace in traces],
        "",
        summary["currency"] or "",
        xaxis={"type": "category", "range": [-margin, len(bills) - 1 + margin]},
        barmode="relative",
        hovermode="x unified",
    )


def bill_table(summary: Summary) -> list[list[str]]:
    """A row of headings, a row for each month, and one for their sum. It is empty if nothing was charged."""
    items = _charged_items(summary)
    if not items:
        return []
    bills = summary["monthly_bills"]
    columns = np.array([*items.values(), list(bills.values())])
    rows = dict(zip(bills, columns.T, strict=True))
    if len(bills) > 1:
        rows["All"] = columns.sum(axis=1)
    heads = ["Month", *(item.label for item in items), "Bill"]
    return [heads, *([month, *(f"{value:z,.2f}" for value in values)] for month, values in rows.items())]


def saving_cards(loaded: Loaded, summary: Summary, simulate: Simulate) -> list[Card]:
    """A card for each of PV and battery that the scenario's [home] has, from further runs without them."""
    if required_accounts(loaded).home is None or summary["pv_kw"] == summary["battery_kwh"] == 0:
        return []
    is_long = summary["decisions"] > _MOST_PLANNED_AGAIN and "economics" not in summary
    if is_long and plans_without_batteries(loaded):
        return [Card("Saving", "-", "add an [economics] table to find it")]
    try:
        savings = Savings(loaded, summary, simulate)
    except (InputError, SimulationError) as error:  # which must not cost the run its report
        return [Card("Saving", "-", f"the home does not run without its PV or battery: {error}")]
    currency = summary["currency"] or ""
    cards = []
    if summary["pv_kw"] != 0:
        cards.append(Card("PV saves", f"{savings.by_pv.sum():z,.2f} {currency}", "against a run without it"))
    if summary["battery_kwh"] != 0:
        saving = f"{savings.by_battery.sum():z,.2f} {currency}"
        cards.append(
            Card("The battery saves", saving, "on top of that" if cards else "against a run without it")
        )
    return cards
