"""A site's controller and forecasts: their keys and their wires."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from cosim.energy.components import Component, Outputs, SiteBlocks
from cosim.energy.control.controllers import (
    CONTROLLERS,
    NEED_FORECAST,
    PLANNING,
    READ_POWERS_AHEAD,
    SCHEDULERS,
    TUNABLE,
)
from cosim.energy.control.forecast import FORECASTS, FORESEEING
from cosim.energy.control.horizon import HORIZON_KEYS
from cosim.energy.control.neural import network_reads_forecast
from cosim.energy.devices.description import PRODUCER, STORE, SiteDevice
from cosim.energy.devices.pv import weather_source
from cosim.scenario.files import read_scenario
from cosim.scenario.imported import is_fmu, preview, user_class
from cosim.scenario.table import Table
from fmus.block import Block
from fmus.declaration import Input, Output, State
from fmus.energy.devices.device import Device
from fmus.energy.forecast.base import UNITS
from fmus.errors import choose_from

_AHEAD = ("hours", *(f"{name}_ahead" for name in UNITS))


class Meter(NamedTuple):
    bill: str  # its port
    keys: dict[str, Any] | None  # that say how it bills, unless it is the user's own


def stem(device: SiteDevice) -> str:
    """What the names of a controller's ports for a device start with."""
    return re.sub(r"^_+", "x_", re.sub(r"[^A-Za-z0-9]", "_", device.name))


def dispatch_of(store: str) -> str:
    return "dispatch" if store == "battery" else f"{store}_dispatch"


def blocks_of(store: SiteDevice, site: SiteBlocks) -> dict[str, str]:
    """As a controller's keys name them."""
    battery = {"battery": store.component.block} if store.component.is_built_in else {}
    return battery | {"dispatch": site.prefix + dispatch_of(store.name)}


