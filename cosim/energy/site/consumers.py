"""Sums a site's load, and shares what its connection can carry among the consumers that can wait."""

from collections.abc import Sequence
from typing import Protocol

from cosim.energy.components import SiteBlocks, Wire, minus
from cosim.energy.control.site_control import SiteControl
from cosim.energy.control.wires import blocks_of
from cosim.energy.devices.description import CONSUMER, STORE, SiteDevice
from cosim.energy.site.connection import SiteConnection
from cosim.energy.site.generation import Generation, main_battery


class SiteBehind(Protocol):
    """A site on this one's bus, which stands in its queue like a consumer."""

    blocks: SiteBlocks
    consumers: "Consumers"
    power: str


class Consumers:
    """Making one adds the blocks of a site's load to `blocks`."""

    unasked: str  # the port of the load that the controller does not command
    load: str  # the port of that of all consumers, and of the sites behind it
    backed: str | None  # the port of the load for which batteries stand in
    tripped: str | None  # the port of what the arrays beside a hybrid inverter lose in an outage
    free: list[SiteDevice]  # which can wait, and follow their own rules
    spared: list[SiteDevice]  # which no battery may serve
    reserves: dict[SiteDevice, str]  # for a battery, the block that says what can be counted on from it
    curtailing: dict[str, str]  # the wires of the controller's limits on PV, as the connection allows them

    def __init__(
        self,
        blocks: SiteBlocks,
        devices: Sequence[SiteDevice],
        behind: Sequence[SiteBehind],
        control: SiteControl,
        connection: SiteConnection,
        generation: Generation,
    ) -> None:
        self._blocks = blocks
        self._consumers = [device for device in devices if device.role == CONSUMER]
        self._stores = [device for device in devices if device.role == STORE]
        self._main_battery = main_battery(devices)
        self._behind = behind
        self._control = control
        self._connection = connection
        self._outage = connection.outage
        self._generation = generation
        self._add_consumers()

    def firm_loads(self) -> list[Wire]:
        """The ports of the loads that cannot wait, here and in the sites behind it."""
        own = [wire for wire in self._firm if isinstance(wire, str)]
        return [*own, *self._standby(), *self._firm_loads_behind()]

    def all_arrays(self) -> list[str]:
        """The ports of the PV arrays, here and in the sites behind it."""
        return [*self._generation.arrays, *self._arrays_behind()]

    def _standby(self) -> list[Wire]:
        return [f"{block}.draw" for block in self.reserves.values()]

    def _firm_loads_behind(self) -> list[Wire]:
        return [wire for site in self._behind for wire in site.consumers.firm_loads()]

    def _arrays_behind(self) -> list[str]:
        return [port for site in self._behind for port in site.consumers.all_arrays()]

    def _add_consumers(self) -> None:
        """Sums the load. What can wait stands in a queue, in which each draws after those before it."""
        consumers = self._consumers
        waiting = [device for device in consumers if device.equations or device in self._control.commanded]
        waiting.sort(key=lambda device: device.turn)
        commanded = [device for device in waiting if device in self._control.commanded]
        self.free = [device for device in waiting if device not in commanded]
        self._queue: list[SiteDevice | SiteBehind] = [*self.free, *self._behind, *commanded]
        self._firm: list[Wire] = [each.power for each in consumers if each.power and each not in waiting]
        self._firm += map(minus, self._generation.beside)
        self.tripped = self._add_tripping()
        if self.tripped:
            self._firm.append(self.tripped)

        unasked = [*self._firm, *(each.power for each in self._queue if each not in commanded)]
        if commanded:
            self.unasked = self._blocks.total("uncontrolled", unasked)
            self.load = self._blocks.total("bus", [self.unasked, *(device.power for device in commanded)])
        else:
            self.load = self.unasked = self._blocks.total("bus", unasked)

        self.curtailing = self._control.curtailing()
        self.spared = [device for device in consumers if not device.takes_from_battery]
        self.reserves = self._add_reserves()
        self.backed = None
        if self._outage or (self._connection.is_limited and self._queue):
            self._share_the_connection()
        for number, member in enumerate(self._queue):
            if isinstance(member, SiteDevice):
                self._wire_consumer(member, self._queue[:number])

    def _add_tripping(self) -> str | None:
        if not (self._generation.beside and self._connection.trips):
            return None
        beside = self._blocks.total("ac_arrays", self._generation.beside)
        block = self._blocks.add("tripping", {}, "tripping", pv=beside, outage=self._outage)
        return f"{block}.lost"

    def _wire_consumer(self, device: SiteDevice, before: Sequence[SiteDevice | SiteBehind]) -> None:
        """One that gives power may cover only what those before it in the queue leave uncovered."""
        if device in self._control.commanded:
            self._blocks.offer(device.name, request=self._control.request(device))
        if device.gives:
            pv = self._generation.pv
            net_load = [*self._firm, minus(pv) if pv else None, *(each.power for each in before)]
            self._blocks.offer(device.name, demand=self._blocks.total(f"{device.name}_demand", net_load))

    def _share_the_connection(self) -> None:
        """Adds the blocks that keep the queue, and the limit on PV, within what the connection can carry."""
        blocks = self._blocks
        connection = self._connection
        trips = {"trips": 1} if connection.trips else {}
        headroom = blocks.add(
            "headroom",
            connection.limits.with_defaults(**trips),
            "headroom",
            outage=self._outage if trips else connection.own_outage,
            **connection.limit_wires,
            **connection.rooms,
        )
        pv_limit = blocks.add(
            "pv_limit",
            trips,
            "pv_limit",
            request=self.curtailing.get("pv_limit"),
            curtail_request=self.curtailing.get("curtail_above"),
            load=self.load,
            grid=f"{headroom}.grid",
            most_import=connection.limit_wires.get("most_import"),
            outage=self._outage,
        )
        self.curtailing = {name: f"{pv_limit}.{name}" for name in self.curtailing}
        if trips:
            self.curtailing["pv_limit"] = f"{pv_limit}.pv_limit"
        if not self._queue:
            return
        firm = blocks.total("firm", [*self._firm, *self._standby(), *self._firm_loads_behind()])
        blocks.offer("headroom", load=firm, pv=self._generation.pv)
        reserve = None
        if self.reserves:
            reserve = blocks.total("reserves", [f"{block}.power" for block in self.reserves.values()])
            blocks.offer("headroom", reserve=reserve)
        self.backed = blocks.total("backed", [each.power for each in self._queue])
        self._pass_room_along_queue(headroom, reserve)

    def _add_reserves(self) -> dict[SiteDevice, str]:
        """The blocks that say what the queue can count on from each built-in battery, and what that needs to
        restore its reserve. There are none where nothing asks for either."""
        is_counted_on = (self._queue and self._connection.is_limited) or self._connection.is_limited_above
        is_controlled = self._control.kind != "none"  # or else only its standby counts, as if it were empty
        blocks = {}
        for store in self._stores:
            if store.component.is_built_in and (is_counted_on or (is_controlled and store.reserve)):
                shares_inverter = self._generation.dc and store is self._main_battery
                blocks[store] = self._blocks.add(
                    f"{store.name}_reserve",
                    {"batteries": [blocks_of(store, self._blocks)]},
                    "reserve",
                    soc=store.component.port("soc") if is_controlled else None,
                    pv=self._generation.pv if shares_inverter else None,
                    outage=self._outage,
                )
        return blocks

    def _pass_room_along_queue(self, headroom: str, reserve: str | None) -> None:
        """Tells each in the queue what those before it have left.

        Room is kept for what later sites cannot put off, so each site gets its own part of that back."""
        import_room: list[Wire] = [f"{headroom}.available"]
        export_room: list[Wire] = [f"{headroom}.outlet", *self._firm, *map(minus, self._arrays_behind())]
        for number, member in enumerate(self._queue):
            assert member.power is not None
            if not isinstance(member, SiteDevice):
                available = member.blocks.add_bus(
                    "import_room", [*import_room, *member.consumers.firm_loads()]
                )
                outlet = member.blocks.add_bus("export_room", [*export_room, *member.consumers.all_arrays()])
                export_room = [outlet, member.power]
            else:
                available = self._blocks.total(f"{member.name}_available", import_room)
                own = available
                if reserve and any(each in self.spared for each in self._queue[: number + 1]):
                    own = self._add_allowance(member, self._queue[:number], available, reserve)
                self._blocks.offer(member.name, available=own)
            import_room = [available, minus(member.power)]

    def _add_allowance(
        self, device: SiteDevice, before: Sequence[SiteDevice | SiteBehind], available: str, reserve: str
    ) -> str:
        """Returns the port of what a device may draw, where no battery may serve it or one before it."""
        served = [*self._firm, *(each.power for each in before if each not in self.spared)]
        for site in self._behind:
            if site not in before:  # and so room is kept for it
                served += site.consumers.firm_loads()
        load = self._blocks.total(f"{device.name}_served", served)
        wires = {"available": available, "reserve": reserve, "load": load, "pv": self._generation.pv}
        block = self._blocks.add(f"{device.name}_allowance", {}, "allowance", **wires)
        return f"{block}.spared" if device in self.spared else f"{block}.served"
