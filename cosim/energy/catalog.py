"""The block types of this application."""

from dataclasses import replace
from typing import NoReturn

from cosim.diagram.graph import Node
from cosim.energy.accounts.keys import ACCOUNTS
from cosim.energy.calendar import switches_in
from cosim.energy.control.controllers import CONTROLLERS, OPTIMISERS
from cosim.energy.control.device_forecast import DEVICE_FORECAST
from cosim.energy.control.forecast import FORECASTS
from cosim.energy.control.hosted_forecast import HOSTED_FORECAST
from cosim.energy.control.limits_forecast import LIMITS_FORECAST
from cosim.energy.control.marginal_prices import MARGINAL_PRICES
from cosim.energy.control.plant import RESERVE
from cosim.energy.devices.catalog import DEVICE_BLOCKS
from cosim.energy.devices.operating_range import awaits_range
from cosim.energy.devices.timer import OFF_PEAK_TIMER
from cosim.energy.site.limits import LIMITS
from cosim.energy.site.outages import OUTAGES
from cosim.energy.tariff.block import TARIFF
from cosim.scenario.catalog import BlockType, Catalog, always, plain_type
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.energy.battery.linear import LinearBattery
from fmus.energy.battery.pack import Pack
from fmus.energy.bus import Allowance, Bus, Headroom, PVLimit, Rationing, Tripping
from fmus.energy.forecast.past_step import PastStep
from fmus.energy.forecast.profile import ProfileForecast
from fmus.energy.grid import GridConnection, GridMeter
from fmus.energy.inverter.stages import Dispatch

_OF_SITES: Catalog = {
    **DEVICE_BLOCKS,
    "off_peak": OFF_PEAK_TIMER,
    "bus": plain_type(Bus, may_start_early=True),
    "allowance": plain_type(Allowance),
    "headroom": plain_type(Headroom),
    "reserve": RESERVE,
    "pv_limit": plain_type(PVLimit),
    "tripping": plain_type(Tripping),
    "rationing": plain_type(Rationing),
    "connection": plain_type(GridConnection),
    "outages": OUTAGES,
    "limits": LIMITS,
    "grid": plain_type(GridMeter),
    "tariff": TARIFF,
    **CONTROLLERS,
    **FORECASTS,
    "device_forecast": DEVICE_FORECAST,
    "hosted_forecast": HOSTED_FORECAST,
    "limits_forecast": LIMITS_FORECAST,
    "marginal_prices": MARGINAL_PRICES,
    "past_step": plain_type(PastStep),
}
_SELF_CONTAINED = (*DEVICE_BLOCKS, "outages", "limits", "tariff")
# The outputs that the rows in a checkpoint of the first format lack.
_LATER_OUTPUTS = {
    "dispatch": ("mode",),
    "grid": ("costs", "mean_import", "interval_import", "unspent_credit", "unspent_energy"),
}


def _may_differ_from_checkpoint(node: Node) -> bool:
    """Whether a block may give other signals now than when a checkpoint of the first format was written."""
    block = node.block
    if isinstance(block, Pack):  # it then aged only with cycles, and cells had no hysteresis
        return block.ages_with_time or not isinstance(block, LinearBattery)
    if node.type == "load":  # a synthetic one was then fitted to no data
        return True
    if isinstance(block, Dispatch):  # it then covered the load while PV was sold
        return not block.battery_export
    if isinstance(block, ProfileForecast):  # it then saw each step
        return not block.sees_step
    # Of equally good plans a solver may take another, and a slower controller then held one power.
    return node.type in OPTIMISERS or (node.type in CONTROLLERS and node.step is not None)


def _with_traits(name: str, kind: BlockType) -> BlockType:
    """The type with what holds for all these types, and what the framework must know of some."""
    own_switches = kind.switches
    kind = replace(
        kind,
        keeps_step=True,
        switches=lambda table, context: [*switches_in(table, context), *own_switches(table, context)],
        may_change_with_release=_may_differ_from_checkpoint,
        later_outputs=_LATER_OUTPUTS.get(name, ()),
    )
    if name == "battery":
        return replace(kind, is_self_contained=lambda table: not awaits_range(table))
    return replace(kind, is_self_contained=always) if name in _SELF_CONTAINED else kind


def _no_block(table: Table, context: Context) -> NoReturn:
    raise table.error("type", "a table of accounts is no block")


BLOCK_TYPES: Catalog = {
    **{name: _with_traits(name, kind) for name, kind in _OF_SITES.items()},
    ACCOUNTS: BlockType("Names the signals of a site's accounts.", _no_block, {}, only_reads=True),
}
