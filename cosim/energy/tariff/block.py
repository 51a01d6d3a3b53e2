"""The `tariff` block type."""

from dataclasses import replace

import numpy as np

from cosim.energy.plausibility import check_prices
from cosim.energy.tariff.charges import charge_channels
from cosim.energy.tariff.keys import SIDES, TariffKeys
from cosim.energy.tariff.rate import Rate
from cosim.energy.tariff.reading import price_of, read_currency, read_rate, require_same_currency
from cosim.energy.tariff.timetable import Timetable, overlaid
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.series import currency_of, recording, staircase
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Table
from cosim.series.recording import Recording
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.signals.series import Channel, series_block


def _make(table: Table, context: Context) -> Block:
    rate = read_rate(table, context)
    keys = rate.keys
    currency = read_currency(rate.table)
    times = Timetable(keys, context)
    for place, minutes in rate.intervals.items():
        if context.clock.step != 60 * minutes:
            context.warnings.append(
                f"{place}: the meter works in steps, and this rate in {minutes:g} min; use that step"
            )
    channels = {
        side: Channel(f"{currency or 1}/kWh", doc, (_prices(rate, side, times, currency, context),))
        for side, doc in SIDES.items()
    }
    if keys.net_metering:  # under which an export earns the import price
        if not rate.is_netted:
            channels["surplus_price"] = channels["sell"]
        channels["sell"] = replace(channels["buy"], doc=SIDES["sell"])
    carbon = keys.carbon
    if carbon is not None:
        values = staircase(carbon, context, "kg/kWh")[0] if isinstance(carbon, Table) else times.flat(carbon)
        channels["carbon"] = Channel("kg/kWh", "carbon dioxide in imports", (values,))
    return series_block("Electricity prices.", channels | charge_channels(rate, times, currency))


def _prices(rate: Rate, side: str, times: Timetable, currency: str, context: Context) -> Staircase:
    """Returns one side's price per kWh over the run: the tariff's own, except in periods that have one."""
    given = price_of(rate.keys, side, currency)
    if isinstance(given, Table):
        require_same_currency(rate.table, side, currency_of(given, context), currency)
        usual, _ = staircase(given, context, "1/kWh")
    else:
        usual = times.flat(given)
    of_periods = [getattr(period, side) for period in rate.periods]
    special = [np.inf if price is None else price for price in of_periods]
    check_prices(rate.table, side, usual, special, currency, context)
    if not np.isfinite(special).any():
        return usual
    return overlaid(usual, times.weekly(np.array(special)[rate.week]))


def _data(table: Table, context: Context) -> list[Recording]:
    values = [table.get(key, None) for key in (*SIDES, "carbon")]
    return [recording(SeriesKeys.checked(each).table, context) for each in values if isinstance(each, Table)]


TARIFF = BlockType(
    "The `buy` and `sell` prices, flat, by time of use or from a series, and a bill's other rates.",
    _make,
    {"": Recipe(declared=TariffKeys)},
    _data,
    may_start_early=True,
)
