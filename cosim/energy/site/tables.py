"""Finds the sites in a scenario, and changes their tables."""

from collections.abc import Callable

from cosim.energy.components import require_name
from cosim.energy.control.controllers import PLANNING, SCHEDULERS
from cosim.energy.devices.catalog import devices_in
from cosim.energy.devices.description import STORE
from cosim.energy.site.keys import SiteKeys, SitePartKeys
from cosim.scenario.files import merge
from cosim.scenario.table import Table
from fmus.errors import choose_from

HOME = "home"
PARTS = tuple(SitePartKeys.declared)


def sites_in(scenario: Table) -> dict[str, Table]:
    """[home] first, and then the others by name. One that is `like` another has that one's tables too."""
    listed = scenario.table("sites")
    given = {HOME: scenario.table(HOME)} if HOME in scenario else {}
    for name in sorted(listed):
        require_name(name, listed.origin_of(name), "a site")
        if name in given:
            raise listed.error(name, "the scenario has a [home] too; give this site another name")
        given[name] = listed.table(name)

    def resolved(name: str, through: tuple[str, ...]) -> Table:
        table = given[name].allow(SiteKeys.declared)
        if "like" not in table:
            return table
        if (model := other_site(table, "like", given)) in through:
            raise table.error("like", "these sites are like one another in a circle; write one of them out")
        merged = merge(resolved(model, (*through, model)), table.without("like"))
        return Table({}, table.origin).updated(merged)

    return {name: resolved(name, (name,)) for name in given}


def other_site(table: Table, key: str, sites: dict[str, Table]) -> str:
    if (name := table.text(key)) not in sites:
        raise table.error(key, f'there is no site "{name}"; {choose_from(name, sites)}')
    return name


def prefix_of(name: str, scenario: Table) -> str:
    """What the names of a site's blocks start with."""
    return "" if name == HOME and HOME in scenario else f"{name}/"


def with_sites(scenario: Table, change: Callable[[str, Table], Table]) -> Table:
    listed = scenario.table("sites")
    for name, table in sites_in(scenario).items():
        if name in listed:
            listed = listed.with_entry(name, change(name, table), table.origin)
        else:
            scenario = scenario.with_entry(HOME, change(name, table), table.origin)
    return scenario.with_entry("sites", listed, listed.origin) if listed else scenario


def names_with(site: Table, role: str) -> list[str]:
    return [component.name for component, kind in devices_in(site) if kind.role == role]


def with_device(site: Table, name: str, change: Callable[[Table], Table | None]) -> Table:
    """The site with one device changed, or without it if the change gives None."""
    is_listed = name in site.table("devices")
    holder = site.table("devices") if is_listed else site
    table = change(holder.table(name))
    holder = holder.without(name) if table is None else holder.with_entry(name, table, holder.origin_of(name))
    return site.with_entry("devices", holder, holder.origin) if is_listed else holder


def can_take(site: Table, controller: object) -> bool:
    """Whether a site has anything for a type of controller to control."""
    kinds = [kind for _, kind in devices_in(site)]
    can_wait = any(kind.equations for kind in kinds) and (
        controller in SCHEDULERS or controller not in list(PLANNING)
    )
    return can_wait or any(kind.role == STORE for kind in kinds)


def without_devices(site: Table, names: list[str]) -> Table:
    """A built-in controller that is left with nothing to control goes too."""
    for name in names:
        site = with_device(site, name, lambda _: None)
    controller = site.table("controller")
    if not names or (kind := controller.get("type", None)) not in list(PLANNING):
        return site
    if "devices" in controller:
        kept = [name for name in controller.items("devices", str, "a device's name") if name not in names]
        controller = controller.with_entry("devices", kept, controller.origin_of("devices"))
        site = site.with_entry("controller", controller, controller.origin)
    if names_with(site, STORE):
        return site
    if can_take(site, kind) and controller.get("devices", True):
        return site.with_entry("controller", controller.without("capacity", "power", "reserve", "final_soc"))
    return site.without("controller", "forecast")


def without_absent(site: Table) -> Table:
    return without_devices(
        site, [component.name for component, kind in devices_in(site) if kind.is_absent(component)]
    )
