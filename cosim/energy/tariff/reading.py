"""Reads a [tariff] table."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cosim.energy.tariff.keys import (
    SIDES,
    DemandTierKeys,
    DemandWindowKeys,
    EnergyTierKeys,
    TariffKeys,
    TariffPeriodKeys,
)
from cosim.energy.tariff.rate import Period, Rate, Tier, Window
from cosim.energy.tariff.urdb import read_urdb
from cosim.energy.tariff.weeks import cell_of, covered, holding
from cosim.scenario.context import Context
from cosim.scenario.keys import Keys
from cosim.scenario.table import Table
from fmus.errors import quoted
from fmus.units import UnitError, currency_code, quantity


def read_currency(table: Table) -> str:
    """Returns a tariff's currency code in capitals, or "" if it names none."""
    written = TariffKeys(table).currency
    if written is None:
        return "USD" if "urdb" in table else ""
    currency = written.strip()
    if not re.fullmatch(r"([A-Za-z]{3})?", currency):
        raise table.error("currency", f'{quoted(currency)} is not a three-letter code such as "EUR" or "USD"')
    return currency.upper()


def require_currency(table: Table, key: str, currency: str) -> None:
    """Refuses a price that is written in another currency than this."""
    stated = re.search(r"[A-Za-z]{3,}(?=\s*/)", str(table.get(key, "")))
    require_same_currency(table, key, currency_code(stated[0]) if stated else None, currency)


def require_same_currency(table: Table, key: str, stated: str | None, currency: str) -> None:
    """Refuses a key whose price is in the currency `stated`, if that is known and is not the tariff's."""
    if stated and currency and stated != currency:
        raise table.error(key, f"this price is in {stated} but the tariff is in {currency}; use one currency")


def price_of(keys: Keys, name: str, currency: str) -> Any:
    """Returns the value of a key that holds a price, which must not be in another currency."""
    require_currency(keys.table, name, currency)
    return getattr(keys, name)


def read_rate(table: Table, context: Context) -> Rate:
    """Returns the tariff that a table describes, or names as `urdb`."""
    keys = TariffKeys.checked(table, context.warnings)
    rate = read_urdb(keys.table, context) if "urdb" in keys else _written_rate(keys)
    _check_netting(rate)
    return rate


def _check_netting(rate: Rate) -> None:
    """Refuses keys of net metering that contradict one another, or that would have no effect."""
    keys = rate.keys
    span, carried = keys.net_metering, keys.carry_over
    if (carried and span == "year") or (carried == "kwh" and not span):
        raise keys.error("carry_over", 'this needs net_metering = "month"')
    if span and not carried and rate.has_tiers:
        advice = 'write net_metering = "month" with carry_over = "kwh" or "money"'
        raise keys.error("net_metering", f"tiers are settled by the month; {advice}")
    if "true_up" in keys and not (carried or span == "year" or "yearly_minimum" in keys):
        raise keys.error("true_up", "nothing is settled yearly; add carry_over, or leave this out")
    for side in SIDES:
        if rate.is_netted and isinstance(keys.table.get(side, None), Table):
            raise keys.error(side, "with carry_over, net metering needs prices by periods, and not a series")


def _written_rate(keys: TariffKeys) -> Rate:
    """The rate has a period for each pair of an import price and an export price that hold at once."""
    currency = read_currency(keys.table)
    listed = keys.periods
    usual_tiers = _energy_tiers(keys, currency)
    entries = [Period(tiers=usual_tiers), *(_period(each, usual_tiers, currency) for each in listed)]
    buying, selling = (holding(listed, side) for side in SIDES)
    pair_at = buying * len(entries) + selling
    pairs = np.unique(pair_at[np.diff(pair_at, prepend=-1) != 0])  # only where it changes, for speed
    periods = [
        entries[buy]._replace(sell=entries[sell].sell)
        for buy, sell in zip(*divmod(pairs, len(entries)), strict=True)
    ]
    windows = [_window(each, currency) for each in keys.demand]
    return Rate(keys.table, periods, np.searchsorted(pairs, pair_at), windows)


def _period(keys: TariffPeriodKeys, usual_tiers: tuple[Tier, ...], currency: str) -> Period:
    if not keys.table.only(SIDES):
        raise keys.error("buy", "a period needs a buy or a sell price")
    buy, sell = (price_of(keys, side, currency) for side in SIDES)
    return Period(buy, sell, _energy_tiers(keys, currency) if "tiers" in keys else usual_tiers)


def _window(keys: DemandWindowKeys, currency: str) -> Window:
    first = Tier(0, price_of(keys, "price", currency))
    week = covered(keys.table, cell_of([keys.table]))
    return Window(week, (first, *_tiers(keys.tiers, "price", first.extra, currency)))


def _energy_tiers(keys: TariffKeys | TariffPeriodKeys, currency: str) -> tuple[Tier, ...]:
    listed = keys.tiers
    if not listed:
        return ()
    if isinstance(keys.table.get("buy"), Table):
        raise keys.error("tiers", "these need a price that is a number, and not a series")
    return _tiers(listed, "buy", price_of(keys, "buy", currency), currency)


def _tiers(
    listed: Sequence[EnergyTierKeys | DemandTierKeys], price_key: str, first_price: float, currency: str
) -> tuple[Tier, ...]:
    """Returns the tiers after the first, each with what it adds to the price before it."""
    tiers: list[Tier] = []
    price_before = first_price
    for keys in listed:
        start, is_daily = _start(keys)
        if tiers and (is_daily != tiers[-1].is_daily or start <= tiers[-1].start):
            raise keys.error("above", "each tier must start above the one before it, and in the same unit")
        price = price_of(keys, price_key, currency)
        tiers.append(Tier(start, round(price - price_before, 12), is_daily))
        price_before = price
    return tuple(tiers)


def _start(keys: EnergyTierKeys | DemandTierKeys) -> tuple[float, bool]:
    """Returns the kW or kWh at which a tier starts, and whether that is for each day."""
    if isinstance(keys, DemandTierKeys):
        return keys.above, False
    if re.search(r"/\s*d(ay)?\s*$", str(keys.above)):
        with suppress(UnitError):  # which the last line reports
            daily = quantity(keys.above, "kWh/d")
            if daily > 0:
                return daily, True
    return keys.table.positive("above", "kWh"), False
