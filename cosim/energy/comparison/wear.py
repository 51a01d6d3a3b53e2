"""What a battery's cycles cost."""

from typing import NamedTuple

import numpy as np

from cosim.energy.economics.keys import BatteryCostKeys
from cosim.energy.economics.terms import economics_of
from cosim.scenario.table import Table
from cosim.simulation.application import Summary
from fmus.energy.battery.ageing import END_OF_LIFE, wear_at
from fmus.wording import show_number, show_share

# A round figure for a kWh of home battery, in the currencies in which it is near the truth.
_ROUND_PRICES = dict.fromkeys(("CHF", "EUR", "GBP", "USD"), 400.0) | dict.fromkeys(
    ("AUD", "CAD", "NZD"), 600.0
)


class WearPrice(NamedTuple):
    """The price of a kWh of new battery, which is NaN if it is not known, and a sentence that says so."""

    per_kwh: float
    remark: str

    def cost(self, summary: Summary) -> float:
        """The share of their cycle life that a run's batteries used, at their price."""
        if "capacity_loss" not in summary and "sites" in summary:
            return sum(self.cost(site) for site in summary["sites"].values() if site["battery_kwh"] != 0)
        lost_to_cycles = max(summary.get("capacity_loss", np.nan) - summary.get("calendar_loss", 0), 0)
        return float(wear_at(lost_to_cycles) * (summary["battery_kwh"] or np.nan) * self.per_kwh)


def wear_price(scenario: Table, currency: str | None) -> WearPrice:
    """The battery's price in [economics] or [sizing], or else a round figure."""
    stated = BatteryCostKeys(economics_of(scenario).table("battery")).price
    price = stated or _ROUND_PRICES.get(currency or "")
    if price is None:
        return WearPrice(np.nan, "To see the battery's wear as a cost, give economics.battery.price.")
    source = "" if stated else ", unless economics.battery.price gives another"
    return WearPrice(
        price,
        f"Wear is not in the bill. It is the share of the cycles to {show_share(END_OF_LIFE)} loss of "
        f"capacity that was used, at {show_number(price)} a kWh of battery{source}.",
    )
