"""The keys of a tariff."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cosim.energy.calendar_keys import RecurringKeys, SpanKeys
from cosim.scenario.keys import (
    LIST,
    MOMENT,
    QUANTITY,
    REQUIRED,
    TEXT,
    Choice,
    Duration,
    File,
    InnerList,
    Keys,
    Mixed,
    Number,
    Schema,
    Text,
    removable,
)
from cosim.scenario.parameters import formula_in
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Table
from fmus.energy.billing import AT_TRUE_UP
from fmus.errors import quoted
from fmus.units import UnitError, split_quantity, worth_of

SIDES = {"buy": "import price", "sell": "export price"}  # the keys of the two prices per kWh
_DAY, _MONTH = "d|day", "mo|month"
_FORMS = (removable(QUANTITY), SeriesKeys)
_PRICE_FORMS = (removable(QUANTITY), TEXT, SeriesKeys)  # as a formula and "€0.30" start with no digit


@dataclass(eq=False)
class FlatOrSeries(Mixed):
    """A quantity, which reads in `unit`, or a table that names a series, which reads as that table."""

    minimum: float = -math.inf

    def read(self, table: Table) -> Any:
        value = table.get(self.name)
        return value if isinstance(value, Table) else table.number(self.name, self.unit, lowest=self.minimum)


@dataclass(eq=False)
class Price(FlatOrSeries):
    """A price per kWh. A formula reads as its text, with the sign "=" in front."""

    unit: str = "1/kWh"

    def read(self, table: Table) -> Any:
        value = table.get(self.name)
        if formula_in(value) is not None:
            return value
        if isinstance(value, str) and re.search(r"\b(spot|buy|sell)\b", value):
            raise table.error(self.name, f'a formula starts with "="; write {quoted(f"= {value.strip()}")}')
        if isinstance(value, Table) and SeriesKeys not in self.forms:
            raise table.error(self.name, 'give the series as the tariff\'s spot, and write "= spot" here')
        return super().read(table)


@dataclass(eq=False)
class Money(Number):
    """A sum of money, which may name its currency and the span that it is `per`, as "53 p/day" does."""

    per: str = ""  # a pattern for the names of that span

    def read(self, table: Table) -> float:
        given = table.get(self.name)
        if isinstance(given, str):
            with suppress(UnitError):  # which the last line reports
                number, unit = split_quantity(given)
                money, *span = re.split(r"\s*/\s*| per | a ", unit)
                worth = worth_of(money)
                if worth and span and not re.fullmatch(self.per, "/".join(span).lower()):
                    raise table.error(self.name, f"{quoted(given)} is not an amount for the key's own span")
                if worth:
                    table = table.with_replaced(self.name, number * worth.numerator / worth.denominator)
        return super().read(table)

    def schema(self) -> Schema:
        return {"anyOf": [super().schema(), TEXT]}


class EnergyTierKeys(Keys):
    """A price that applies once a month's imports have passed some energy."""

    above = Mixed(
        REQUIRED,
        [QUANTITY],
        'The energy at which the tier starts, as "500 kWh" for a month or "15 kWh/d" for each of its days.',
    )
    buy = Number(REQUIRED, "1/kWh", "The import price in this tier.")


class DemandTierKeys(Keys):
    """A price for the part of a month's peak that is above some power."""

    above = Number(REQUIRED, "kW", "The peak at which the tier starts.", above=0)
    price = Number(REQUIRED, "1/kW", "The price of each kW of the peak in this tier.", minimum=0)


def _energy_tiers(doc: str, otherwise: str = "") -> InnerList[EnergyTierKeys]:
    return InnerList(
        EnergyTierKeys, 'a table such as { above = "500 kWh", buy = 0.2 }', doc, otherwise=otherwise
    )


class TariffPeriodKeys(SpanKeys):
    """Times that have prices of their own. Dates narrow the times that recur, and may be open at one end."""

    usual = ("hours", "weekdays", "buy")

    buy = Price(
        None,
        (QUANTITY, TEXT),
        'The import price at these times: a number, or a formula such as "= buy + 0.05", which adds a fee.',
        otherwise="the tariff's",
    )
    sell = Price(
        None,
        (QUANTITY, TEXT),
        'The export price at these times: a number, or a formula such as "= 2 * sell".',
        otherwise="the tariff's",
    )
    tiers = _energy_tiers(
        "The import prices at these times once the month's imports have passed some energy.",
        otherwise="its price rises as the tariff's does",
    )


