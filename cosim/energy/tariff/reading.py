"""Reads a [tariff] table."""

import math
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cosim.energy.calendar import minutes_of, months_of, weekdays_of
from cosim.energy.calendar_keys import RecurringKeys
from cosim.energy.tariff.rate import Period, Rate, Tier, Week, Window
from cosim.energy.tariff.urdb import read_urdb
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from fmus.errors import quoted
from fmus.units import UnitError, currency_code, quantity

KEYS = {
    "currency": 'a three-letter code, such as "EUR"',
    "urdb": "a rate of the US Utility Rate Database as a JSON file, instead of prices and charges",
    "buy": "import price per kWh: a number, or a table that names a series",
    "sell": "export price, likewise; default 0",
    "periods": 'a list of { hours = "16-20", weekdays = "mon-fri", months = "nov-mar", buy = 0.4 }',
    "tiers": 'a list of { above = "500 kWh", buy = 0.2 } for each month, or "15 kWh/d"; also in a period',
    "holidays": 'dates that count as Sundays; "12-25" is every year',
    "carbon": "kg of carbon dioxide per kWh imported: a number or a series",
    "daily_charge": "a fixed amount for every 24 hours",
    "monthly_charge": "a fixed amount for each month, spread over it",
    "threshold": "imports above this power pay threshold_price as well",
    "threshold_price": "per kWh, on top of the import price",
    "demand_charge": "per kW of each month's highest import over a step",
    "demand": 'likewise in windows: a list of { hours = "16-20", price = 8 }, which may have tiers',
    "net_metering": '"month" or "year": in it exports earn the import price, and a net surplus earns sell',
    "carry_over": '"money", or with net metering by the month "kwh": what a month\'s surplus is kept as',
    "true_up": "the month at whose end that is paid out; by default the twelfth of the run",
    "daily_minimum": "the least bill of a month, for each of its days",
    "monthly_minimum": "the least bill of a month",
    "yearly_minimum": "the least bill from one true-up to the next",
    "tax": 'on all charges, as "8 %"',
}
SIDES = {"buy": "import price", "sell": "export price"}
_DAY = 24 * 60  # minutes


def read_currency(table: Table) -> str:
    """The code in capitals, or "" if the tariff names none."""
    currency = table.text("currency", "USD" if "urdb" in table else "").strip()
    if not re.fullmatch(r"([A-Za-z]{3})?", currency):
        raise table.error("currency", f'{quoted(currency)} is not a three-letter code such as "EUR" or "USD"')
    return currency.upper()


def require_currency(table: Table, key: str, currency: str) -> None:
    stated = re.search(r"[A-Za-z]{3,}(?=\s*/)", str(table.get(key, "")))
    same_currency(table, key, currency_code(stated[0]) if stated else None, currency)


def same_currency(table: Table, key: str, stated: str | None, currency: str) -> None:
    if stated and currency and stated != currency:
        raise table.error(key, f"this price is in {stated} but the tariff is in {currency}; use one currency")


def price_of(table: Table, key: str, currency: str, unit: str = "1/kWh") -> float:
    require_currency(table, key, currency)
    return table.number(key, unit, lowest=0 if unit == "1/kW" else -math.inf)


def read_rate(table: Table, context: Context) -> Rate:
    table = table.allow(KEYS, context.warnings)
    rate = read_urdb(table, context) if "urdb" in table else _written(table)
    table = rate.table.with_defaults(sell=0)
    _check_netting(rate := replace(rate, table=table))
    if rate.is_monthly and "demand_charge" in table:  # a window that is always open
        tier = Tier(0, table.number("demand_charge", "1/kW", lowest=0))
        rate = replace(rate, windows=[*rate.windows, Window(np.ones((12, 7, 1), bool), (tier,))])
    return rate


def _check_netting(rate: Rate) -> None:
    table = rate.table
    period = table.choice("net_metering", ("month", "year"), None)
    carried = table.choice("carry_over", ("kwh", "money"), None)
    if carried and period != "month" and (period or carried == "kwh"):
        raise table.error("carry_over", 'this needs net_metering = "month"')
    if period and not carried and any(each.tiers for each in rate.periods):
        advice = 'write net_metering = "month" with carry_over = "kwh" or "money"'
        raise table.error("net_metering", f"tiers are settled by the month; {advice}")
    if "true_up" in table and not (carried or period == "year" or "yearly_minimum" in table):
        raise table.error("true_up", "nothing is settled yearly; add carry_over, or leave this out")
    for side in SIDES if rate.is_netted else ():
        if isinstance(table.get(side, None), Table):
            raise table.error(side, "with carry_over, net metering needs prices by periods, and not a series")


