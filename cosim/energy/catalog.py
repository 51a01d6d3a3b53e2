"""Every built-in block type."""

from dataclasses import replace

from cosim.scenario.catalog import Catalog, plain_type
from cosim.scenario.setup import GENERAL
from cosim.site.control.controllers import CONTROLLERS
from cosim.site.control.device_forecast import DEVICE_FORECAST
from cosim.site.control.forecast import FORECASTS
from cosim.site.control.marginal_prices import MARGINAL_PRICES
from cosim.site.control.plant import RESERVE
from cosim.site.devices.catalog import DEVICE_BLOCKS
from cosim.site.outages import OUTAGES
from cosim.site.tariff.block import TARIFF
from fmus.library.bus import Bus, Headroom, PVLimit, Rationing
from fmus.library.grid import GridConnection, GridMeter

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
