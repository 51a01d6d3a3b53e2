"""What the consumers that can wait have in common, built in or a user's own."""

from collections.abc import Callable, Mapping
from typing import Any

from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, SiteDevice
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.block import Block, summary
from fmus.declaration import Input, State
from fmus.energy.devices.device import Device


def device_block_type(
    kind: type[Device],
    keys: Mapping[str, str],
    of_site: Mapping[str, str],
    values: Callable[[Table], dict[str, Any]],
    derived: tuple[str, ...] = (),
) -> BlockType:
    """Its key `power` is the block's rating. Keys `of_site` describe a block beside it, which a site adds."""
    recipe = Recipe(kind, {**keys, **of_site}, ("rating", *derived))

    def make(table: Table, context: Context) -> Block:
        table = recipe.check(table, context)
        for key in filter(table.__contains__, of_site):
            raise table.error(key, "this key is for [home.devices]; here, wire the block's inputs instead")
        rating = table.number("power", "kW", lowest=kind.rating.lowest)  # type: ignore[attr-defined]
        return recipe.make(table, rating=rating, **values(table))

    return BlockType(summary(kind), make, {"": recipe}, may_start_early=True)


def join_flexible(
    component: Component, site: SiteBlocks, kind: type[Device], of_site: Mapping[str, str], source: str | None
) -> SiteDevice:
    """`source` is the block that gives its inputs."""
    table = component.table.with_entry("parameters", component.table.table("parameters").without(*of_site))
    ports = [port.name for port in kind.fields(Input) if port.name not in Device._fields]
    table = table if table.table("parameters") else table.without("parameters")
    site.place(component, table.without(*of_site), **{port: source and f"{source}.{port}" for port in ports})
    power = f"{component.block}.power"
    return SiteDevice(component, CONSUMER, power, signals={"power": power}, equations=kind)


def join_users(kind: type[Device], component: Component, site: SiteBlocks) -> SiteDevice:
    device = join_flexible(component, site, kind, {}, None)
    device.totals["shortfall"], device.gives = f"{component.block}.shortfall", True
    device.levels = {
        s.name: f"{component.block}.{s.name}" for s in kind.fields(State) if s.output and s.size == 1
    }
    return device


def comfort_values(table: Table, kind: Any) -> dict[str, Any]:
    """A heater's defaults that follow from its other keys."""
    low, high = (
        table.number(key, "degC", getattr(kind, key).default)
        for key in ("min_temperature", "max_temperature")
    )
    setpoint = table.number("setpoint", "degC", (low + high) / 2)
    return {"setpoint": setpoint, "initial_temperature": setpoint}


def with_comfort(device: SiteDevice) -> SiteDevice:
    block = device.component.block
    device.totals = {"heat_kwh": f"{block}.heat", "shortfall_kelvin_hours": f"{block}.shortfall"}
    device.levels = {"temperature": f"{block}.temperature"}
    return device
