"""A heat pump with its building, and the temperature outside."""

from typing import Any

from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, DeviceType, SiteDevice
from cosim.energy.devices.flexible import RatedKeys, comfort_defaults, flexible_block_type, join_heater
from cosim.energy.devices.keys import WeatherKeys
from cosim.energy.devices.pv import weather_source
from cosim.energy.devices.timer import TimerKeys
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import QUANTITY, TEXT, Keys, Mixed
from cosim.scenario.series import recording, staircase
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Table
from cosim.series.recording import Recording
from fmus.block import Block
from fmus.energy.devices.heat_pump import HeatPump
from fmus.signals.series import Channel, series_block

_SECOND_MASS = ("mass_capacity", "mass_coupling")
_TEMPERATURE_RECIPE = Recipe(declared=SeriesKeys)


class OutsideAirKeys(Keys):
    """Where a site's heat pump gets the temperature outside."""

    outside = Mixed(
        None,
        [QUANTITY, SeriesKeys],
        "The temperature of the air outside: a constant, or a table that names a series.",
        unit="degC",
        otherwise="that of the PV array's weather",
    )
    weather = Mixed(
        None, [TEXT, WeatherKeys], "A weather file that has the temperature outside, instead of outside."
    )


class SiteHeatPumpKeys(TimerKeys, OutsideAirKeys):
    """What a heat pump takes only in a site."""


class HeatPumpKeys(SiteHeatPumpKeys, RatedKeys):
    """A `heat_pump`, beside the parameters of its block."""

    usual = ("power", "heat_loss", "heat_capacity", "setpoint", "outside", "hours", "weekdays")


def _defaults(table: Table) -> dict[str, Any]:
    """The building has a second mass if the keys of one are given."""
    missing = [key for key in _SECOND_MASS if key not in table]
    if len(missing) == 1:
        both = " and ".join(_SECOND_MASS)
        raise table.error(missing[0], f"this key is required: a second mass needs both {both}")
    return comfort_defaults(HeatPump, table) | {"masses": 1 if missing else 2}


def never_below_setpoint(pump: Table) -> Table:
    """A heat pump's table with the bottom of its band raised to the setpoint, unless it has a timer."""
    own = pump.without("parameters").updated(pump.table("parameters"))
    if own.only(TimerKeys.declared):
        return pump
    setpoint = f"{comfort_defaults(HeatPump, own)['setpoint']!r} degC"
    return own.with_entry("setpoint", setpoint).with_entry("min_temperature", setpoint)


def _make_temperature(table: Table, context: Context) -> Block:
    steps, _ = staircase(_TEMPERATURE_RECIPE.check(table, context), context, "degC")
    channel = Channel("degC", "temperature of the air", (steps,))
    return series_block("A measured temperature.", {"temperature": channel})


def _temperature_data(table: Table, context: Context) -> list[Recording]:
    return [recording(table.allow(SeriesKeys.declared), context)]


def _outside(component: Component, site: SiteBlocks) -> str | None:
    """The source of the input `outside`, with any block that it needs. None if the user has wired it."""
    keys = OutsideAirKeys(component.own)
    given = [key for key in keys.declared if key in keys]
    if component.is_wired("outside"):
        given.append("a wire")
    if len(given) > 1:
        raise keys.error(given[0], f"give either this or {given[1]}, not both")

    if component.is_wired("outside"):
        return None
    if isinstance(keys.outside, Table):
        series = site.add(f"{component.name}_outside", keys.outside, "temperature")
        return f"{series}.temperature"
    if "outside" in keys:
        return f"{keys.table.number('outside', 'degC')!r} degC"
    if "weather" in keys:
        flat = weather_source(keys.table).with_defaults(tilt=0)
        weather = site.add(f"{component.name}_weather", flat, "weather")
        return f"{weather}.air_temperature"
    if "weather" not in site:
        advice = 'give a constant such as "5 degC" or a series, or a file as weather'
        raise keys.error("outside", f"this key is required, as the site's PV has no weather; {advice}")
    return f"{site.prefix}weather.air_temperature"


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    device = join_heater(component, site, HeatPump, SiteHeatPumpKeys, None)
    if _SECOND_MASS[0] in component.own:
        device.levels["mass_temperature"] = f"{component.block}.mass_temperature"
    site.offer(component.name, outside=_outside(component, site))
    return device


HEAT_PUMP = flexible_block_type(HeatPump, HeatPumpKeys, SiteHeatPumpKeys, _defaults, derived=("masses",))
TEMPERATURE = BlockType(
    "A `temperature` from a file, for a `heat_pump` or `battery` block.",
    _make_temperature,
    {"": _TEMPERATURE_RECIPE},
    _temperature_data,
    may_start_early=True,
)
HEAT_PUMP_DEVICE = DeviceType(
    CONSUMER,
    _join,
    equations=HeatPump,
    at_own_comfort=never_below_setpoint,
    example="heat_pump",
    other_names="heating, hvac, building",
    icon="m-13 -9h26v18h-26zm15 9a6 6 0 1 0 -12 0a6 6 0 1 0 12 0m-10 -4l8 8m0 -8l-8 8m14 -8h4m-4 4h4m-4 4h4",
    starter={"power": "3 kW", "heat_loss": "180 W/K", "heat_capacity": "8 kWh/K"},
)
