"""Whether a home's PV and battery pay: runs of the same home without them, and with them aged."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cosim.energy.accounts.sites import accounts_of
from cosim.energy.control.controllers import SCHEDULERS
from cosim.energy.devices.battery import IDEALISED, is_idealised
from cosim.energy.devices.description import PRODUCER, STORE
from cosim.energy.economics.cash_flows import appraised, health_by_year
from cosim.energy.economics.terms import Investment, economics_of, read_terms
from cosim.energy.site.tables import PARTS, names_with, with_device, without_devices
from cosim.errors import InputError
from cosim.scenario.table import Table
from cosim.simulation.application import Simulate, Summary
from cosim.simulation.loading import Loaded, changed
from fmus.arithmetic import DAY
from fmus.declaration import Array
from fmus.energy.battery.ageing import wear_at
from fmus.energy.battery.calendar import CHEMISTRIES
from fmus.energy.battery.pack import Pack

_YEAR = 365.25 * DAY
_END_OF_LIFE = 0.7  # the health that most warranties promise


class Appraisal:
    """Made before the run, to refuse bad terms in time. `simulate` makes the further runs."""

    def __init__(self, loaded: Loaded, simulate: Simulate) -> None:
        accounts = accounts_of(loaded)
        home = accounts.home if accounts else None
        if home is None:
            raise loaded.scenario.error(
                "economics", "this judges the PV and battery of a [home]; make one site that"
            )
        self._scenario, self._simulate = loaded.scenario, simulate
        self._terms = terms = read_terms(loaded.scenario)
        self._sizes = {"pv": home.size(PRODUCER), "battery": home.size(STORE)}
        self._arrays = {d.name: d.size or 0 for d in home.statement.devices if d.role == PRODUCER}
        packs = (node.block for node in loaded.setup.diagram.nodes.values() if isinstance(node.block, Pack))
        self._exponent = next((CHEMISTRIES[p.chemistry].exponent for p in packs if p.ageing is True), 1.0)
        economics = economics_of(loaded.scenario)
        if loaded.scenario.table("home").table("tariff").plain() in ({}, {"buy": 0}):
            raise InputError(economics.origin, "without prices nothing can pay; add a [home.tariff]")
        for name, part in (("pv", terms.pv), ("battery", terms.battery)):
            table, size = economics.table(name), self._sizes[name]
            if size != 0 and "price" not in table and "fixed" not in table:
                raise table.error(
                    "price", f"give the {name}'s price or its fixed cost; 0 if it is there already"
                )
            if size is None and (part.price or part.fade):
                advice = 'give home.pv.rating, or use only "fixed"' if name == "pv" else 'use only "fixed"'
                raise table.error(
                    "price" if part.price else "fade", f"this part's size is not known; {advice}"
                )
        self._years = float(loaded.plan.clock.stop - loaded.plan.clock.start) / _YEAR
        if abs(self._years - max(1, round(self._years))) * _YEAR <= 1.5 * DAY:
            self._years = round(self._years)
        elif self._years < 3:
            days = self._years * _YEAR / DAY
            loaded.warnings.append(
                f"{economics.origin}: {days:.4g} days are scaled to a year, which misjudges the seasons"
            )

    def __call__(self, summary: Summary) -> dict[str, Any]:
        """Each part's ageing is simulated at its worst, and taken to act in proportion until then."""
        terms, (pv, battery) = self._terms, self._sizes.values()
        start, stop = (t if isinstance(t, str) else f"{t!r} s" for t in (summary["start"], summary["stop"]))
        span = {"start": start, "stop": stop}
        if "step" not in self._scenario.table("simulation"):
            span["step"] = f"{summary['step_seconds']!r} s"
        whole = changed(
            self._scenario.without("economics", "outputs", "sizing", "sweep"), {"simulation": span}
        )
        solar = _without(whole, STORE)
        with_all = self._yearly(summary)
        with_pv = with_all if battery == 0 else self._yearly(self._simulate(solar))
        bare = with_pv if pv == 0 else self._yearly(self._simulate(_without(solar, PRODUCER)))

        def over_the_years(new: Array, health: Array, aged: Callable[[float], Table]) -> Array:
            worst = round(float(health.min()), 9)
            if worst == 1:
                return np.zeros((terms.years, 2))
            return np.outer((1 - health) / (1 - worst), self._yearly(self._simulate(aged(worst))) - new)

        pv_health = health_by_year(terms.pv, terms.years) if pv else np.ones(terms.years)
        store, health = self._aged(summary) if battery else (terms.battery, np.ones(terms.years))
        new = (
            self._scenario.table("home").table("battery").number("initial_health", "1", 1.0) if battery else 1
        )
        by_pv = bare - with_pv
        by_pv = by_pv - over_the_years(with_pv, pv_health, lambda h: _faded(solar, self._arrays, h))
        by_battery = with_pv - with_all - over_the_years(with_all, health, lambda h: _worn(whole, h))
        cases = {"system": appraised(terms, [(terms.pv, pv), (store, battery)], by_pv + by_battery)}
        if battery != 0:
            cases["battery"] = appraised(terms, [(store, battery)], by_battery)
            cases["battery"] |= {"health": (new * health).tolist(), "life_years": store.life}
        caveat = {"caveat": IDEALISED} if battery and is_idealised(self._scenario.table("home")) else {}
        return {"economics": {"terms": str(terms), "years": terms.years, **cases, **caveat}}

    def _aged(self, summary: Summary) -> tuple[Investment, Array]:
        """The battery's terms with the life that its ageing leaves it, and its health in each year."""
        part, years, by_time = self._terms.battery, self._terms.years, summary.get("calendar_loss", 0)
        wear = wear_at(max(0, summary.get("capacity_loss", 0) - by_time)) / self._years * part.cycling
        calendar = by_time / self._years**self._exponent, self._exponent
        end = _END_OF_LIFE * ("calendar_loss" in summary) if part.end_of_life is None else part.end_of_life
        if len(spent := np.flatnonzero(health_by_year(part, years, wear, calendar) < end)):
            part = replace(part, life=int(spent[0]))
        return part, health_by_year(part, years, wear, calendar)

    def _yearly(self, summary: Summary) -> Array:
        """The bill in two parts. Under net metering, exports follow the import price."""
        earned = summary["export_earnings"] or 0.0
        return np.array([summary["bill"] + earned, -earned]) / self._years


