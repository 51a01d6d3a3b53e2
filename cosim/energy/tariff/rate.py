"""A tariff's structure: its periods and windows in a week of each month, and their tiers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.scenario.table import Table

Week = NDArray[Any]  # by month, weekday and part of the day
_BY_THE_MONTH = ("carry_over", "daily_minimum", "monthly_minimum", "yearly_minimum", "tax")


class Tier(NamedTuple):
    start: float  # kWh in a month, or kW
    extra: float  # on top of the price before it
    is_daily: bool = False  # so that its start counts for each day of the month


class Period(NamedTuple):
    """A price of None is the tariff's own."""

    buy: float | None = None
    sell: float | None = None
    tiers: tuple[Tier, ...] = ()


class Window(NamedTuple):
    week: Week
    tiers: tuple[Tier, ...]  # the first starts at 0


class Month(NamedTuple):
    """The periods that the meter keeps apart in it, and its windows."""

    periods: list[Period]
    week: Week  # with their numbers
    windows: list[Window]


@dataclass(frozen=True)
class Rate:
    """`table` has the keys for all else. `week` numbers the `periods`."""

    table: Table
    periods: list[Period]
    week: Week
    windows: list[Window]
    intervals: dict[str, float] = field(default_factory=dict)  # minutes that it meters over, by their place

    @property
    def is_netted(self) -> bool:
        return "net_metering" in self.table and "carry_over" in self.table

    @property
    def is_monthly(self) -> bool:
        """Whether its bill is more than a sum over steps, a peak and a period of net metering."""
        return bool(
            self.windows or any(each.tiers for each in self.periods) or self.table.only(_BY_THE_MONTH)
        )

    @cached_property
    def months(self) -> list[Month]:
        kinds = [each if self.is_netted else Period(tiers=each.tiers) for each in self.periods]
        months = []
        for month, week in enumerate(self.week):
            present = list(dict.fromkeys(kinds[number] for number in np.unique(week)))
            numbers = np.array([present.index(kind) if kind in present else 0 for kind in kinds])
            months.append(Month(present, numbers[week], [w for w in self.windows if w.week[month].any()]))
        return months

    def heirs(self, month: int) -> list[int]:
        """For each of a month's periods: itself in the next month, or else that with most of its hours."""
        this, following = self.months[month], self.months[(month + 1) % 12]
        return [
            following.periods.index(period)
            if period in following.periods
            else int(np.bincount(following.week[this.week == number]).argmax())
            for number, period in enumerate(this.periods)
        ]

    def shape(self) -> dict[str, Any]:
        """The settings of a block that bills it."""
        if not self.is_monthly:
            return {}
        return {
            "periods": max(len(month.periods) for month in self.months),
            "tiers": max(len(period.tiers) for period in self.periods),
            "windows": max(len(month.windows) for month in self.months),
            "demand_tiers": max((len(window.tiers) for window in self.windows), default=1),
            "netted": self.is_netted,
            "carry_over": self.table.get("carry_over", "none"),
        }

    def outputs(self) -> list[str]:
        """Those that its block has besides `buy` and `sell`."""
        table, shape = self.table, self.shape()
        outputs = {
            ("fixed",): table.only(("daily_charge", "monthly_charge")),
            ("threshold", "threshold_price"): table.only(("threshold", "threshold_price")),
            ("demand_charge",): "demand_charge" in table and not shape,
            ("month_end",): "demand_charge" in table or shape,
            ("netting_end", "surplus_price"): "net_metering" in table and not self.is_netted,
            ("carbon",): "carbon" in table,
            ("in_period", "minimum", "yearly_minimum", "tax", "year_end"): shape,
            ("tier_starts", "tier_prices"): shape.get("tiers"),
            ("period_buy", "period_sell", "heirs"): self.is_netted,
            ("in_window", "demand_starts", "demand_prices"): shape.get("windows"),
        }
        return [name for names, present in outputs.items() if present for name in names]
