"""The `tariff` block type."""

from dataclasses import replace

import numpy as np

from cosim.energy.plausibility import check_prices
from cosim.energy.tariff.charges import charge_channels
from cosim.energy.tariff.reading import KEYS, SIDES, price_of, read_currency, read_rate, same_currency
from cosim.energy.tariff.timetable import Timetable
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.series import SERIES_KEYS, currency_of, recording, staircase
from cosim.scenario.table import Table
from cosim.series.recording import Recording
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.signals.series import Channel, series_block


def _over(base: Staircase, special: Staircase) -> Staircase:
    """`special` holds where it is finite, and has the run's span."""
    edges = np.unique(np.clip(np.concatenate([special.edges, base.edges]), *special.edges[[0, -1]]))
    own, usual = (
        each.values[np.searchsorted(each.edges, edges[:-1], "right") - 1] for each in (special, base)
    )
    return Staircase(edges, np.where(np.isinf(own), usual, own))


def _make(table: Table, context: Context) -> Block:
    rate = read_rate(table, context)
    table, currency, times, channels = (
        rate.table,
        read_currency(rate.table),
        Timetable(rate.table, context),
        {},
    )
    for place, minutes in rate.intervals.items():
        if context.clock.step != 60 * minutes:
            context.warnings.append(
                f"{place}: the meter works in steps, and this rate in {minutes:g} min; use that step"
            )
    for side, doc in SIDES.items():
        if isinstance(series := table.get(side), Table):
            same_currency(table, side, currency_of(series, context), currency)
            prices = staircase(series, context, "1/kWh")[0]
        else:
            prices = times.flat(price_of(table, side, currency))
        own = [np.inf if (price := getattr(period, side)) is None else price for period in rate.periods]
        check_prices(table, side, prices, own, currency, context)
        prices = _over(prices, times.weekly(np.array(own)[rate.week])) if np.isfinite(own).any() else prices
        channels[side] = Channel(f"{currency or 1}/kWh", doc, (prices,))
    if "net_metering" in table:
        channels |= {} if rate.is_netted else {"surplus_price": channels["sell"]}
        channels["sell"] = replace(channels["buy"], doc=SIDES["sell"])
    if isinstance(carbon := table.get("carbon", None), Table):
        channels["carbon"] = Channel("kg/kWh", "of imports", (staircase(carbon, context, "kg/kWh")[0],))
    elif carbon is not None:
        flat = times.flat(table.number("carbon", "kg/kWh", lowest=0))
        channels["carbon"] = Channel("kg/kWh", "of imports", (flat,))
    return series_block("Electricity prices.", channels | charge_channels(rate, times, currency))


def _data(table: Table, context: Context) -> list[Recording]:
    series = [table.get(side, None) for side in (*SIDES, "carbon")]
    return [recording(each.allow(SERIES_KEYS), context) for each in series if isinstance(each, Table)]


TARIFF = BlockType(
    "The `buy` and `sell` prices, flat, by time of use or from a series, and a bill's other rates.",
    _make,
    {"": Recipe(keys=KEYS)},
    _data,
    may_start_early=True,
)