class SiteControl:
    """`commanded` has the devices for which the controller has a request of their own. The other batteries
    share its one `request`, and the other consumers follow their own rules."""

    def __init__(self, site: SiteBlocks, devices: Sequence[SiteDevice]) -> None:
        self._site, self._stores = site, [device for device in devices if device.role == STORE]
        table, usual = site.tables.table("controller"), "self_consumption" if self._stores else "none"
        others = [device for device in devices if device.role != PRODUCER and device.name != "battery"]
        requests = tuple(f"{stem(device)}_request" for device in others)
        needed = ("request",) if not others or "battery" in site else ()
        outputs = Outputs(needed, ("request", "pv_limit", *requests)[len(needed) :])
        self.controller = Component(
            "controller", table, list(dict.fromkeys([usual, *CONTROLLERS])), outputs, site.prefix
        )
        self.kind = self.controller.type if self.controller.is_built_in else None
        self._ports = self._users_ports() if others and not self.kind else set()
        self.commanded = self._commanded(others)
        self.pool = [store for store in self._stores if store not in self.commanded]
        if self.kind in PLANNING and not self._stores and not self.commanded:
            advice = ", or a device that can wait" * (self.kind in SCHEDULERS)
            raise table.error("type", f"this controller needs a [home.battery] to control{advice}")
        self.forecast = self._forecast()
        reads_ahead = not self.kind or self.kind in READ_POWERS_AHEAD or self._learned_ahead
        self._foresees = bool(self.forecast and self.forecast.type in FORESEEING)
        self.has_foresight = self.kind == "optimum" or (self._foresees and reads_ahead)

    def plans_clipping(self, store: SiteDevice | None) -> bool:
        """Whether it can give this battery what a shared inverter clips, and so is told of that."""
        is_able = self.kind in SCHEDULERS and str(self.controller.own.get("solver", "")).lower() != "highs"
        return is_able and self.pool == [store]

    def request(self, device: SiteDevice) -> str:
        return self.controller.port(f"{stem(device)}_request" if device in self.commanded else "request")

    def _users_ports(self) -> set[str]:
        table, given, context = self.controller.table, self.controller.type, self._site.context
        if given == "subsystem":
            inner = read_scenario(table.path("path"), context)
            return {*inner.table("inputs"), *inner.table("outputs")}
        if is_fmu(table):
            return set(preview(table, context).description.variables)
        kind = given if isinstance(given, type | Block) else user_class(table)
        return set(getattr(kind, "_fields", ()))

    def _commanded(self, others: list[SiteDevice]) -> list[SiteDevice]:
        if self.kind not in SCHEDULERS:
            names = {device.name: f"{stem(device)}_request" for device in others}
            return [
                d for d in others if names[d.name] in self._ports or names[d.name] in self.controller.renamed
            ]
        able = {d.name: d for d in others if d.equations or (d.role == STORE and d.component.is_built_in)}
        own = self.controller.own
        wanted = own.items("devices", str, "a device's name") if "devices" in own else list(able)
        for name in wanted:
            if name not in able and name != "battery":
                raise own.error(
                    "devices", f'"{name}" is no device that can be scheduled; {choose_from(name, able)}'
                )
        chosen = [device for name, device in able.items() if name in wanted]
        if len({stem(device) for device in chosen}) < len(chosen):
            raise self._site.tables.error(
                "devices", "two names differ only beyond ASCII letters and digits; rename one"
            )
        return chosen

    def _forecast(self) -> Component | None:
        """One is added where the controller needs it."""
        tables, self._learned_ahead = self._site.tables, network_reads_forecast(self.controller.table)
        if "forecast" not in tables and self.kind not in NEED_FORECAST and not self._learned_ahead:
            return None
        table = tables.table("forecast") if "forecast" in tables else Table({}, self.controller.table.origin)
        return Component("forecast", table, list(FORECASTS), Outputs(()), self._site.prefix)

    def add(self, ports: Mapping[str, str], limits: Table, meter: Meter, no_bound: str | None) -> None:
        """`ports` has the load that it does not command, PV, and the tariff's outputs."""
        site, controller, forecast = self._site, self.controller, self.forecast
        self._timing = controller.table.only(["step"])
        horizon = Table({}, controller.table.origin)
        for each in (each for each in (forecast, controller) if each and each.is_built_in):
            horizon = horizon.updated(each.own.only(HORIZON_KEYS))
        wires = dict(ports) | ({"peak": f"{site.prefix}grid.peak"} if "demand_charge" in ports else {})
        if forecast:
            table = forecast.table.updated(self._timing)
            if forecast.is_built_in and "weather" in (pv := table.table("pv")):
                if "pv" not in ports:
                    raise pv.error("weather", "the site has no PV array to turn this into power")
                signal = site.under_weather(ports["pv"], weather_source(pv.allow(("weather", "known"))))
                table = table.with_entry("pv", pv.without("weather").with_defaults(signal=signal), pv.origin)
            own = {name: ports.get(name) for name in UNITS}
            site.place(forecast, _with(table, horizon) if forecast.is_built_in else table, _AHEAD, **own)
            wires |= {name: f"{forecast.block}.{name}" for name in _AHEAD}
        if (
            self.kind == "mpc"
            and meter.keys is not None
            and (meter.keys.get("periods") or "netting_end" in ports)
        ):
            wires |= self._marginal(wires, self._timing.updated(horizon).with_defaults(**meter.keys))
        table = controller.table
        if self.kind in PLANNING:
            table = _with(table, self._plant(limits, meter, no_bound))
            table = _with(table, horizon) if self.kind in NEED_FORECAST or self._learned_ahead else table
        site.place(controller, table, soc=self._soc(), **wires)
        for device in self.commanded if self.kind != "optimum" else ():
            self._show(device, self._timing.updated(horizon))

    def _marginal(self, wires: Mapping[str, str], keys: Table) -> dict[str, str]:
        """The wires that show a planner what energy and peaks are worth, in place of the tariff's."""
        power = {"from": f"{self._site.prefix}grid.power", "delayed": True}
        block = self._site.add(
            "marginal_prices",
            keys,
            "marginal_prices",
            account=f"{self._site.prefix}grid.account",
            power=power,
            **wires,
        )
        ports = {name: f"marginal_{name}" for name in ("buy", "sell", "buy_ahead", "sell_ahead")}
        if keys.get("windows", 0):
            ports |= {"peak": "free_peak", "demand_charge": "peak_price", "windows_ahead": "windows_ahead"}
        return {name: f"{block}.{port}" for name, port in ports.items()}

    def _plant(self, limits: Table, meter: Meter, no_bound: str | None) -> Table:
        own, site = self.controller.own, self._site
        if "batteries" in own:
            raise own.error("batteries", "a site names these itself; leave this out")
        keys: dict[str, Any] = {"batteries": [blocks_of(store, site) for store in self.pool]}
        if self.kind in SCHEDULERS and (self.commanded or "devices" in own):
            keys["devices"] = {
                stem(d): blocks_of(d, site) if d.role == STORE else d.component.block
                for d in sorted(self.commanded, key=lambda device: device.turn)
            }
        keys |= {"bill": meter.bill} if self.kind in TUNABLE and own.get("level", None) == "tuned" else {}
        is_monthly = self.kind == "optimum" and meter.keys and meter.keys.get("periods")
        keys |= {"meter": f"{site.prefix}grid"} if is_monthly else {}
        keys |= {"no_bound": no_bound} if no_bound and self.kind == "optimum" else {}
        table = Table(keys, own.origin)
        return table if self.pool else limits.without(*own).updated(table)

    def _soc(self) -> Any:
        """Of several batteries, the mean by their capacities."""
        if not self.pool or self.kind == "optimum":
            return None
        wires = list(map(_soc_of, self.pool, shares_of(self.pool)))
        return self._site.add_bus("batteries_soc", wires, "1") if wires[1:] else wires[0]

    def _show(self, device: SiteDevice, timing: Table) -> None:
        """Offers the controller a device's states and inputs, as NAME_PORT, and forecasts of the inputs."""
        site, name, block = self._site, stem(device), device.component.block
        if device.role == STORE:
            site.offer("controller", **{f"{name}_soc": _soc_of(device)})
            return
        inputs, kind = site.inputs(device.name), device.equations
        if kind is None:  # a user's own, under a user's controller
            wanted = [
                port.removeprefix(f"{name}_") for port in sorted(self._ports) if port.startswith(f"{name}_")
            ]
            outputs = [port for port in wanted if port != "request"]
            site.offer(
                "controller", **{f"{name}_{p}": {"from": f"{block}.{p}", "delayed": True} for p in outputs}
            )
            return
        conditions = [port.name for port in kind.fields(Input) if port.name not in Device._fields]
        instants = [
            *(s for s in kind.fields(State) if s.output),
            *(o for o in kind.fields(Output) if not o.mean),
        ]
        site.offer("controller", **{f"{name}_{each.name}": f"{block}.{each.name}" for each in instants})
        site.offer(
            "controller", **{f"{name}_{port}": inputs.get(port) for port in conditions if not self.kind}
        )
        if conditions and (self.kind or any(f"{name}_{port}_ahead" in self._ports for port in conditions)):
            known = conditions if self._foresees else [p for p in kind.scheduled if p not in device.unknown]
            keys = timing.with_defaults(device=block, known=known)
            learned = {port: inputs.get(port) for port in conditions if port not in known}
            forecast = site.add(f"{device.name}_forecast", keys, "device_forecast", **learned)
            site.offer(
                "controller", **{f"{name}_{port}_ahead": f"{forecast}.{port}_ahead" for port in conditions}
            )


def shares_of(stores: Sequence[SiteDevice]) -> list[float]:
    """Of their capacity together, or even ones where that is not known."""
    sizes = [store.size or 0 for store in stores]
    return [size / sum(sizes) if all(sizes) else 1 / len(sizes) for size in sizes]


def _soc_of(store: SiteDevice, share: float = 1) -> Any:
    """Another tool's FMU may claim that this depends on its request."""
    wire = {"from": store.component.port("soc"), "scale": share, "delayed": not store.component.is_built_in}
    return wire["from"] if share == 1 and not wire["delayed"] else wire


def _with(table: Table, keys: Table) -> Table:
    """They displace those of their names under `parameters` too."""
    if "parameters" in table:
        table = table.with_entry("parameters", table.table("parameters").without(*keys))
    return table.updated(keys)
