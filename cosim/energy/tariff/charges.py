"""A tariff's outputs beyond its prices per kWh, as the inputs of a `Billing` block describe them."""

from collections.abc import Sequence

import numpy as np

from cosim.energy.tariff.rate import Rate, Tier
from cosim.energy.tariff.reading import price_of
from cosim.energy.tariff.timetable import Timetable
from fmus.arithmetic import DAY, HOUR
from fmus.declaration import Array, Staircase
from fmus.energy.billing import Billing
from fmus.signals.series import Channel

Outputs = dict[str, list[Staircase]]
_SAMPLED = (
    "tier_",
    "period_",
    "heirs",
    "demand_starts",
    "demand_prices",
    "year_end",
)  # a month's, never blended


def charge_channels(rate: Rate, times: Timetable, currency: str) -> dict[str, Channel]:
    """All but `carbon` and `surplus_price`, which are like prices."""
    table, wanted, outputs = rate.table, rate.outputs(), Outputs()
    if "fixed" in wanted:
        edges = times.months("monthly_charge") if "monthly_charge" in table else times.span
        monthly = table.number("monthly_charge", "1", 0.0) * HOUR / np.diff(edges)
        outputs["fixed"] = [Staircase(edges, table.number("daily_charge", "1", 0.0) / 24 + monthly)]
    for name, unit in (("threshold", "kW"), ("threshold_price", "1/kWh"), ("demand_charge", "1/kW")):
        outputs |= {name: [times.flat(table.number(name, unit, lowest=0))]} if name in wanted else {}
    if "month_end" in wanted:
        edges = times.months(_needing(rate))
        outputs["month_end"] = [Staircase(edges, edges[1:])]
    if "netting_end" in wanted:
        edges, is_yearly = times.months("net_metering"), table.get("net_metering") == "year"
        outputs["netting_end"] = [
            Staircase(edges, times.years("net_metering", 11) if is_yearly else edges[1:])
        ]
    outputs |= _by_the_month(rate, times, currency) if rate.is_monthly else {}
    block, channels = Billing(currency=currency), {}
    for name in filter(outputs.__contains__, wanted):
        port = Billing._fields[name]
        unit = str(port.unit_in(block)).replace("1/", f"{currency or 1}/")
        is_sampled = name.startswith(_SAMPLED)
        channels[name] = Channel(unit, port.doc, tuple(outputs[name]), recorded=False, sampled=is_sampled)
    return channels


def _needing(rate: Rate) -> str:
    """A key for which the run needs dates."""
    plain = ("currency", "buy", "sell", "carbon", "daily_charge", "threshold", "threshold_price")
    return next(iter(rate.table.without(*plain)))


def _by_the_month(rate: Rate, times: Timetable, currency: str) -> Outputs:
    table, shape, months, edges = rate.table, rate.shape(), rate.months, times.months(_needing(rate))
    month, hours = np.arange(len(edges) - 1) % 12, np.diff(edges) / HOUR
    periods, windows = range(shape["periods"]), range(shape["windows"])

    def listed(rows: Sequence[Sequence[float]], count: int) -> list[Staircase]:
        """From a row for each month."""
        padded = np.array([[*row, *[0] * (count - len(row))] for row in rows], float)
        return [Staircase(edges, column) for column in padded[month].T]

    def tiers(lists: list[list[tuple[Tier, ...]]], count: int, depth: int) -> tuple[list[Staircase], ...]:
        parts: Array = np.zeros((12, depth, count, 3))
        for number, own in enumerate(lists):
            for place, each in enumerate(own):
                parts[number, : len(each), place] = np.reshape(each, (-1, 3))
        starts, prices, is_daily = parts[month].reshape(len(month), -1, 3).T
        starts = starts * np.where(is_daily, np.round(np.diff(edges) / DAY), 1)
        return tuple([Staircase(edges, values) for values in each] for each in (starts, prices))

    daily, monthly, yearly = (
        table.number(f"{per}_minimum", "1", 0.0, 0) for per in ("daily", "monthly", "yearly")
    )
    outputs = {
        "in_period": [times.weekly(np.array([each.week == number for each in months])) for number in periods],
        "minimum": [Staircase(edges, np.maximum(daily * np.round(hours / 24), monthly) / hours)],
        "yearly_minimum": [Staircase(edges, yearly / 12 / hours)],
        "tax": [times.flat(table.share("tax", 0.0, 0, 0.99))],
        "year_end": [Staircase(edges, times.years(_needing(rate), None))],
    }
    own = [[period.tiers for period in each.periods] for each in months]
    outputs["tier_starts"], outputs["tier_prices"] = tiers(own, len(periods), shape["tiers"])
    if rate.is_netted:
        for place, side in enumerate(("buy", "sell")):
            usual = price_of(table, side, currency)
            rows = [[usual if each[place] is None else each[place] for each in m.periods] for m in months]
            outputs[f"period_{side}"] = listed(rows, len(periods))  # type: ignore[arg-type]
        outputs["heirs"] = listed([rate.heirs(number) for number in range(12)], len(periods))
    if windows:
        parts = int(np.lcm.reduce([window.week.shape[2] for window in rate.windows]))
        weeks = np.zeros((len(windows), 12, 7, parts), bool)
        for number, each in enumerate(months):
            for place, window in enumerate(each.windows):
                weeks[place, number] = window.week[number].repeat(parts // window.week.shape[2], axis=1)
        own = [[window.tiers for window in each.windows] for each in months]
        outputs["in_window"] = [times.weekly(week) for week in weeks]
        outputs["demand_starts"], outputs["demand_prices"] = tiers(own, len(windows), shape["demand_tiers"])
    return outputs
