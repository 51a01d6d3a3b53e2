"""The span and step of a run, as exact fractions of a second."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction


@dataclass(frozen=True)
class Clock:
    """Times are those that the FMUs see. In a calendar run they count from `origin`, usually its start."""

    start: Fraction
    stop: Fraction
    step: Fraction
    origin: datetime | None = None  # in UTC
    timezone: tzinfo | None = None

    @property
    def steps(self) -> int:
        """The last step is shorter if the step does not divide the span."""
        return -((self.start - self.stop) // self.step)

    def show(self, time: float | Fraction) -> str:
        if self.origin is None:
            return f"{float(time):.12g} s"
        return show_moment(self.origin + timedelta(seconds=float(time)), self.timezone)


def show_moment(moment: datetime, timezone: tzinfo | None) -> str:
    return moment.astimezone(timezone or UTC).isoformat(sep=" ")


def show_duration(seconds: float | Fraction) -> str:
    if seconds > 7200 and seconds % 3600 == 1800:
        return f"{float(seconds) / 3600:g} h"
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= size and seconds % size == 0:
            return f"{seconds // size:.0f} {unit}"
    return f"{float(seconds):.9g} s"
