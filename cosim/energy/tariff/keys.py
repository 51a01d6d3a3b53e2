"""The keys of a tariff."""

import math
from dataclasses import dataclass
from typing import Any

from cosim.energy.calendar_keys import RecurringKeys
from cosim.scenario.keys import (
    LIST,
    MOMENT,
    QUANTITY,
    REQUIRED,
    TEXT,
    Choice,
    File,
    InnerList,
    Keys,
    Mixed,
    Number,
    Text,
    removable,
)
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Table

SIDES = {"buy": "import price", "sell": "export price"}  # the keys of the two prices per kWh
_FORMS = (removable(QUANTITY), SeriesKeys)


@dataclass(eq=False)
class FlatOrSeries(Mixed):
    """A quantity, which reads in `unit`, or a table that names a series, which reads as that table."""

    minimum: float = -math.inf

    def read(self, table: Table) -> Any:
        value = table.get(self.name)
        return value if isinstance(value, Table) else table.number(self.name, self.unit, lowest=self.minimum)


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


class TariffPeriodKeys(RecurringKeys):
    """Times that have prices of their own."""

    buy = Number(None, "1/kWh", "The import price at these times.", otherwise="the tariff's")
    sell = Number(None, "1/kWh", "The export price at these times.", otherwise="the tariff's")
    tiers = _energy_tiers(
        "The import prices at these times once the month's imports have passed some energy.",
        otherwise="its price rises as the tariff's does",
    )


class DemandWindowKeys(RecurringKeys):
    """Times that have a demand charge of their own."""

    price = Number(
        REQUIRED, "1/kW", "The price of each kW of the month's highest import at these times.", minimum=0
    )
    tiers = InnerList(
        DemandTierKeys,
        'a table such as { above = "500 kW", price = 0.2 }',
        "The prices of the parts of that peak which are above some power.",
    )


class TariffKeys(Keys):
    """What energy and power cost."""

    currency = Text(
        None, 'The currency, as a three-letter code such as "EUR".', otherwise="none, or USD with urdb"
    )
    urdb = File(
        None,
        "A JSON rate from the US Utility Rate Database. It replaces buy, periods, tiers and demand.",
    )
    buy = FlatOrSeries(
        REQUIRED,
        _FORMS,
        "The import price: a number, or a table that names a series. A urdb rate has its own.",
        unit="1/kWh",
    )
    sell = FlatOrSeries(
        0, _FORMS, "The export price: a number, or a table that names a series.", unit="1/kWh"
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
    daily_charge = Number(0, "1", "A fixed amount for every 24 hours.")
    monthly_charge = Number(0, "1", "A fixed amount for each month, which is spread over it.")
    threshold = Number(None, "kW", "The power above which imports pay threshold_price as well.", minimum=0)
    threshold_price = Number(
        None, "1/kWh", "The price of imports above the threshold, on top of the import price.", minimum=0
    )
    demand_charge = Number(
        None, "1/kW", "The price of each kW of a month's highest import over a step, at any time.", minimum=0
    )
    demand = InnerList(
        DemandWindowKeys,
        "a table with hours and a price",
        'Demand charges that apply only at some times, as { hours = "16-20", price = 8 }. They may overlap.',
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
        "The month at whose end credits are paid out and a yearly minimum is charged.",
        otherwise="the run's twelfth month, or December for net metering by the year",
    )
    daily_minimum = Number(0, "1", "The least bill of a month, for each of its days.", minimum=0)
    monthly_minimum = Number(0, "1", "The least bill of a month.", minimum=0)
    yearly_minimum = Number(0, "1", "The least bill from one true-up to the next.", minimum=0)
    tax = Number(0, "1", 'The tax on all charges, as "8 %".', minimum=0, maximum=0.99, share=True)
