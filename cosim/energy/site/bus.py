"""Wires a site's devices to its bus, and the bus to its meter.

load, PV -> consumers that can wait -> sites behind it -> controller -> consumers that it commands
         -> each battery's dispatch, battery and inverter -> meter
"""

from collections.abc import Sequence

from cosim.energy.components import Outputs, SiteBlocks, Wire, minus
from cosim.energy.control.site_control import SiteControl, dispatch_of
from cosim.energy.control.wires import ControllerWires, Meter
from cosim.energy.devices.battery import share_round_trip
from cosim.energy.devices.catalog import devices_in
from cosim.energy.devices.description import CONSUMER, PRODUCER, STORE, SiteDevice
from cosim.energy.devices.inverter import (
    LOSSLESS,
    is_hybrid,
    own_curve,
    rated,
    serving,
    site_inverter,
    with_real_losses,
)
from cosim.energy.devices.keys import ModeKeys
from cosim.energy.site.connection import SiteConnection, Supply
from cosim.energy.site.consumers import Consumers
from cosim.energy.site.generation import add_generation, main_battery, total_size
from cosim.energy.site.tables import without_absent
from cosim.energy.tariff.keys import TariffKeys
from cosim.energy.tariff.reading import read_currency, read_rate
from cosim.scenario.assembly import COMMON_KEYS
from cosim.scenario.context import Context
from cosim.scenario.reuse import reused
from cosim.scenario.table import Table
from fmus.energy.band import MODES_ADVICE, are_modes


