"""One column of a file, as a staircase in time."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo

import numpy as np

from cosim.clock import Clock, show_duration, show_moment
from cosim.errors import InputError
from cosim.series.gaps import METHODS, filled, in_short_gaps
from cosim.series.values import Readings
from fmus.declaration import Array, Staircase
from fmus.errors import ParameterError
from fmus.units import conversion, parse_unit

SHORT_GAP = 3600  # seconds


def converted(values: Array, edges: Array, stated: str, wanted: str) -> Array:
    """Where a power is wanted, an energy is that of each interval. Raises UnitError."""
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
    is_register: bool = False
    jumps: tuple[tuple[int, float], ...] = ()  # readings at a repeated time, each with the value before

    @property
    def heading(self) -> str:
        return self.source.heading

    @property
    def is_calendar(self) -> bool:
        return self.source.times.is_calendar

    @property
    def is_energy(self) -> bool:
        """As the file shows, though it may state no unit."""
        return self.is_register or self.source.is_energy

    @property
    def name(self) -> str:
        return f'"{self.heading}" in {self.source.path.name}'

    def trimmed(self) -> "Recording":
        """Without the empty rows at its ends."""
        is_kept = ~np.isnan(self.values) | np.isin(self.rows, list(self.source.unreadable))
        kept = int(is_kept.argmax()), len(is_kept) - 1 - int(is_kept[::-1].argmax())
        if not is_kept.any():
            raise ParameterError("column", f"{self.name} has no numbers")
        part, empty = slice(kept[0], kept[-1] + 1), len(self.values) - (kept[-1] + 1 - kept[0])
        notes = self.notes + (f"empty rows at its ends left out ({empty})",) * bool(empty)
        return replace(
            self,
            edges=self.edges[kept[0] : kept[-1] + 2],
            values=self.values[part],
            rows=self.rows[part],
            notes=notes,
        )

    def divided(self) -> "Recording":
        """With each gap cut into the usual intervals, so that it can be filled with a shape."""
        lengths = np.diff(self.edges)
        counts = np.where(self.rows < 0, np.rint(lengths / self.interval).clip(1, 100_000), 1).astype(int)
        within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        starts = np.repeat(self.edges[:-1], counts) + within * np.repeat(lengths / counts, counts)
        values, rows = np.repeat(self.values, counts), np.repeat(self.rows, counts)
        return replace(self, edges=np.append(starts, self.edges[-1]), values=values, rows=rows)

    def with_unit(self, unit: str | None) -> "Recording":
        return replace(self, unit=unit)

    def in_unit(self, unit: str) -> "Recording":
        return replace(self, values=converted(self.values, self.edges, self.unit or unit, unit), unit=unit)

    def edges_in(self, clock: Clock) -> Array:
        """In the run's time."""
        return self.edges - (clock.origin.timestamp() if self.is_calendar and clock.origin else 0)

    def staircase(self, clock: Clock, gaps: str | None, warnings: list[str]) -> Staircase:
        """The part that the run needs, in the run's time. Without a method for `gaps`, short ones are
        filled."""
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
        if (absent := np.isnan(values[first:last])).any():
            values = filled(self.edges, values, gaps or "hold")
            if not gaps:
                short = in_short_gaps(self.edges, self.values, SHORT_GAP * self.is_calendar + slack)
                short &= ~np.isin(self.rows, list(self.source.unreadable))
                values = np.where(short, values, self.values)
            if (missing := np.isnan(values[first:last])).any():
                raise self._missing(first + int(missing.argmax()), clock.timezone)
            if not gaps:
                warnings.append(self._filling(first, absent, clock.timezone))
        edges = edges[first : last + 1].copy()
        edges[0], edges[-1] = min(edges[0], start), max(edges[-1], stop)
        return Staircase(edges, values[first:last])

    def strays(self) -> list[str]:
        """A warning if a value dwarfs the rest, as a code for "missing" does."""
        sizes = np.fmax(np.abs(self.values), 0)  # which a gap is
        peak = sizes[largest := int(sizes.argmax())]
        if peak < 50 or len(sizes := sizes[sizes > 0]) < 20 or peak < 100 * np.quantile(sizes, 0.9):
            return []
        problem = f"{self.values[largest]:,.0f} {self.unit} is over 100 times the usual peaks"
        return [f"{self.source.place(self.rows[largest])}: {problem}; if it is a fault, empty the cell"]

    def show(self, edge: int, timezone: tzinfo | None) -> str:
        if self.is_calendar:
            return show_moment(datetime.fromtimestamp(self.edges[edge], UTC), timezone)
        return f"{self.edges[edge]:.12g} s"

    def _filling(self, first: int, absent: np.ndarray, timezone: tzinfo | None) -> str:
        lengths = np.diff(self.edges[first : first + len(absent) + 1])
        if (share := lengths[absent].sum() / lengths.sum()) > 0.25 and absent.sum() > 5:
            advice = 'add gaps = "hold" if readings were lost, or "zero" if it leaves out those that are zero'
            raise ParameterError("gaps", f"{self.name} lacks {share:.0%} of the run; {advice}")
        count, since = (
            (np.diff(absent.astype(int), prepend=0) > 0).sum(),
            self.show(first + int(absent.argmax()), timezone),
        )
        what = (
            f"{count} short gap{'s' * int(count > 1)}, {show_duration(lengths[absent].sum())} in all, "
            f"from {since} on"
        )
        return f"{self.name}: the value before is held through {what}"

    def _missing(self, index: int, timezone: tzinfo | None) -> InputError:
        advice = "correct the file, or fill what is missing with gaps = " + ", ".join(
            f'"{m}"' for m in METHODS
        )
        if (row := int(self.rows[index])) in self.source.unreadable:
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
        return InputError(
            self.source.place(row if row >= 0 else self.rows[:index][self.rows[:index] >= 0][-1]),
            f"{problem}; {advice}",
        )
