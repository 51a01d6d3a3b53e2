"""Measures of a home's run other than its bill."""

from collections import defaultdict
from typing import Any

import numpy as np

from cosim.home.steps import Steps, running_sum
from fmus.library.battery.ageing import capacity_loss, wear_rate


def share(lost: float, whole: float) -> float | None:
    """What is left of a whole, from 0 to 1."""
    return float(min(1.0, max(0.0, 1 - lost / whole))) if whole > 1e-12 else None


def pv_on_the_ac_side(steps: Steps) -> str:
    return "pv_inverter.power" if "pv_inverter.power" in steps else "pv.power"


class Indicators:
    """The three local shares are Silva's self-consumption rates (2018, section 4.3), on the AC side."""

    def __init__(self) -> None:
        self._totals: dict[str, float] = defaultdict(float)
        self._peak = 0.0

    @property
    def hours(self) -> float:
        return self._totals["hours"]

    def add(self, steps: Steps) -> None:
        load, pv = steps.energy("load.power"), np.maximum(steps.energy(pv_on_the_ac_side(steps)), 0)
        used = np.maximum(pv - steps.energy("inverter.curtailed"), 0)
        battery = (used - steps.energy("inverter.power")) * (steps.mean("battery.power") != 0)
        surplus, deficit = np.maximum(used - load, 0), np.maximum(load - used, 0)
        charged, discharged = np.maximum(battery, 0), np.maximum(-battery, 0)
        swing, imported = np.abs(steps.change("battery.soc")), np.maximum(steps.energy("grid.power"), 0)
        terms = {
            "hours": steps.hours,
            "pv": pv,
            "pv_elsewhere": pv - np.minimum(used, load) - np.minimum(charged, surplus),
            "load": load,
            "load_from_grid": np.maximum(deficit - discharged, 0),
            "battery": charged + discharged,
            "battery_with_grid": np.maximum(charged - surplus, 0) + np.maximum(discharged - deficit, 0),
            "cycles": swing / 2,
            "wear": wear_rate(np.minimum(swing / steps.hours, 50), np.exp) * steps.hours,
            "faded": -steps.change("battery.health"),
            "import": imported,
            "carbon": imported * steps.mean("tariff.carbon"),
            "fallbacks": steps.change("controller.fallbacks"),
        }
        for name, values in terms.items():
            self._totals[name] = float(running_sum(self._totals[name], values)[-1])
        self._peak = max(self._peak, float(steps.mean("grid.power").max()))

    def summary(self, steps: Steps) -> dict[str, Any]:
        totals = self._totals
        optional = {
            "equivalent_cycles": ("battery.soc", totals["cycles"]),
            "capacity_loss": ("battery.soc", totals["faded"] or capacity_loss(totals["wear"])),
            "carbon_kg": ("tariff.carbon", totals["carbon"]),
            "fallbacks": ("controller.fallbacks", round(totals["fallbacks"])),
        }
        return {
            "pv_local_share": share(totals["pv_elsewhere"], totals["pv"]),
            "load_local_share": share(totals["load_from_grid"], totals["load"]),
            "battery_local_share": share(totals["battery_with_grid"], totals["battery"]),
            "peak_import_kw": self._peak,
            "peak_to_average": self._peak * self.hours / totals["import"] if totals["import"] > 0 else None,
            **{name: value for name, (signal, value) in optional.items() if signal in steps},
        }
