"""Whether a home's PV and battery pay, from runs of the same home without them and with them aged."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cosim.energy.accounts.sites import accounts_of
from cosim.energy.devices.catalog import devices_in
from cosim.energy.devices.description import PRODUCER, STORE
from cosim.energy.devices.measured_systems import IDEAL, preset_of
from cosim.energy.economics.cash_flows import YearlyAgeing, appraised, health_by_year
from cosim.energy.economics.savings import HomeRun, Savings
from cosim.energy.economics.terms import Investment, economics_of, read_terms
from cosim.energy.economics.variants import (
    initial_health,
    with_ageing_batteries,
    with_faded_pv,
    with_worn_batteries,
)
from cosim.errors import InputError
from cosim.scenario.table import Table
from cosim.simulation.application import Simulate, Summary
from cosim.simulation.loading import Loaded
from fmus.arithmetic import DAY
from fmus.declaration import Array
from fmus.energy.battery.ageing import wear_at
from fmus.energy.battery.calendar import CHEMISTRIES
from fmus.energy.battery.pack import Pack
from fmus.wording import show_number

_YEAR = 365.25 * DAY
_END_OF_LIFE = 0.7  # the health that most warranties promise


class Appraisal:
    """Is made before the run, to refuse bad terms in time, and is called with the run's summary.

    `simulate` makes the further runs. Savings are in the two parts of a `HomeRun`'s bill."""

    def __init__(self, loaded: Loaded, simulate: Simulate) -> None:
        scenario = loaded.scenario
        accounts = accounts_of(loaded)
        home = accounts.home if accounts else None
        if home is None:
            raise scenario.error(
                "economics", "this judges the PV and battery of a [home]; make one site that"
            )
        self._loaded = loaded
        self._simulate = simulate
        self._terms = read_terms(scenario)
        # The size of a user's own part is None.
        self._pv_kw = home.size(PRODUCER)
        self._battery_kwh = home.size(STORE)
        self._calendar_exponent = _calendar_exponent(loaded)

        economics = economics_of(scenario)
        if scenario.table("home").table("tariff").plain() in ({}, {"buy": 0}):
            raise InputError(economics.origin, "without prices nothing can pay; add a [home.tariff]")
        _require_cost(economics, "pv", self._terms.pv, self._pv_kw)
        _require_cost(economics, "battery", self._terms.battery, self._battery_kwh)
        self._years_run, self._days = _span_judged(loaded, economics)

    def __call__(self, summary: Summary) -> dict[str, Any]:
        """The summary's entry "economics"."""
        terms = self._terms
        savings = Savings(self._loaded, summary, self._simulate, chooses_rules=True, days=self._days)
        whole = savings.with_all

        pv_health = health_by_year(terms.pv, terms.years) if self._pv_kw else np.ones(terms.years)
        faded = partial(with_faded_pv, savings.with_pv.scenario, self._loaded.setup.diagram)
        by_fading = self._cost_of_ageing(savings.with_pv, pv_health, faded)
        saved_by_pv = (savings.by_pv - by_fading) / self._years_run

        battery, health = self._ageing_battery(whole)
        by_wear = self._cost_of_ageing(whole, health, partial(with_worn_batteries, whole.scenario))
        saved_by_battery = (savings.by_battery - by_wear) / self._years_run

        bought = [(terms.pv, self._pv_kw), (battery, self._battery_kwh)]
        economics: dict[str, Any] = {
            "terms": str(terms),
            "years": terms.years,
            "system": appraised(terms, bought, saved_by_pv + saved_by_battery),
        }
        if self._battery_kwh != 0:
            main = whole.scenario.table("home").table("battery")
            at_start = initial_health(main) if self._battery_kwh else 1
            economics["battery"] = appraised(terms, [(battery, self._battery_kwh)], saved_by_battery)
            economics["battery"] |= {"health": (at_start * health).tolist(), "life_years": battery.life}
        if whole.rule:
            economics |= {"rule": whole.rule, "rule_bill": whole.summary["bill"]}
        return {"economics": economics}

    def _cost_of_ageing(self, new: HomeRun, health: Array, aged: Callable[[float], Table]) -> Array:
        """By how much a part's ageing raises the run's bill in each year. `aged` gives the scenario for a
        health.

        The part is simulated at its worst, and its ageing is taken to act in proportion until then."""
        worst = round(float(health.min()), 9)
        if worst == 1:
            return np.zeros((self._terms.years, 2))
        scenario = aged(worst)
        old = HomeRun(scenario, self._simulate(scenario))
        return np.outer((1 - health) / (1 - worst), old.bill - new.bill)

    def _losses(self, run: HomeRun) -> tuple[float, float | None]:
        """The shares of capacity that cycles and time take in a run. The second is None unless time counts.

        Batteries that keep their capacity in the run are run once more, ageing."""
        summary = run.summary
        counts_time = self._terms.battery.calendar
        if counts_time is None:
            counts_time = "calendar_loss" in summary or self._ages_by_default(run.scenario.table("home"))
        if counts_time and "calendar_loss" not in summary:
            summary = self._simulate(with_ageing_batteries(run.scenario))
        lost_to_time = summary.get("calendar_loss", 0)
        return max(0, summary.get("capacity_loss", 0) - lost_to_time), lost_to_time if counts_time else None

    def _ages_by_default(self, home: Table) -> bool:
        """Time takes capacity unless a fade stands for that, or a battery is said not to age so."""
        batteries = [component.own for component, kind in devices_in(home) if kind.role == STORE]
        is_exempt = any(
            preset_of(battery) == IDEAL or battery.get("ageing", False) == "cycles" for battery in batteries
        )
        return not (is_exempt or self._terms.battery.fade)

    def _ageing_battery(self, run: HomeRun) -> tuple[Investment, Array]:
        """The battery's terms with the life that its ageing leaves it, and its health in each year."""
        battery = self._terms.battery
        years = self._terms.years
        if not self._battery_kwh:
            return battery, np.ones(years)
        lost_to_cycles, lost_to_time = self._losses(run)
        ageing = YearlyAgeing(
            wear=wear_at(lost_to_cycles) / self._years_run if battery.cycling else 0.0,
            calendar_loss=(lost_to_time or 0) / self._years_run**self._calendar_exponent,
            exponent=self._calendar_exponent,
        )
        end_of_life = battery.end_of_life
        if end_of_life is None:
            end_of_life = 0.0 if lost_to_time is None else _END_OF_LIFE
        years_spent = np.flatnonzero(health_by_year(battery, years, ageing) < end_of_life)
        if len(years_spent):
            battery = replace(battery, life=int(years_spent[0]))
        return battery, health_by_year(battery, years, ageing)