class Site:
    """Making one adds all of a site's blocks to `blocks`. Its accounts then read these ports from it."""

    arrays: list[str]  # the AC power of each PV array
    unasked: str  # the load that the controller does not command
    load: str  # that of all consumers, and of the sites behind it
    metered: str  # that load, with the batteries that have inverters of their own
    pv_seen: str | None  # the PV power that the controller and its forecast see
    outage: str | None  # above 0 while the site is cut off
    power: str  # what the site would draw from the bus that it is on

    def __init__(
        self,
        name: str,
        tables: Table,
        prefix: str,
        supply: Supply,
        behind: Sequence["Site"],
        context: Context,
    ) -> None:
        """`behind` has the sites on its bus, which are made first."""
        self.name = name
        self.behind = behind
        self.blocks = SiteBlocks(without_absent(tables), prefix, context)
        self.devices = [
            kind.join(component, self.blocks) for component, kind in devices_in(self.blocks.tables, prefix)
        ]
        if not (behind or self.having(CONSUMER) or (prefix and self.devices)):
            raise tables.error("load", 'a home needs a load: a file, or yearly = "4500 kWh"')
        self._main_battery = main_battery(self.devices)
        self.control = SiteControl(self.blocks, self.devices)
        self._add_tariff()

        self._connection = SiteConnection(
            self.blocks, supply, total_size(self.having(PRODUCER)), has_sites_behind=bool(behind)
        )
        self.grid = self._connection.grid
        self.outage = self._connection.outage
        self._generation = add_generation(self.blocks, self.devices, names_battery="battery" in tables)
        self.arrays = self._generation.arrays

        self.consumers = Consumers(
            self.blocks, self.devices, behind, self.control, self._connection, self._generation
        )
        self.unasked, self.load = self.consumers.unasked, self.consumers.load
        self._add_controller()
        self._add_stores()
        self._add_inverter()
        self._add_meter()

    def having(self, role: str) -> list[SiteDevice]:
        """The site's own devices with this role."""
        return [device for device in self.devices if device.role == role]

    def _add_tariff(self) -> None:
        """A user's own tariff gives the prices, and its table still says how they are billed."""
        blocks = self.blocks
        tariff = self.tariff = blocks.component("tariff", Outputs(("buy", "sell")))
        table = tariff.table if "tariff" in blocks.tables else tariff.table.with_defaults(buy=0)
        blocks.place(tariff, table if tariff.is_built_in else table.without("currency"))
        keys = tariff.own if tariff.is_built_in else tariff.own.only(TariffKeys.declared)
        self.rate = reused(read_rate, keys, Context(blocks.context.workspace, files=blocks.context.files))
        self.currency = read_currency(self.rate.table)
        self._prices = {side: tariff.port(side) for side in ("buy", "sell")}
        self._prices |= {name: f"{tariff.block}.{name}" for name in self.rate.outputs()}
        self._billing = {"currency": self.currency, **self.rate.shape()}

    # Controller

    def _add_controller(self) -> None:
        self.pv_seen = self._generation.pv
        if self._generation.dc and self.control.plans_clipping(self._main_battery):
            self.pv_seen = f"{self.blocks.prefix}pv_inverter.unclipped"
        ports = {"load": self.unasked}
        if self.pv_seen:
            ports["pv"] = self.pv_seen
        ports |= self._prices | self._connection.limit_wires
        if self._connection.own_outage and self.control.kind == "optimum":
            ports["outage"] = self._connection.own_outage
        meter = Meter(self.grid.port("bill"), self._billing if self.grid.is_built_in else None)
        ControllerWires(self.blocks, self.control).add(
            ports, self._connection.limits, meter, self._why_no_bound()
        )

    def _why_no_bound(self) -> str | None:
        """Why no optimum could bound the site's bill, or None if one can."""
        connection = self._connection
        if connection.is_limited_above or (connection.is_limited and (self.consumers.free or self.behind)):
            return "its limits are shared with what it does not plan"
        for component in (site_inverter(self.blocks), self.grid):
            if not component.is_built_in or component.table.table("inputs"):
                return f'it does not know what "{component.block}" does with your own equations or wires'
        return None

    # Batteries, the inverter and the meter

    def _add_stores(self) -> None:
        """Each battery sees the load with those before it. The one behind the site's inverter comes last."""
        self.metered = self.load
        taken: list[Wire] = []  # the AC power of the earlier batteries that share one request
        for store in self.having(STORE):
            if store is self._main_battery:
                continue
            curve = self._own_curve(store)
            self._add_dispatch(store, curve, taken)
            inverter = self.blocks.add(f"{store.name}_inverter", curve, "inverter", **_delivery(store))
            store.signals["inverter_loss"] = f"{inverter}.loss"
            drawn = minus(f"{inverter}.power")
            if store in self.control.pool:
                taken.append(drawn)
            self.metered = self.blocks.total(f"{store.name}_bus", [self.metered, drawn])
        if self._main_battery:
            self._add_dispatch(self._main_battery, self._generation.curve, taken)

    def _own_curve(self, store: SiteDevice) -> Table:
        """The curve of a further battery's inverter.

        A user's own store is taken to be on the AC side, unless it is given an inverter."""
        component = store.component
        if not component.is_built_in and "inverter" not in component.table:
            return Table(LOSSLESS, component.table.origin)
        curve = serving(own_curve(component, self.blocks), component.own)
        if is_hybrid(curve):
            raise component.own.error("preset", "only the site's own [battery] can be DC-coupled")
        return with_real_losses(rated(curve, store.rating), store)

    def _add_dispatch(self, store: SiteDevice, curve: Table, taken: Sequence[Wire]) -> None:
        """Adds the block that turns the controller's command into a request to this battery."""
        share_round_trip(store, curve, self.blocks)
        wires = {"load": self.metered, "pv": self._generation.pv}
        wires |= self.consumers.curtailing | self._connection.limit_wires
        is_controlled = self.control.kind != "none"  # or else a battery idles even in an outage
        if is_controlled:
            wires |= {"outage": self.outage, "backed": self.consumers.backed}
        wires |= self.control.command(store)
        if store.reserve and is_controlled:
            wires["refill"] = f"{self.consumers.reserves[store]}.refill"
            self.blocks.offer(store.name, outage=self.outage)
        if self.consumers.spared:
            wires["spared"] = self.blocks.total(
                f"{store.name}_spared", [each.power for each in self.consumers.spared]
            )
        if store is self._main_battery:
            wires["dc"] = self._generation.dc
        wires |= self._connection.rooms
        if is_controlled and taken and store in self.control.pool:
            wires["taken"] = self.blocks.total(f"{store.name}_taken", taken)
        keys = curve.updated(self._connection.dispatch_keys)
        modes = _modes_of(store)
        if is_controlled:
            keys = keys.updated(modes)
        dispatch = self.blocks.add(dispatch_of(store.name), keys, "dispatch", **wires)
        self.blocks.offer(store.name, request=f"{dispatch}.battery_request")
        store.signals["mode"] = f"{dispatch}.mode"

    def _add_inverter(self) -> None:
        """The site's own inverter curtails what all the batteries have left."""
        generation = self._generation
        self.inverter = site_inverter(self.blocks)
        table = self.inverter.table
        if self.inverter.is_built_in:
            export_limit = self._connection.limits.only(["export_limit"])
            table = generation.curve.updated(table.only(COMMON_KEYS)).updated(export_limit)
        wires = {"load": self.metered, "pv": generation.pv, "dc": generation.dc, "outage": self.outage}
        wires |= self.consumers.curtailing | self._connection.limit_wires
        if not self.inverter.is_built_in:  # which knows only a limit on PV
            wires.setdefault("pv_limit", self.control.controller.port("pv_limit"))
        if self._main_battery:
            wires |= _delivery(self._main_battery)
        self.blocks.place(self.inverter, table, **wires)

    def _add_meter(self) -> None:
        connection = self._connection
        # Only the meter can hold back what passes no inverter of this site.
        bypasses_inverter = self.behind or self._generation.beside
        self.curtails = self.grid.is_built_in and bool(
            bypasses_inverter or connection.is_limited_above or self.outage
        )
        supply = self.inverter.port("power")
        self.power = connection.add_meter(
            self.metered, supply, self._prices, self._billing, curtails=self.curtails
        )
        if self.behind and connection.is_limited:
            self._add_rationing()

    def _add_rationing(self) -> None:
        """Passes on to the sites behind it what its meter leaves unserved or curtails."""
        rationing = self.blocks.add(
            "rationing",
            {"size": len(self.behind)},
            "rationing",
            powers=[site.power for site in self.behind],
            unserved=f"{self.grid.block}.unserved",
            curtailed=f"{self.grid.block}.curtailed",
            load=self.load,
        )
        shares = {name: f"{rationing}.{name}" for name in ("import_share", "export_share")}
        for site in self.behind:
            site.blocks.offer("grid", **shares)


def _modes_of(store: SiteDevice) -> Table:
    """The modes of a battery's inverter, as its `dispatch` block takes them."""
    table = store.component.table.only(ModeKeys.declared)
    if not table:
        return table
    names = [name.lower() for name in ModeKeys(table).modes]
    if not are_modes(names):
        raise table.error("modes", MODES_ADVICE)
    return table.with_entry("modes", " ".join(sorted(set(names))), table.origin_of("modes"))


def _delivery(store: SiteDevice) -> dict[str, str]:
    """The wires that tell an inverter what its battery delivered."""
    return {"battery": store.component.port("power"), "running": store.component.port("running")}
