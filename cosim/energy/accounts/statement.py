"""A site's table of accounts: as plain data, which ports its bill and its energy flows are read from."""

from dataclasses import replace
from typing import Any

from cosim.energy.components import minus
from cosim.energy.control.wires import shares_of
from cosim.energy.devices.description import CONSUMER, STORE, SiteDevice
from cosim.energy.site.bus import Site
from cosim.scenario.table import Table
from fmus.energy.billing import Items

ACCOUNTS = "accounts"  # the type of such a table under [blocks]
SITE = "site"  # the role of a site on another's bus
STATEMENT_KEYS = (
    *("type", "site", "behind", "currency", "priced", "net_metering", "tiers", "foresight"),
    *("controller", "forecast", "suspects", "signals", "devices"),
)
DEVICE_ENTRY_KEYS = ("type", "role", "size", "signals", "totals", "levels")
_OF_POWER = ("load", "supply", "battery", "running", "pv", "dc")


def statement_of(site: Site, parent: str | None) -> Table:
    """Its ports are offers: the accounts do without those that a user's own block lacks."""
    blocks, control, grid, inverter = site.blocks, site.control, site.grid, site.inverter
    stores = site.having(STORE)
    signals: dict[str, Any] = {
        "load": {"power": site.load, "metered": site.metered},
        "pv": {"power": site.arrays},
        "battery": {
            "soc": [
                {"from": store.component.port("soc"), "scale": share}
                for store, share in zip(stores, shares_of(stores), strict=True)
            ]
        },
        "inverter": {name: inverter.port(name) for name in ("power", "curtailed", "loss")},
        "grid": {name: grid.port(name) for name in ("power", "unserved", "bill")},
        "tariff": {name: site.tariff.port(name) for name in ("buy", "sell")},
    }
    signals["tariff"]["carbon"] = f"{site.tariff.block}.carbon"
    signals["grid"] |= {"outage": site.outage} if site.outage else {}
    signals["grid"] |= {"curtailed": f"{grid.block}.curtailed"} if site.curtails else {}
    signals |= {"costs": costs} if grid.is_built_in and (costs := _costs(site)) else {}
    if control.kind:
        names = ("fallbacks", "planned_soc", "planned_grid")
        signals["controller"] = {name: f"{control.controller.block}.{name}" for name in names}
    signals |= {"forecast": {"load": site.unasked, "pv": site.pv_seen or []}} if control.forecast else {}
    devices = {device.name: _entry(device) for device in site.devices}
    for other in site.behind:
        ports = {"power": other.grid.port("power"), "wanted": other.power}
        devices[_unused(other.name, devices)] = {"type": SITE, "role": SITE, "signals": ports}
    if "load" in grid.table.table("inputs") and grid.type != "subsystem":
        # Whatever else the user has wired to the meter is a consumer too.
        signals["load"]["metered"] = f"{grid.block}.load"
        power = [f"{grid.block}.load", minus(site.metered)]
        devices[_unused("other", devices)] = {
            "type": "wired to the meter",
            "role": CONSUMER,
            "signals": {"power": power},
        }
    keys = {
        "type": ACCOUNTS,
        "site": site.name,
        "behind": parent,
        "currency": site.currency or None,
        "priced": "tariff" in blocks.tables,
        "net_metering": bool(site.rate.table.only(("net_metering", "carry_over"))) or None,
        "tiers": bool(site.rate.shape().get("tiers")) or None,
        "foresight": control.has_foresight,
        "controller": control.controller.block,
        "forecast": control.forecast and control.forecast.block,
        "suspects": _suspects(site) or None,
    }
    table = Table({key: value for key, value in keys.items() if value is not None}, blocks.tables.origin)
    loose = replace(blocks.tables.origin, loose=True)
    return table.with_entry("signals", signals, loose).with_entry("devices", devices, loose)


def _costs(site: Site) -> dict[str, str]:
    """The items of the bill that its tariff has. Energy is the rest; plain exports need only their price."""
    outputs = site.rate.outputs()
    has = Items(
        energy=False,
        exports="netting_end" in outputs or site.rate.is_monthly,
        demand={"threshold", "demand_charge", "in_window"} & {*outputs},
        fixed="fixed" in outputs,
        minimum=site.rate.is_monthly,
        tax=site.rate.is_monthly,
    )
    return {
        name: f"{site.grid.block}.costs[{n}]" for n, name in enumerate(Items._fields, 1) if getattr(has, name)
    }


def _unused(name: str, taken: dict[str, Any]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _entry(device: SiteDevice) -> dict[str, Any]:
    kind = device.component.type
    entry = {"type": kind if isinstance(kind, str) else kind.__name__ if isinstance(kind, type) else "block"}
    parts = {"size": device.size, "signals": device.signals, "totals": device.totals, "levels": device.levels}
    return (
        entry
        | {"role": device.role}
        | {key: value for key, value in parts.items() if value not in (None, {})}
    )


def _suspects(site: Site) -> list[str]:
    """What could upset the balance of energy: wires and blocks that the user put into the path of power."""
    found = []
    for component in (site.inverter, site.grid):
        wires = component.table.table("inputs")
        rewired = [port for port in _OF_POWER if port in wires and (component, port) != (site.grid, "load")]
        found += [f"the wire {wires.origin_of(port).key}" for port in rewired]
        found += [] if component.is_built_in else [f'your own block "{component.block}"']
    return found
