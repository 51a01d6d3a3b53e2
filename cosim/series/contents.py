"""The series that a file of tables holds, by name: its columns, or the channels that its rows name."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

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
    name: str
    stamps: Stamps
    rows: np.ndarray | None
    column: int
    keys: TimeOptions
    convention: _Convention

    def count(self) -> int:
        texts = self.stamps.table.texts(self.column)
        return int(matches(texts if self.rows is None else texts.take(self.rows), r"\d").sum())


class Contents:
    def __init__(self, file: Sheet, keys: TimeOptions) -> None:
        self.path, self._series, self._rare = file.path, list[_Series](), list[_Series]()
        self._assumed = file.assumed_encoding
        first, *further = (part for whole in [file, *file.below] for part in side_by_side(whole))
        self._add(first, keys)
        for table in further:
            with suppress(InputError, ParameterError):  # it may be no series
                self._add(table, keys)
        if not self._series and not self._rare:
            raise InputError(
                file.path, "the file needs a column of times and one of values, separated by , ; or a tab"
            )
        totals, seen = Counter(series.name for series in self._series), Counter[str]()
        self._names: dict[_Series, str] = {}
        for series in self._series:
            seen[series.name] += 1
            self._names[series] = series.name + f" #{seen[series.name]}" * (totals[series.name] > 1)

    def _add(self, table: Sheet, keys: TimeOptions) -> None:
        headings = [heading.lower() for heading in table.header]
        convention = next(c for c in _CONVENTIONS if {*c.channels, *c.needs} <= {*headings})
        if long := unfolded(table):
            table, keys = long, replace(keys, label=keys.label if long.header[-2] == "time" else None)
        stamps = read_stamps(table, keys.dates or convention.dates, keys.label)
        others = [i for i in range(len(table.header) - bool(long)) if i not in stamps.columns]
        channels = [[heading.lower() for heading in table.header].index(name) for name in convention.channels]
        channels = channels or channel_columns(stamps, [*others, *[len(table.header) - 1] * bool(long)])
        ends = time_columns(table).ends  # which look like numbers if they are written as 13.30
        others = [i for i in others if i not in (*channels, *ends) and table.header[i]]
        columns = [len(table.header) - 1] if long else [i for i in others if _has_values(table, i)]
        if convention.on_change:
            columns = [headings.index("state")]

        def series(name: str, rows: np.ndarray | None, column: int) -> _Series:
            return _Series(name, stamps, rows, column, keys, convention)

        def by_channel(naming: list[int]) -> Iterator[_Series]:
            main = [i for i in columns if re.match(_VALUE, table.header[i])] if columns[1:] else columns
            for name, rows in rows_by_channel(table, naming).items():
                yield from (
                    series(name if [i] == main else f"{name}: {table.header[i]}", rows, i) for i in columns
                )

        if channels:
            self._series += by_channel(channels)
            return
        self._series += (series(table.path.stem if long else table.header[i], None, i) for i in columns)
        # These are found only by name.
        self._rare += (series(table.header[i], None, i) for i in others if i not in columns)
        self._rare += (each for i in others if has_few_texts(table, i) for each in by_channel([i]))

    def drop_times(self) -> None:
        """To save memory. The file's tables can then serve no other reader."""
        for stamps in {id(series.stamps): series.stamps for series in self._series}.values():
            for column in stamps.columns:
                stamps.table.drop_texts(column)

    def names(self) -> list[str]:
        return list(self._names.values())

    def readings(self, wanted: str | None) -> Readings:
        names, notes = self._names, list[str]()
        if wanted and not matching(names, wanted):
            rare = {series: series.name for series in self._rare}
            headed = {
                s: n
                for s, n in names.items()
                if s.rows is not None and s.stamps.table.header[s.column] == wanted
            }
            names, wanted = (
                (rare, wanted) if matching(rare, wanted) else (headed, None) if headed else (names, wanted)
            )
        names = names or {series: series.name for series in self._rare}
        found = matching(names, wanted) if wanted else list(names)
        if found[1:] and len({series.name for series in found}) == 1:
            *_, second, longest = sorted(found, key=_Series.count)
            if longest.count() > 2 * second.count():  # the other is by the day, or nearly empty
                found, notes = [longest], [f'the longest of {len(found)} columns called "{longest.name}"']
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


def _has_values(table: Sheet, column: int) -> bool:
    """And not the number of a meter or an account."""
    if not table.has_numbers(column):
        return False
    is_like_id = re.fullmatch(r"\d{5,}", table.cell(0, column)) and table.cell(-1, column) in (
        "",
        table.cell(0, column),
    )
    return not (
        is_like_id
        and len(pc.unique(table.texts(column))) <= 2
        and not re.search("(?i)w", table.header[column][-4:])
    )
