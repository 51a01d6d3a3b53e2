"""Several blocks with their order of operations, as plain data. c/diagram.h explains the fields."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fmus.packaging.package import Package
from fmus.packaging.tables import Tables
from fmus.packaging.variables import ScalarVariable

EVERY, HOST, FREE = range(3)  # the timers that every system has


class ExportedBlock(NamedTuple):
    name: str
    package: Package


class Timer(NamedTuple):
    period: int
    open: str = ""


@dataclass(frozen=True)
class System:
    """The variables' value references count up through `parameters`, `inputs`, `results` and `rates`."""

    name: str
    summary: str
    members: list[ExportedBlock]
    wires: list[tuple[str, str, bool]]  # from, to, and whether delayed; for the documentation
    parameters: list[ScalarVariable]
    inputs: list[ScalarVariable]
    results: list[ScalarVariable]
    targets: Mapping[str, tuple[int, int]]  # for a parameter's name, its member and value reference there
    rates: list[ScalarVariable]  # the derivatives of the continuous states, then the event indicators
    means: set[str]  # the names of those results that are
    flowing: set[str]  # and of those that continuous blocks give
    slots: tuple[float, ...]
    timers: list[Timer]  # from FREE on
    tables: Tables
    follows_host: bool
    is_continuous: bool
    samples: bool
    loop_tolerance: float
    experiment: Mapping[str, float]
    remarks: list[str]

    @property
    def entries(self) -> list[ScalarVariable]:
        return [*self.parameters, *self.inputs, *self.results, *self.rates]
