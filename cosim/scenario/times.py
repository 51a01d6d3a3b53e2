"""The times under [simulation]."""

import math
import re
import zoneinfo
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from fractions import Fraction

from cosim.clock import Clock, show_duration, show_moment, show_time
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.simulation_keys import SimulationKeys
from cosim.scenario.table import Table, arguments_table
from cosim.series.recording import Recording
from fmus.errors import choose_from, in_own_case, quoted

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS = range(1900, 2200)
_MINUTE = 60  # seconds, below which no default step is shortened
_DEFAULT_STEPS = 500  # where only an FMU's or SSP's stop time is known


def read_timezone(table: Table) -> tzinfo | None:
    """The zone that a table's key `timezone` names, if it has that key."""
    name = table.text("timezone", None)
    if name is None:
        return None
    if fixed := re.fullmatch(r"([-+])(0\d|1[0-4]):([0-5]\d)", name):
        return timezone(int(fixed[1] + "1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3])), name)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        zones = sorted(zoneinfo.available_timezones())
        own = in_own_case(name, zones)
        if own != name:
            return zoneinfo.ZoneInfo(own)
        advice = choose_from(name, zones)
        advice = advice if advice.startswith("did") else 'write it like "Europe/Berlin" or "+01:00"'
        raise table.error("timezone", f"{quoted(name)} is not a time zone; {advice}") from None


def require_local_time(context: Context, place: object, what: str) -> tzinfo:
    """The run's zone, for something that goes by the clock on the wall."""
    if context.clock.origin is None:
        advice = "give simulation.start as a date, such as start = 2025-01-01"
        raise InputError(place, f"{what} needs dates; {advice}")
    if context.timezone is None:
        advice = 'add timezone = "Europe/Berlin" or the like under [simulation]'
        raise InputError(place, f"{what} needs local time; {advice}")
    return context.timezone


def read_instant(table: Table, key: str, zone: tzinfo | None) -> datetime | Fraction | None:
    """A date in UTC, or a number of seconds."""
    value = table.get(key, None)
    if isinstance(value, str) and re.match(r"\s*\d{4}-\d\d", value):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            raise table.error(key, f"{quoted(value)} is not a date such as 2025-01-31T06:00:00") from None
    if not isinstance(value, date):
        return table.duration(key, positive=False)
    moment = value if isinstance(value, datetime) else datetime.combine(value, time())
    if moment.year not in _YEARS:
        raise table.error(key, f"the year must be from {_YEARS[0]} to {_YEARS[-1]}")
    if moment.tzinfo:
        return moment.astimezone(UTC)
    if zone is None:
        raise table.error(key, 'a local time needs its zone; add timezone = "Europe/Berlin" or the like')
    first, second = (moment.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    if first != second:
        what = "occurs twice" if first < second else "does not exist"
        advice = f"give it with a UTC offset, as {second.astimezone(zone).isoformat()}"
        raise table.error(key, f"{moment} {what} in {zone}, as the clocks change; {advice}")
    return first


def seconds_between(earlier: datetime, later: datetime) -> Fraction:
    """Exact to the microsecond."""
    return Fraction((later - earlier) // timedelta(microseconds=1), 10**6)


def run_time(table: Table, key: str, clock: Clock) -> Fraction | None:
    """The run's time at a date, or at a time such as "30 d"."""
    instant = read_instant(table, key, clock.timezone)
    if not isinstance(instant, datetime):
        return instant
    if clock.origin is None:
        raise table.error(key, 'this run has no dates; give a time such as "2.5 s"')
    return seconds_between(clock.origin, instant)


def elapsed_until(key: str, given: object, clock: Clock) -> Fraction:
    """The run's time at a date or a time after its start, which the user gave as the argument `key`."""
    table = arguments_table(**{key: given})
    instant = run_time(table, key, clock)
    if instant is None or instant <= clock.start:
        raise table.error(key, f"it must be after the start, {clock.show(clock.start)}")
    return instant


def _tidy(seconds: float) -> Fraction:
    """The decimal that a float from a file stands for."""
    return Fraction(f"{seconds:.12g}")


def read_clock(
    table: Table, context: Context, data: Sequence[Recording], experiment: Mapping[str, str]
) -> Clock:
    """The clock of [simulation]. What that leaves out comes from the data, or else from an FMU's default
    `experiment`."""
    suggested = {} if data else _suggested(experiment)
    given_start, given_stop = (read_instant(table, key, context.timezone) for key in ("start", "stop"))
    has_dates = isinstance(given_stop, datetime) or any(series.is_calendar for series in data)
    if has_dates or isinstance(given_start, datetime):
        first = _first_date(table, given_start, data)
        origin = context.origin or first
        start = seconds_between(origin, first)
    else:
        origin = None
        start = _first_time(data, suggested) if given_start is None else given_start

    if isinstance(given_stop, datetime):
        stop = seconds_between(origin or _EPOCH, given_stop)
    elif given_stop is None:
        stop = _last_time(table, data, suggested, Clock(start, start, Fraction(1), origin, context.timezone))
    else:
        stop = given_stop
    if stop <= start:
        problem = "it must be after the start"
        if "start" not in table and "startTime" in suggested:
            problem += f", which the FMU puts at {show_time(start)}"
        raise table.error("stop", problem)
    if origin and stop > (_YEARS[-1] - origin.year + 1) * 366 * 86400:
        raise table.error("stop", f"a run with dates must end by the year {_YEARS[-1]}")

    step = SimulationKeys(table).step or _usual_step(table, data, suggested, stop - start)
    return Clock(start, stop, step, origin, context.timezone)


def shorten_step(context: Context, switches: Callable[[], Sequence[float]]) -> None:
    """Divides the step of the context's clock until blocks switch only between steps, to the minute.

    `switches` gives those times. It is asked again after a change, as they may depend on the step."""
    usual = context.clock.step
    while context.clock.step > _MINUTE:
        clock = context.clock
        start, stop = float(clock.start), float(clock.stop)
        seconds = {_MINUTE * round((time - start) / _MINUTE) for time in switches() if start < time < stop}
        step = Fraction(math.gcd(clock.step.numerator, *(each * clock.step.denominator for each in seconds)))
        step = max(step / clock.step.denominator, Fraction(_MINUTE))
        if step == clock.step:
            break
        context.clock = replace(clock, step=step)
    if context.clock.step != usual:
        steps = f"{show_duration(context.clock.step)} and not the data's {show_duration(usual)}"
        context.notes.append(f"simulation: the step is {steps}, as the scenario has times in between")


def _suggested(experiment: Mapping[str, str]) -> dict[str, Fraction]:
    """The numbers of a default experiment that can be read."""
    suggested = {}
    for key, text in experiment.items():
        with suppress(ValueError, OverflowError):
            suggested[key] = _tidy(float(text))
    return suggested


def _first_date(table: Table, given: datetime | Fraction | None, data: Sequence[Recording]) -> datetime:
    """The start of a run that has dates: as given, or where all the data has begun."""
    if isinstance(given, datetime):
        return given
    beginnings = [series.edges[0] for series in data if series.is_calendar]
    if given is not None or not beginnings:
        raise table.error("start", "the run has dates, so give a date here, such as start = 2025-01-01")
    return datetime.fromtimestamp(max(beginnings), UTC)


def _first_time(data: Sequence[Recording], suggested: Mapping[str, Fraction]) -> Fraction:
    """The start of a run without dates, where none is given."""
    beginnings = (_tidy(series.edges[0]) for series in data)
    return suggested.get("startTime", max(beginnings, default=Fraction(0)))


def _last_time(
    table: Table, data: Sequence[Recording], suggested: Mapping[str, Fraction], begun: Clock
) -> Fraction:
    """The stop where none is given: where the first of the data ends. `begun` has the start and its date."""
    origin, zone = begun.origin, begun.timezone
    ends = [
        seconds_between(origin or _EPOCH, datetime.fromtimestamp(series.edges[-1], UTC))
        if series.is_calendar
        else _tidy(series.edges[-1])
        for series in data
    ]
    stop = min(ends, default=suggested.get("stopTime"))
    if stop is None:
        problem = 'this key is required, as no data sets the span; write stop = "10 s" or a date'
        raise table.error("stop", problem)
    if stop <= begun.start and data:
        spans = "; ".join(f"{s.name} covers {s.show(0, zone)} to {s.show(-1, zone)}" for s in data)
        begins = show_moment(origin, zone) if origin else show_time(begun.start)
        raise InputError(table.origin, f"the data does not all cover any time from {begins} on: {spans}")
    return stop


def _usual_step(
    table: Table, data: Sequence[Recording], suggested: Mapping[str, Fraction], length: Fraction
) -> Fraction:
    """The step where none is given: the shortest of the data's, or else the FMU's."""
    intervals = [Fraction(f"{series.interval:.6g}") for series in data]
    step = min(intervals, default=suggested.get("stepSize", Fraction(0)))
    if step > 0:
        return step
    if "stopTime" in suggested:
        return length / _DEFAULT_STEPS
    raise table.error("step", 'this key is required; write it like step = "10 ms" or "15 min"')
