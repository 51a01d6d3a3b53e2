"""Several blocks with their order of operations, as plain data. c/diagram.h explains the fields."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fmus.packaging.package import Package
from fmus.packaging.variables import ScalarVariable

EVERY, HOST, FREE = range(3)  # the timers that every system has


class ExportedBlock(NamedTuple):
    name: str
    package: Package


class ExportedLink(NamedTuple):
    target: int
    source: int
    factor: float = 1.0
    offset: float = 0.0
    name: str = ""


class ExportedOperation(NamedTuple):
    kind: str
    member: int = 0
    timer: int = EVERY
    at_end: bool = False
    links: tuple[ExportedLink, ...] = ()
    body: int = 0
    label: str = ""


class Timer(NamedTuple):
    period: int
    open: str = ""


@dataclass(frozen=True)
class System:
    """The variables' value references count up through `parameters`, `inputs` and `results`."""

    name: str
    summary: str
    members: list[ExportedBlock]
    wires: list[tuple[str, str, bool]]  # from, to, and whether delayed; for the documentation
    parameters: list[ScalarVariable]
    inputs: list[ScalarVariable]
    results: list[ScalarVariable]
    targets: Mapping[str, tuple[int, int]]  # for a parameter's name, its member and value reference there
    means: set[str]  # the names of those results that are
    slots: tuple[float, ...]
    timers: list[Timer]  # from FREE on
    programs: Mapping[str, list[ExportedOperation]]
    follows_host: bool
    loop_tolerance: float
    experiment: Mapping[str, float]
    remarks: list[str]

    @property
    def entries(self) -> list[ScalarVariable]:
        return [*self.parameters, *self.inputs, *self.results]

    @property
    def most_torn(self) -> int:
        operations = [operation for program in self.programs.values() for operation in program]
        return max((len(o.links) for o in operations if o.kind == "ITERATE"), default=0)
