"""Which controllers a comparison runs."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from cosim.energy.control.controllers import CONTROLLERS, NEED_FORECAST, NEED_THRESHOLD
from cosim.energy.control.forecast import FORECASTS
from cosim.energy.control.neural import LEARNED
from cosim.energy.devices.catalog import devices_in
from cosim.energy.devices.description import STORE
from cosim.energy.site.tables import HOME, can_take, names_with, sites_in, with_sites, without_absent
from cosim.errors import InputError
from cosim.scenario.files import merge
from cosim.scenario.table import Origin, Table
from cosim.simulation.loading import Variant
from fmus.errors import choose_from

_BY_TIME = ("tou_arbitrage", "off_on", "static_x", "day_ahead_x")
_OWN = "scenario's own"


def variants_of(scenario: Table, wanted: Sequence[str] | None) -> dict[str, Variant]:
    sites = [without_absent(site) for site in sites_in(scenario).values()]
    if not (sites := [site for site in sites if can_take(site, "mpc")]):
        problem = "comparing controllers needs a home with a [home.battery], or a device that can wait"
        raise InputError(scenario.origin, problem)
    stores = [component for site in sites for component, kind in devices_in(site) if kind.role == STORE]
    listed, can_plan = scenario.table("compare"), all(store.is_built_in for store in stores)
    names = list(wanted or listed or (name for site in sites for name in _usual(site, can_plan)))
    names = list(dict.fromkeys(["none", *names, *(["optimum"] if can_plan else [])]))
    return {name: variant_named(name, listed, Origin("`controllers`", Path())) for name in names}


def variant_named(name: str, listed: Table, origin: Origin) -> Variant:
    """`listed` is the scenario's [compare] table."""
    kind, _, forecast = name.partition(":")
    if name in listed:
        change = listed.table(name).allow(("controller", "forecast"))
        if name in CONTROLLERS:  # an entry that is named after a type need not repeat it
            change = change.with_entry("controller", change.table("controller").with_defaults(type=name))
        return partial(_changed, change)
    if name == _OWN:
        return lambda table: table
    if name.endswith(".json"):
        tables = {"controller": {"type": "neural", "policy": name}}
    elif ".py:" in name or name.endswith(".fmu"):
        tables = {"controller": {"type": name} if ".py:" in name else {"type": "fmu", "path": name}}
    elif kind not in CONTROLLERS:
        raise InputError(origin, f'"{kind}" is unknown; {choose_from(kind, [*CONTROLLERS, *listed])}')
    elif forecast and forecast not in FORECASTS:
        raise InputError(origin, f'"{forecast}" is no forecast; {choose_from(forecast, FORECASTS)}')
    else:
        tables = {"controller": {"type": kind}} | ({"forecast": {"type": forecast}} if forecast else {})
    return partial(_changed, Table(tables, origin))


def _usual(site: Table, can_plan: bool) -> list[str]:
    tariff, own = site.table("tariff"), site.table("controller").get("type", "none")
    has_battery = bool(names_with(site, STORE))
    names = [*["self_consumption"] * has_battery, *([] if own in list(CONTROLLERS) else [_OWN])]
    names += [str(own)] if own in list(LEARNED) else []
    if can_plan and has_battery:
        names += _BY_TIME if tariff.get("periods", []) or isinstance(tariff.get("buy", 0), Table) else ()
        names += NEED_THRESHOLD if "threshold" in tariff else ()
    if can_plan:
        names += ["mpc"] if site.table("forecast").get("type", None) == "perfect" else ["mpc", "mpc:perfect"]
    return names


def _changed(change: Table, scenario: Table) -> Table:
    """Of several sites, each that has something for the new controller to control gets it."""
    if "sites" not in scenario:
        home = scenario.table(HOME)
        return scenario.with_entry(HOME, _site_changed(change, home), home.origin)

    def if_it_can(_: str, site: Table) -> Table:
        changed = _site_changed(change, site)
        kind = changed.table("controller").get("type")
        needs_threshold = kind in NEED_THRESHOLD and "threshold" not in site.table("tariff")
        return changed if can_take(site, kind) and not needs_threshold else site

    return with_sites(scenario, if_it_can)


def _site_changed(change: Table, site: Table) -> Table:
    """As with `extends`, a table that changes its type starts afresh. The controller's step stays."""
    before = site.table("controller").with_defaults(type="self_consumption")
    site = merge(site.with_entry("controller", before, before.origin), change)
    controller = before.only(["step"]).updated(site.table("controller"))
    kind = controller.get("type")
    if kind in list(CONTROLLERS) and kind not in (*NEED_FORECAST, *LEARNED):
        site = site.without("forecast")
    if kind == "optimum":
        controller = controller.without("step")
    return site.with_entry("controller", controller, before.origin)
