"""What an MPC planned, beside what happened."""

from typing import Any

from cosim.energy.accounts.sites import required_accounts
from cosim.energy.accounts.steps import ScaledColumn
from cosim.energy.reports.colours import BATTERY, GRID, LOST
from cosim.energy.reports.household import LineStyle
from cosim.reports.overview import Overview
from cosim.simulation.loading import Loaded

_OF_THE_BATTERY = {
    "controller.planned_soc": LineStyle("Planned", "State of charge", LOST),
    "battery.soc": LineStyle("State of charge", "State of charge", BATTERY),
}
_OF_THE_GRID = {
    "controller.planned_grid": LineStyle("Planned", "Grid, importing, kW", LOST),
    "grid.power": LineStyle("Grid", "Grid, importing, kW", GRID),
}
_STYLES = _OF_THE_BATTERY | _OF_THE_GRID


class Planned:
    """Its `overview` keeps these signals apart from the page's others, finely enough to look at one day."""

    def __init__(self, loaded: Loaded) -> None:
        self._plan = loaded.plan
        self._columns = _shown_columns(loaded)
        self.overview = Overview(loaded.plan, [column.number for column in self._columns.values()])

    def data(self) -> dict[str, Any]:
        """The "signals" and "lines" that plan.js draws. Both are empty unless the controller plans."""
        recorded = self.overview.signals() if self._columns else {}
        signals = {}
        lines = []
        for signal, column in self._columns.items():
            name = self._plan.columns[column.number].name
            if name in recorded:
                key = f"plan {signal}"
                style = _STYLES[signal]
                signals[key] = recorded[name]
                lines.append(style._asdict() | {"signal": key, "factor": column.factor, "group": style.name})
        return {"signals": signals, "lines": lines}


def _shown_columns(loaded: Loaded) -> dict[str, ScaledColumn]:
    """The reader picks a day, so a run without dates has none."""
    main = required_accounts(loaded).main
    if not main or not loaded.plan.clock.origin or "controller.planned_grid" not in main.steps.columns:
        return {}
    columns = main.steps.columns
    shown = _STYLES if "battery.soc" in columns else _OF_THE_GRID
    return {signal: columns[signal] for signal in shown if signal in columns}
