"""A water heater, and the hot water that is drawn from it."""

from cosim.energy.calendar import DATED_KEYS, RECURRING_KEYS, Span, spans_of, spread
from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, DeviceType, SiteDevice
from cosim.energy.devices.flexible import comfort_values, device_block_type, join_flexible, with_comfort
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.series import SERIES_KEYS, recording, staircase
from cosim.scenario.table import Table
from cosim.series.recording import Recording
from fmus.arithmetic import HOUR
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.energy.devices.water_heater import WATER, WaterHeater
from fmus.signals.series import Channel, series_block
from fmus.units import parse_unit

_DRAWS = {
    "draws": 'a list of { hours = "07:00-07:15", volume = "50 L" }, or a series of volumes, flows or heat',
    "use_temperature": "of those volumes, at the tap; default 40 degC",
}
_RECIPE = Recipe(keys=_DRAWS | {"cold_temperature": "of the mains; default 10 degC"})


def _series(table: Table) -> Table | None:
    draws = table.get("draws", None)
    return draws.allow(SERIES_KEYS) if isinstance(draws, Table) and "file" in draws else None


def _measured(series: Table, per_litre: float, context: Context) -> Staircase:
    """A volume is that of each interval."""
    with series.blaming("unit"):
        kind = parse_unit(recording(series, context).unit or "kW").exponents
    if kind == parse_unit("L/h").exponents:
        flow = staircase(series, context, "L/h")[0]
    elif kind == parse_unit("L").exponents:
        litres, data = staircase(series, context, "L")[0], recording(series, context)
        flow = Staircase(litres.edges, litres.values * HOUR / data.interval)
    else:
        return staircase(series, context, "kW")[0]
    return Staircase(flow.edges, flow.values * per_litre)


def _make_draws(table: Table, context: Context) -> Block:
    table = _RECIPE.check(table, context)
    cold = table.number("cold_temperature", "degC", WaterHeater.cold_temperature.default)
    per_litre = WATER * (table.number("use_temperature", "degC", 40.0, lowest=cold, highest=100) - cold)
    if series := _series(table):
        heat = _measured(series, per_litre, context)
        if heat.values.min() < 0:
            raise series.error("file", "a draw is negative; correct the file, or give scale = -1")
    else:
        spans: list[Span] = []
        for draw in table.items("draws", Table, "a table with hours and a volume"):
            draw = draw.allow((*RECURRING_KEYS, *DATED_KEYS, "volume", "energy"))
            if ("volume" in draw) == ("energy" in draw):
                raise draw.error("volume", 'give either a volume, such as "50 L", or an energy')
            energy = draw.number(
                "energy", "kWh", per_litre * draw.number("volume", "L", 0.0, lowest=0), lowest=0
            )
            spans += spans_of(draw, context, "a draw", energy)
        heat = spread(spans, [span.amount * HOUR / (span.stop - span.start) for span in spans], context.clock)
    return series_block(
        "Hot water drawn.", {"draw": Channel("kW", "heat that leaves with the hot water", (heat,))}
    )


def _data(table: Table, context: Context) -> list[Recording]:
    return [recording(series, context)] if (series := _series(table)) else []


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    own, is_wired = component.own, "draw" in component.table.table("inputs")
    if ("draws" in own) == is_wired:
        raise own.error("draws", f"give either this key or a wire to the input draw: {_DRAWS['draws']}")
    draws = None if is_wired else site.add(f"{component.name}_draws", own.only(_RECIPE.keys), "draws")
    device = with_comfort(join_flexible(component, site, WaterHeater, _DRAWS, draws))
    device.unknown = ("draw",) if is_wired or _series(own) else ()
    device.totals |= {"drawn_kwh": f"{draws}.draw"} if draws else {}
    return device


WATER_HEATER = device_block_type(
    WaterHeater, {"power": "the most that it draws"}, _DRAWS, lambda table: comfort_values(table, WaterHeater)
)
DRAWS = BlockType(
    "The `draw` of hot water, for a `water_heater` block.",
    _make_draws,
    {"": _RECIPE},
    _data,
    may_start_early=True,
)
_STARTER = {"power": "3 kW", "volume": "200 L", "draws": [{"hours": "06:30-07:30", "volume": "100 L"}]}
WATER_HEATER_DEVICE = DeviceType(
    CONSUMER, _join, equations=WaterHeater, example="water_heater", starter=_STARTER
)
