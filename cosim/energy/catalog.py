"""Every built-in block type."""

from dataclasses import replace

from cosim.energy.control.controllers import CONTROLLERS
from cosim.energy.control.device_forecast import DEVICE_FORECAST
from cosim.energy.control.forecast import FORECASTS
from cosim.energy.control.marginal_prices import MARGINAL_PRICES
from cosim.energy.control.plant import RESERVE
from cosim.energy.devices.catalog import DEVICE_BLOCKS
from cosim.energy.site.outages import OUTAGES
from cosim.energy.tariff.block import TARIFF
from cosim.scenario.catalog import Catalog, plain_type
from cosim.scenario.setup import GENERAL
from fmus.energy.bus import Bus, Headroom, PVLimit, Rationing
from fmus.energy.grid import GridConnection, GridMeter

_OF_SITES: Catalog = {
    **DEVICE_BLOCKS,
    "bus": plain_type(Bus, roams=True),
    "headroom": plain_type(Headroom),
    "reserve": RESERVE,
    "pv_limit": plain_type(PVLimit),
    "rationing": plain_type(Rationing),
    "connection": plain_type(GridConnection),
    "outages": OUTAGES,
    "grid": plain_type(GridMeter),
    "tariff": TARIFF,
    **CONTROLLERS,
    **FORECASTS,
    "device_forecast": DEVICE_FORECAST,
    "marginal_prices": MARGINAL_PRICES,
}
CATALOG: Catalog = {**{name: replace(kind, keeps_step=True) for name, kind in _OF_SITES.items()}, **GENERAL}
