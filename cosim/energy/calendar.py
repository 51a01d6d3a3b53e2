"""Spans of time as people write them: hours of the day on some weekdays, or a date and a duration."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cosim.clock import Clock
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.scenario.times import read_instant, require_local_time, seconds_between
from fmus.arithmetic import DAY
from fmus.declaration import Array, Staircase
from fmus.errors import quoted

RECURRING_KEYS, DATED_KEYS = ("hours", "weekdays", "months"), ("start", "stop", "duration")
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MARGIN = 8  # days listed beyond each end of the run, so that a week's next span is always among them


class Span(NamedTuple):
    start: float  # in the run's time
    stop: float
    place: str  # where the user wrote it
    amount: float = 0.0  # that is spread evenly over it


def _parts(period: Table, key: str) -> list[str]:
    parts = [part.strip().lower() for item in period.items(key, object, "") for part in str(item).split(",")]
    if key in period and not parts:
        raise period.error(key, "the list is empty; leave the key out to mean all")
    return [re.sub(r"\s*[-\u2013]\s*", "-", part) for part in parts]


def minutes_of(period: Table) -> list[tuple[int, int]]:
    spans = []
    for part in _parts(period, "hours") or ["0-24"]:
        found = re.fullmatch(r"(\d\d?)(?::([0-5]\d))?-(\d\d?)(?::([0-5]\d))?", part)
        start, end = (60 * int(found[i]) + int(found[i + 1] or 0) for i in (1, 3)) if found else (0, 0)
        if start == end or max(start, end) > 24 * 60:
            raise period.error("hours", f'{quoted(part)} is not a span of hours such as "16:00-20:00"')
        spans.append((start, end))
    return spans


def chosen(period: Table, key: str) -> list[int]:
    """Positions of the weekdays or months, from 0. Weekdays are named, as their numbering varies."""
    names, positions = _DAYS if key == "weekdays" else _MONTHS, []
    for part in _parts(period, key):
        ends = [
            next(
                (
                    i
                    for i, n in enumerate(names)
                    if (len(word) > 2 and n.startswith(word)) or (key != "weekdays" and word == str(i + 1))
                ),
                -1,
            )
            for word in part.split("-")
        ]
        if -1 in ends or len(ends) > 2:
            listing, example = ", ".join(name[:3] for name in names), f"{names[0][:3]}-{names[4][:3]}"
            raise period.error(
                key,
                f'{quoted(part)} is unknown; use {listing}, or a range such as "{example}"',
            )
        positions += [(ends[0] + i) % len(names) for i in range((ends[-1] - ends[0]) % len(names) + 1)]
    return positions or list(range(len(names)))


def spans_of(table: Table, context: Context, what: str, amount: float = 0.0) -> list[Span]:
    """Those that a table stands for, around the run. One past midnight is of the day that it starts."""
    if any(key in table for key in DATED_KEYS):
        for key in filter(table.__contains__, RECURRING_KEYS):
            raise table.error(key, "give either hours that recur, or a start and a duration")
        return [Span(*dated(table, context), str(table.origin), amount)]
    if "hours" not in table:
        raise table.error(
            "hours", 'this key is required; write it like "08:00-17:00", or give a start and a duration'
        )
    zone, clock = require_local_time(context, table.place("hours"), what), context.clock
    assert clock.origin is not None
    origin, weekdays, months = clock.origin.timestamp(), chosen(table, "weekdays"), chosen(table, "months")
    first, last = (datetime.fromtimestamp(origin + float(t), zone).date() for t in (clock.start, clock.stop))
    days = (first + timedelta(n) for n in range(-_MARGIN, (last - first).days + _MARGIN + 1))
    spans, minutes, place = [], minutes_of(table), str(table.origin)
    for midnight in (datetime.combine(day, time(), zone) for day in days):
        for begin, end in minutes if midnight.weekday() in weekdays and midnight.month - 1 in months else ():
            ends = (begin, end + 24 * 60 * (end < begin))
            start, stop = ((midnight + timedelta(minutes=m)).timestamp() - origin for m in ends)
            # One that begins in an hour which the clocks skip keeps its length.
            spans.append(Span(start, stop if stop > start else start + 60 * (ends[1] - begin), place, amount))
    return spans


def dated(table: Table, context: Context) -> tuple[float, float]:
    def seconds(key: str) -> float:
        table.get(key)
        instant = read_instant(table, key, context.timezone)
        if not isinstance(instant, datetime):
            return float(instant or 0)
        if context.clock.origin is None:
            raise table.error(key, 'this run has no dates; give a time such as "2 h"')
        return float(seconds_between(context.clock.origin, instant))

    if ("stop" in table) == ("duration" in table):
        raise table.error("duration", 'give either a duration, such as "6 h", or a stop')
    start = seconds("start")
    stop = seconds("stop") if "stop" in table else start + float(table.duration("duration") or 0)
    if stop <= start:
        raise table.error("stop", "it must be after the start")
    return start, stop


@lru_cache(maxsize=4)
def month_starts(clock: Clock, zone: tzinfo) -> Mapping[str, float]:
    """In the run's time, from the January before the run to the second after it."""
    assert clock.origin is not None
    origin = clock.origin.timestamp()
    first, last = (
        datetime.fromtimestamp(origin + float(time), zone).year for time in (clock.start, clock.stop)
    )
    starts = (datetime(n // 12, 1 + n % 12, 1, tzinfo=zone) for n in range(12 * first, 12 * (last + 2) + 1))
    return {f"{start:%Y-%m}": start.timestamp() - origin for start in starts}


def in_order(spans: Sequence[Span], clock: Clock, what: str) -> list[Span]:
    """Refuses spans that overlap."""
    ordered = sorted(spans)
    for earlier, later in pairwise(ordered):
        if later.start < earlier.stop:
            problem = (
                f"this {what} starts at {clock.show(later.start)}, before that of {earlier.place} has ended"
            )
            raise InputError(later.place, f"{problem}; change one of them")
    return ordered


def staircase_of(starts: Sequence[float] | Array, values: Sequence[float] | Array, clock: Clock) -> Staircase:
    """Each value holds from its start on. The first of `values` is one more, for the time before."""
    edges = np.concatenate(
        [[min([clock.start, *starts[:1]]) - DAY], starts, [max([clock.stop, *starts[-1:]]) + DAY]]
    )
    kept = np.diff(edges := edges.astype(float)) > 0
    return Staircase(np.append(edges[:-1][kept], edges[-1]), np.array(values, float)[kept])


def spread(spans: Sequence[Span], rates: Sequence[float], clock: Clock) -> Staircase:
    """The sum of the rates of the spans that last at each time."""
    edges = np.unique([end for span in spans for end in span[:2]])
    total = np.zeros(len(edges) + 1)
    for span, rate in zip(spans, rates, strict=True):
        first, last = np.searchsorted(edges, span[:2])
        total[first + 1 : last + 1] += rate
    return staircase_of(edges, total, clock)
