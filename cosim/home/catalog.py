"""Every built-in block type."""

from cosim.home.battery import BATTERY
from cosim.home.controllers import CONTROLLERS
from cosim.home.forecast import FORECASTS
from cosim.home.inverter import DISPATCH, INVERTER, PV_INVERTER
from cosim.home.load import LOAD
from cosim.home.pv import PV
from cosim.home.tariff import TARIFF
from cosim.home.weather import WEATHER
from cosim.scenario.catalog import Catalog, plain_type
from cosim.scenario.setup import GENERAL
from fmus.library.grid import GridMeter

CATALOG: Catalog = {
    "load": LOAD,
    "weather": WEATHER,
    "pv": PV,
    "pv_inverter": PV_INVERTER,
    "battery": BATTERY,
    "dispatch": DISPATCH,
    "inverter": INVERTER,
    "grid": plain_type(GridMeter),
    "tariff": TARIFF,
    **CONTROLLERS,
    **FORECASTS,
    **GENERAL,
}
