"""What the makers of blocks share while a scenario is read."""

from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from fractions import Fraction
from pathlib import Path

from cosim.clock import Clock
from cosim.diagram.graph import Coupling
from cosim.scenario.boundary import CutBoundary
from cosim.scenario.calculation import Formulas
from cosim.scenario.store import Store
from cosim.scenario.wiring import Wiring
from fmus.packaging.recent import Recent

MOST_READINGS = 64


@dataclass
class Context:
    workspace: Path  # for unpacked files; it lasts as long as the run
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was understood or assumed
    timezone: tzinfo | None = None
    debug: bool = False
    coupling: Coupling = field(default_factory=Coupling)
    shares_solver: bool = True  # whether the block that is being made may; or else it takes steps
    exporting: bool = False  # so that the top file's required inputs stay open
    linearizing: bool = False  # so that FMUs show their states, as Model Exchange, where they can
    checking: bool = False  # so that nothing will run, and makers may leave out work that finds no faults
    boundary: CutBoundary = field(default_factory=CutBoundary)
    subsystem: str = ""  # the prefix of the blocks' names in the file that is being expanded
    formulas: Formulas = field(default_factory=Formulas)  # of the files that are expanded so far
    origin: datetime | None = None  # an earlier date than the start, from which blocks are to count time
    made: Store = field(default_factory=Store)  # slow work, which lasts if the scenario is loaded again
    found: Store = field(default_factory=Store)  # what makers found out about the blocks of this load
    # What may serve the next scenario too. Each key is a tuple, with the path of any file that was read.
    files: Recent = field(default_factory=lambda: Recent(MOST_READINGS))
    clock: Clock = field(init=False)  # known once every block has named its data
    step: Fraction = field(init=False)  # of the block that is being made
    wiring: Wiring = field(init=False)  # of the block that is being made
