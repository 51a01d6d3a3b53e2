"""The series that a file of tables holds, by name: its columns, or the channels that its rows name."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import starmap

import numpy as np
import pyarrow.compute as pc

from cosim.errors import InputError
from cosim.series.channels import channel_columns, has_few_texts, rows_by_channel
from cosim.series.headings import choose, matching
from cosim.series.reshaping import side_by_side, unfolded
from cosim.series.sheet import Sheet, matches
from cosim.series.stamps import Stamps, read_stamps
from cosim.series.time_columns import time_columns
from cosim.series.timestamps import TimeOptions
from cosim.series.values import Readings, read_values
from fmus.errors import ParameterError

_VALUE = r"(?i)(read |mess)?(value|wert|waarde|valeur|valor|volume|quantity|state)\b"


@dataclass(frozen=True)
class _Convention:
    """What a provider's files leave unsaid. They are known by the headings of their `channels`."""

    channels: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    unit: str | None = None
    dates: str | None = None
    on_change: bool = False


_CONVENTIONS = (
    _Convention(("entity_id",), ("state",), on_change=True),  # Home Assistant's history
    _Convention(("customer", "consumption category"), unit="kWh", dates="day_first"),  # Ausgrid
    _Convention(("consumption category",), unit="kWh", dates="day_first"),
    _Convention(("entity_id",)),
    _Convention(),
)


@dataclass(frozen=True, eq=False)
class _Series:
    """Where in a table one series is."""

    name: str
    stamps: Stamps
    rows: np.ndarray | None  # None for all
    column: int
    keys: TimeOptions
    convention: _Convention

    def count(self) -> int:
        """Returns how many of its cells have a digit."""
        texts = self.stamps.table.texts(self.column)
        return int(matches(texts if self.rows is None else texts.take(self.rows), r"\d").sum())


class Contents:
    """All the series in a file's tables. Their numbers are read only when one is asked for."""

    def __init__(self, file: Sheet, keys: TimeOptions) -> None:
        self.path = file.path
        self._assumed = file.assumed_encoding
        self._series: list[_Series] = []
        self._unlisted: list[_Series] = []  # unlikely ones, which are found only by name
        first, *further = (part for whole in [file, *file.below] for part in side_by_side(whole))
        self._add(first, keys)
        for table in further:
            with suppress(InputError, ParameterError):  # it may be no series
                self._add(table, keys)
        if not self._series and not self._unlisted:
            raise InputError(
                file.path, "the file needs a column of times and one of values, separated by , ; or a tab"
            )
        self._names = _distinct_names(self._series)

    def _add(self, table: Sheet, keys: TimeOptions) -> None:
        headings = [heading.lower() for heading in table.header]
        convention = next(c for c in _CONVENTIONS if {*c.channels, *c.needs} <= {*headings})
        long = unfolded(table)
        if long:
            table = long
            keys = replace(keys, label=keys.label if long.header[-2] == "time" else None)
        stamps = read_stamps(table, keys.dates or convention.dates, keys.label)
        channels, others = _channels_and_others(stamps, convention, is_unfolded=bool(long))
        if convention.on_change:
            columns = [headings.index("state")]
        elif long:
            columns = [len(table.header) - 1]
        else:
            columns = [i for i in others if _has_values(table, i)]

        def series(name: str, rows: np.ndarray | None, column: int) -> _Series:
            return _Series(name, stamps, rows, column, keys, convention)

        if channels:
            self._series += starmap(series, _by_channel(table, channels, columns))
            return
        self._series += (series(table.path.stem if long else table.header[i], None, i) for i in columns)
        self._unlisted += (series(table.header[i], None, i) for i in others if i not in columns)
        for other in others:
            if has_few_texts(table, other):
                self._unlisted += starmap(series, _by_channel(table, [other], columns))

    def drop_times(self) -> None:
        """Frees the memory of the times as they are written. The tables can then serve no other reader."""
        for stamps in {id(series.stamps): series.stamps for series in self._series}.values():
            for column in stamps.columns:
                stamps.table.drop_texts(column)

    def names(self) -> list[str]:
        """Returns the names of the series, in the file's order."""
        return list(self._names.values())

    def readings(self, wanted: str | None) -> Readings:
        """Returns the series of that name or, for None, the only one. Raises ParameterError."""
        names, wanted = self._candidates(wanted)
        found = matching(names, wanted) if wanted else list(names)
        notes = []
        if len(found) > 1 and len({series.name for series in found}) == 1:
            *_, second, longest = sorted(found, key=_Series.count)
            if longest.count() > 2 * second.count():  # the other is by the day, or nearly empty
                notes.append(f'the longest of {len(found)} columns called "{longest.name}"')
                found = [longest]
        series = found[0] if len(found) == 1 else choose(self.path, names, wanted, self._assumed)
        readings = read_values(series.stamps, series.rows, series.column, names[series], series.keys)
        if self._assumed:
            notes.append(f"its text is taken to be {self._assumed}")
        return replace(
            readings,
            unit=readings.unit or series.convention.unit,
            on_change=series.convention.on_change,
            notes=(*readings.notes, *notes),
        )

    def _candidates(self, wanted: str | None) -> tuple[dict[_Series, str], str | None]:
        """Returns the series to choose from with their names, and the name that is still to be matched."""
        if self._names and (not wanted or matching(self._names, wanted)):
            return self._names, wanted
        unlisted = {series: series.name for series in self._unlisted}
        if not self._names or (wanted and matching(unlisted, wanted)):
            return unlisted, wanted
        under_that_heading = {
            series: name
            for series, name in self._names.items()
            if series.rows is not None and series.stamps.table.header[series.column] == wanted
        }
        if under_that_heading:
            return under_that_heading, None
        return self._names, wanted


