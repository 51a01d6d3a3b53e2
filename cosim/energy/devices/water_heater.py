"""A water heater, and the hot water that is drawn from it."""

from functools import partial

from cosim.energy.calendar import Span, power_of, spans_of
from cosim.energy.calendar_keys import SpanKeys
from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, DeviceType, SiteDevice
from cosim.energy.devices.flexible import RatedKeys, comfort_defaults, flexible_block_type, join_heater
from cosim.energy.devices.timer import TimerKeys
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import Keys, Mixed, Number
from cosim.scenario.series import recording, staircase
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Table
from cosim.series.recording import Recording
from fmus.arithmetic import HOUR
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.energy.devices.water_heater import WATER, WaterHeater
from fmus.signals.series import Channel, series_block
from fmus.units import parse_unit
from fmus.wording import show_number

_FORMS_OF_DRAWS = (
    'a list of { hours = "07:00-07:15", volume = "50 L" }, or a series of volumes, flows or heat'
)


class WaterDrawKeys(SpanKeys):
    """One draw of hot water, or one that recurs."""

    usual = ("hours", "weekdays", "volume")

    volume = Number(None, "L", "The water that is drawn, at use_temperature.", minimum=0)
    energy = Number(None, "kWh", "The heat that is drawn, instead of a volume.", minimum=0)


class HotWaterKeys(Keys):
    """The hot water that a site draws from its heater."""

    draws = Mixed(
        None,
        [WaterDrawKeys, SeriesKeys],
        f"The hot water that is drawn: {_FORMS_OF_DRAWS}.",
        listed=(WaterDrawKeys,),
    )
    use_temperature = Number(
        "40 degC", "degC", "The temperature at the tap of the volumes that are drawn.", maximum=100
    )


class SiteWaterHeaterKeys(TimerKeys, HotWaterKeys):
    """What a water heater takes only in a site."""


class WaterHeaterKeys(SiteWaterHeaterKeys, RatedKeys):
    """A `water_heater`, beside the parameters of its block."""

    usual = ("power", "volume", "setpoint", "draws", "hours", "weekdays")


class DrawsBlockKeys(HotWaterKeys):
    """A `draws` block."""

    cold_temperature = Number(
        f"{WaterHeater.cold_temperature.default} degC", "degC", "The temperature of the water from the mains."
    )


_DRAWS_RECIPE = Recipe(declared=DrawsBlockKeys)


def _series(table: Table) -> Table | None:
    """The table of the series that `draws` names, unless it lists draws."""
    draws = HotWaterKeys(table).draws
    return draws.allow(SeriesKeys.declared) if isinstance(draws, Table) and "file" in draws else None


def _measured_heat(series: Table, kwh_per_litre: float, context: Context) -> Staircase:
    """The kW drawn, from a series of flows, of heat, or of the volume in each interval."""
    with series.blaming("unit"):
        data = recording(series, context)
        dimension = parse_unit(data.unit or "kW").exponents
    if dimension == parse_unit("L/h").exponents:
        flow, _ = staircase(series, context, "L/h")
        return Staircase(flow.edges, flow.values * kwh_per_litre)
    if dimension == parse_unit("L").exponents:
        litres, _ = staircase(series, context, "L")
        return Staircase(litres.edges, litres.values * HOUR / data.interval * kwh_per_litre)
    return staircase(series, context, "kW")[0]


def _listed_heat(table: Table, kwh_per_litre: float, context: Context) -> Staircase:
    """The kW drawn, from a list of draws."""
    spans: list[Span] = []
    for entry in table.items("draws", Table, "a table with hours and a volume"):
        draw = WaterDrawKeys.checked(entry)
        if ("volume" in draw) == ("energy" in draw):
            raise draw.error("volume", 'give either a volume, such as "50 L", or an energy')
        energy = draw.energy if "energy" in draw else kwh_per_litre * draw.volume
        spans += spans_of(draw.table, context, "a draw", energy)
    return power_of(spans, context.clock)


def _make_draws(table: Table, context: Context) -> Block:
    keys = DrawsBlockKeys(_DRAWS_RECIPE.check(table, context))
    warming = keys.use_temperature - keys.cold_temperature
    if warming < 0 and "use_temperature" in keys:
        problem = f"it must be at least that of the mains, {show_number(keys.cold_temperature)} degC"
        raise keys.error("use_temperature", problem)
    if series := _series(keys.table):
        heat = _measured_heat(series, WATER * warming, context)
        if heat.values.min() < 0:
            raise series.error("file", "a draw is negative; correct the file, or give scale = -1")
    else:
        heat = _listed_heat(keys.table, WATER * warming, context)
    channel = Channel("kW", "heat that leaves with the hot water", (heat,))
    return series_block("Hot water drawn.", {"draw": channel})


def _draws_data(table: Table, context: Context) -> list[Recording]:
    series = _series(table)
    return [recording(series, context)] if series else []


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    own = component.own
    is_wired = component.is_wired("draw")
    if ("draws" in own) == is_wired:
        raise own.error("draws", f"give either this key or a wire to the input draw: {_FORMS_OF_DRAWS}")
    draws = None
    if not is_wired:
        draws = site.add(f"{component.name}_draws", own.only(DrawsBlockKeys.declared), "draws")
    device = join_heater(component, site, WaterHeater, SiteWaterHeaterKeys, draws)
    if is_wired or _series(own):
        device.unknown = ("draw",)
    if draws:
        device.totals["drawn_kwh"] = f"{draws}.draw"
    return device


WATER_HEATER = flexible_block_type(
    WaterHeater, WaterHeaterKeys, SiteWaterHeaterKeys, partial(comfort_defaults, WaterHeater)
)
DRAWS = BlockType(
    "The `draw` of hot water, for a `water_heater` block.",
    _make_draws,
    {"": _DRAWS_RECIPE},
    _draws_data,
    may_start_early=True,
)
WATER_HEATER_DEVICE = DeviceType(
    CONSUMER,
    _join,
    equations=WaterHeater,
    timer_key="hours",
    example="water_heater",
    other_names="boiler, hot water, tank, immersion heater, geyser",
    icon="m-8 -8q0 -5 8 -5t8 5v18h-16zm4 18v3m8 -3v3m-4 -19q-8 11 0 11t0 -11",
    starter={"power": "3 kW", "volume": "200 L", "draws": [{"hours": "06:30-07:30", "volume": "100 L"}]},
)