def _written(table: Table) -> Rate:
    currency = read_currency(table)
    listed = table.items("periods", Table, "a table with hours and a price")
    usual = _tiers(table, "buy", currency)
    entries = [Period(tiers=usual), *(_period(each, usual, currency) for each in listed)]
    cell = _cell(listed)
    latest = np.zeros((2, 12, 7, _DAY // cell if listed else 1), int)
    for number, each in enumerate(listed, 1):  # so where they overlap, the later one holds
        latest[[side in each for side in SIDES]] = np.where(
            _covered(each, cell), number, latest[[side in each for side in SIDES]]
        )
    both = latest[0] * len(entries) + latest[1]
    pairs = np.unique(both[np.diff(both, prepend=-1) != 0])
    periods = [
        entries[buy]._replace(sell=entries[sell].sell)
        for buy, sell in zip(*divmod(pairs, len(entries)), strict=True)
    ]
    windows = [
        _window(each, currency) for each in table.items("demand", Table, "a table with hours and a price")
    ]
    return Rate(table, periods, np.searchsorted(pairs, both), windows)


def _period(table: Table, usual: tuple[Tier, ...], currency: str) -> Period:
    table.allow((*RecurringKeys.declared, *SIDES, "tiers"))
    if not table.only(SIDES):
        raise table.error("buy", "a period needs a buy or a sell price")
    buy, sell = (price_of(table, side, currency) if side in table else None for side in SIDES)
    return Period(buy, sell, _tiers(table, "buy", currency) if "tiers" in table else usual)


def _window(table: Table, currency: str) -> Window:
    first = Tier(
        0, price_of(table.allow((*RecurringKeys.declared, "price", "tiers")), "price", currency, "1/kW")
    )
    return Window(_covered(table, _cell([table])), (first, *_tiers(table, "price", currency)))


def _tiers(table: Table, key: str, currency: str) -> tuple[Tier, ...]:
    """Of energy if the price's key is `buy`, and else of demand."""
    unit, tiers = "kWh" if key == "buy" else "kW", list[Tier]()
    listed = table.items("tiers", Table, f'a table such as {{ above = "500 {unit}", {key} = 0.2 }}')
    if listed and isinstance(table.get(key), Table):
        raise table.error("tiers", "these need a price that is a number, and not a series")
    for before, tier in zip([table, *listed], listed, strict=False):
        start, is_daily = _start(tier.allow(("above", key)), unit)
        if tiers and (is_daily != tiers[-1].is_daily or start <= tiers[-1].start):
            raise tier.error("above", "each tier must start above the one before it, and in the same unit")
        higher, lower = (price_of(each, key, currency, f"1/{unit}") for each in (tier, before))
        tiers.append(Tier(start, round(higher - lower, 12), is_daily))
    return tuple(tiers)


def _start(tier: Table, unit: str) -> tuple[float, bool]:
    if unit == "kWh" and re.search(r"/\s*d(ay)?\s*$", str(tier.get("above"))):
        with suppress(UnitError):
            if (daily := quantity(tier.get("above"), "kWh/d")) > 0:
                return daily, True
    return tier.positive("above", unit), False


def _cell(tables: list[Table]) -> int:
    """In minutes. It divides a quarter of an hour, by which all time zones differ."""
    return math.gcd(15, *(minute for table in tables for span in minutes_of(table) for minute in span))


def _covered(table: Table, cell: int) -> Week:
    minute = np.arange(0, _DAY, cell)
    spans = [
        (minute >= a) & (minute < b) if a < b else (minute >= a) | (minute < b) for a, b in minutes_of(table)
    ]
    months, weekdays = np.zeros(12, bool), np.zeros(7, bool)
    months[months_of(table)] = weekdays[weekdays_of(table)] = True
    return months[:, None, None] & weekdays[:, None] & np.any(spans, axis=0)
