"""How an application, such as home energy, extends the framework. docs/applications.md has an example.

An application takes part only in the scenarios that use one of its tables or block types.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from cosim.diagram.graph import Diagram, Port
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from cosim.master.run import Monitor
from cosim.scenario.catalog import Catalog
from cosim.scenario.context import Context
from cosim.scenario.keys import Keys
from cosim.scenario.setup import Setup
from cosim.scenario.table import Table

if TYPE_CHECKING:  # each of these belongs to the part of the framework that asks for it
    from cosim.drawing.level import DrawingExtension
    from cosim.exporting.advice import ExportAdvice
    from cosim.reports.section import ReportSection
    from cosim.simulation.loading import Loaded
    from cosim.sweeps.extension import SweepExtension

Summary = Mapping[str, Any]
Simulate = Callable[[Table], Summary]
FollowUp = Callable[[Summary], Summary]


class Headline(NamedTuple):
    """A figure of a run as people are shown it."""

    label: str
    number: str
    unit: str


class PartKeys(NamedTuple):
    """What the form of a table that becomes a block has, beside the keys of that block's type."""

    further: Sequence[type[Keys]] = ()
    types: Sequence[str] = ()  # among which its own is chosen
    has_step: bool = False  # whether it may have a step of its own
    hides_type: bool = False  # whether the application sets all the keys of the type itself


class WeeklyTimes(NamedTuple):
    """Times that come round every week, for the picture in a form."""

    spans: Sequence[tuple[int, int]]  # the start and the end of each, in minutes since Monday began
    months: Sequence[int]  # in which they hold, from 0 for January
    key: str = ""  # that gives them, unless the table as a whole does


@dataclass(frozen=True)
class Expansion:
    """A file's tables with plain blocks in place of an application's own.

    `inspect` sees the diagram's blocks before they are wired, and may refuse them."""

    scenario: Table
    inspect: Callable[[Diagram], None] = lambda diagram: None


@dataclass(frozen=True)
class Goal:
    """The result of a run that people want to lower: by how much the sum of some signals rises over it."""

    name: str
    signals: Sequence[str]
    unit: str | None
    key_kinds: Collection[str] = ()  # of the keys whose effect is shown unless others are named: "a power"


class Tally:
    """Watches one run, and adds to its summary. The run records `ports`, whatever else it records."""

    ports: Sequence[Port] = ()

    def start(self, plan: Plan) -> None:
        """Is told the plan, whose `column_of` finds a port's row in each chunk."""

    def add(self, chunk: Chunk) -> None:
        """Is shown each stretch of the run in turn."""

    def summary(self) -> Summary:
        """Its entries of summary.json."""
        return {}

    def warnings(self) -> list[str]:
        """What looked wrong in the run."""
        return []

    def goal(self) -> Goal | None:
        """What `cosim gradient` differentiates unless it is told otherwise."""
        return None


class Application:
    """Subclass this, and name the class as an entry point in the group `cosim.applications`.

    Every method has a default that adds nothing. They are listed in the order in which they are called."""

    tables: type[Keys] = Keys  # the tables that it adds at the top of a scenario
    study_tables: Sequence[str] = ()  # those of them that say what to do with a diagram, and become no blocks
    block_types: Catalog = MappingProxyType({})
    # Names of signals that formulas in its keys may read. Such a formula reaches its key uncalculated.
    formula_signals: Collection[str] = ()

    def read(self, scenario: Table, context: Context) -> Table:
        """The outermost file as every command is to see it, such as with downloaded data in place."""
        return scenario

    def check(self, scenario: Table) -> None:
        """Refuses what is wrong in those of its tables that a run does not read, for `cosim check`."""

    def expand(self, scenario: Table, context: Context) -> Expansion:
        """Turns its tables in one file into blocks. The framework removes those tables afterwards."""
        return Expansion(scenario)

    def tally(self, setup: Setup, context: Context) -> Tally | None:
        """What it adds to the summary of a run of this diagram."""
        return None

    def prepare(self, loaded: "Loaded", monitor: Monitor) -> bool:
        """Does the slow work that its blocks need before a run, and leaves the result in `loaded.made`.

        Returns whether it did any. The scenario is then loaded again, and it is asked again."""
        return False

    def follow_up(self, loaded: "Loaded", simulate: Simulate) -> FollowUp | None:
        """What adds to the summary of a complete run by further runs. Bad keys are to be refused here."""
        return None

    def headlines(self, summary: Summary) -> list[Headline]:
        """Its figures in a summary, for the terminal and the editor."""
        return []

    def report(self, loaded: "Loaded") -> "ReportSection | None":
        """Its part of a run's report. Without one, its headlines are shown there."""
        return None

    def drawing(self) -> "DrawingExtension | None":
        """How its tables and blocks are drawn. Without this, the blocks that its tables become are drawn."""
        return None

    def export_advice(self, loaded: "Loaded") -> "ExportAdvice | None":
        """What an export must know of its blocks."""
        return None

    def sweep_extension(self) -> "SweepExtension | None":
        """What it adds to sweeps."""
        return None

    def part_keys(self, place: Sequence[str], kind: str) -> PartKeys | None:
        """What the editor's form has for one of its tables that becomes a block, given that table's key."""
        return None

    def weekly_times(self, keys: Keys) -> Sequence[WeeklyTimes]:
        """The times of the week that one of its tables stands for, which the editor draws."""
        return ()
