"""When each operation of a plan is due, as master/loop.c works it out."""

from typing import Any, NamedTuple

import numpy as np

from cosim.master.plan import Plan


class Tick(NamedTuple):
    """One period's timer during an interval. Each field is a number, a symbol, or an array by interval."""

    since: Any  # the start of the period's present span, in seconds
    size: Any  # of that span, in seconds
    length: Any  # of that span, in ticks
    weight: Any  # the interval's length, in ticks
    begins: Any  # whether the interval is the span's first
    ends: Any  # whether it is the last


def timetable(plan: Plan) -> dict[int, Tick]:
    """Returns the timers by period, with an entry for each interval. Period 0 is the interval itself."""
    grids = (np.arange(0, plan.stop, period) for period in plan.periods)
    edges = np.unique(np.concatenate([[*plan.stops, plan.stop], *grids]))
    first, last = edges[:-1], edges[1:]

    def timer(since: np.ndarray, until: np.ndarray) -> Tick:
        begin, end = ((plan.first + ticks) / plan.ticks_per_second for ticks in (since, until))
        return Tick(begin, end - begin, until - since, last - first, since == first, until == last)

    timers = {0: timer(first, last)}
    for period in sorted({operation.period for operation in plan.operations} - {0}):
        since = first - first % period
        timers[period] = timer(since, np.minimum(since + period, plan.stop))
    return timers
