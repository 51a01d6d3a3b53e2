"""A report's bill by month, and what PV and battery each save."""

from typing import Any, NamedTuple

import numpy as np

from cosim.energy.accounts.reading import Statement
from cosim.energy.accounts.steps import Steps
from cosim.energy.devices.description import CONSUMER, PRODUCER, STORE
from cosim.reports.figures import Figure, figure
from cosim.reports.section import Card
from cosim.simulation.application import Summary
from fmus.declaration import Array


class _BillItem(NamedTuple):
    label: str
    colour: str


_ITEMS = {
    "energy": _BillItem("Energy", "#1f6fd0"),
    "exports": _BillItem("Exports", "#f2a900"),
    "demand": _BillItem("Demand", "#d6336c"),
    "fixed": _BillItem("Fixed", "#8a94a3"),
    "minimum": _BillItem("To the minimum", "#0c9aad"),
    "tax": _BillItem("Tax", "#7a4b23"),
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
    diamond = {"color": "#1c2330", "symbol": "diamond", "size": 8}
    traces.append(
        {"name": "Bill", "mode": "markers", "x": list(bills), "y": [*bills.values()], "marker": diamond}
    )
    return figure(
        [trace | {"hovertemplate": "%{y:,.2f}"} for trace in traces],
        "",
        summary["currency"] or "",
        xaxis={"type": "category"},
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


class Savings:
    """What PV and battery save in energy charges, worked out step by step from one run."""

    def __init__(self, statement: Statement, steps: Steps) -> None:
        self._steps = steps
        self._roles = {device.role for device in statement.devices}
        self._consumers = [each.signal("power") for each in statement.devices if each.role == CONSUMER]
        self._price_depends_on_month = statement.has_net_metering or statement.has_tiers
        self._charges = np.zeros(3)  # with neither part, with the PV alone, and with both

    def add(self) -> None:
        """Takes the chunk that `steps` shows."""
        steps = self._steps
        grid = steps.energy("grid.power")
        served: Array = sum(map(steps.energy, self._consumers)) - steps.energy("grid.unserved")
        with_pv_alone = self._without_battery(served) if STORE in self._roles else grid
        has_length = steps.hours > 0
        imports = np.array([served, with_pv_alone, grid])[:, has_length]
        buy = steps.mean("tariff.buy")[has_length]
        sell = steps.mean("tariff.sell")[has_length]
        self._charges += (imports * np.where(imports > 0, buy, sell)).sum(axis=1)

    def _without_battery(self, served: Array) -> Array:
        """The net import in kWh. In a step in which PV was curtailed, no more could have been exported."""
        steps = self._steps
        net = served - steps.energy("pv.power")
        is_curtailed = steps.energy("inverter.curtailed") + steps.energy("grid.curtailed") > 1e-9
        return np.where(is_curtailed, np.maximum(net, np.minimum(steps.energy("grid.power"), 0)), net)

    def cards(self, currency: str) -> list[Card]:
        """A card for each of the two parts that the site has."""
        by_pv, by_battery = -np.diff(self._charges)
        cards = []
        if PRODUCER in self._roles:
            cards.append(Card("PV saves", f"{by_pv:z,.2f} {currency}", "in energy charges, against no PV"))
        if STORE in self._roles:
            saving = f"{by_battery:z,.2f} {currency}"
            cards.append(Card("The battery saves", saving, "in energy charges, on top of that"))
        if cards and self._price_depends_on_month:
            return [Card("Saving", "-", "depends on whole months here; an [economics] table works it out")]
        return cards
