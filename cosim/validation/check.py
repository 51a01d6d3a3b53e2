"""What a check of accuracy is, and the bench on which it runs."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.simulation.performing import simulate
from fmus.declaration import Array


@dataclass(frozen=True)
class Finding:
    """The error that a check measured, with the values that its plot shows over `x`."""

    error: float
    x: Any
    expected: Array
    modelled: Array
    labels: tuple[str, str]  # of the two axes
    note: str = ""
    limit: float | None = None  # in place of the check's own, where it depends on the data
    unit: str | None = None  # in place of the check's own
    scattered: bool = False  # the points are separate cases
    is_sufficient: bool = True  # or else too little was compared for the check to pass


@dataclass(frozen=True)
class AccuracyCheck:
    """A comparison of a model with a reference. One without a limit is only reported."""

    name: str
    model: str
    reference: str
    metric: str  # what the error is, in words
    unit: str  # of the error
    limit: float | None
    measure: Callable[["Bench"], Finding]
    # Given the folder of data, it says what is missing there and where to get it.
    absent: Callable[[Path], str | None] = lambda data: None
    # An error between the aim and the looser limit is pointed out, but is no miss.
    aim: float | None = None


class DoesNotApply(Exception):
    """A check's scenario refuses what the user set."""


@dataclass
class Bench:
    """Runs scenarios through their packaged FMUs, with the user's overrides on the blocks that they name."""

    data: Path  # the folder of measurements
    scratch: Path
    overrides: Mapping[str, Any]
    applied: set[str] = field(default_factory=set)  # the overrides that some check has taken
    _numbers: Iterator[int] = field(default_factory=itertools.count)

    def file(self, frame: pd.DataFrame, header: bool = True) -> str:
        """Writes a table to a new scratch file, and returns its path."""
        path = self.scratch / f"{next(self._numbers)}.csv"
        frame.to_csv(path, index=False, header=header)
        return str(path)

    def series(self, seconds: float, values: Any, unit: str) -> dict[str, Any]:
        """The keys of a block that plays each of these values for so many seconds."""
        values = np.append(values, 0)
        frame = pd.DataFrame({"time": seconds * np.arange(len(values)), f"u [{unit}]": values})
        return {"type": "series", "interpolation": "hold", "file": self.file(frame)}

    def run(self, blocks: dict[str, Any], **simulation: Any) -> pd.DataFrame:
        """Returns the time series of a run of these blocks, with these keys of [simulation]."""
        prefixes = tuple(f"blocks.{name}." for name in blocks)
        overrides = {key: value for key, value in self.overrides.items() if key.startswith(prefixes)}
        try:
            rows = simulate({"simulation": simulation, "blocks": blocks}, overrides).timeseries
        except InputError as error:
            if overrides:
                raise DoesNotApply(str(error)) from None
            raise
        self.applied |= overrides.keys()
        return rows
