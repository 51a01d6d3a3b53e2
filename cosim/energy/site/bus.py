"""Wires a site's devices to its bus, and the bus to its meter.

load, PV -> consumers that can wait -> sites behind it -> controller -> consumers that it commands
         -> each battery's dispatch, battery and inverter -> meter
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cosim.energy.components import Component, Outputs, SiteBlocks, Wire, minus
from cosim.energy.control.wires import Meter, SiteControl, blocks_of, dispatch_of
from cosim.energy.devices.battery import behind_inverter
from cosim.energy.devices.catalog import devices_in
from cosim.energy.devices.description import CONSUMER, PRODUCER, STORE, SiteDevice
from cosim.energy.devices.inverter import (
    INVERTER,
    LOSSLESS,
    is_hybrid,
    own_curve,
    rated,
    serving,
    site_curve,
    site_inverter,
)
from cosim.energy.site.tables import without_absent
from cosim.energy.tariff.reading import KEYS, read_currency, read_rate
from cosim.scenario.assembly import COMMON_KEYS
from cosim.scenario.context import Context
from cosim.scenario.reuse import reused
from cosim.scenario.table import Table

_LIMITS = ("import_limit", "export_limit")


@dataclass(frozen=True)
class Supply:
    """What a site is told of the sites that it is behind."""

    is_limited: bool = False  # by a limit or an outage of any of them
    outages: tuple[str, ...] = ()  # their ports

    def passed_on(self, tables: Table, prefix: str) -> "Supply":
        """What a site with these tables tells those behind it."""
        grid = tables.table("grid")
        own = (f"{prefix}outages.share",) if grid.get("outages", None) else ()
        return Supply(self.is_limited or bool(own or grid.only(_LIMITS)), (*self.outages, *own))


class Site:
    """`behind` has the sites on its bus, which are made first."""

    def __init__(
        self,
        name: str,
        tables: Table,
        prefix: str,
        supply: Supply,
        behind: Sequence["Site"],
        context: Context,
    ) -> None:
        self.name, self.behind, self._above, self._supply = (
            name,
            behind,
            supply,
            supply.passed_on(tables, prefix),
        )
        self._had_battery = "battery" in tables
        self.blocks = blocks = SiteBlocks(without_absent(tables), prefix, context)
        self.devices = [kind.join(component, blocks) for component, kind in devices_in(blocks.tables, prefix)]
        if not behind and not (self.having(CONSUMER) or (prefix and self.devices)):
            raise tables.error("load", 'a home needs a load: a file, or yearly = "4500 kWh"')
        self.control = SiteControl(blocks, self.devices)
        self._add_tariff()
        self._read_grid()
        self._add_producers()
        self._add_consumers()
        self._add_stores()
        self._add_meter()

    def having(self, role: str) -> list[SiteDevice]:
        return [device for device in self.devices if device.role == role]

    def _component(self, name: str, outputs: Outputs) -> Component:
        return Component(name, self.blocks.tables.table(name), [name], outputs, self.blocks.prefix)

    def _add_tariff(self) -> None:
        self.tariff = tariff = self._component("tariff", Outputs(("buy", "sell")))
        table = tariff.table if "tariff" in self.blocks.tables else tariff.table.with_defaults(buy=0)
        self.blocks.place(tariff, table if tariff.is_built_in else table.without("currency"))
        self._prices = {side: tariff.port(side) for side in ("buy", "sell")}
        self.rate = reused(
            read_rate,
            tariff.own if tariff.is_built_in else tariff.own.only(KEYS),
            Context(self.blocks.context.workspace, files=self.blocks.context.files),
        )
        self._prices |= {name: f"{tariff.block}.{name}" for name in self.rate.outputs()}
        self.currency = read_currency(self.rate.table)
        self._billing = {"currency": self.currency, **self.rate.shape()}

    def _read_grid(self) -> None:
        self.grid = grid = self._component("grid", Outputs(optional=("unserved", "bill")))
        self._limits = grid.table.only(_LIMITS)
        self._own_outage: str | None = None
        if grid.table.get("outages", None):
            self._own_outage = f"{self.blocks.add('outages', grid.table.only(['outages']), 'outages')}.share"
        if not grid.is_built_in and (
            self._own_outage or self._above.is_limited or (self.behind and self._limits)
        ):
            raise grid.table.error("type", "outages, and limits that sites share, need the built-in meter")
        self.outage = (
            self.blocks.total("cut_off", self._supply.outages, "1") if self._supply.outages else None
        )
        rooms = ("import_room", "export_room") if self._above.is_limited else ()
        self._rooms = {room: f"{self.blocks.prefix}{room}.power" for room in rooms}

    def _add_producers(self) -> None:
        """`pv` is what the site's inverter can curtail. Beside a hybrid one, AC arrays are negative load."""
        blocks, producers, curve = self.blocks, self.having(PRODUCER), site_curve(self.blocks)
        self._main = next((store for store in self.having(STORE) if store.name == "battery"), None)
        battery = self._main.rating if self._main else 0
        on_dc, on_ac = [p for p in producers if p.power is None], [p.power for p in producers if p.power]
        self._dc, self._beside = None, list[str]()
        if is_hybrid(curve):
            if not on_dc:
                advice = 'model the array from weather, or give measured DC power with side = "dc"'
                raise curve.error("coupling", f"DC coupling needs the PV array's DC power; {advice}")
            size = total_size(on_dc)
            if size == 0 and not self._main:
                curve = Table(LOSSLESS | {"coupling": "dc"}, curve.origin)
            curve, self._dc = rated(curve, size, battery), blocks.total("dc_bus", [p.dc for p in on_dc])
            self._beside, on_ac = (
                on_ac,
                [f"{blocks.add('pv_inverter', curve, 'pv_inverter', dc=self._dc)}.power"],
            )
        elif self._main:
            is_own = not site_inverter(blocks).is_built_in
            curve = rated(curve if is_own else serving(curve, self._main.component.own), battery)
        else:
            INVERTER.make(
                curve.with_defaults(rating="1 kW"), blocks.context
            )  # a misspelt key is still an error
            if curve and not (any(p.dc for p in producers) or self._had_battery or self.having(STORE)):
                blocks.context.warnings.append(
                    f"{curve.origin} has no effect, as there is no battery and no DC power"
                )
            curve = Table(LOSSLESS, curve.origin)
        self._curve, self.pv = curve, blocks.total("generation", on_ac) if on_ac else None
        self.arrays: list[str] = [*on_ac, *self._beside]  # on the AC side

    def _add_consumers(self) -> None:
        blocks, control = self.blocks, self.control
        waiting = sorted(
            (d for d in self.having(CONSUMER) if d.equations or d in control.commanded), key=lambda d: d.turn
        )
        self._firm: list[Wire] = [d.power for d in self.having(CONSUMER) if d.power and d not in waiting]
        self._firm += map(minus, self._beside)
        free, commanded = (
            [d for d in waiting if (d in control.commanded) == wanted] for wanted in (False, True)
        )
        self._queue: list[SiteDevice | Site] = [*free, *self.behind, *commanded]
        unasked = [*self._firm, *(each.power for each in self._queue if each not in commanded)]
        self.unasked = blocks.total("uncontrolled" if commanded else "bus", unasked)
        self.load = (
            blocks.total("bus", [self.unasked, *(d.power for d in commanded)]) if commanded else self.unasked
        )
        self._pv_limit = control.controller.port("pv_limit")
        self._backed: str | None = None
        if self.outage or (self._supply.is_limited and self._queue):
            self._share_the_connection()
        for number, device in enumerate(self._queue):
            if isinstance(device, SiteDevice):
                blocks.offer(device.name, request=control.request(device) if device in commanded else None)
            if isinstance(device, SiteDevice) and device.gives:
                before = [
                    *self._firm,
                    self.pv and minus(self.pv),
                    *(each.power for each in self._queue[:number]),
                ]
                blocks.offer(device.name, demand=blocks.total(f"{device.name}_demand", before))
        self.pv_seen = self.pv  # by the controller and its forecast
        if self._dc and control.plans_clipping(self._main):
            self.pv_seen = f"{blocks.prefix}pv_inverter.unclipped"
        ports = {"load": self.unasked, **({"pv": self.pv_seen} if self.pv_seen else {}), **self._prices}
        ports |= {"outage": self._own_outage} if self._own_outage and control.kind == "optimum" else {}
        meter = Meter(self.grid.port("bill"), self._billing if self.grid.is_built_in else None)
        control.add(ports, self._limits, meter, self._no_bound(bool(free)))

    def _no_bound(self, has_free: bool) -> str | None:
        """Why no optimum could bound its bill."""
        if self._above.is_limited or (self._supply.is_limited and (has_free or self.behind)):
            return "its limits are shared with what it does not plan"
        for component in (site_inverter(self.blocks), self.grid):
            if not component.is_built_in or component.table.table("inputs"):
                return f'it does not know what "{component.block}" does with your own equations or wires'
        return None

    def firm_loads(self) -> list[Wire]:
        """The loads that cannot wait, here and behind it."""
        own = [wire for wire in self._firm if isinstance(wire, str)]
        return [*own, *(wire for site in self.behind for wire in site.firm_loads())]

    def all_arrays(self) -> list[str]:
        return [*self.arrays, *(port for site in self.behind for port in site.all_arrays())]

    def _share_the_connection(self) -> None:
        """Those in the queue draw in turn. Room is kept for what later sites cannot put off."""
        blocks, reserves = self.blocks, list[Wire]()
        for store in self.having(STORE) if self._queue and self.control.kind != "none" else ():
            if store.component.is_built_in:
                pv = self.pv if self._dc and store is self._main else None
                keys = {"batteries": [blocks_of(store, blocks)]}
                reserve = blocks.add(
                    f"{store.name}_reserve", keys, "reserve", soc=store.component.port("soc"), pv=pv
                )
                reserves.append(f"{reserve}.power")
        firm = [*self._firm, *(wire for site in self.behind for wire in site.firm_loads())]
        headroom = blocks.add("headroom", self._limits, "headroom", outage=self._own_outage, **self._rooms)
        wires = {
            "request": self._pv_limit,
            "load": self.load,
            "grid": f"{headroom}.grid",
            "outage": self.outage,
        }
        self._pv_limit = f"{blocks.add('pv_limit', {}, 'pv_limit', **wires)}.pv_limit"
        if not self._queue:
            return
        blocks.offer("headroom", load=blocks.total("firm", firm), pv=self.pv)
        blocks.offer("headroom", reserve=blocks.total("reserves", reserves) if reserves else None)
        self._backed = blocks.total("backed", [each.power for each in self._queue])
        room: list[Wire] = [f"{headroom}.available"]
        outlet: list[Wire] = [f"{headroom}.outlet", *self._firm]
        outlet += [minus(port) for site in self.behind for port in site.all_arrays()]
        for each in self._queue:
            assert each.power is not None
            if isinstance(each, Site):
                own = each.blocks.add_bus("import_room", [*room, *each.firm_loads()])
                outlet = [each.blocks.add_bus("export_room", [*outlet, *each.all_arrays()]), each.power]
            else:
                own = blocks.total(f"{each.name}_available", room)
                blocks.offer(each.name, available=own)
            room = [own, minus(each.power)]

    def _add_stores(self) -> None:
        """The site's own inverter comes last, as it curtails what all the batteries have left."""
        blocks, control, grid = self.blocks, self.control, self.grid.table
        limits = self._limits.with_entry("battery_export", int(grid.flag("battery_export", True)))
        acts, taken = control.kind != "none", list[Wire]()  # under `none` a battery idles even in an outage
        support = {"outage": self.outage, "backed": self._backed} if acts else {}
        self.metered = self.load  # with the batteries that have inverters of their own
        for store in sorted(self.having(STORE), key=lambda store: store is self._main):
            is_main, component = store is self._main, store.component
            curve = self._curve if is_main else self._curve_of(store)
            behind_inverter(store, curve, blocks)
            wires: dict[str, Any] = {
                "load": self.metered,
                "pv": self.pv,
                "pv_limit": self._pv_limit,
                **support,
            }
            wires |= {"request": control.request(store), "dc": self._dc if is_main else None, **self._rooms}
            if store in control.pool and taken and acts:
                wires["taken"] = blocks.total(f"{store.name}_taken", taken)
            dispatch = blocks.add(dispatch_of(store.name), curve.updated(limits), "dispatch", **wires)
            blocks.offer(store.name, request=f"{dispatch}.battery_request")
            if not is_main:
                inverter = blocks.add(f"{store.name}_inverter", curve, "inverter", **_delivered(component))
                store.signals["inverter_loss"] = f"{inverter}.loss"
                taken += [minus(f"{inverter}.power")] * (store in control.pool)
                self.metered = blocks.total(f"{store.name}_bus", [self.metered, minus(f"{inverter}.power")])
        self.inverter = inverter_part = site_inverter(blocks)
        table = inverter_part.table
        if inverter_part.is_built_in:
            table = self._curve.updated(table.only(COMMON_KEYS)).updated(limits.only(["export_limit"]))
        wires = {"load": self.metered, "pv": self.pv, "dc": self._dc, "pv_limit": self._pv_limit}
        blocks.place(
            inverter_part, table, **wires, **(_delivered(self._main.component) if self._main else {})
        )

    def _curve_of(self, store: SiteDevice) -> Table:
        """A user's own store is taken to be on the AC side, unless it is given an inverter."""
        if store.component.is_built_in or "inverter" in store.component.table:
            if is_hybrid(curve := serving(own_curve(store.component, self.blocks), store.component.own)):
                raise store.component.own.error("preset", "only the site's own [battery] can be DC-coupled")
            return rated(curve, store.rating)
        return Table(LOSSLESS, store.component.table.origin)

    def _add_meter(self) -> None:
        blocks, grid = self.blocks, self.grid
        table = grid.table.without("battery_export", "outages")
        # Only the meter can hold back what passes no inverter of this site.
        self.curtails = bool(
            grid.is_built_in and (self.behind or self._beside or self._above.is_limited or self.outage)
        )
        if grid.is_built_in:
            table = table.without(*() if self.curtails else ["export_limit"]).with_defaults(**self._billing)
        else:
            table = table.without(*_LIMITS)
        wires: dict[str, Any] = {
            "load": self.metered,
            "supply": self.inverter.port("power"),
            "outage": self._own_outage,
        }
        blocks.place(grid, table, **wires, **self._prices)
        self.power: str = grid.port("power")  # that it would draw from the bus that it is on
        if self._above.is_limited:
            keys = self._limits.with_entry("inputs", table.table("inputs").only(wires))
            self.power = f"{blocks.add('connection', keys, 'connection', **wires)}.power"
        if self.behind and self._supply.is_limited:
            wires = {name: f"{grid.block}.{name}" for name in ("unserved", "curtailed")} | {"load": self.load}
            powers = [site.power for site in self.behind]
            rationing = blocks.add("rationing", {"size": len(powers)}, "rationing", powers=powers, **wires)
            for site in self.behind:
                site.blocks.offer(
                    "grid", **{name: f"{rationing}.{name}" for name in ("import_share", "export_share")}
                )


def total_size(devices: Sequence[SiteDevice]) -> float | None:
    sizes = [device.size for device in devices if device.size is not None]
    return sum(sizes, 0.0) if len(sizes) == len(devices) else None


def _delivered(battery: Component) -> dict[str, str]:
    return {"battery": battery.port("power"), "running": battery.port("running")}
