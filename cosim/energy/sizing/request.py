"""Reads [sizing]: what is to be sized, from which sizes, and for what."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cosim.energy.economics.terms import economics_of, read_terms
from cosim.energy.sizing.chebyshev import spread_factor
from cosim.energy.sizing.keys import BatteryRangeKeys, PvRangeKeys, ReliabilityKeys, SizingKeys
from cosim.energy.tariff.reading import read_currency
from cosim.errors import InputError
from cosim.scenario.table import Table
from cosim.simulation.loading import changed
from fmus.declaration import Array
from fmus.errors import quoted
from fmus.wording import show_number, show_share

UNITS = {"pv": "kW", "battery": "kWh"}  # of the two parts that can be sized
_MOST_SIZES = 2000
_EXAMPLE = 'metric = "npv", pv = { price = 1500, max = "15 kW" }, battery = { price = 500, max = "20 kWh" }'


class SystemSize(NamedTuple):
    """An array's kW and a battery's kWh."""

    pv: float
    battery: float

    def of(self, part: str) -> float:
        """The size of the "pv" or of the "battery"."""
        return self.pv if part == "pv" else self.battery


@dataclass(frozen=True)
class ReliabilityTarget:
    """What a system off the grid must achieve. `ReliabilityKeys` describes the fields."""

    metric: str
    most: float  # the key "target"
    confidence: float
    window_seconds: float
    samples: int
    seed: int
    leave_one_out: bool
    cross_check: int
    method: str


class SizingRequest:
    """A scenario's checked [sizing].

    `sizes` has those to choose from for each part that is to be sized, and another part stays as it is.
    `target` is None where the net present value is to be the best."""

    def __init__(self, scenario: Table) -> None:
        if "sizing" not in scenario or "home" not in scenario:
            problem = f"this needs a home and a [sizing] table, with keys such as {_EXAMPLE}"
            raise InputError(scenario.origin, problem)
        keys = SizingKeys.checked(scenario.table("sizing"))
        home = scenario.table("home")
        self.table = keys.table
        self.metric = keys.metric
        self.currency = read_currency(home.table("tariff"))
        self.target = None if self.metric == "npv" else _target(keys)
        self.ignored = [] if self.target else [name for name in ReliabilityKeys.declared if name in keys]
        ranges: dict[str, PvRangeKeys | BatteryRangeKeys] = {"pv": keys.pv, "battery": keys.battery}
        # A size takes a whole run for the net present value, so there are fewer by default.
        usual_count = 400 if self.target else 30
        self.sizes = {part: _sizes(ranges[part], UNITS[part], usual_count) for part in UNITS if part in keys}
        if not self.sizes:
            raise keys.error(
                "pv", 'say what to size, as pv = { price = 1500, max = "15 kW" }, or battery, or both'
            )
        if "pv" in self.sizes and "pv" not in home:
            raise keys.error("pv", "to size an array, give a [home.pv] with weather or with measured power")
        self.scenario = self._with_prices(scenario).without("sizing", "sweep", "compare")
        self.terms = read_terms(self.scenario)
        self._battery = home.table("battery")

    def _with_prices(self, scenario: Table) -> Table:
        """A part that is not sized and has no price counts as there already."""
        economics = economics_of(scenario)
        for name, unit in UNITS.items():
            part = economics.table(name)
            if name in self.sizes and "price" not in part:
                advice = f"give the price of a {unit}, here or under [economics]"
                raise self.table.table(name).error("price", advice)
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
        """The scenario with so many kW and kWh, as far as those parts are sized."""
        return changed(self.scenario, self.settings(pv, battery))

    def place_of_max(self, part: str) -> str:
        """Where the largest size of a part is written, for a message."""
        return self.table.table(part).place("max")


def _target(keys: SizingKeys) -> ReliabilityTarget:
    target = ReliabilityTarget(
        metric=keys.metric,
        most=keys.target,
        confidence=keys.confidence,
        window_seconds=float(keys.window),
        samples=keys.samples,
        seed=keys.seed,
        leave_one_out=keys.leave_one_out,
        cross_check=keys.cross_check,
        method=keys.method,
    )
    risk = 1 - target.confidence
    if target.method == "simulation" and math.isinf(spread_factor(target.samples, risk)):
        least = math.ceil(1 / risk - 1 - 1e-6)
        problem = f"a confidence of {show_share(target.confidence)} needs at least {least:,}"
        raise keys.error("samples", f"{problem}; take several times that")
    return target


def _sizes(keys: PvRangeKeys | BatteryRangeKeys, unit: str, usual_count: int) -> Array:
    """The ascending sizes of one part. Without a step of the user's, the largest is among them."""
    most = keys.max
    least = keys.min
    if least > most:
        limits = f"at least 0 and at most {show_number(most)} {unit}"
        raise keys.error("min", f"{quoted(keys.table.get('min'))} is out of range; it must be {limits}")
    step = keys.step if "step" in keys else _round_step(most / usual_count)
    if (most - least) / step > _MOST_SIZES:
        raise keys.error("step", f"this gives over {_MOST_SIZES:,} sizes; take a longer step")
    sizes = least + step * np.arange(math.floor((most - least) / step + 1e-9) + 1)
    if "step" not in keys:
        sizes = np.append(sizes, most)
    return np.unique(sizes.round(9))


def _round_step(longest: float) -> float:
    """The longest step up to this one that is 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(longest))
    return max(digit * decade for digit in (1, 2, 5) if digit * decade <= longest * (1 + 1e-9))
