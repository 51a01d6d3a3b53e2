"""A heat pump with its building, and the temperature outside."""

from typing import Any

from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, DeviceType, SiteDevice
from cosim.energy.devices.flexible import comfort_values, device_block_type, join_flexible, with_comfort
from cosim.energy.devices.pv import weather_source
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.series import SERIES_KEYS, recording, staircase
from cosim.scenario.table import Table
from fmus.block import Block
from fmus.energy.devices.heat_pump import HeatPump
from fmus.signals.series import Channel, series_block

_KEYS = {"power": "the most electric power that it draws"}
_OUTSIDE = {
    "outside": "the air temperature: a constant or a series; by default that of the PV array's weather",
    "weather": "a weather file, instead of outside",
}
_MASS = ("mass_capacity", "mass_coupling")
_RECIPE = Recipe(keys=SERIES_KEYS)


def _values(table: Table) -> dict[str, Any]:
    for key in _MASS if any(key in table for key in _MASS) else ():
        if key not in table:
            raise table.error(key, f"this key is required: a second mass needs both {' and '.join(_MASS)}")
    return comfort_values(table, HeatPump) | {"masses": 1 + (_MASS[0] in table)}


def _make_temperature(table: Table, context: Context) -> Block:
    steps = staircase(_RECIPE.check(table, context), context, "degC")[0]
    return series_block("A measured temperature.", {"temperature": Channel("degC", "of the air", (steps,))})


def _outside(component: Component, site: SiteBlocks) -> str | None:
    own, name = component.own, component.name
    given = [key for key in _OUTSIDE if key in own] + ["a wire"] * (
        "outside" in component.table.table("inputs")
    )
    if given[1:]:
        raise own.error(given[0], f"give either this or {given[1]}, not both")
    if isinstance(own.get("outside", None), Table):
        return f"{site.add(f'{name}_outside', own.table('outside'), 'temperature')}.temperature"
    if "outside" in own:
        return f"{own.number('outside', 'degC')!r} degC"
    if "weather" in own:
        weather = site.add(f"{name}_weather", weather_source(own).with_defaults(tilt=0), "weather")
        return f"{weather}.air_temperature"
    if not given and "weather" not in site:
        advice = 'give a constant such as "5 degC" or a series, or a file as weather'
        raise own.error("outside", f"this key is required, as the site's PV has no weather; {advice}")
    return None if given else f"{site.prefix}weather.air_temperature"


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    device = with_comfort(join_flexible(component, site, HeatPump, _OUTSIDE, None))
    site.offer(component.name, outside=_outside(component, site))
    return device


HEAT_PUMP = device_block_type(HeatPump, _KEYS, _OUTSIDE, _values, ("masses",))
TEMPERATURE = BlockType(
    "A `temperature` from a file, for a `heat_pump` or `battery` block.",
    _make_temperature,
    {"": _RECIPE},
    lambda table, context: [recording(table.allow(SERIES_KEYS), context)],
    may_start_early=True,
)
_STARTER = {"power": "3 kW", "heat_loss": "180 W/K", "heat_capacity": "8 kWh/K"}
HEAT_PUMP_DEVICE = DeviceType(CONSUMER, _join, equations=HeatPump, example="heat_pump", starter=_STARTER)
