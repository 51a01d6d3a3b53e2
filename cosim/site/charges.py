"""The parts of a tariff beyond prices per kWh."""

from datetime import datetime, tzinfo

import numpy as np

from cosim.clock import Clock
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.scenario.times import require_local_time
from fmus.declaration import Array, Staircase
from fmus.library.arithmetic import HOUR
from fmus.library.series import Channel

CHARGE_KEYS = {
    "daily_charge": "a fixed amount for every 24 hours",
    "monthly_charge": "a fixed amount for each month, spread over it",
    "threshold": "imports above this power pay threshold_price as well",
    "threshold_price": "per kWh, on top of the import price",
    "demand_charge": "per kW of each month's highest import over a step",
    "net_metering": '"month" or "year": in it exports earn the import price, and a net surplus earns sell',
}


def extra_outputs(table: Table) -> list[str]:
    """The outputs that a tariff has besides `buy` and `sell`."""
    outputs = {
        "fixed": "daily_charge" in table or "monthly_charge" in table,
        **dict.fromkeys(("threshold", "threshold_price"), "threshold" in table or "threshold_price" in table),
        **dict.fromkeys(("demand_charge", "month_end"), "demand_charge" in table),
        **dict.fromkeys(("netting_end", "surplus_price"), "net_metering" in table),
        "carbon": "carbon" in table,
    }
    return [name for name, present in outputs.items() if present]


def month_starts(clock: Clock, zone: tzinfo) -> dict[str, float]:
    """In the run's time, from the January before the run to the one after it."""
    assert clock.origin is not None
    origin = clock.origin.timestamp()
    first, last = (
        datetime.fromtimestamp(origin + float(time), zone).year for time in (clock.start, clock.stop)
    )
    starts = (datetime(n // 12, 1 + n % 12, 1, tzinfo=zone) for n in range(12 * first, 12 * (last + 1) + 1))
    return {f"{start:%Y-%m}": start.timestamp() - origin for start in starts}


def _calendar(table: Table, key: str, context: Context, months: int) -> Array:
    """The edges of periods of so many months."""
    starts = month_starts(context.clock, require_local_time(context, table.place(key), key))
    return np.array(list(starts.values())[::months])


def charge_channels(table: Table, context: Context, money: str) -> dict[str, Channel]:
    """All but `carbon` and `surplus_price`, which are like prices."""
    span, wanted = np.array([context.clock.start, context.clock.stop], float), extra_outputs(table)
    channels = {}

    def add(name: str, unit: str, values: float | Array, edges: Array = span) -> None:
        staircase = Staircase(edges, values + np.zeros(len(edges) - 1))
        channels[name] = Channel(unit, CHARGE_KEYS.get(name, ""), (staircase,), recorded=False)

    if "fixed" in wanted:
        edges = _calendar(table, "monthly_charge", context, 1) if "monthly_charge" in table else span
        monthly = table.number("monthly_charge", "1", 0.0) * HOUR / np.diff(edges)
        add("fixed", f"{money}/h", table.number("daily_charge", "1", 0.0) / 24 + monthly, edges)
    if "threshold" in wanted:
        add("threshold", "kW", table.number("threshold", "kW", lowest=0))
        add("threshold_price", f"{money}/kWh", table.number("threshold_price", "1/kWh", lowest=0))
    if "demand_charge" in wanted:
        edges = _calendar(table, "demand_charge", context, 1)
        add("demand_charge", f"{money}/kW", table.number("demand_charge", "1/kW", lowest=0))
        add("month_end", "s", edges[1:], edges)
    if "netting_end" in wanted:
        months = {"month": 1, "year": 12}[table.choice("net_metering", ("month", "year"))]
        edges = _calendar(table, "net_metering", context, months)
        add("netting_end", "s", edges[1:], edges)
    return channels
