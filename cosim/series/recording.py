"""One column of a file, as a staircase in time."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo

import numpy as np

from cosim.clock import Clock, show_duration, show_moment, show_time
from cosim.errors import InputError
from cosim.series.gaps import METHODS, filled, in_short_gaps
from cosim.series.values import Readings
from fmus.declaration import Array, Staircase
from fmus.errors import ParameterError
from fmus.units import conversion, parse_unit

SHORT_GAP = 3600  # seconds


def converted(values: Array, edges: Array, stated: str, wanted: str) -> Array:
    """Returns values in the `wanted` unit. An energy becomes its interval's mean power. Raises UnitError."""
    source, target = parse_unit(stated), parse_unit(wanted)
    if source.kind == "an energy" and target.kind == "a power":
        return values * source.factor / np.diff(edges) / target.factor
    factor, offset = conversion(source, target)
    return values if (factor, offset) == (1, 0) else values * factor + offset


@dataclass(frozen=True)
class Recording:
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, and is NaN where the file has no number."""

    source: Readings
    edges: Array
    values: Array
    rows: np.ndarray  # for each value its reading, or -1 in a gap between them
    interval: float  # the usual one
    unit: str | None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_register: bool = False  # the values are the rises of a meter that counts up
    jumps: tuple[tuple[int, float], ...] = ()  # readings at a repeated time, each with the value before

    @property
    def heading(self) -> str:
        """The name of the series in its file."""
        return self.source.heading

    @property
    def is_calendar(self) -> bool:
        """Whether its times are dates, in seconds since 1970, and not seconds of the run."""
        return self.source.times.is_calendar

    @property
    def is_energy(self) -> bool:
        """Whether the file shows that the values are energies, though it may state no unit."""
        return self.is_register or self.source.is_energy

    @property
    def name(self) -> str:
        """The series and its file, for a message."""
        return f'"{self.heading}" in {self.source.path.name}'

    def trimmed(self) -> "Recording":
        """Returns it without the empty rows at its ends."""
        is_kept = ~np.isnan(self.values) | np.isin(self.rows, list(self.source.unreadable))
        if not is_kept.any():
            raise ParameterError("column", f"{self.name} has no numbers")
        start = int(is_kept.argmax())
        stop = len(is_kept) - int(is_kept[::-1].argmax())
        empty = len(is_kept) - (stop - start)
        notes = self.notes
        if empty:
            notes += (f"empty rows at its ends left out ({empty})",)
        return replace(
            self,
            edges=self.edges[start : stop + 1],
            values=self.values[start:stop],
            rows=self.rows[start:stop],
            notes=notes,
        )

    def divided(self) -> "Recording":
        """Returns it with each gap cut into the usual intervals, so that it can be filled with a shape."""
        lengths = np.diff(self.edges)
        counts = np.where(self.rows < 0, np.rint(lengths / self.interval).clip(1, 100_000), 1).astype(int)
        within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        starts = np.repeat(self.edges[:-1], counts) + within * np.repeat(lengths / counts, counts)
        values, rows = np.repeat(self.values, counts), np.repeat(self.rows, counts)
        return replace(self, edges=np.append(starts, self.edges[-1]), values=values, rows=rows)

    def with_unit(self, unit: str | None) -> "Recording":
        """Returns the same numbers, taken to be in this unit."""
        return replace(self, unit=unit)

    def in_unit(self, unit: str) -> "Recording":
        """Returns it converted to a unit. Numbers without a unit are taken to be in that one."""
        return replace(self, values=converted(self.values, self.edges, self.unit or unit, unit), unit=unit)

    def edges_in(self, clock: Clock) -> Array:
        """Returns the edges in seconds of the run's time."""
        return self.edges - (clock.origin.timestamp() if self.is_calendar and clock.origin else 0)

    def staircase(self, clock: Clock, gaps: str | None, warnings: list[str]) -> Staircase:
        """Returns the part that the run needs, in the run's time.

        Without a method for `gaps`, only short ones are filled, which is added to `warnings`.
        """
        edges = self.edges_in(clock)
        start, stop = float(clock.start), float(clock.stop)
        slack = 1e-6 * self.interval
        if edges[0] > start + slack or edges[-1] < stop - slack:
            raise ParameterError(
                "file",
                f"{self.name} covers {self.show(0, clock.timezone)} to {self.show(-1, clock.timezone)}, "
                f"but the run is from {clock.show(start)} to {clock.show(stop)}; set simulation.start and "
                "simulation.stop within the data",
            )
        first = int(np.clip(np.searchsorted(edges, start + slack, "right") - 1, 0, len(self.values) - 1))
        last = max(first + 1, int(np.searchsorted(edges, stop - slack, "left")))
        values = self.values
        absent = np.isnan(values[first:last])
        if absent.any():
            values = filled(self.edges, values, gaps) if gaps else self._held_through_short_gaps(slack)
            missing = np.isnan(values[first:last])
            if missing.any():
                raise self._missing(first + int(missing.argmax()), clock.timezone)
            if not gaps:
                warnings.append(self._filling(first, absent, clock.timezone))
        edges = edges[first : last + 1].copy()
        edges[0] = min(edges[0], start)
        edges[-1] = max(edges[-1], stop)
        return Staircase(edges, values[first:last])

    def _held_through_short_gaps(self, slack: float) -> Array:
        longest = SHORT_GAP if self.is_calendar else 0
        is_short = in_short_gaps(self.edges, self.values, longest + slack)
        is_short &= ~np.isin(self.rows, list(self.source.unreadable))
        return np.where(is_short, filled(self.edges, self.values, "hold"), self.values)

    def strays(self) -> list[str]:
        """Returns a warning if a value dwarfs the rest, as a code for "missing" does."""
        sizes = np.fmax(np.abs(self.values), 0)  # a gap counts as zero
        largest = int(sizes.argmax())
        peak = sizes[largest]
        if peak < 50:
            return []
        sizes = sizes[sizes > 0]
        if len(sizes) < 20 or peak < 100 * np.quantile(sizes, 0.9):
            return []
        problem = f"{self.values[largest]:,.0f} {self.unit} is over 100 times the usual peaks"
        return [f"{self.source.place(self.rows[largest])}: {problem}; if it is a fault, empty the cell"]

    def show(self, edge: int, timezone: tzinfo | None) -> str:
        """Returns the time of an edge, for a message."""
        if self.is_calendar:
            return show_moment(datetime.fromtimestamp(self.edges[edge], UTC), timezone)
        return show_time(self.edges[edge])

    def _filling(self, first: int, absent: np.ndarray, timezone: tzinfo | None) -> str:
        """Returns the warning that short gaps were filled. Raises ParameterError if there are too many."""
        lengths = np.diff(self.edges[first : first + len(absent) + 1])
        share = lengths[absent].sum() / lengths.sum()
        if share > 0.25 and absent.sum() > 5:
            advice = 'add gaps = "hold" if readings were lost, or "zero" if it leaves out those that are zero'
            raise ParameterError("gaps", f"{self.name} lacks {share:.0%} of the run; {advice}")
        count = (np.diff(absent.astype(int), prepend=0) > 0).sum()
        gaps = "1 short gap" if count == 1 else f"{count} short gaps"
        since = self.show(first + int(absent.argmax()), timezone)
        what = f"{gaps}, {show_duration(lengths[absent].sum())} in all, from {since} on"
        return f"{self.name}: the value before is held through {what}"

    def _missing(self, index: int, timezone: tzinfo | None) -> InputError:
        """Returns the error for a value that the run needs, and that could not be filled in."""
        methods = ", ".join(f'"{method}"' for method in METHODS)
        advice = f"correct the file, or fill what is missing with gaps = {methods}"
        row = int(self.rows[index])
        if row in self.source.unreadable:
            problem = f'"{self.source.unreadable[row]}" under "{self.heading}" is no number'
            if re.match(r"[^#]*\d", self.source.unreadable[row]):  # filling would throw a reading away
                advice = "write such cells as plain numbers, with any minus sign in front"
            return InputError(self.source.place(row), f"{problem}; {advice}")
        end = index + int(np.append(np.isnan(self.values[index:]), False).argmin())
        span = f"{self.show(index, timezone)} to {self.show(end, timezone)}"
        problem = (
            f'rows are {show_duration(self.interval)} apart, but "{self.heading}" has no number from {span}'
        )
        advice += "; if another column or channel takes turns with this one, list both under column"
        if row < 0:  # a gap has no row, so the one before it is named
            earlier = self.rows[:index]
            row = earlier[earlier >= 0][-1]
        return InputError(self.source.place(row), f"{problem}; {advice}")
