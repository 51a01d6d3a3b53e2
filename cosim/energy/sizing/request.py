"""The [sizing] table."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.energy.economics.terms import Terms, economics_of, read_terms
from cosim.energy.sizing.chebyshev import spread_factor
from cosim.energy.tariff.reading import read_currency
from cosim.errors import InputError
from cosim.scenario.table import Table
from cosim.simulation.loading import changed
from fmus.declaration import Array

METRICS = {"lolp": "loss of load", "eue": "unserved energy", "npv": "net present value"}
TARGET_KEYS = {
    "method": '"simulation" (default) of each window, or "snc" for stochastic network calculus',
    "target": "the most of that in a window: a share of its steps, or of its load",
    "confidence": "with which a window is to meet the target; default 0.95",
    "window": 'its length; default "100 d"',
    "samples": "how many windows are drawn; default 100",
    "seed": "of that draw; default 0",
    "leave_one_out": "whether to test on each year of the data a size found without it; default true",
    "cross_check": "how many of the hardest windows the linear programme solves too, for eue; default 1",
}
SIZING_KEYS = {"metric": '"lolp" or "eue" off the grid, or "npv" on it', **TARGET_KEYS}
RANGE_KEYS = {
    "price": "per kW or kWh, unless [economics] has it",
    "min": "the smallest size; default 0",
    "max": "the largest size",
    "step": "between the sizes that can be bought",
}
UNITS = {"pv": "kW", "battery": "kWh"}
_MOST_SIZES = 2000


@dataclass(frozen=True)
class ReliabilityTarget:
    metric: str
    most: float
    confidence: float
    seconds: float
    samples: int
    seed: int
    leave_one_out: bool
    cross_check: int
    method: str


class Request:
    """`sizes` has those to choose from, for each part that is to be sized. Another stays as it is."""

    def __init__(self, scenario: Table) -> None:
        if "sizing" not in scenario or "home" not in scenario:
            example = (
                'metric = "npv", pv = { price = 1500, max = "15 kW" }, battery = { price = 500, '
                'max = "20 kWh" }'
            )
            raise InputError(
                scenario.origin, f"this needs a home and a [sizing] table, with keys such as {example}"
            )
        self.table = table = scenario.table("sizing").allow([*SIZING_KEYS, *UNITS])
        self.metric, self.currency = (
            table.choice("metric", METRICS),
            read_currency(scenario.table("home").table("tariff")),
        )
        self.target = None if self.metric == "npv" else _target(table, self.metric)
        self.ignored = [key for key in TARGET_KEYS if key in table and not self.target]
        self.sizes = {
            name: _sizes(table.table(name), UNITS[name], self.target is None)
            for name in UNITS
            if name in table
        }
        if not self.sizes:
            raise table.error(
                "pv", 'say what to size, as pv = { price = 1500, max = "15 kW" }, or battery, or both'
            )
        if "pv" in self.sizes and "pv" not in scenario.table("home"):
            raise table.error("pv", "to size an array, give a [home.pv] with weather or with measured power")
        self.scenario = self._with_prices(scenario).without("sizing", "sweep", "compare")
        self.terms: Terms = read_terms(self.scenario)
        self._battery = scenario.table("home").table("battery")

    def _with_prices(self, scenario: Table) -> Table:
        """A part that is not sized and has no price counts as there already."""
        economics = economics_of(scenario)
        for name, unit in UNITS.items():
            part = economics.table(name)
            if name in self.sizes and "price" not in part:
                raise self.table.table(name).error(
                    "price", f"give the price of a {unit}, here or under [economics]"
                )
            economics = economics.with_entry(name, part if part else part.with_defaults(fixed=0), part.origin)
        return scenario.with_entry("economics", economics, economics.origin)

    def settings(self, pv: float | None, battery: float | None) -> dict[str, Any]:
        """What gives the scenario these sizes. The battery's power stays in proportion to its capacity."""
        settings = {"home.pv.size": f"{pv:.12g} kW"} if "pv" in self.sizes else {}
        if "battery" not in self.sizes or battery is None:
            return settings
        settings["home.battery.capacity"] = f"{battery:.12g} kWh"
        for key, unit in (("power", "kW"), ("initial_energy", "kWh")):
            if key in self._battery and battery:
                if "capacity" not in self._battery:
                    raise self._battery.error(key, "this is scaled with the capacity, so give one beside it")
                share = battery / self._battery.positive("capacity", "kWh")
                settings[f"home.battery.{key}"] = f"{self._battery.number(key, unit) * share:.12g} {unit}"
        return settings

    def resized(self, pv: float | None, battery: float | None) -> Table:
        return changed(self.scenario, self.settings(pv, battery))


def _target(table: Table, metric: str) -> ReliabilityTarget:
    table.get("target")
    confidence, samples = (
        table.share("confidence", 0.95, 0.5, 0.9999),
        table.whole("samples", 100, 2, 20_000),
    )
    method = table.choice("method", ("simulation", "snc"), "simulation")
    if method == "simulation" and math.isinf(spread_factor(samples, 1 - confidence)):
        least = math.ceil(1 / (1 - confidence) - 1 - 1e-6)
        raise table.error(
            "samples",
            f"a confidence of {100 * confidence:g} % needs at least {least:,}; take several times that",
        )
    return ReliabilityTarget(
        metric,
        table.share("target", 0, 0, 0.99),
        confidence,
        float(table.duration("window") or 100 * 86400),
        samples,
        table.whole("seed", 0),
        table.flag("leave_one_out", True),
        table.whole("cross_check", 1, 0, 100),
        method,
    )


def _sizes(table: Table, unit: str, is_coarse: bool) -> Array:
    table = table.allow(RANGE_KEYS)
    most = table.number("max", unit, lowest=1e-3, highest=1e6)
    least = table.number("min", unit, 0.0, lowest=0, highest=most)
    fine = most / (30 if is_coarse else 400)
    usual = max(
        step
        for digit in (1, 2, 5)
        if (step := digit * 10.0 ** math.floor(math.log10(fine))) <= fine * (1 + 1e-9)
    )
    step = table.positive("step", unit, usual)
    if (most - least) / step > _MOST_SIZES:
        raise table.error("step", f"this gives over {_MOST_SIZES:,} sizes; take a longer step")
    sizes = least + step * np.arange(math.floor((most - least) / step + 1e-9) + 1)
    return np.unique(np.append(sizes, [] if "step" in table else [most]).round(9))
