"""A load: measured, or a synthetic household."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from cosim.energy.calendar import local_dates
from cosim.energy.components import Component, SiteBlocks
from cosim.energy.devices.description import CONSUMER, DeviceType, SiteDevice
from cosim.energy.devices.synthetic_load import INTERVAL, new_year, synthetic_year
from cosim.energy.plausibility import check_sign, check_size, check_yearly
from cosim.scenario.alternatives import Alternatives
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import REQUIRED, Keys, Number, Whole
from cosim.scenario.series import recording, staircase
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Table
from cosim.scenario.times import require_local_time
from cosim.series.recording import Recording
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.signals.series import Channel, series_block
from fmus.wording import show_number


class SyntheticLoadKeys(Keys):
    """A household that is made up, for a home without measurements."""

    usual: ClassVar[Sequence[str]] = ("yearly",)

    yearly = Number(
        REQUIRED,
        "kWh",
        "What a synthetic household uses in each calendar year, instead of a file.",
        minimum=0,
    )
    seed = Whole(0, "Which synthetic household it is. Another number gives another one.")
    peak_month = Whole(1, "The month in which a synthetic household uses the most.", minimum=1, maximum=12)


class LoadKeys(SeriesKeys, SyntheticLoadKeys):
    """A load is measured or synthetic."""

    source = Alternatives(("file", *SeriesKeys.declared), ("yearly", *SyntheticLoadKeys.declared))


_MEASURED = Recipe(declared=SeriesKeys)
_SYNTHETIC = Recipe(declared=SyntheticLoadKeys)


def _synthetic(keys: SyntheticLoadKeys, context: Context) -> Staircase:
    """The power through all the calendar years that the run touches."""
    check_yearly(keys.table, keys.yearly, context)
    timezone = require_local_time(context, keys.table.place("yearly"), "a synthetic load")
    first, last = local_dates(context.clock, timezone)
    years = []
    for year in range(first.year, last.year + 1):
        shape = synthetic_year(year, timezone, keys.seed, keys.peak_month)
        years.append(shape * keys.yearly / (shape.sum() * INTERVAL / 3600))
    power = np.concatenate(years)
    assert context.clock.origin is not None
    begin = new_year(first.year, timezone) - context.clock.origin.timestamp()
    context.notes.append(f"load: synthetic, {show_number(keys.yearly)} kWh a year, seed {keys.seed}")
    return Staircase(begin + INTERVAL * np.arange(len(power) + 1.0), power)


def _of_one_kind(table: Table) -> Table:
    """The keys of the one kind of load that the table describes."""
    keys = LoadKeys.checked(table)
    if "file" not in keys and "yearly" not in keys:
        raise keys.error("file", 'give either a file, or yearly = "4500 kWh" for a synthetic household')
    return keys.table


def _make(table: Table, context: Context) -> Block:
    table = _of_one_kind(table)
    if "file" in table:
        power, _ = staircase(_MEASURED.check(table, context), context, "kW")
        check_sign(table, power, "load", context)
        check_size(table, power, "load", context)
    else:
        power = _synthetic(SyntheticLoadKeys(_SYNTHETIC.check(table, context)), context)
    return series_block("Household load.", {"power": Channel("kW", "power consumed", (power,))})


def _data(table: Table, context: Context) -> list[Recording]:
    table = _of_one_kind(table)
    return [recording(table, context, power=True)] if "file" in table else []


def _join(component: Component, site: SiteBlocks) -> SiteDevice:
    site.place(component)
    power = component.port("power")
    return SiteDevice(component, CONSUMER, power, signals={"power": power})


LOAD = BlockType(
    "Household `power`, from a file or synthetic.",
    _make,
    {"measured": _MEASURED, "synthetic": _SYNTHETIC},
    _data,
    may_start_early=True,
)
LOAD_DEVICE = DeviceType(CONSUMER, _join, example="load", starter={"yearly": "4500 kWh"}, site_keys=LoadKeys)
