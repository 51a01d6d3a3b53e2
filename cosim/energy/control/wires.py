"""A site's controller and forecasts: their keys and their wires."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from cosim.energy.components import Component, Outputs, SiteBlocks, Wire
from cosim.energy.control.controllers import (
    CONTROLLERS,
    NEED_FORECAST,
    PLANNING,
    READ_POWERS_AHEAD,
    SCHEDULERS,
    TUNABLE,
    TUNED,
)
from cosim.energy.control.exported import HOSTED, exported_timing
from cosim.energy.control.forecast import FORECASTS, FROM_PROFILES, WITH_FORESIGHT
from cosim.energy.control.forecast_keys import OutsideWeatherKeys
from cosim.energy.control.horizon import HorizonKeys
from cosim.energy.control.mpc import asks_for_stochastic
from cosim.energy.control.neural import network_gives_fixed_power, network_reads_forecast
from cosim.energy.devices.description import PRODUCER, STORE, SiteDevice
from cosim.energy.devices.pv import weather_source
from cosim.scenario.files import read_scenario
from cosim.scenario.imported import is_fmu, preview, user_class
from cosim.scenario.table import Table
from fmus.block import Block
from fmus.declaration import Field, Input, Output, State
from fmus.energy.devices.device import Device
from fmus.energy.forecast.base import POWERS, PRICES, UNITS
from fmus.energy.forecast.hosted import GRID_LIMITS
from fmus.energy.mpc.plant_model import LIMITS
from fmus.errors import choose_from

_BAND = ("lowest", "highest", "import_peak", "export_peak")  # the outputs that command a battery by a band
_FORECAST_OUTPUTS = ("hours", *(f"{name}_ahead" for name in UNITS))


class Meter(NamedTuple):
    """What a controller must know of its site's meter."""

    bill: str  # its port
    keys: dict[str, Any] | None  # that say how it bills, unless it is the user's own

    @property
    def settles_monthly(self) -> bool:
        """Whether it is built in, and settles its bill by the month."""
        return bool(self.keys and self.keys.get("periods"))


def _stem(device: SiteDevice) -> str:
    """What the names of a controller's ports for a device start with."""
    return re.sub(r"^_+", "x_", re.sub(r"[^A-Za-z0-9]", "_", device.name))


def _request_port(device: SiteDevice) -> str:
    return f"{_stem(device)}_request"


def _ports_for(device: SiteDevice) -> list[str]:
    """The outputs by which a controller can command a device apart from the others."""
    names = ("request", *_BAND[:2]) if device.role == STORE else ("request",)
    return [f"{_stem(device)}_{name}" for name in names]


def dispatch_of(store: str) -> str:
    """The name within its site of the block that takes a battery's request."""
    return "dispatch" if store == "battery" else f"{store}_dispatch"


def blocks_of(store: SiteDevice, site: SiteBlocks) -> dict[str, str]:
    """A battery's blocks, as a controller's keys name them."""
    battery = {"battery": store.component.block} if store.component.is_built_in else {}
    return battery | {"dispatch": site.prefix + dispatch_of(store.name)}


def shares_of(stores: Sequence[SiteDevice]) -> list[float]:
    """Each battery's share of their whole capacity, or even shares where that is not known."""
    sizes = [store.size or 0 for store in stores]
    return [size / sum(sizes) if all(sizes) else 1 / len(sizes) for size in sizes]


