"""The keys that name spans of time: hours of the day on some weekdays, or a date and a duration."""

from collections.abc import Sequence
from typing import ClassVar

from cosim.scenario.keys import LIST, MOMENT, QUANTITY, TEXT, Duration, Keys, Mixed


class RecurringKeys(Keys):
    """Times that come round every day, week or year, in local time."""

    hours = Mixed(None, [TEXT, LIST], 'The times of day, as "16:00-20:00" or several such spans.')
    weekdays = Mixed(None, [TEXT, LIST], 'The days of the week, as "mon-fri" or "sat, sun".', otherwise="all")
    months = Mixed(
        None, [TEXT, LIST, QUANTITY], 'The months, as "jun-aug" or by their numbers.', otherwise="all"
    )


class DatedKeys(Keys):
    """One span of time."""

    start = Mixed(
        None, [MOMENT], 'When it begins, as "2025-02-03 18:00" or as a time since the start of the run.'
    )
    stop = Mixed(None, [MOMENT], "When it ends, unless its duration is given.")
    duration = Duration(None, "How long it lasts, unless its stop is given.", typed_in="h")


class SpanKeys(DatedKeys, RecurringKeys):
    """Either times that recur, or one span of time."""

    usual: ClassVar[Sequence[str]] = ("start", "duration")