def _calendar_exponent(loaded: Loaded) -> float:
    """The power of time with which the first battery loses its capacity."""
    for node in loaded.setup.diagram.nodes.values():
        if isinstance(node.block, Pack):
            return CHEMISTRIES[node.block.chemistry].exponent
    return 1.0


def _require_cost(economics: Table, name: str, part: Investment, size: float | None) -> None:
    """Refuses terms from which the cost of the "pv" or the "battery" cannot be worked out."""
    table = economics.table(name)
    if size != 0 and "price" not in table and "fixed" not in table:
        raise table.error("price", f"give the {name}'s price or its fixed cost; 0 if it is there already")
    if size is None and (part.price or part.fade):
        advice = 'give home.pv.rating, or use only "fixed"' if name == "pv" else 'use only "fixed"'
        raise table.error("price" if part.price else "fade", f"this part's size is not known; {advice}")


def _span_judged(loaded: Loaded, economics: Table) -> tuple[float, int | None]:
    """The years that stand for all others and, unless those are the whole run, their days.

    What follows the last whole year is left out, as its seasons would count too often."""
    years = float(loaded.plan.clock.stop - loaded.plan.clock.start) / _YEAR
    if abs(years - max(1, round(years))) * _YEAR <= 1.5 * DAY:
        return round(years), None
    if years > 1:
        return int(years), round(int(years) * _YEAR / DAY)
    days = years * _YEAR / DAY
    loaded.warnings.append(
        f"{economics.origin}: {show_number(days, 4)} days are scaled to a year, which misjudges the seasons"
    )
    return years, None