class SiteControl:
    """A site's `controller`, whose `kind` is its type or None for the user's own, and any `forecast`.

    `commanded` has the devices for which the controller has a request of their own. The other batteries are
    the `pool`, which shares its one command, and the other consumers follow their own rules."""

    def __init__(self, site: SiteBlocks, devices: Sequence[SiteDevice]) -> None:
        self._site = site
        stores = [device for device in devices if device.role == STORE]
        others = [device for device in devices if device.role != PRODUCER and device.name != "battery"]
        self.controller = _controller(site, others, has_stores=bool(stores))
        self.kind = self.controller.type if self.controller.is_built_in else None
        self._users_ports = (
            set() if self.kind else {*_ports_of(self.controller, site), *self.controller.renamed}
        )
        self._exported_timing = exported_timing(self.controller, site.context)
        if self.kind:
            self._gives_band = not network_gives_fixed_power(self.controller.table)
        else:
            self._gives_band = not self._users_ports.isdisjoint(_BAND[:2])
            if self._gives_band:
                self.controller.outputs = Outputs((), self.controller.outputs.names)
        self.commanded = self._scheduled(others) if self.kind in SCHEDULERS else self._requested(others)
        self.pool = [store for store in stores if store not in self.commanded]
        if self.kind in PLANNING and self.kind not in SCHEDULERS and not stores:
            raise site.tables.table("controller").error(
                "type", "this controller needs a [home.battery] to control"
            )
        is_outlook_network = network_reads_forecast(self.controller.table)
        self._needs_forecast = self.kind in NEED_FORECAST or is_outlook_network
        self.forecast = self._forecast()
        self._forecast_has_foresight = bool(self.forecast and self.forecast.type in WITH_FORESIGHT)
        reads_powers = not self.kind or self.kind in READ_POWERS_AHEAD or is_outlook_network
        self.has_foresight = self.kind == "optimum" or (self._forecast_has_foresight and reads_powers)

    @property
    def _decides_beforehand(self) -> bool:
        """Whether it is one of cosim's, and knows nothing of a step's load and PV when it decides."""
        return bool(self.kind or self._exported_timing) and self._gives_band

    def plans_clipping(self, store: SiteDevice | None) -> bool:
        """Whether it can give this battery what a shared inverter clips, and so is told of that."""
        is_able = self.kind in SCHEDULERS and str(self.controller.own.get("solver", "")).lower() != "highs"
        return is_able and self.pool == [store]

    def request(self, device: SiteDevice) -> str:
        """The controller's port that commands a device by a fixed power."""
        return self.controller.port(_request_port(device) if device in self.commanded else "request")

    def command(self, store: SiteDevice) -> dict[str, str]:
        """The wires from the controller to a battery's dispatch: a band's, or that of a fixed power."""
        band = {}
        own = {name: f"{_stem(store)}_{name}" for name in _BAND[:2]}
        if store in self.pool and self._gives_band:
            band = {name: self.controller.port(name) for name in _BAND}
        if store in self.commanded and (self.kind == "mpc" or not self._users_ports.isdisjoint(own.values())):
            band = {name: self.controller.port(port) for name, port in own.items()}
        return self._band_or_fixed(band, "request", self.request(store), [dispatch_of(store.name)])

    def curtailing(self) -> dict[str, str]:
        """The wire by which the controller has PV curtailed."""
        band = {}
        if self._gives_band and (self.kind or "curtail_above" in self._users_ports):
            band = {"curtail_above": self.controller.port("curtail_above")}
        return self._band_or_fixed(
            band, "pv_limit", self.controller.port("pv_limit"), ["dispatch", "inverter"]
        )

    def _band_or_fixed(self, band: dict[str, str], name: str, port: str, takers: list[str]) -> dict[str, str]:
        """The wires of a band if there are any, or else that of a fixed power from `port` to the input `name`
        of the blocks in `takers`.

        Whoever commands the plant from outside gives a fixed power, unless they name the band's ports."""
        site = self._site
        boundary = site.context.boundary
        subsystem = site.context.subsystem
        sides = [self.controller.port(side) for side in _BAND[:2]]
        names_band = any(
            boundary.singles_out(subsystem + each, subsystem + port) for each in [*band.values(), *sides]
        )
        ends = [port, *(f"{site.prefix}{taker}.{name}" for taker in takers)]
        is_driven = any(boundary.drives(subsystem + end) for end in ends)
        if not band:
            return {name: port}
        if names_band:
            return band | {name: port} if is_driven else band
        if is_driven or not boundary.holds(subsystem + self.controller.block):
            return {name: port}
        return band

    def _requested(self, devices: list[SiteDevice]) -> list[SiteDevice]:
        """Those for which the controller has an output, under its standard name or another."""
        return [device for device in devices if not self._users_ports.isdisjoint(_ports_for(device))]

    def _scheduled(self, devices: list[SiteDevice]) -> list[SiteDevice]:
        """Those that a built-in controller plans for: all that it can, or those that its keys name."""
        able = {
            device.name: device
            for device in devices
            if device.equations or (device.role == STORE and device.component.is_built_in)
        }
        own = self.controller.own
        wanted = own.items("devices", str, "a device's name") if "devices" in own else list(able)
        for name in wanted:
            if name not in able and name != "battery":
                raise own.error(
                    "devices", f'"{name}" is no device that can be scheduled; {choose_from(name, able)}'
                )
        chosen = [device for name, device in able.items() if name in wanted]
        if self.kind == "mpc" and asks_for_stochastic(own, self._site.tables.table("forecast")):
            chosen = [device for device in chosen if device.role != STORE]  # it plans batteries as one
        if len({_stem(device) for device in chosen}) < len(chosen):
            raise self._site.tables.error(
                "devices", "two names differ only beyond ASCII letters and digits; rename one"
            )
        return chosen

    def _forecast(self) -> Component | None:
        """The site's own forecast, or the usual one if the controller needs any."""
        tables = self._site.tables
        if "forecast" in tables:
            table = tables.table("forecast")
        elif self._needs_forecast or self._exported_timing:
            table = Table({}, self.controller.table.origin)
        else:
            return None
        return Component("forecast", table, list(FORECASTS), Outputs(()), self._site.prefix)

    def add(self, ports: Mapping[str, str], limits: Table, meter: Meter, no_bound: str | None) -> None:
        """Adds the controller and its forecasts to the site.

        `ports` has the load that it does not command, PV, and the tariff's outputs. `limits` are the grid's,
        and `no_bound` is any reason for which the optimum can give no lower bound."""
        step = (self._exported_timing or self.controller.table).only(["step"])
        horizon = self._horizon()
        timing = step.updated(horizon)
        wires: dict[str, Any] = dict(ports)
        if "demand_charge" in ports:
            wires["peak"] = f"{self._site.prefix}grid.peak"
        if self.forecast:
            wires |= self._add_forecast(self.forecast, ports, step, horizon)
            wires |= self._let_host_forecast(_stored_signals(self.forecast), wires, timing)
        if (
            self.kind == "mpc"
            and meter.keys is not None
            and (meter.settles_monthly or "netting_end" in ports)
        ):
            wires |= self._add_marginal_prices(wires, timing.with_defaults(**meter.keys))
        wires |= self._pool_condition()
        if self.kind == "mpc" or self._exported_timing:
            wires |= self._add_limits_forecast(wires, timing)
        table = step.updated(self.controller.table)
        if self.kind == "optimum" and step:  # as a yardstick, it decides in each of the plant's steps
            table = table.without("step").with_entry("longest_step", step.get("step"), step.origin_of("step"))
        if self.kind in PLANNING:
            table = _overridden(table, self._plant_keys(limits, meter, no_bound))
            if self._needs_forecast:
                table = _overridden(table, horizon)
        self._site.place(self.controller, table, soc=self._pool_soc(), **wires)
        for device in self.commanded:
            if self.kind == "optimum":  # which plans before the run
                self._offer(device, device.condition)
            else:
                self._show(device, timing)

    def _horizon(self) -> Table:
        """The keys of the horizon that forecast and controller share. The controller's own prevail."""
        if self._exported_timing:
            return self._exported_timing.without("step")
        horizon = Table({}, self.controller.table.origin)
        for component in (self.forecast, self.controller):
            if component and component.is_built_in:
                horizon = horizon.updated(component.own.only(HorizonKeys.declared))
        return horizon

    def _add_forecast(
        self, forecast: Component, ports: Mapping[str, str], step: Table, horizon: Table
    ) -> dict[str, str]:
        """Returns the wires from it to the controller."""
        table = forecast.table.updated(step)
        if forecast.is_built_in:
            if self._exported_timing:
                table = table.without(*HorizonKeys.declared)
            table = _overridden(self._with_pv_from_weather(table, ports), horizon)
            if self._decides_beforehand and self._needs_forecast and forecast.type in FROM_PROFILES:
                table = table.with_defaults(sees_step=False)
        self._site.place(forecast, table, _FORECAST_OUTPUTS, **{name: ports.get(name) for name in UNITS})
        offered = list(_FORECAST_OUTPUTS)
        if self._exported_timing and "forecast" not in self._site.tables:  # as it has its own of load and PV
            offered = [f"{name}_ahead" for name in PRICES]
        return {name: f"{forecast.block}.{name}" for name in offered}

    def _add_limits_forecast(self, wires: Mapping[str, Any], timing: Table) -> dict[str, str]:
        """Returns the wires that show the controller how those of the plant's limits that vary will do so."""
        varying = {name: wires[name] for name in LIMITS if name in wires}
        if not varying:
            return {}
        block = self._site.add("limits_forecast", timing, "limits_forecast", **varying)
        ahead = {f"{name}_ahead": f"{block}.{name}_ahead" for name in varying}
        return ahead | self._let_host_forecast(GRID_LIMITS, varying | ahead, timing)

    def _let_host_forecast(
        self, names: Sequence[str], wires: Mapping[str, str], timing: Table
    ) -> dict[str, str]:
        """Returns wires in place of the stored forecasts of those signals that an export's host gives."""
        site = self._site
        boundary = site.context.boundary
        subsystem = site.context.subsystem
        if not site.context.exporting or not boundary.holds(subsystem + self.controller.block):
            return {}
        hosted = {}
        for name in names:
            ahead = f"{name}_ahead"
            if name in wires and ahead in wires and boundary.lets_in(subsystem + wires[name]):
                sees_step = name not in POWERS or not self._decides_beforehand
                keys = timing.with_defaults(signal=name, sees_step=sees_step)
                block = site.add(
                    name + HOSTED, keys, "hosted_forecast", present=wires[name], stored=wires[ahead]
                )
                hosted[ahead] = f"{block}.ahead"
        return hosted

    def _with_pv_from_weather(self, forecast: Table, ports: Mapping[str, str]) -> Table:
        """A forecast's table, in which a copy of the arrays under any forecast weather gives the PV."""
        pv = forecast.table("pv")
        if "weather" not in pv:
            return forecast
        if "pv" not in ports:
            raise pv.error("weather", "the site has no PV array to turn this into power")
        signal = self._site.under_weather(ports["pv"], weather_source(OutsideWeatherKeys.checked(pv).table))
        return forecast.with_entry("pv", pv.without("weather").with_defaults(signal=signal), pv.origin)

    def _add_marginal_prices(self, wires: Mapping[str, str], keys: Table) -> dict[str, str]:
        """Returns the wires that show a planner what energy and peaks are worth, in place of the tariff's."""
        grid = f"{self._site.prefix}grid"
        power = {"from": f"{grid}.power", "delayed": True}
        block = self._site.add(
            "marginal_prices", keys, "marginal_prices", account=f"{grid}.account", power=power, **wires
        )
        ports = {name: f"marginal_{name}" for name in ("buy", "sell", "buy_ahead", "sell_ahead")}
        if keys.get("windows", 0):
            ports |= {"peak": "free_peak", "demand_charge": "peak_price", "windows_ahead": "windows_ahead"}
        return {name: f"{block}.{port}" for name, port in ports.items()}

    def _plant_keys(self, limits: Table, meter: Meter, no_bound: str | None) -> Table:
        """The keys that tell a planning controller which blocks are its plant."""
        own = self.controller.own
        site = self._site
        if "batteries" in own:
            raise own.error("batteries", "a site names these itself; leave this out")
        keys: dict[str, Any] = {"batteries": [blocks_of(store, site) for store in self.pool]}
        if self.kind in SCHEDULERS and (self.commanded or "devices" in own):
            keys["devices"] = {
                _stem(device): blocks_of(device, site) if device.role == STORE else device.component.block
                for device in sorted(self.commanded, key=lambda device: device.turn)
            }
        spared = [_stem(device) for device in self.commanded if not device.takes_from_battery]
        if self.kind in SCHEDULERS and spared:
            keys["spared"] = spared
        if self.kind in TUNABLE and own.get("level", None) == TUNED:
            keys["bill"] = meter.bill
        if self.kind == "optimum" and meter.settles_monthly:
            keys["meter"] = f"{site.prefix}grid"
        if self.kind == "optimum" and no_bound:
            keys["no_bound"] = no_bound
        table = Table(keys, own.origin)
        # With a battery, it reads the limits from that one's dispatch block.
        return table if self.pool else limits.without(*own).updated(table)

    def _pool_soc(self) -> Wire | None:
        """The wire of the pool's state of charge, which for several batteries is the mean by capacity."""
        if not self.pool or self.kind == "optimum":
            return None
        wires = list(map(_soc_wire, self.pool, shares_of(self.pool)))
        return wires[0] if len(wires) == 1 else self._site.add_bus("batteries_soc", wires, "1")

    def _pool_condition(self) -> dict[str, Wire]:
        """The wires of the pool's health and ratings, where any of its batteries has one that varies."""
        if self.kind not in PLANNING and not self._exported_timing:
            return {}
        if len(self.pool) == 1:
            return self.pool[0].condition
        wires: dict[str, Wire] = {}
        for name in sorted({name for store in self.pool for name in store.condition}):
            if name == "health":
                shares = zip(self.pool, shares_of(self.pool), strict=True)
                terms = [_scaled(store.condition.get(name), share) for store, share in shares]
            else:
                terms = [store.condition.get(name, f"{store.rating or 0} kW") for store in self.pool]
            wires[name] = self._site.add_bus(f"batteries_{name}", terms, "1" if name == "health" else "kW")
        return wires

    def _offer(self, device: SiteDevice, wires: Mapping[str, Any]) -> None:
        """Offers the controller some wires that concern a device, each as its input NAME_PORT."""
        self._site.offer("controller", **{f"{_stem(device)}_{port}": wire for port, wire in wires.items()})

    def _show(self, device: SiteDevice, timing: Table) -> None:
        """Offers the controller a device's states and inputs, and forecasts of those inputs."""
        block = device.component.block
        kind = device.equations
        if device.role == STORE:
            self._offer(device, {"soc": _soc_wire(device), **device.condition})
        elif kind is None:  # a user's own, under a user's controller
            start = f"{_stem(device)}_"
            wanted = [
                port.removeprefix(start) for port in sorted(self._users_ports) if port.startswith(start)
            ]
            outputs = [port for port in wanted if port != "request"]
            self._offer(device, {port: {"from": f"{block}.{port}", "delayed": True} for port in outputs})
        else:
            states = [state.name for state in kind.fields(State) if state.output]
            instants = [output.name for output in kind.fields(Output) if not output.mean]
            self._offer(device, {port: f"{block}.{port}" for port in (*states, *instants)})
            self._show_conditions(device, kind, timing)

    def _show_conditions(self, device: SiteDevice, kind: type[Device], timing: Table) -> None:
        """Offers the controller what a device is exposed to, and adds a forecast of that if it is read."""
        inputs = self._site.inputs(device.name)
        common = {field.name for field in Device.fields(Field)}
        conditions = [port.name for port in kind.fields(Input) if port.name not in common]
        if not self.kind:
            self._offer(device, {port: inputs.get(port) for port in conditions})
        reads_ahead = any(f"{_stem(device)}_{port}_ahead" in self._users_ports for port in conditions)
        if not conditions or not (self.kind or reads_ahead):
            return
        if self._forecast_has_foresight:
            known = conditions
        else:
            known = [port for port in kind.scheduled if port not in device.unknown]
        keys = timing.with_defaults(
            device=device.component.block, known=known, sees_step=not self._decides_beforehand
        )
        learned = {port: inputs.get(port) for port in conditions if port not in known}
        forecast = self._site.add(f"{device.name}_forecast", keys, "device_forecast", **learned)
        self._offer(device, {f"{port}_ahead": f"{forecast}.{port}_ahead" for port in conditions})


