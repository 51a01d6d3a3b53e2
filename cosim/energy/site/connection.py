"""A site's connection to the grid, or to the site that it is behind: limits, outages and the meter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cosim.energy.components import Outputs, SiteBlocks
from cosim.energy.site.keys import BanKeys, GridLimitKeys, OutageKeys
from cosim.energy.site.limits import PORTS, in_kilowatts, varying_in
from cosim.energy.site.tables import has_backup
from cosim.scenario.table import Table


def _has_outages(grid: Table) -> bool:
    return bool(grid.get("outages", None))


def _has_limits(grid: Table) -> bool:
    return bool(grid.only(PORTS) or grid.get("periods", None))


@dataclass(frozen=True)
class Supply:
    """What a site is told of the sites that it is behind."""

    is_limited: bool = False  # by a limit or an outage of any of them
    outages: tuple[str, ...] = ()  # the ports of their outages
    has_backup: bool = False  # whether a battery of theirs is cut off together with it

    def passed_on(self, tables: Table, prefix: str) -> "Supply":
        """What a site with these tables tells those behind it."""
        grid = tables.table("grid")
        if _has_outages(grid):
            return Supply(True, (*self.outages, f"{prefix}outages.share"), has_backup(tables))
        is_backed = bool(self.outages) and (self.has_backup or has_backup(tables))
        return Supply(self.is_limited or _has_limits(grid), self.outages, is_backed)


class SiteConnection:
    """A site's [grid]. Making one adds the blocks of its outages, and `add_meter` adds the rest."""

    def __init__(
        self, blocks: SiteBlocks, above: Supply, pv_rating: float | None, *, has_sites_behind: bool
    ) -> None:
        self._blocks = blocks
        self.grid = blocks.component("grid", Outputs(optional=("unserved", "bill")))
        table = self.grid.table
        limits = in_kilowatts(table.only(GridLimitKeys.declared), pv_rating)
        varying = varying_in(limits)
        self.limits = limits.only(PORTS).without(*varying)  # the keys of those that are constant
        self.limit_wires: dict[str, str] = {}  # the wires of the others
        if varying:
            block = blocks.add("limits", limits, "limits")
            self.limit_wires = {PORTS[key]: f"{block}.{PORTS[key]}" for key in varying}
        # What the site allows, as a battery's `dispatch` block takes it.
        bans = {name: int(getattr(BanKeys(table), name)) for name in BanKeys.declared}
        self.dispatch_keys = self.limits.updated(Table(bans, table.origin))
        supply = above.passed_on(blocks.tables, blocks.prefix)
        self.trips = bool(supply.outages) and not supply.has_backup  # whether its PV stops in an outage
        self.is_limited_above = above.is_limited  # by the sites that it is behind
        self.is_limited = supply.is_limited  # by those, or by its own limits or outages

        self.own_outage: str | None = None  # the port of this connection's outages
        if _has_outages(table):
            outages = blocks.add("outages", table.only(OutageKeys.declared), "outages")
            self.own_outage = f"{outages}.share"
        needs_built_in = self.own_outage or above.is_limited or (has_sites_behind and _has_limits(table))
        if needs_built_in and not self.grid.is_built_in:
            raise table.error("type", "outages, and limits that sites share, need the built-in meter")
        # The port that is above 0 during an outage here or above.
        self.outage = blocks.total("cut_off", supply.outages, "1") if supply.outages else None

        # The wires of what the site above leaves this one. That site adds their blocks.
        self.rooms: dict[str, str] = {}
        if above.is_limited:
            self.rooms = {room: f"{blocks.prefix}{room}.power" for room in ("import_room", "export_room")}

    def add_meter(
        self, load: str, supply: str, prices: Mapping[str, str], billing: Mapping[str, Any], *, curtails: bool
    ) -> str:
        """Adds the meter, and returns the port of the power that the site would draw from the bus above.

        `load` and `supply` are ports. Unless the meter `curtails`, the inverter keeps the export limit."""
        table = self.grid.table.without(*BanKeys.declared, *OutageKeys.declared, *GridLimitKeys.declared)
        wires = {"load": load, "supply": supply, "outage": self.own_outage, **self.limit_wires}
        if self.grid.is_built_in:
            table = table.updated(self.limits).with_defaults(**billing)
            if not curtails:
                table = table.without("export_limit")
                wires.pop("most_export", None)
        self._blocks.place(self.grid, table, **wires, **prices)
        if not self.is_limited_above:
            return self.grid.port("power")
        # The meter's own power depends on how the site above rations what all its sites would draw.
        keys = self.limits.with_entry("inputs", table.table("inputs").only(wires))
        connection = self._blocks.add("connection", keys, "connection", **wires)
        return f"{connection}.power"
