"""Measures of a site's run other than its bill."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.energy.accounts.devices import Flows
from cosim.energy.accounts.steps import Steps, Totals
from fmus.declaration import Array


def _share_left(lost: float, whole: float) -> float | None:
    """What is left of a whole, from 0 to 1, or None if the whole is nothing."""
    return float(min(1.0, max(0.0, 1 - lost / whole))) if whole > 1e-12 else None


def independence(totals: Mapping[str, float]) -> dict[str, float | None]:
    """The share of the PV that was used on the site, and the share of the load that the site met itself."""
    return {
        "self_consumption": _share_left(totals["export"] + totals["curtailed"], totals["pv"]),
        "self_sufficiency": _share_left(totals["import"] + totals["unserved"], totals["load"]),
    }


def _round_trip(taken: float, given: float, stored: float) -> float | None:
    """The square of the efficiency for which stored = taken x efficiency - given / efficiency.

    None if too little energy went both ways to tell."""
    if min(taken, given) < 1e-6 + abs(stored) / 10:
        return None
    return min(1.0, ((stored + (stored**2 + 4 * taken * given) ** 0.5) / (2 * taken)) ** 2)


def _local_terms(steps: Steps, flows: Flows) -> dict[str, Array]:
    """For PV, load and battery: the energy in each step, and the part of it that was not local."""
    load = flows["load"]
    pv = np.maximum(steps.energy("pv.power"), 0) + flows["from_sites"]
    used = np.maximum(pv - flows["curtailed"], 0)
    surplus = np.maximum(used - load, 0)
    deficit = np.maximum(load - used, 0)
    is_working = flows["battery_charge"] + flows["battery_discharge"] != 0
    battery = (used + flows["import"] - flows["export"] + flows["unserved"] - load) * is_working
    charged = np.maximum(battery, 0)
    discharged = np.maximum(-battery, 0)
    return {
        "pv": pv,
        "pv_elsewhere": pv - np.minimum(used, load) - np.minimum(charged, surplus),
        "load": load,
        "load_from_grid": np.maximum(deficit - discharged, 0),
        "battery": charged + discharged,
        "battery_with_grid": np.maximum(charged - surplus, 0) + np.maximum(discharged - deficit, 0),
    }


def _round_trip_terms(steps: Steps, flows: Flows) -> dict[str, Array]:
    """What the batteries with their inverters take and give on the AC side, standby included."""
    drawn = steps.energy("pv.power") + flows["from_sites"] - flows["curtailed"] + flows["unserved"]
    drawn += flows["import"] - flows["export"] - flows["load"]
    return {"taken": np.maximum(drawn, 0), "given": np.maximum(-drawn, 0), "stored": flows["stored"]}


def _outage_terms(steps: Steps, flows: Flows) -> dict[str, Array]:
    share_out = np.minimum(steps.mean("grid.outage"), 1)
    is_served = steps.energy("grid.unserved") < 1e-9
    return {
        "outage": share_out * steps.hours,
        "bridged": share_out * steps.hours * is_served,
        "outage_unserved": flows["unserved"] * (share_out > 0),
    }


class Indicators:
    """Adds up the measures of one site.

    The three local shares are Silva's self-consumption rates (2018, section 4.3), on the AC side."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._totals = Totals()
        self._peak = 0.0

    @property
    def hours(self) -> float:
        """How long the run has lasted."""
        return self._totals["hours"]

    def add(self, flows: Flows) -> None:
        """Takes the chunk that `steps` shows, with the site's flows in it."""
        steps = self._steps
        terms = {"hours": steps.hours, "import": flows["import"]}
        terms |= _local_terms(steps, flows) | _round_trip_terms(steps, flows)
        if "tariff.carbon" in steps:
            terms["carbon"] = flows["import"] * steps.mean("tariff.carbon")
        if "controller.fallbacks" in steps:
            terms["fallbacks"] = steps.change("controller.fallbacks")
        if "grid.outage" in steps:
            terms |= _outage_terms(steps, flows)
        self._totals.add(terms)
        self._peak = max(self._peak, float(steps.mean("grid.power").max()))

    def summary(self) -> dict[str, Any]:
        """Its entries of the site's summary."""
        totals = self._totals
        summary = {
            "pv_local_share": _share_left(totals["pv_elsewhere"], totals["pv"]),
            "load_local_share": _share_left(totals["load_from_grid"], totals["load"]),
            "battery_local_share": _share_left(totals["battery_with_grid"], totals["battery"]),
            "round_trip": _round_trip(totals["taken"], totals["given"], totals["stored"]),
            "peak_import_kw": self._peak,
            "peak_to_average": self._peak * self.hours / totals["import"] if totals["import"] > 0 else None,
        }
        if "tariff.carbon" in self._steps:
            summary["carbon_kg"] = totals["carbon"]
        if "controller.fallbacks" in self._steps:
            summary["fallbacks"] = round(totals["fallbacks"])
        if "grid.outage" in self._steps:
            summary["outage_hours"] = totals["outage"]
            summary["bridged_hours"] = totals["bridged"]
            summary["outage_unserved_kwh"] = totals["outage_unserved"]
        return summary