class DemandWindowKeys(RecurringKeys):
    """Times that have a demand charge of their own."""

    usual = ("hours", "weekdays", "price")

    price = Number(
        REQUIRED, "1/kW", "The price of each kW of the month's highest demand at these times.", minimum=0
    )
    tiers = InnerList(
        DemandTierKeys,
        'a table such as { above = "500 kW", price = 0.2 }',
        "The prices of the parts of that peak which are above some power.",
    )


class TariffKeys(Keys):
    """What energy and power cost."""

    usual = ("currency", "buy", "sell", "periods", "daily_charge")

    currency = Text(
        None, 'The currency, as a three-letter code such as "EUR".', otherwise="none, or USD with urdb"
    )
    urdb = File(
        None,
        "A JSON rate from the US Utility Rate Database. It replaces buy, periods, tiers and demand.",
    )
    spot = FlatOrSeries(
        None,
        _FORMS,
        "A market's price, for the formulas of buy and sell: a number, or a table that names a series.",
        unit="1/kWh",
    )
    buy = Price(
        REQUIRED,
        _PRICE_FORMS,
        'The import price: a number, a table that names a series, or a formula such as "= spot + 0.15". A '
        "urdb rate has its own.",
    )
    sell = Price(
        0,
        _PRICE_FORMS,
        "The export price: a number, a table that names a series, or a formula such as "
        '"= 0 if spot < 0 else 0.08".',
    )
    periods = InnerList(
        TariffPeriodKeys,
        "a table with hours and a price",
        'Times with prices of their own, as { hours = "16-20", weekdays = "mon-fri", buy = 0.4 }. Where they '
        "overlap, the later one holds.",
    )
    tiers = _energy_tiers(
        "Import prices that apply once a month's imports have passed some energy, as "
        '{ above = "500 kWh", buy = 0.2 }.'
    )
    holidays = Mixed(None, [MOMENT, LIST], 'Dates that count as Sundays. One such as "12-25" is every year.')
    carbon = FlatOrSeries(
        None,
        _FORMS,
        "The carbon dioxide in imports: a number, or a table that names a series.",
        unit="kg/kWh",
        minimum=0,
    )
    daily_charge = Money(0, "1", "A fixed amount for every 24 hours.", per=_DAY)
    monthly_charge = Money(0, "1", "A fixed amount for each month, which is spread over it.", per=_MONTH)
    threshold = Number(None, "kW", "The power above which imports pay threshold_price as well.", minimum=0)
    threshold_price = Number(
        None, "1/kWh", "The price of imports above the threshold, on top of the import price.", minimum=0
    )
    demand_charge = Number(
        None, "1/kW", "The price of each kW of a month's highest demand, at any time.", minimum=0
    )
    demand_interval = Duration(
        "15 min",
        "The time over which imports are averaged to give the demand, unless the step is longer. It must "
        "divide an hour.",
        typed_in="min",
    )
    demand = InnerList(
        DemandWindowKeys,
        "a table with hours and a price",
        'Demand charges that apply only at some times, as { hours = "16-20", price = 8 }. They may overlap.',
    )
    netting_interval = Duration(
        None,
        "The time within which the meter sets exports against imports. It must divide an hour.",
        typed_in="min",
        otherwise="it counts each apart",
    )
    net_metering = Choice(
        None,
        ("month", "year"),
        "The span within which exports earn the import price. A net surplus over it earns the export price.",
    )
    carry_over = Choice(
        None,
        ("kwh", "money"),
        'What a month\'s surplus is kept as for the next month. "kwh" needs net metering by the month.',
    )
    true_up = Mixed(
        None,
        [TEXT, LIST, QUANTITY],
        "The month at whose end credits are settled and a yearly minimum is charged.",
        otherwise="the run's twelfth month, or December for net metering by the year",
    )
    credit_at_true_up = Choice("paid", AT_TRUE_UP, "What the true-up does with what carry_over has left.")
    non_bypassable = Number(
        0,
        "1/kWh",
        'The part of the import price that the credits of carry_over = "money" cannot pay.',
        minimum=0,
    )
    daily_minimum = Money(0, "1", "The least bill of a month, for each of its days.", minimum=0, per=_DAY)
    monthly_minimum = Money(0, "1", "The least bill of a month.", minimum=0, per=_MONTH)
    yearly_minimum = Money(0, "1", "The least bill from one true-up to the next.", minimum=0, per="a|yr|year")
    tax = Number(0, "1", 'The tax on all charges, as "8 %".', minimum=0, maximum=0.99, share=True)
