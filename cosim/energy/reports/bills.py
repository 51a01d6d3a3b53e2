"""A report's bill by month, and what PV and battery each save."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.energy.accounts.reading import Statement
from cosim.energy.accounts.steps import Steps
from cosim.energy.devices.description import CONSUMER, PRODUCER, STORE
from cosim.reports.figures import Figure, figure
from fmus.declaration import Array

_ITEMS = {
    "energy": ("Energy", "#1f6fd0"),
    "exports": ("Exports", "#f2a900"),
    "demand": ("Demand", "#d6336c"),
    "fixed": ("Fixed", "#8a94a3"),
    "minimum": ("To the minimum", "#0c9aad"),
    "tax": ("Tax", "#7a4b23"),
}


def _present(summary: Mapping[str, Any]) -> dict[str, list[float]]:
    months = summary.get("monthly_items", {}).values()
    columns = {name: [month.get(name, 0.0) for month in months] for name in _ITEMS}
    return {name: values for name, values in columns.items() if any(abs(value) >= 0.005 for value in values)}


def bill_figure(summary: Mapping[str, Any]) -> Figure:
    months, hover = summary["monthly_bills"], {"hovertemplate": "%{y:,.2f}"}
    bars: list[dict[str, Any]] = [
        {
            "type": "bar",
            "name": _ITEMS[name][0],
            "x": [*months],
            "y": values,
            "marker": {"color": _ITEMS[name][1]},
        }
        for name, values in _present(summary).items()
    ]
    marker = {"color": "#1c2330", "symbol": "diamond", "size": 8}
    bars.append(
        {"name": "Bill", "mode": "markers", "x": [*months], "y": [*months.values()], "marker": marker}
    )
    layout = {"xaxis": {"type": "category"}, "barmode": "relative", "hovermode": "x unified"}
    return figure([bar | hover for bar in bars], "", summary["currency"] or "", **layout)


def bill_table(summary: Mapping[str, Any]) -> list[list[str]]:
    """Its first row heads it."""
    if not (items := _present(summary)):
        return []
    months = summary["monthly_bills"]
    columns = np.array([*items.values(), [*months.values()]])
    rows = [*zip(months, columns.T, strict=True), *[("All", columns.sum(axis=1))] * (len(months) > 1)]
    heads = ["Month", *(_ITEMS[name][0] for name in items), "Bill"]
    return [heads, *([month, *(f"{value:z,.2f}" for value in values)] for month, values in rows)]


class Savings:
    """In energy charges, step by step. There are none where a kWh's price depends on the month."""

    def __init__(self, statement: Statement, steps: Steps) -> None:
        self._steps, self._roles = steps, {device.role for device in statement.devices}
        self._consumers = [each.signal("power") for each in statement.devices if each.role == CONSUMER]
        self._costs, self._is_stepwise = np.zeros(3), not (statement.nets or statement.has_tiers)

    def add(self) -> None:
        """Takes the chunk that `steps` shows. Without a battery, what was curtailed would be so too, and in
        such a step no more could be exported."""
        steps = self._steps
        grid, buy, sell = steps.energy("grid.power"), steps.mean("tariff.buy"), steps.mean("tariff.sell")
        served = sum(map(steps.energy, self._consumers)) - steps.energy("grid.unserved")
        solar: Array = served - steps.energy("pv.power")
        is_curtailed = steps.energy("inverter.curtailed") + steps.energy("grid.curtailed") > 1e-9
        solar = np.where(is_curtailed, np.maximum(solar, np.minimum(grid, 0)), solar)
        flows = np.array([served, solar if STORE in self._roles else grid, grid])[:, steps.hours > 0]
        self._costs += (flows * np.where(flows > 0, buy[steps.hours > 0], sell[steps.hours > 0])).sum(axis=1)

    def cards(self, money: str) -> list[tuple[str, str, str]]:
        by_pv, by_battery = -np.diff(self._costs)
        cards = {
            PRODUCER: ("PV saves", f"{by_pv:z,.2f} {money}", "in energy charges, against no PV"),
            STORE: ("The battery saves", f"{by_battery:z,.2f} {money}", "in energy charges, on top of that"),
        }
        found = [card for role, card in cards.items() if role in self._roles]
        unknown = ("Saving", "-", "depends on whole months here; an [economics] table works it out")
        return found if self._is_stepwise or not found else [unknown]
