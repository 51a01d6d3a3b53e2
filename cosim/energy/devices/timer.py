"""The timers of cars, heaters and appliances: by the clock, or on the tariff's cheap window."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from cosim.clock import wall_clock
from cosim.energy.calendar import covered, spans_of, staircase_of
from cosim.energy.calendar_keys import RecurringKeys
from cosim.energy.components import Component, Outputs, SiteBlocks
from cosim.scenario.catalog import BlockType, Recipe
from cosim.scenario.context import Context
from cosim.scenario.keys import LIST, TEXT, Mixed
from cosim.scenario.table import Table
from fmus.arithmetic import DAY, HOUR
from fmus.block import Block, summary
from fmus.declaration import Array
from fmus.energy.devices.off_peak import CHEAP_BAND, CHEAP_HOURS, OffPeakTimer
from fmus.signals.series import Channel, series_block

OFF_PEAK = "off-peak"  # in place of a timer's hours
_ROUNDING = 1e-9  # of a price
_TIMER_RECIPE = Recipe(declared=RecurringKeys)
_OFF_PEAK_RECIPE = Recipe(OffPeakTimer)


class TimerKeys(RecurringKeys):
    """The timer of a car or a heater in a site."""

    rows = MappingProxyType({"timer": tuple(RecurringKeys.declared)})

    hours = Mixed(
        None,
        [TEXT, LIST],
        f'Its timer, as "00:30-05:30", several such spans, or "{OFF_PEAK}" for each day\'s cheapest times. '
        "Left alone it draws then, and at other times only what it must.",
        otherwise="always on",
    )


def add_timer(component: Component, site: SiteBlocks, times: Table, present: str | None = None) -> None:
    """Gives a device the timer that `times` has the `TimerKeys` of, unless that table is empty.

    `present` is the port that says when the device could draw at all."""
    if not times:
        return
    name = f"{component.name}_timer"
    if str(times.get("hours", "")).strip().lower() == OFF_PEAK:
        if days := list(times.without("hours")):
            raise times.error(days[0], f'"{OFF_PEAK}" runs every day; leave this out, or give times')
        buy = site.component("tariff", Outputs(("buy", "sell"))).port("buy")
        timer = site.add(name, times.only(()), "off_peak", buy=buy, present=present)
    else:
        timer = site.add(name, times, "timer")
    site.offer(component.name, timer=f"{timer}.on")


def _make_timer(table: Table, context: Context) -> Block:
    table = _TIMER_RECIPE.check(table, context)
    spans = spans_of(table.with_defaults(hours="00:00-24:00"), context, "a timer")
    on = covered(spans, context.clock)
    return series_block("A timer.", {"on": Channel("1", "share of the step for which it is on", (on,))})


def _make_off_peak(table: Table, context: Context) -> Block:
    """Prices are compared within a calendar day, as even a dynamic tariff's are known when that begins."""
    table = _OFF_PEAK_RECIPE.check(table, context)
    wiring = context.wiring
    clock = context.clock
    wanted = {"buy": (wiring.source("buy"), "1/kWh"), "present": (wiring.source("present"), "1")}
    signals = wiring.presimulate(wanted, before=DAY, after=DAY)
    starts = signals.edges[:-1]
    origin = clock.origin.timestamp() if clock.origin else 0
    days = wall_clock(origin + starts, clock.timezone) // DAY
    is_present = signals.values.get("present", np.ones(len(starts))) > 0
    prices = pd.Series(signals.staircase("buy").values)
    while_present = prices.where(is_present)
    # A car that comes home on a dear evening has had no choice that day, and waits for the next.
    by_day = while_present.groupby(days)
    has_choice = by_day.transform("max") > by_day.transform("min") + _ROUNDING
    ceilings = _ceilings(while_present.where(has_choice, prices), days, float(context.step) / HOUR)
    midnights = starts[1:][np.diff(days) > 0]
    return _OFF_PEAK_RECIPE.make(table, ceiling=staircase_of(midnights, ceilings.to_numpy(), clock))


def _ceilings(prices: pd.Series, days: Array, hours: float) -> pd.Series:
    """The highest price that is cheap on each day. `prices` are those of steps of so many hours."""
    by_day = prices.groupby(days)
    in_band = by_day.min() + CHEAP_BAND * (by_day.max() - by_day.min())
    hours_cheaper = (by_day.rank(method="min") - 1) * hours
    is_cheap = (hours_cheaper < CHEAP_HOURS) & (prices < by_day.transform("mean"))
    return prices.where(is_cheap).groupby(days).max().combine(in_band, np.fmax) + _ROUNDING


TIMER = BlockType(
    "When a timer is `on`, for the input `timer` of a car, a heater or an appliance.",
    _make_timer,
    {"": _TIMER_RECIPE},
    may_start_early=True,
)
OFF_PEAK_TIMER = BlockType(
    summary(OffPeakTimer), _make_off_peak, {"": _OFF_PEAK_RECIPE}, may_start_early=True
)
