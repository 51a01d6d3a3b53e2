"""What a check is, and the bench on which it runs."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.simulation.performing import simulate
from fmus.declaration import Array


@dataclass(frozen=True)
class Finding:
    """`x`, `expected` and `modelled` are plotted. A limit that depends on the data is given here."""

    error: float
    x: Any
    expected: Array
    modelled: Array
    labels: tuple[str, str]
    note: str = ""
    limit: float | None = None
    unit: str | None = None
    scattered: bool = False  # the points are separate cases
    is_sufficient: bool = True  # or else too little was compared for the check to pass


@dataclass(frozen=True)
class AccuracyCheck:
    """One without a limit is only reported. `absent` says what data is missing, and where to get it."""

    name: str
    model: str
    reference: str
    metric: str
    unit: str
    limit: float | None
    measure: Callable[["Bench"], Finding]
    absent: Callable[[Path], str | None] = lambda data: None
    aim: float | None = (
        None  # stricter than the limit; an error between the two is pointed out, but is no miss
    )


class DoesNotApply(Exception):
    """A check's scenario refuses what the user set."""


@dataclass
class Bench:
    """Runs scenarios through their packaged FMUs, with the user's overrides on the blocks that they name."""

    data: Path
    scratch: Path
    overrides: Mapping[str, Any]
    applied: set[str] = field(default_factory=set)
    _numbers: Any = field(default_factory=itertools.count)

    def file(self, frame: pd.DataFrame, header: bool = True) -> str:
        path = self.scratch / f"{next(self._numbers)}.csv"
        frame.to_csv(path, index=False, header=header)
        return str(path)

    def series(self, seconds: float, values: Any, unit: str) -> dict[str, Any]:
        """A block that plays one value in each step."""
        values = np.append(values, 0)
        return {
            "type": "series",
            "interpolation": "hold",
            "file": self.file(
                pd.DataFrame({"time": seconds * np.arange(len(values)), f"u [{unit}]": values})
            ),
        }

    def run(self, blocks: dict[str, Any], **simulation: Any) -> pd.DataFrame:
        own = {
            key: value
            for key, value in self.overrides.items()
            if any(key.startswith(f"blocks.{name}.") for name in blocks)
        }
        try:
            rows = simulate({"simulation": simulation, "blocks": blocks}, own).timeseries
        except InputError as error:
            if own:
                raise DoesNotApply(str(error)) from None
            raise
        self.applied |= own.keys()
        return rows

    def drive(
        self, seconds: float, watts: Any, battery: dict[str, Any], step: float | None = None, **others: Any
    ) -> pd.DataFrame:
        """Asks the block `battery`, and any others, for these powers."""
        blocks = {
            name: {"type": "battery", "inputs": {"request": "profile.value"}, **keys}
            for name, keys in {"battery": battery, **others}.items()
        }
        times = {"step": f"{step or seconds} s", "stop": f"{Fraction(str(seconds)) * len(watts)} s"}
        return self.run(blocks | {"profile": self.series(seconds, watts, "W")}, **times)
