"""Lays a tariff's weeks and months over a run, in local time."""

import re
from datetime import date, datetime, tzinfo
from functools import lru_cache

import numpy as np

from cosim.clock import wall_clock
from cosim.energy.calendar import month_starts, months_of
from cosim.energy.tariff.rate import Week
from cosim.scenario.context import Context
from cosim.scenario.table import Table
from cosim.scenario.times import require_local_time
from fmus.declaration import Array, Staircase
from fmus.errors import quoted

_SUNDAY = 6


@lru_cache(maxsize=2)
def _places(
    first: int, cell: int, count: int, zone: tzinfo, holidays: frozenset[str], parts: int
) -> np.ndarray:
    """Where each time on a grid is in a flattened `Week` whose days have so many parts."""
    day, minute = np.divmod(wall_clock(first + cell * np.arange(count), zone) // 60, 24 * 60)
    days = np.arange(day.min(), day.max() + 1)  # since 1 January 1970, a Thursday
    dates, weekdays = days.astype("datetime64[D]"), (days + 3) % 7
    if holidays:
        weekdays[[bool({text, text[5:]} & holidays) for text in map(str, dates)]] = _SUNDAY
    months = dates.astype("datetime64[M]").astype(int) % 12
    return (7 * months + weekdays)[day - days[0]] * parts + minute * parts // (24 * 60)


def _holidays(table: Table) -> set[str]:
    """As "2025-12-25", or "12-25" for every year."""
    found = set()
    for day in table.items("holidays", object, ""):
        text = str(day).strip() if isinstance(day, str | date) else ""
        try:
            dated = date.fromisoformat(f"2024-{text}" if re.fullmatch(r"\d\d-\d\d", text) else text)
        except ValueError:
            problem = f'{quoted(day)} is not a date such as 2025-11-27, or a month and day such as "12-25"'
            raise table.error("holidays", problem) from None
        found.add(text if len(text) == 5 else dated.isoformat())
    return found


class Timetable:
    def __init__(self, table: Table, context: Context) -> None:
        self._table, self._context, self._holidays = table, context, _holidays(table)
        self.span = np.array([context.clock.start, context.clock.stop], float)

    def flat(self, value: float) -> Staircase:
        return Staircase(self.span, np.array([value], float))

    def weekly(self, week: Week) -> Staircase:
        """Local time is looked up on a grid in UTC, so days of 23 and 25 hours need no special case."""
        if (week == week.flat[0]).all():
            return self.flat(week.flat[0])
        key = next((key for key in ("periods", "demand", "urdb") if key in self._table), "periods")
        zone = require_local_time(self._context, self._table.place(key), "a time-of-use tariff")
        assert self._context.clock.origin is not None
        origin, cell = self._context.clock.origin.timestamp(), min(86400 // week.shape[2], 900)
        first = int((origin + self.span[0]) // cell * cell)
        grid = np.arange(first, origin + self.span[1], cell)
        places = _places(first, cell, len(grid), zone, frozenset(self._holidays), week.shape[2])
        values = week.astype(float).ravel()[places]
        changes = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        edges = np.append(np.maximum(grid[changes] - origin, self.span[0]), self.span[1])
        return Staircase(edges, values[changes])

    def months(self, key: str) -> Array:
        """Their edges, from the January before the run to the second after it. `key` is what needs them."""
        zone = require_local_time(self._context, self._table.place(key), key)
        return np.array(list(month_starts(self._context.clock, zone).values()))

    def years(self, key: str, last: int | None) -> Array:
        """For each of those months, the end of its year. That ends with the month `true_up`, or `last` from
        0, or else with the twelfth of the run."""
        edges, clock = self.months(key), self._context.clock
        if "true_up" in self._table:
            last, *others = months_of(self._table, "true_up")
            if others:
                raise self._table.error("true_up", 'give one month, such as "mar"')
        elif last is None:
            assert clock.origin is not None
            last = (
                datetime.fromtimestamp(clock.origin.timestamp() + self.span[0], self._context.timezone).month
                - 2
            )
        number = np.arange(len(edges) - 1)
        return edges[np.minimum(number + (last - number) % 12 + 1, len(edges) - 1)]