def _faded(scenario: Table, sizes: Mapping[str, float], health: float) -> Table:
    home = scenario.table("home")
    for name, size in sizes.items():
        home = with_device(home, name, partial(Table.with_entry, key="size", value=f"{size * health!r} kW"))
    return scenario.with_entry("home", home, home.origin)


def _worn(scenario: Table, health: float) -> Table:
    def worn(battery: Table) -> Table:
        left = max(health * battery.number("initial_health", "1", 1.0), 0.01)
        return battery.without("initial_energy").with_entry("initial_health", left)

    home = scenario.table("home")
    for name in names_with(home, STORE):
        home = with_device(home, name, worn)
    return scenario.with_entry("home", home, home.origin)


def _without(scenario: Table, role: str) -> Table:
    """What scheduling the consumers saves is no merit of a battery, so a controller that does so stays.

    Of the scenario's own blocks, only those stay that feed what is left of the home."""
    home, blocks = scenario.table("home"), scenario.table("blocks")
    if role == PRODUCER:  # an array of no size stays, as its weather may serve others
        for name in names_with(home, PRODUCER):
            home = with_device(
                home, name, lambda array: array.with_entry("size", 0) if "weather" in array else None
            )
        home = home.without("inverter")
    elif home.table("controller").get("type", None) not in SCHEDULERS:
        home = home.without("controller", "forecast")
    home = without_devices(home, names_with(home, STORE))
    devices = home.table("devices")
    kept, waiting = (
        set[str](),
        [*(home.table(name) for name in PARTS), *(devices.table(name) for name in devices)],
    )
    while waiting:
        sources = set(re.findall(r"'([\w-]+)[./]", repr(waiting.pop().table("inputs").plain())))
        waiting += [blocks.table(name) for name in sources - kept if name in blocks]
        kept |= sources
    return scenario.with_entry("home", home, home.origin).with_entry(
        "blocks", blocks if "sites" in scenario else blocks.only(kept)
    )
