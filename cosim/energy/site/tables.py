"""Finds the sites in a scenario, and changes their tables."""

from collections.abc import Callable, Collection
from functools import partial

from cosim.energy.components import require_name
from cosim.energy.control.controllers import CHEAP_WINDOW, PLANNING, SCHEDULERS
from cosim.energy.devices.catalog import devices_in
from cosim.energy.devices.description import PRODUCER, STORE
from cosim.energy.devices.inverter import serving
from cosim.energy.devices.measured_systems import system_of
from cosim.energy.devices.timer import OFF_PEAK, TimerKeys
from cosim.energy.site.keys import SiteKeys, SitePartKeys
from cosim.scenario.files import merge
from cosim.scenario.table import Table
from fmus.errors import choose_from

HOME = "home"
_NEED_A_BATTERY = ("capacity", "power", "reserve", "final_soc", "method")  # of a controller's keys
PARTS = tuple(SitePartKeys.declared)
_MOST_SITES = 2_000


def sites_in(scenario: Table) -> dict[str, Table]:
    """The table of each site: [home] first, and then the others by name.

    One that is `like` another has that one's tables too."""
    listed = scenario.table("sites")
    if len(listed) > _MOST_SITES:
        advice = "run them in several scenarios, or as the homes of a sweep"
        raise scenario.error("sites", f"there are more than the limit of {_MOST_SITES:,} sites; {advice}")
    given = {HOME: scenario.table(HOME)} if HOME in scenario else {}
    for name in sorted(listed):
        require_name(name, listed.origin_of(name), "a site")
        if name in given:
            raise listed.error(name, "the scenario has a [home] too; give this site another name")
        given[name] = listed.table(name)

    def resolved(name: str, through: tuple[str, ...]) -> Table:
        site = SiteKeys.checked(given[name])
        if site.like is None:
            return site.table
        require_site(site, "like", site.like, given)
        if site.like in through:
            raise site.error("like", "these sites are like one another in a circle; write one of them out")
        merged = merge(resolved(site.like, (*through, site.like)), site.table.without("like"))
        return Table({}, site.table.origin).updated(merged)

    return {name: resolved(name, (name,)) for name in given}


def require_site(site: SiteKeys, key: str, name: str, names: Collection[str]) -> None:
    """Refuses a key that names a site which the scenario does not have."""
    if name not in names:
        raise site.error(key, f'there is no site "{name}"; {choose_from(name, names)}')


def prefix_of(name: str, scenario: Table) -> str:
    """What the names of a site's blocks start with."""
    return "" if name == HOME and HOME in scenario else f"{name}/"


def with_sites(scenario: Table, change: Callable[[str, Table], Table]) -> Table:
    """The scenario with each site replaced by what `change` makes of its name and its table."""
    listed = scenario.table("sites")
    for name, table in sites_in(scenario).items():
        if name in listed:
            listed = listed.with_entry(name, change(name, table), table.origin)
        else:
            scenario = scenario.with_entry(HOME, change(name, table), table.origin)
    return scenario.with_entry("sites", listed, listed.origin) if listed else scenario


def names_with(site: Table, role: str) -> list[str]:
    """The names of a site's devices with this role."""
    return [component.name for component, kind in devices_in(site) if kind.role == role]


def with_device(site: Table, name: str, change: Callable[[Table], Table | None]) -> Table:
    """The site with one device changed, or without it if the change gives None."""

    def changed(holder: Table) -> Table:
        table = change(holder.table(name))
        return (
            holder.without(name) if table is None else holder.with_entry(name, table, holder.origin_of(name))
        )

    listed = SiteKeys(site).devices
    return site.with_entry("devices", changed(listed), listed.origin) if name in listed else changed(site)


def can_take(site: Table, controller: object) -> bool:
    """Whether a site has anything for a type of controller to control."""
    kinds = [kind for _, kind in devices_in(site)]
    if any(kind.role == STORE for kind in kinds):
        return True
    if controller in SCHEDULERS and any(kind.role == PRODUCER for kind in kinds):
        return True  # it can curtail
    if controller == CHEAP_WINDOW:
        return any(kind.timer_key for kind in kinds)
    needs_battery = _is_planning(controller) and controller not in SCHEDULERS
    return not needs_battery and any(kind.equations for kind in kinds)


def lacking_timers(site: Table) -> dict[str, str]:
    """For each of a site's devices that could be put on a timer and is not, the key that would do it."""
    keys = {}
    for component, kind in devices_in(site):
        given = TimerKeys.declared if kind.timer_key == "hours" else [kind.timer_key or ""]
        if kind.timer_key and not component.own.only(given) and not component.is_wired("timer"):
            keys[component.name] = kind.timer_key
    return keys


def with_rules_timers(site: Table) -> Table:
    """The site with the timers that its controller stands for. Without a battery, those are all of it."""
    if site.table("controller").get("type", None) != CHEAP_WINDOW:
        return site
    for name, key in lacking_timers(site).items():
        site = with_device(site, name, partial(Table.with_entry, key=key, value=OFF_PEAK))
    site = without_absent(site)
    if can_take(site, CHEAP_WINDOW) and not names_with(site, STORE):
        return site.without("controller", "forecast")
    return site


def _is_planning(controller: object) -> bool:
    """Whether a `type`, which may be any value, is that of a built-in controller with something to plan."""
    return isinstance(controller, str) and controller in PLANNING


def without_devices(site: Table, names: list[str]) -> Table:
    """The site without these devices. A built-in controller that is left with nothing to control goes too.

    An inverter that came with a battery stays if the PV shares it."""
    battery = site.table("battery")
    system = system_of(battery)
    if "battery" in names and system and system.rating:
        site = site.with_entry("inverter", serving(site.table("inverter"), battery), battery.origin)
    for name in names:
        site = with_device(site, name, lambda _: None)
    controller = SiteKeys(site).controller
    kind = controller.get("type", None)
    if not names or not _is_planning(kind):
        return site
    if "devices" in controller:
        kept = [name for name in controller.items("devices", str, "a device's name") if name not in names]
        controller = controller.with_entry("devices", kept, controller.origin_of("devices"))
        site = site.with_entry("controller", controller, controller.origin)
    if names_with(site, STORE):
        return site
    if can_take(site, kind):
        return site.with_entry("controller", controller.without(*_NEED_A_BATTERY))
    return site.without("controller", "forecast")


def has_backup(site: Table) -> bool:
    """Whether a site has a battery that forms a grid in an outage. One without a controller stays idle."""
    controller = SiteKeys(site).controller.get("type", None)
    is_idle = isinstance(controller, str) and controller.lower() == "none"
    return not is_idle and bool(names_with(without_absent(site), STORE))


def without_absent(site: Table) -> Table:
    """The site without the devices whose keys stand for none, such as a battery of no capacity."""
    absent = [component.name for component, kind in devices_in(site) if kind.is_absent(component)]
    return without_devices(site, absent)
