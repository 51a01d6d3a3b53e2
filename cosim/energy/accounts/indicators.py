"""Measures of a site's run other than its bill."""

from typing import Any

import numpy as np

from cosim.energy.accounts.devices import Flows
from cosim.energy.accounts.steps import Steps, Totals


def share(lost: float, whole: float) -> float | None:
    """What is left of a whole, from 0 to 1."""
    return float(min(1.0, max(0.0, 1 - lost / whole))) if whole > 1e-12 else None


def independence(totals: dict[str, float]) -> dict[str, float | None]:
    return {
        "self_consumption": share(totals["export"] + totals["curtailed"], totals["pv"]),
        "self_sufficiency": share(totals["import"] + totals["unserved"], totals["load"]),
    }


def _round_trip(taken: float, given: float, stored: float) -> float | None:
    """The square of the efficiency for which stored = taken x efficiency - given / efficiency."""
    if min(taken, given) < 1e-6 + abs(stored) / 10:
        return None
    return min(1.0, ((stored + (stored**2 + 4 * taken * given) ** 0.5) / (2 * taken)) ** 2)


class Indicators:
    """The three local shares are Silva's self-consumption rates (2018, section 4.3), on the AC side."""

    def __init__(self) -> None:
        self._totals, self._peak = Totals(), 0.0

    @property
    def hours(self) -> float:
        return self._totals["hours"]

    def add(self, steps: Steps, flows: Flows) -> None:
        load, imported = flows["load"], flows["import"]
        pv = np.maximum(steps.energy("pv.power"), 0) + flows["from_sites"]
        used = np.maximum(pv - flows["curtailed"], 0)
        is_working = flows["battery_charge"] + flows["battery_discharge"] != 0
        battery = (used + imported - flows["export"] + flows["unserved"] - load) * is_working
        surplus, deficit = np.maximum(used - load, 0), np.maximum(load - used, 0)
        charged, discharged = np.maximum(battery, 0), np.maximum(-battery, 0)
        drawn = steps.energy("pv.power") + flows["from_sites"] - flows["curtailed"] + flows["unserved"]
        drawn += imported - flows["export"] - load  # by the batteries with their inverters, standby included
        terms = {
            "taken": np.maximum(drawn, 0),
            "given": np.maximum(-drawn, 0),
            "stored": flows["stored"],
            "hours": steps.hours,
            "pv": pv,
            "pv_elsewhere": pv - np.minimum(used, load) - np.minimum(charged, surplus),
            "load": load,
            "load_from_grid": np.maximum(deficit - discharged, 0),
            "battery": charged + discharged,
            "battery_with_grid": np.maximum(charged - surplus, 0) + np.maximum(discharged - deficit, 0),
            "import": imported,
        }
        if "tariff.carbon" in steps:
            terms["carbon"] = imported * steps.mean("tariff.carbon")
        if "controller.fallbacks" in steps:
            terms["fallbacks"] = steps.change("controller.fallbacks")
        if "grid.outage" in steps:
            out, lacking = np.minimum(steps.mean("grid.outage"), 1), steps.energy("grid.unserved")
            terms |= {"outage": out * steps.hours, "bridged": out * steps.hours * (lacking < 1e-9)}
            terms["outage_unserved"] = flows["unserved"] * (out > 0)
        self._totals.add(terms)
        self._peak = max(self._peak, float(steps.mean("grid.power").max()))

    def summary(self, steps: Steps) -> dict[str, Any]:
        totals = self._totals
        optional = {
            "carbon_kg": ("tariff.carbon", totals["carbon"]),
            "fallbacks": ("controller.fallbacks", round(totals["fallbacks"])),
            "outage_hours": ("grid.outage", totals["outage"]),
            "bridged_hours": ("grid.outage", totals["bridged"]),
            "outage_unserved_kwh": ("grid.outage", totals["outage_unserved"]),
        }
        return {
            "pv_local_share": share(totals["pv_elsewhere"], totals["pv"]),
            "load_local_share": share(totals["load_from_grid"], totals["load"]),
            "battery_local_share": share(totals["battery_with_grid"], totals["battery"]),
            "round_trip": _round_trip(totals["taken"], totals["given"], totals["stored"]),
            "peak_import_kw": self._peak,
            "peak_to_average": self._peak * self.hours / totals["import"] if totals["import"] > 0 else None,
            **{name: value for name, (signal, value) in optional.items() if signal in steps},
        }
