"""The limits of a site's connection, and the `limits` block type for those that vary in time."""

import re

import numpy as np

from cosim.energy.site.keys import GridLimitKeys
from cosim.energy.tariff.timetable import Timetable, changes_in, overlaid
from cosim.energy.tariff.weeks import holding
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.series import recording, staircase
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Table
from cosim.series.recording import Recording
from fmus.arithmetic import UNLIMITED
from fmus.block import Block
from fmus.declaration import Staircase
from fmus.signals.series import Channel, series_block
from fmus.wording import show_number

PORTS = {"import_limit": "most_import", "export_limit": "most_export"}  # of each key, where it varies
_RECIPE = Recipe(declared=GridLimitKeys)


def in_kilowatts(limits: Table, pv_rating: float | None) -> Table:
    """The limits and their periods with a power in place of each share of the PV's rating."""
    for key in PORTS:
        if not re.search(r"%|percent", str(limits.get(key, ""))) or isinstance(limits.get(key), Table):
            continue
        if pv_rating is None or (pv_rating == 0 and key == "import_limit"):
            advice = "give each array its rating, or write this limit as a power"
            raise limits.error(key, f"a share needs the rating of the site's PV; {advice}")
        share = limits.number(key, "1", lowest=0)
        limits = limits.with_replaced(key, f"{share * pv_rating:.12g} kW")
    periods = [in_kilowatts(period.table, pv_rating) for period in GridLimitKeys(limits).periods]
    return limits.with_replaced("periods", periods) if periods else limits


def varying_in(limits: Table) -> list[str]:
    """The keys of those limits that are a series, or that a period changes."""
    periods = GridLimitKeys(limits).periods
    for period in periods:
        if not period.table.only(PORTS):
            raise period.error("export_limit", "a period needs this key, or import_limit")
    return [
        key
        for key in PORTS
        if isinstance(limits.get(key, None), Table) or any(key in period for period in periods)
    ]


def _make(table: Table, context: Context) -> Block:
    keys = GridLimitKeys(_RECIPE.check(table, context))
    channels = {}
    for key, port in PORTS.items():
        steps = _strictest_in_each_step(_over_the_run(keys, key, context), context)
        doc = f"{key.replace('_', ' ')} in this step; {show_number(UNLIMITED, grouped=False)} for none"
        channels[port] = Channel("kW", doc, (steps,), recorded=key in varying_in(table), sampled=True)
    return series_block("The limits of a connection.", channels)


def _over_the_run(keys: GridLimitKeys, key: str, context: Context) -> Staircase:
    times = Timetable(keys, context, "a limit by the time of day")
    given = keys.table.get(key, None)
    if isinstance(given, Table):
        usual, _ = staircase(SeriesKeys.checked(given).table, context, "kW")
        if usual.values.min() < 0:
            raise keys.error(key, "this series has values below 0; a limit is a size, so add scale = -1")
    else:
        usual = times.flat(keys.table.number(key, "kW", UNLIMITED, lowest=0))
    special = [
        period.table.number(key, "kW", lowest=0) if key in period else np.inf for period in keys.periods
    ]
    return overlaid(usual, times.weekly(np.array([np.inf, *special])[holding(keys.periods, key)]))


def _strictest_in_each_step(limit: Staircase, context: Context) -> Staircase:
    """A limit that begins or ends within a step holds for all of it, so that it is never passed."""
    start, step = float(context.clock.start), float(context.step)
    in_steps = np.round((limit.edges - start) / step, 9)
    bounds = np.union1d(np.floor(in_steps), np.ceil(in_steps))
    edges = np.union1d(bounds, in_steps)
    pieces = np.searchsorted(in_steps, edges[:-1], "right") - 1
    values = limit.values[pieces.clip(0, len(limit.values) - 1)]
    return Staircase(start + step * bounds, np.minimum.reduceat(values, np.searchsorted(edges, bounds[:-1])))


def _data(table: Table, context: Context) -> list[Recording]:
    given = [table.get(key, None) for key in PORTS]
    return [recording(SeriesKeys.checked(each).table, context) for each in given if isinstance(each, Table)]


LIMITS = BlockType(
    "Limits on a connection's imports and exports that vary in time: `most_import` and `most_export`.",
    _make,
    {"": _RECIPE},
    _data,
    may_start_early=True,
    switches=lambda table, context: changes_in(_data(table, context), context.clock),
)
