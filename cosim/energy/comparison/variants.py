"""Which controllers a comparison runs, and the scenario with each of them."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from cosim.energy.comparison.keys import ComparedKeys
from cosim.energy.control.controllers import CONTROLLERS, NEED_FORECAST, NEED_THRESHOLD
from cosim.energy.control.forecast import FORECASTS
from cosim.energy.control.neural import LEARNED
from cosim.energy.devices.catalog import devices_in
from cosim.energy.devices.description import STORE
from cosim.energy.economics.simple_rules import SIMPLE_RULES, prices_vary, simple_rules_for
from cosim.energy.site.tables import (
    HOME,
    can_take,
    names_with,
    sites_in,
    with_device,
    with_sites,
    without_absent,
)
from cosim.errors import InputError
from cosim.scenario.files import merge
from cosim.scenario.table import Origin, Table
from cosim.simulation.loading import Variant
from fmus.errors import choose_from

_FOR_VARYING_PRICES = ("tou_arbitrage", "off_on", "static_x", "day_ahead_x")
_USERS_OWN = "scenario's own"  # the name for a controller that is not built in


def variants_of(scenario: Table, wanted: Sequence[str] | None) -> dict[str, Variant]:
    """By its name, what puts each controller into the scenario. "none" is first, and "optimum" is added.

    They are those `wanted`, or else those of [compare], or else all that apply."""
    sites = [without_absent(site) for site in sites_in(scenario).values()]
    sites = [site for site in sites if can_take(site, "mpc")]
    if not sites:
        problem = "comparing controllers needs a home with a battery, PV, or a device that can wait"
        raise InputError(scenario.origin, problem)
    stores = [component for site in sites for component, kind in devices_in(site) if kind.role == STORE]
    can_plan = all(store.is_built_in for store in stores)
    listed = scenario.table("compare")
    chosen = wanted or listed or [name for site in sites for name in _usual(site, can_plan)]
    names = ["none", *chosen]
    if can_plan:
        names.append("optimum")
    origin = Origin("`controllers`", Path())
    return {name: partial(_compared, variant_named(name, listed, origin)) for name in dict.fromkeys(names)}


def _compared(variant: Variant, scenario: Table) -> Table:
    return at_equal_comfort(variant(scenario))


def at_equal_comfort(scenario: Table) -> Table:
    """The scenario in which no controller can save by keeping a home colder than its thermostat does."""

    def changed(_: str, site: Table) -> Table:
        for component, kind in list(devices_in(site)):
            site = with_device(site, component.name, kind.at_own_comfort)
        return site

    return with_sites(scenario, changed)


def variant_named(name: str, listed: Table, origin: Origin) -> Variant:
    """What puts one controller into a scenario. `listed` is its [compare], and `origin` the name's place."""
    if name in listed:
        keys = ComparedKeys.checked(listed.table(name))
        change = keys.table
        if name in CONTROLLERS:
            change = change.with_entry("controller", keys.controller.with_defaults(type=name))
        return partial(_changed, change)
    if name == _USERS_OWN:
        return lambda scenario: scenario
    return partial(_changed, Table(_tables_named(name, listed, origin), origin))


def _tables_named(name: str, listed: Table, origin: Origin) -> dict[str, Any]:
    """The tables for a policy's file, a user's block, an FMU, a network, or a type and its forecast."""
    if name in SIMPLE_RULES:
        return {"controller": SIMPLE_RULES[name]}
    if name.endswith(".json"):
        return {"controller": {"type": "neural", "policy": name}}
    if ".py:" in name:
        return {"controller": {"type": name}}
    if name.endswith((".fmu", ".onnx")):
        return {"controller": {"type": name.rpartition(".")[2], "path": name}}
    kind, _, forecast = name.partition(":")
    if kind not in CONTROLLERS:
        raise InputError(origin, f'"{kind}" is unknown; {choose_from(kind, [*CONTROLLERS, *listed])}')
    if not forecast:
        return {"controller": {"type": kind}}
    if forecast not in FORECASTS:
        raise InputError(origin, f'"{forecast}" is no forecast; {choose_from(forecast, FORECASTS)}')
    return {"controller": {"type": kind}, "forecast": {"type": forecast}}


def _usual(site: Table, can_plan: bool) -> list[str]:
    """The controllers that make sense for a site, with those that plan last."""
    tariff = site.table("tariff")
    has_battery = bool(names_with(site, STORE))
    own = site.table("controller").get("type", "none")  # which may be a value that has no hash
    names = simple_rules_for(site)
    if own not in list(CONTROLLERS):
        names.append(_USERS_OWN)
    if own in list(LEARNED):
        names.append(own)
    if not can_plan:
        return names
    if has_battery and prices_vary(tariff):
        names += _FOR_VARYING_PRICES
    names.append("mpc")
    if site.table("forecast").get("type", None) != "perfect":
        names.append("mpc:perfect")
    return names


def _changed(change: Table, scenario: Table) -> Table:
    """Of several sites, each that has something for the new controller to control gets it."""
    if "sites" not in scenario:
        home = scenario.table(HOME)
        return scenario.with_entry(HOME, _site_changed(change, home), home.origin)

    def changed_if_it_applies(_: str, site: Table) -> Table:
        changed = _site_changed(change, site)
        kind = changed.table("controller").get("type")
        lacks_threshold = kind in NEED_THRESHOLD and "threshold" not in site.table("tariff")
        return changed if can_take(site, kind) and not lacks_threshold else site

    return with_sites(scenario, changed_if_it_applies)


def _site_changed(change: Table, site: Table) -> Table:
    """As with `extends`, a table that changes its type starts afresh. The controller's step stays."""
    before = site.table("controller").with_defaults(type="self_consumption")
    site = merge(site.with_entry("controller", before, before.origin), change)
    controller = before.only(["step"]).updated(site.table("controller"))
    kind = controller.get("type")
    if kind in list(CONTROLLERS) and kind not in (*NEED_FORECAST, *LEARNED):
        site = site.without("forecast")
    return site.with_entry("controller", controller, before.origin)
