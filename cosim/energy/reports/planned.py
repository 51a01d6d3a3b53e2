"""What an MPC planned, beside what happened."""

from typing import Any

from cosim.energy.accounts.sites import required_accounts
from cosim.energy.reports.household import BATTERY, GRID, LOST
from cosim.reports.overview import Overview
from cosim.simulation.loading import Loaded

_LINES = {
    "controller.planned_soc": ("Planned", "State of charge", LOST),
    "battery.soc": ("State of charge", "State of charge", BATTERY),
    "controller.planned_grid": ("Planned", "Grid, importing, kW", LOST),
    "grid.power": ("Grid", "Grid, importing, kW", GRID),
}


class Planned:
    """It keeps these signals apart from the page's others, at a resolution for looking at one day."""

    def __init__(self, loaded: Loaded) -> None:
        main = required_accounts(loaded).main
        columns = main.steps.columns if main and loaded.plan.clock.origin else {}
        shown = list(_LINES)[0 if "battery.soc" in columns else 2 :] * ("controller.planned_grid" in columns)
        self._columns = {name: columns[name] for name in shown if name in columns}
        self._names = {name: loaded.plan.columns[number].name for name, (number, _) in self._columns.items()}
        self.overview = Overview(loaded.plan, [number for number, _ in self._columns.values()])

    def data(self) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Signals and lines, for signals.js."""
        found = self.overview.signals() if self._columns else {}
        signals = {f"plan {name}": found[column] for name, column in self._names.items() if column in found}
        lines = [
            dict(zip(("name", "axis", "colour"), _LINES[name], strict=True))
            | {"signal": f"plan {name}", "factor": factor, "group": _LINES[name][0]}
            for name, (_, factor) in self._columns.items()
            if f"plan {name}" in signals
        ]
        return signals, lines
