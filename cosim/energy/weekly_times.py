"""The times of the week that a period, a trip or a timer stands for."""

import numpy as np

from cosim.energy.calendar import MINUTES_A_DAY, minutes_of, months_of, weekdays_of
from cosim.energy.calendar_keys import DatedKeys, RecurringKeys
from cosim.energy.devices.timer import OFF_PEAK
from cosim.energy.site.keys import LimitPeriodKeys
from cosim.energy.tariff.keys import DemandWindowKeys, TariffPeriodKeys
from cosim.energy.tariff.weeks import covered
from cosim.scenario.keys import Keys
from cosim.scenario.table import Table
from cosim.simulation.application import WeeklyTimes

_WEEK = 7 * MINUTES_A_DAY
_PERIODS = (TariffPeriodKeys, DemandWindowKeys, LimitPeriodKeys)


def weekly_times_of(keys: Keys) -> list[WeeklyTimes]:
    """Returns the times of a table that recurs. One with dates, or a timer that follows prices, has none."""
    table = keys.table
    recurring = table.only(RecurringKeys.declared)
    is_dated = isinstance(keys, DatedKeys) and bool(table.only(DatedKeys.declared))
    if not isinstance(keys, RecurringKeys) or not recurring or is_dated:
        return []
    if isinstance(keys, _PERIODS):
        return [_by_calendar_day(recurring)]
    tables = {"": recurring}
    if "timer" in keys.declared and "timer" in table:  # beside the hours in which a device may run
        tables["timer"] = Table({"hours": table.get("timer")}, table.origin)
    return [
        _by_day_of_start(times)._replace(key=key)
        for key, times in tables.items()
        if str(times.get("hours", "")).strip().lower() != OFF_PEAK
    ]


def _by_calendar_day(table: Table) -> WeeklyTimes:
    """Returns a period's times. After midnight it holds only if that day is among its weekdays too."""
    months = months_of(table)
    holds = covered(table, 1)[months[0]].ravel()
    changes = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    return WeeklyTimes([(start, end) for start, end in changes.reshape(-1, 2).tolist()], months)


def _by_day_of_start(table: Table) -> WeeklyTimes:
    """Returns the times of spans that each belong to the day on which they start."""
    spans = []
    for day in weekdays_of(table):
        for begin, end in minutes_of(table):
            start = day * MINUTES_A_DAY + begin
            stop = start + (end - begin if begin < end else end - begin + MINUTES_A_DAY)
            spans.append((start, min(stop, _WEEK)))
            if stop > _WEEK:
                spans.append((0, stop - _WEEK))
    return WeeklyTimes(sorted(spans), months_of(table))
