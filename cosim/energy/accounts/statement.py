"""Writes a site's table of accounts: as plain data, which ports its bill and energy flows are read from."""

from collections.abc import Container
from dataclasses import replace
from typing import Any

from cosim.energy.accounts.keys import ACCOUNTS, SITE
from cosim.energy.components import minus
from cosim.energy.control.wires import shares_of
from cosim.energy.devices.description import CONSUMER, STORE, SiteDevice
from cosim.energy.site.bus import Site
from cosim.scenario.table import Table
from fmus.energy.billing import Items

_POWER_INPUTS = ("load", "supply", "battery", "running", "pv", "dc")  # of an inverter or a meter


def statement_of(site: Site, parent: str | None) -> Table:
    """The table that `StatementKeys` reads, for a site on the bus of `parent`.

    Its ports are offers: the accounts do without those that a user's own block lacks."""
    control = site.control
    keys = {
        "type": ACCOUNTS,
        "site": site.name,
        "behind": parent,
        "currency": site.currency or None,
        "priced": "tariff" in site.blocks.tables,
        "net_metering": bool(site.rate.table.only(("net_metering", "carry_over", "netting_interval")))
        or None,
        "foresight": control.has_foresight,
        "controller": control.controller.block,
        "forecast": control.forecast and control.forecast.block,
        "suspects": _suspects(site) or None,
    }
    origin = site.blocks.tables.origin
    table = Table({key: value for key, value in keys.items() if value is not None}, origin)
    loose = replace(origin, loose=True)
    return table.with_entry("signals", _signals(site), loose).with_entry("devices", _devices(site), loose)


def _signals(site: Site) -> dict[str, Any]:
    grid = site.grid
    control = site.control
    stores = site.having(STORE)
    mean_soc = [
        {"from": store.component.port("soc"), "scale": share}
        for store, share in zip(stores, shares_of(stores), strict=True)
    ]
    metered = f"{grid.block}.load" if _meter_is_rewired(site) else site.metered
    signals: dict[str, Any] = {
        "load": {"power": site.load, "metered": metered},
        "pv": {"power": site.arrays},
        "battery": {"soc": mean_soc},
        "inverter": {name: site.inverter.port(name) for name in ("power", "curtailed", "loss")},
        "grid": {name: grid.port(name) for name in ("power", "unserved", "bill")},
        "tariff": {name: site.tariff.port(name) for name in ("buy", "sell")},
    }
    signals["tariff"]["carbon"] = f"{site.tariff.block}.carbon"
    if site.outage:
        signals["grid"]["outage"] = site.outage
    if site.consumers.tripped:
        signals["inverter"]["curtailed"] = [site.inverter.port("curtailed"), site.consumers.tripped]
    if site.curtails:
        signals["grid"]["curtailed"] = f"{grid.block}.curtailed"
    if grid.is_built_in:
        signals["grid"] |= {name: f"{grid.block}.{name}" for name in _meter_figures(site)}
        if _costs(site):
            signals["costs"] = _costs(site)
    if control.kind:
        names = ("fallbacks", "planned_soc", "planned_grid")
        signals["controller"] = {name: f"{control.controller.block}.{name}" for name in names}
    if control.forecast:
        signals["forecast"] = {"load": site.unasked, "pv": site.pv_seen or []}
    return signals


def _meter_is_rewired(site: Site) -> bool:
    """Whether the user has wired the meter's load. What they add there counts as one more consumer."""
    return "load" in site.grid.table.table("inputs") and site.grid.type != "subsystem"


def _meter_figures(site: Site) -> list[str]:
    """The meter's outputs for demand and credit, where the tariff has them."""
    keys = site.rate.keys
    names = []
    if site.rate.windows:
        names.append("mean_import")
    if keys.net_metering or keys.carry_over:
        names.append("unspent_credit")
    if keys.carry_over == "kwh":
        names.append("unspent_energy")
    return names


def _costs(site: Site) -> dict[str, str]:
    """The ports of the bill's items that the tariff has.

    Energy is the rest of the bill, and plain exports need only their price."""
    outputs = site.rate.outputs()
    is_billed = Items(
        energy=False,
        exports=not {"netting_end", "netting_interval"}.isdisjoint(outputs) or site.rate.is_monthly,
        demand=not {"threshold", "demand_charge", "in_window"}.isdisjoint(outputs),
        fixed="fixed" in outputs,
        minimum=site.rate.is_monthly,
        tax=site.rate.is_monthly,
    )
    ports = {name: f"{site.grid.block}.costs[{number}]" for number, name in enumerate(Items._fields, 1)}
    return {name: port for name, port in ports.items() if getattr(is_billed, name)}


def _devices(site: Site) -> dict[str, dict[str, Any]]:
    devices = {device.name: _entry(device) for device in site.devices}
    for other in site.behind:
        ports = {"power": other.grid.port("power"), "wanted": other.power}
        devices[_unused(other.name, devices)] = {"type": SITE, "role": SITE, "signals": ports}
    if _meter_is_rewired(site):
        power = [f"{site.grid.block}.load", minus(site.metered)]
        entry = {"type": "wired to the meter", "role": CONSUMER, "signals": {"power": power}}
        devices[_unused("other", devices)] = entry
    return devices


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _entry(device: SiteDevice) -> dict[str, Any]:
    entry = {
        "type": _type_name(device.component.type),
        "role": device.role,
        "size": device.size,
        "signals": device.signals,
        "totals": device.totals,
        "levels": device.levels,
    }
    return {key: value for key, value in entry.items() if value not in (None, {})}


def _type_name(kind: object) -> str:
    """From Python, a block's type may also be a class or an instance."""
    if isinstance(kind, str):
        return kind
    return kind.__name__ if isinstance(kind, type) else "block"


def _suspects(site: Site) -> list[str]:
    """What could upset the balance of energy: wires and blocks that the user put into the path of power."""
    suspects = []
    for component in (site.inverter, site.grid):
        wires = component.table.table("inputs")
        for port in _POWER_INPUTS:
            if port in wires and (component, port) != (site.grid, "load"):
                suspects.append(f"the wire {wires.origin_of(port).key}")
        if not component.is_built_in:
            suspects.append(f'your own block "{component.block}"')
    return suspects
