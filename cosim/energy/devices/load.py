"""A load: measured, or a synthetic household."""

from datetime import datetime, timedelta, tzinfo

import numpy as np

from cosim.clock import wall_clock
from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, DeviceType, SiteDevice
from cosim.energy.plausibility import check_size, check_yearly
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.series import SERIES_KEYS, recording, staircase
from cosim.scenario.table import Table
from cosim.scenario.times import require_local_time
from fmus.block import Block
from fmus.declaration import Array, Staircase
from fmus.signals.series import Channel, series_block

_INTERVAL = 900  # s
_SYNTHETIC = Recipe(
    keys={
        "yearly": "consumption in each calendar year",
        "seed": "another whole number gives another household; default 0",
        "peak_month": "in which the most is used; default 1",
    }
)


def synthetic_year(year: int, timezone: tzinfo, seed: int, peak_month: int) -> Array:
    """Quarter-hourly power, in arbitrary units. It is made up to be plausible, and fitted to no data."""
    random = np.random.default_rng([seed, year])
    first, last = (int(datetime(y, 1, 1, tzinfo=timezone).timestamp()) for y in (year, year + 1))
    times = wall_clock(np.arange(first, last, _INTERVAL), timezone)
    days, minutes = np.divmod(times // 60, 24 * 60)
    hour, day = minutes // 60 + minutes % 60 / 60, days - days[0] + 1
    weekend = (days + 3) % 7 >= 5  # 1970 began on a Thursday

    def around(centre: Array | float, width: float) -> Array:
        return np.exp(-0.5 * (((hour - centre + 12) % 24 - 12) / width) ** 2)

    activity = 0.5 * around(np.where(weekend, 9, 7), 1) + np.where(weekend, 0.55, 0.3) * around(13, 2.5)
    activity += around(19.5, 2)
    activity *= 1 + 0.25 * np.cos(2 * np.pi * (day / 365.25 - (peak_month - 0.5) / 12))
    activity *= random.lognormal(0, 0.25, 367)[day]
    # Appliances of 1 to 2.5 kW start at random while people are active, and run for up to an hour.
    power = 0.15 + 0.05 * random.random(len(times)) + 0.45 * activity * random.lognormal(0, 0.3, len(times))
    for length in range(1, 5):
        starts = (random.random(len(times)) < 0.02 * activity) * random.uniform(1, 2.5, len(times))
        power += np.convolve(starts, np.ones(length))[: len(times)]
    return power


def _synthetic(table: Table, context: Context) -> Staircase:
    yearly, clock = table.number("yearly", "kWh", lowest=0), context.clock
    check_yearly(table, yearly, context)
    seed, peak_month = table.whole("seed", 0), table.whole("peak_month", 1, 1, 12)
    timezone = require_local_time(context, table.place("yearly"), "a synthetic load")
    assert clock.origin is not None
    first, last = (
        (clock.origin + timedelta(seconds=s)).astimezone(timezone).year
        for s in map(float, (clock.start, clock.stop))
    )
    years = [synthetic_year(year, timezone, seed, peak_month) for year in range(first, last + 1)]
    power = np.concatenate([year * yearly / (year.sum() * _INTERVAL / 3600) for year in years])
    begin = datetime(first, 1, 1, tzinfo=timezone).timestamp() - clock.origin.timestamp()
    context.notes.append(f"load: synthetic, {yearly:g} kWh a year, seed {seed}")
    return Staircase(begin + _INTERVAL * np.arange(len(power) + 1.0), power)


def _is_measured(table: Table) -> bool:
    table.allow([*SERIES_KEYS, *_SYNTHETIC.keys])
    if ("file" in table) == ("yearly" in table):
        key = "yearly" if "yearly" in table else "file"
        raise table.error(key, 'give either a file, or yearly = "4500 kWh" for a synthetic household')
    return "file" in table


def check_sign(table: Table, power: Staircase, what: str, context: Context) -> None:
    """Warns of a measured power that is mostly negative. Only if nearly all of it is, its sign is wrong."""
    drawn, fed = power.values.clip(min=0).sum(), -power.values.clip(max=0).sum()
    if fed > drawn:
        advice = (
            "try scale = -1" if drawn < 0.02 * fed else "it has both signs, so it may be the grid's power"
        )
        context.warnings.append(f"{table.place('column')}: this {what} is mostly negative; {advice}")


def _make(table: Table, context: Context) -> Block:
    if _is_measured(table):
        power = staircase(table.allow(SERIES_KEYS, context.warnings), context, "kW")[0]
        check_sign(table, power, "load", context)
        check_size(table, power, "load", context)
    else:
        power = _synthetic(_SYNTHETIC.check(table, context), context)
    return series_block("Household load.", {"power": Channel("kW", "power consumed", (power,))})


LOAD = BlockType(
    "Household `power`, from a file or synthetic.",
    _make,
    {"measured": Recipe(keys=SERIES_KEYS), "synthetic": _SYNTHETIC},
    lambda table, context: [recording(table, context, power=True)] if _is_measured(table) else [],
    may_start_early=True,
)


def join_load(component: Component, site: SiteBlocks) -> SiteDevice:
    site.place(component)
    return SiteDevice(
        component, CONSUMER, component.port("power"), signals={"power": component.port("power")}
    )


LOAD_DEVICE = DeviceType(CONSUMER, join_load, example="load", starter={"yearly": "4500 kWh"})
