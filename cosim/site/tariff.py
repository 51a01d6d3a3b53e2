"""The `tariff` block type: flat, time-of-use and series prices."""

import math
import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd

from cosim.clock import Clock
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.series import SERIES_KEYS, currency_of, recording, staircase
from cosim.scenario.table import Table
from cosim.scenario.times import require_local_time
from cosim.series.recording import Recording
from cosim.site.calendar import chosen, minutes_of
from cosim.site.charges import CHARGE_KEYS, charge_channels
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.errors import quoted
from fmus.library.series import Channel, series_block

_SIDES = {"buy": "import price", "sell": "export price"}
_RECIPE = Recipe(
    keys={
        "currency": 'a three-letter code, such as "EUR"',
        "buy": "import price per kWh: a number, or a table that names a series",
        "sell": "export price, likewise; default 0",
        "periods": 'a list of { hours = "16-20", weekdays = "mon-fri", months = "nov-mar", buy = 0.4 }',
        "carbon": "kg of carbon dioxide per kWh imported: a number or a series",
        **CHARGE_KEYS,
    }
)


@dataclass(frozen=True)
class _Period:
    minutes: list[tuple[int, int]]  # of the day, from and to
    weekdays: list[int]
    months: list[int]
    prices: dict[str, float]

    def covers(self, local: np.ndarray) -> np.ndarray:
        """For wall-clock times in minutes."""
        day, minute = np.divmod(local.astype(np.int64), 24 * 60)
        spans = [
            (minute >= a) & (minute < b) if a < b else (minute >= a) | (minute < b) for a, b in self.minutes
        ]
        days = np.arange(day.min(), day.max() + 1)  # since 1 January 1970, a Thursday
        months = days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12
        chosen = np.isin((days + 3) % 7, self.weekdays) & np.isin(months, self.months)
        return np.any(spans, axis=0) & chosen[day - days[0]]


def read_currency(table: Table) -> str:
    currency = table.text("currency", "")
    if not re.fullmatch(r"([A-Z]{3})?", currency):
        raise table.error("currency", f'{quoted(currency)} is not a three-letter code such as "EUR" or "USD"')
    return currency


def require_currency(table: Table, key: str, currency: str) -> None:
    stated = re.search(r"[A-Z]{3}(?=\s*/)", str(table.get(key, "")))
    _same_currency(table, key, stated[0] if stated else None, currency)


def _price(table: Table, key: str, currency: str) -> float:
    require_currency(table, key, currency)
    return table.number(key, "1/kWh")


def _same_currency(table: Table, key: str, stated: str | None, currency: str) -> None:
    if stated and currency and stated != currency:
        raise table.error(key, f"this price is in {stated} but the tariff is in {currency}; use one currency")


def _period(table: Table, currency: str) -> _Period:
    table.allow(("hours", "weekdays", "months", *_SIDES))
    prices = {side: _price(table, side, currency) for side in _SIDES if side in table}
    if not prices:
        raise table.error("buy", "a period needs a buy or a sell price")
    return _Period(minutes_of(table), chosen(table, "weekdays"), chosen(table, "months"), prices)


@lru_cache(maxsize=1)
def _wall_minutes(first: int, cell: int, count: int, zone: tzinfo) -> np.ndarray:
    times = pd.to_datetime(first + cell * np.arange(count), unit="s", utc=True).tz_convert(zone)
    return times.tz_localize(None).to_numpy().astype("datetime64[m]")


def _with_periods(base: Staircase, periods: list[_Period], side: str, context: Context) -> Staircase:
    """Local time is looked up on a grid in UTC, so days of 23 and 25 hours need no special case."""
    clock = context.clock
    assert clock.origin is not None
    cell = 60 * math.gcd(15, *(minute for period in periods for span in period.minutes for minute in span))
    origin = clock.origin.timestamp()
    grid = np.arange((origin + float(clock.start)) // cell * cell, origin + float(clock.stop), cell)
    local = _wall_minutes(int(grid[0]), cell, len(grid), context.timezone)
    special = np.full(len(grid), np.inf)
    for period in periods:  # so where they overlap, the later one holds
        special[period.covers(local)] = period.prices[side]
    changes = np.flatnonzero(np.append(True, special[1:] != special[:-1]))
    starts, special = grid[changes] - origin, special[changes]
    edges = np.unique(np.clip(np.concatenate([starts, base.edges]), float(clock.start), float(clock.stop)))
    special = special[np.searchsorted(starts, edges[:-1], "right") - 1]
    usual = base.values[np.searchsorted(base.edges, edges[:-1], "right") - 1]
    return Staircase(edges, np.where(np.isinf(special), usual, special))


def _flat(value: float, clock: Clock) -> Staircase:
    return Staircase(np.array([clock.start, clock.stop], float), np.array([value]))


def _make(table: Table, context: Context) -> Block:
    table = _RECIPE.check(table, context).with_defaults(sell=0)
    currency, clock = read_currency(table), context.clock
    periods = [
        _period(period, currency)
        for period in table.items("periods", Table, "a table with hours and a price")
    ]
    if periods:
        require_local_time(context, table.place("periods"), "a time-of-use tariff")
    channels = {}
    for side, doc in _SIDES.items():
        if isinstance(series := table.get(side), Table):
            _same_currency(table, side, currency_of(series, context), currency)
            prices = staircase(series, context, "1/kWh")[0]
        else:
            prices = _flat(_price(table, side, currency), clock)
        if own := [period for period in periods if side in period.prices]:
            prices = _with_periods(prices, own, side, context)
        channels[side] = Channel(f"{currency or 1}/kWh", doc, (prices,))
    if "net_metering" in table:
        channels["surplus_price"], channels["sell"] = (
            channels["sell"],
            replace(channels["buy"], doc=_SIDES["sell"]),
        )
    if isinstance(carbon := table.get("carbon", None), Table):
        channels["carbon"] = Channel("kg/kWh", "of imports", (staircase(carbon, context, "kg/kWh")[0],))
    elif carbon is not None:
        channels["carbon"] = Channel(
            "kg/kWh", "of imports", (_flat(table.number("carbon", "kg/kWh", lowest=0), clock),)
        )
    return series_block("Electricity prices.", channels | charge_channels(table, context, currency or "1"))


def _data(table: Table, context: Context) -> list[Recording]:
    series = [table.get(side, None) for side in (*_SIDES, "carbon")]
    return [recording(each.allow(SERIES_KEYS), context) for each in series if isinstance(each, Table)]


TARIFF = BlockType(
    "The `buy` and `sell` prices: flat, time-of-use or from a series.",
    _make,
    {"": _RECIPE},
    _data,
    roams=True,
)