def _distinct_names(all_series: list[_Series]) -> dict[_Series, str]:
    """Returns the name of each series. Equal names are numbered, as "load #1" and "load #2"."""
    totals = Counter(series.name for series in all_series)
    seen: Counter[str] = Counter()
    names = {}
    for series in all_series:
        seen[series.name] += 1
        names[series] = f"{series.name} #{seen[series.name]}" if totals[series.name] > 1 else series.name
    return names


def _channels_and_others(
    stamps: Stamps, convention: _Convention, is_unfolded: bool
) -> tuple[list[int], list[int]]:
    """Returns the columns that name channels, and the headed ones that hold neither those nor times.

    The last column of an unfolded table has its values, and is not among the others.
    """
    table = stamps.table
    count = len(table.header) - 1 if is_unfolded else len(table.header)
    others = [i for i in range(count) if i not in stamps.columns]
    headings = [heading.lower() for heading in table.header]
    channels = [headings.index(name) for name in convention.channels]
    if not channels:
        channels = channel_columns(stamps, [*others, count] if is_unfolded else others)
    ends = time_columns(table).ends  # which look like numbers if they are written as 13.30
    return channels, [i for i in others if i not in (*channels, *ends) and table.header[i]]


def _by_channel(table: Sheet, naming: list[int], columns: list[int]) -> Iterator[tuple[str, np.ndarray, int]]:
    """Yields a name, the rows and the column for each channel and each of the `columns` of values.

    The one main column goes by the channel's name alone.
    """
    main = [i for i in columns if re.match(_VALUE, table.header[i])] if len(columns) > 1 else columns
    for channel, rows in rows_by_channel(table, naming).items():
        for column in columns:
            name = channel if main == [column] else f"{channel}: {table.header[column]}"
            yield name, rows, column


def _has_values(table: Sheet, column: int) -> bool:
    """Returns whether a column has numbers other than that of a meter or an account."""
    if not table.has_numbers(column):
        return False
    first = table.cell(0, column)
    if not re.fullmatch(r"\d{5,}", first) or table.cell(-1, column) not in ("", first):
        return True
    has_unit = re.search("(?i)w", table.header[column][-4:])
    return len(pc.unique(table.texts(column))) > 2 or bool(has_unit)
