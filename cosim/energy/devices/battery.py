"""A battery in a site: its air, its measured system or round trip, and its place in the accounts."""

from cosim.energy.components import Component, Outputs, SiteBlocks
from cosim.energy.devices.battery_models import make_battery
from cosim.energy.devices.description import STORE, DeviceType, SiteDevice
from cosim.energy.devices.inverter import round_trip_of
from cosim.energy.devices.measured_systems import read_round_trip
from cosim.energy.devices.operating_range import awaits_range
from cosim.scenario.reuse import reused
from cosim.scenario.table import Table

IDEALISED = (
    "the battery system is the idealised default, which returns more than measured ones, so this is "
    "optimistic; give the battery a preset or its round_trip"
)
_OF_LOSSES = ("preset", "round_trip", "charge_efficiency", "discharge_efficiency", "converter_efficiency")


def _with_air(component: Component, site: SiteBlocks) -> tuple[Table, str | None]:
    """Its table, and the port of a temperature that changes."""
    table, given = component.table, component.table.get("temperature", None)
    if isinstance(given, Table):
        port = f"{site.add(f'{component.name}_air', given, 'temperature')}.temperature"
    elif given == "weather":
        if "weather" not in site:
            raise table.error("temperature", 'the site\'s PV has no weather; give "15 degC" or a series')
        port = f"{site.prefix}weather.air_temperature"
    else:
        return table, None
    return table.with_entry("temperature", "wired", table.origin_of("temperature")), port


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    """The site adds its `dispatch` and its inverter, as they depend on what else is on the bus."""
    signals = {name: component.port(name) for name in ("power", "soc")}
    device = SiteDevice(component, STORE, None, signals=signals)
    keys = [] if component.name == "battery" else ["inverter"]
    table, air = _with_air(component, site) if component.is_built_in else (component.table, None)
    site.place(component, table.without(*keys), air_temperature=air)
    if component.is_built_in:
        own = component.own.updated(table.only(["temperature"]))
        own = own.without(*keys, "round_trip")
        pack = (
            make_battery(own, site.context) if awaits_range(own) else reused(make_battery, own, site.context)
        )
        device.size, device.rating = pack.capacity, pack.rating
        names = ["loss", "energy", "health"] + ["calendar_loss"] * (pack.ageing is True)
        signals |= {name: f"{component.block}.{name}" for name in names}
        device.levels = {"temperature": f"{component.block}.cell_temperature"} if pack.air != "none" else {}
    return device


def behind_inverter(store: SiteDevice, curve: Table, site: SiteBlocks) -> None:
    """In a site, `round_trip` counts the inverter too. The battery's block is left with the rest."""
    own = store.component.own
    if store.component.is_built_in and (wanted := read_round_trip(own)):
        most = round_trip_of(curve, (store.rating or 0) / 2, site.context)
        if wanted > most + 1e-9:
            advice = "lower this, or give the inverter a higher efficiency"
            raise own.error("round_trip", f"its inverter alone returns only {100 * most:.1f} %; {advice}")
        rest = own.with_entry("round_trip", min(wanted / most, 1), own.origin_of("round_trip"))
        site.set(store.name, rest.only(["round_trip"]))


def is_idealised(site: Table) -> bool:
    """Whether nothing says what a site's first battery and its inverter lose."""
    battery = site.table("battery")
    is_plain = bool(battery) and battery.get("type", "battery") == "battery" and not battery.only(_OF_LOSSES)
    return is_plain and not site.table("inverter").without("coupling", "rating")


def _is_empty(component: Component) -> bool:
    """A capacity of zero stands for no battery, so that a sweep can begin there."""
    return component.is_built_in and component.table.number("capacity", "kWh", None, lowest=0) == 0


BATTERY_DEVICE = DeviceType(
    STORE,
    _join,
    Outputs(optional=("soc", "running")),
    is_absent=_is_empty,
    example="battery",
    starter={"capacity": "10 kWh", "power": "5 kW"},
)
