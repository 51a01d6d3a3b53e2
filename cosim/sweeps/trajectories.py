"""Every row of some signals in every case of a sweep."""

import base64
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypedDict

import numpy as np
import pandas as pd
import pyarrow as pa

from cosim.results.formats import open_writer
from cosim.sweeps.journal import Journal
from fmus.declaration import Array
from fmus.errors import choose_from, quoted

FILE = "trajectories.parquet"
FORMAT = 1
MOST_VALUES = 10**9  # of 8 bytes, as in the results of a run
_ROWS_AT_A_TIME = 2**18  # that are written


class KeptRows(TypedDict):
    """What a case's entry in the journal says of its rows. Their times come first, and then each signal."""

    units: dict[str, str | None]  # by signal
    origin: float | None  # of the times, in seconds since 1970
    timezone: str
    numbers: str  # as `encoded` gives them, in 64 bits


@dataclass(frozen=True)
class _Trajectory:
    times: Array  # in seconds
    signals: dict[str, Array]


class Trajectories:
    """`trajectories["block.port"]` is a table with a column for each finished case, by its number.

    Its index is `times`, in seconds: since `origin`, if the runs have dates. A case has NaN at times that are
    none of its own rows. `signals` lists the names, and `units` has the unit of each."""

    def __init__(self, journal: Journal, keys: Mapping[int, str]) -> None:
        """`keys` are those of the finished cases in the journal, by their numbers."""
        self.units: dict[str, str | None] = {}
        self.origin: datetime | None = None
        self.timezone: tzinfo | None = None
        self._cases: dict[int, _Trajectory] = {}
        for number, key in keys.items():
            kept = journal[key].get("kept")
            if kept:
                self._cases[number] = self._read(kept)

    def _read(self, kept: KeptRows) -> _Trajectory:
        rows = np.frombuffer(base64.b64decode(kept["numbers"]), "<f8")
        times, *signals = rows.reshape(1 + len(kept["units"]), -1)
        self.units |= kept["units"]
        if kept["origin"] is not None:
            if self.origin is None:
                self.origin = datetime.fromtimestamp(kept["origin"], UTC)
                self.timezone = pd.Timestamp(self.origin).tz_convert(kept["timezone"]).tzinfo
            times = times + (kept["origin"] - self.origin.timestamp())
        return _Trajectory(times, dict(zip(kept["units"], signals, strict=True)))

    @property
    def signals(self) -> list[str]:
        """The names of the signals that any case has."""
        return list(self.units)

    @cached_property
    def times(self) -> Array:
        """The times at which any case has a row."""
        distinct = {case.times.tobytes(): case.times for case in self._cases.values()}
        return np.unique(np.concatenate([*distinct.values()]))

    def __getitem__(self, signal: str) -> pd.DataFrame:
        if signal not in self.units:
            raise KeyError(f"no signal {quoted(signal)} was kept; {choose_from(signal, self.units)}")
        table = np.full((len(self._cases), len(self.times)), np.nan)
        for row, case in zip(table, self._cases.values(), strict=True):
            if signal in case.signals:
                row[np.searchsorted(self.times, case.times)] = case.signals[signal]
        cases = pd.Index(list(self._cases), name="case")
        return pd.DataFrame(table.T, pd.Index(self.times, name="time"), cases, copy=False)

    def __deepcopy__(self, _: Any) -> Self:
        """pandas copies a table's `attrs` in most of its operations, and this never changes."""
        return self

    def __repr__(self) -> str:
        return f"<Trajectories of {', '.join(self.units)} in {len(self._cases):,} cases>"

    def write(self, path: Path) -> Path:
        """Writes a Parquet file with the columns case and time, and one for each signal. Returns its path."""
        time = pa.timestamp("us", str(self.timezone)) if self.origin else pa.float64()
        headings = [f"{name} [{unit}]" if unit else name for name, unit in self.units.items()]
        fields = [("case", pa.int64()), ("time", time), *((heading, pa.float64()) for heading in headings)]
        schema = pa.schema(fields, metadata={"format": str(FORMAT)})
        numbers = list(self._cases)
        at_a_time = max(1, _ROWS_AT_A_TIME // len(self.times))
        with closing(open_writer(path, "parquet", schema)) as writer:
            for first in range(0, len(numbers), at_a_time):
                writer.write_table(pa.table(self._columns(numbers[first : first + at_a_time]), schema=schema))
        return path

    def _columns(self, numbers: list[int]) -> list[np.ndarray]:
        cases = [self._cases[number] for number in numbers]
        times = np.concatenate([case.times for case in cases])
        if self.origin:
            times = round(self.origin.timestamp() * 1e6) + np.rint(times * 1e6).astype(np.int64)
        columns = [np.repeat(numbers, [len(case.times) for case in cases]), times]
        for name in self.units:
            parts = [case.signals[name] if name in case.signals else case.times * np.nan for case in cases]
            columns.append(np.concatenate(parts))
        return columns
