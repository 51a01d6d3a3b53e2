"""When each operation of a plan is due, as master/loop.c works it out."""

from typing import Any, NamedTuple

import numpy as np

from cosim.master.plan import Plan


class Tick(NamedTuple):
    """One period's timer during an interval. `length` and `weight` are in ticks, and times in seconds."""

    since: Any
    size: Any
    length: Any
    weight: Any
    begins: Any
    ends: Any


def timetable(plan: Plan) -> dict[int, Tick]:
    """By period, with an entry for each interval of the run. Period 0 is the interval itself."""
    grids = (np.arange(0, plan.stop, period) for period in plan.periods)
    edges = np.unique(np.concatenate([[*plan.stops, plan.stop], *grids]))
    first, last = edges[:-1], edges[1:]

    def timer(since: np.ndarray, until: np.ndarray) -> Tick:
        begin, end = ((plan.first + ticks) / plan.ticks_per_second for ticks in (since, until))
        return Tick(begin, end - begin, until - since, last - first, since == first, until == last)

    periods = sorted({operation.period for operation in plan.operations} - {0})
    return {0: timer(first, last)} | {
        p: timer(first - first % p, np.minimum(first - first % p + p, plan.stop)) for p in periods
    }