def _controller(site: SiteBlocks, others: Sequence[SiteDevice], *, has_stores: bool) -> Component:
    """The site's controller. `others` are the devices besides the main battery that it might command."""
    optional = ("pv_limit", *_BAND, "curtail_above", *(port for each in others for port in _ports_for(each)))
    if others and "battery" not in site:
        outputs = Outputs((), ("request", *optional))
    else:
        outputs = Outputs(("request",), optional)
    usual = "self_consumption" if has_stores else "none"
    types = list(dict.fromkeys([usual, *CONTROLLERS]))
    return Component("controller", site.tables.table("controller"), types, outputs, site.prefix)


def _stored_signals(forecast: Component) -> list[str]:
    """The signals whose future a forecast may play from series, and not learn as it runs."""
    if not forecast.is_built_in:
        return []
    learns = forecast.type in FROM_PROFILES
    return [*(name for name in POWERS if not learns or name in forecast.own), *PRICES]


def _ports_of(controller: Component, site: SiteBlocks) -> set[str]:
    """The names in a user's own controller, among which are its ports."""
    table = controller.table
    if controller.type == "subsystem":
        inner = read_scenario(table.path("path"), site.context)
        return {*inner.table("inputs"), *inner.table("outputs")}
    if is_fmu(table):
        return set(preview(table, site.context).description.variables)
    given = controller.type if isinstance(controller.type, type | Block) else user_class(table)
    kind = given if isinstance(given, type) else type(given)
    return {field.name for field in kind.fields(Field)} if issubclass(kind, Block) else set()


def _soc_wire(store: SiteDevice, share: float = 1) -> Wire:
    """The wire of a battery's state of charge.

    That of a user's own is delayed, as another tool's FMU may claim that it depends on the request."""
    port = store.component.port("soc")
    is_delayed = not store.component.is_built_in
    if share == 1 and not is_delayed:
        return port
    return {"from": port, "scale": share, "delayed": is_delayed}


def _scaled(health: Any, share: float) -> Any:
    """The wire of a battery's part in the health of several. One that does not age keeps all of its share."""
    return health | {"scale": health["scale"] * share} if health else share


def _overridden(table: Table, keys: Table) -> Table:
    """A block's table with these keys, which also displace those of their names under `parameters`."""
    if "parameters" in table:
        table = table.with_entry("parameters", table.table("parameters").without(*keys))
    return table.updated(keys)
