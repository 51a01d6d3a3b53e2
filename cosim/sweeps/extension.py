"""What an application adds to sweeps.

It needs no extension for the keys of its tables to be varied, or for the numbers in its summary to become
columns. With one, it can add axes, choose its columns, and sum up groups of cases.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.master.recorder import Chunk
from cosim.scenario.keys import Keys
from cosim.scenario.table import Table
from cosim.simulation.application import Application, Summary
from cosim.simulation.installed import installed
from cosim.simulation.loading import Loaded
from fmus.declaration import Array

if TYPE_CHECKING:  # a worker needs none of these
    import pandas as pd

    from cosim.reports.columns import SweepLayout
    from cosim.reports.section import Content
    from cosim.sweeps.axes import Axis, SweepRequest
    from cosim.sweeps.journal import Journal


class CaseWatcher:
    """Watches the run of one case in its worker, for what the case's row cannot hold."""

    def add(self, chunk: Chunk) -> None:
        """Is shown each stretch of the run in turn."""

    def findings(self, summary: Summary) -> dict[str, Any]:
        """Further items of the case's entry in the journal, which JSON must be able to hold."""
        return {}

    def series(self) -> Array | None:
        """Numbers that the journal keeps as 32-bit floats, in a file beside the entry."""
        return None


@dataclass(frozen=True)
class CaseGroup:
    """The cases that differ only along the axis of members."""

    number: int  # from 1
    labels: dict[str, Any]  # the values along the other axes
    rows: Sequence[int]  # in the table, from 0
    keys: list[str]  # in the journal, one for each member that did not fail


@dataclass(frozen=True)
class FinishedSweep:
    """What an extension draws its conclusion from."""

    results: "pd.DataFrame"  # a row for each case, which is empty if the case failed
    journal: "Journal"
    keys: list[str]  # in the journal, of the cases that did not fail
    groups: list[CaseGroup]  # none without an axis of members
    scratch: Path | None  # a folder for files, or None if the sweep writes neither files nor a report


@dataclass
class Conclusion:
    """What an extension adds to a finished sweep."""

    group_columns: dict[int, dict[str, Any]] = field(default_factory=dict)  # by the groups' numbers
    attrs: dict[str, Any] = field(default_factory=dict)  # of the table
    warnings: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)  # in the scratch folder, to be put beside sweep.csv
    content: "Content | None" = None  # its HTML and figures stand above the report's table of cases


class SweepExtension:
    """`Application.sweep_extension` returns this. Every member has a default that adds nothing.

    The methods are listed in the order in which they are called. They must keep no state, as some are called
    in the workers."""

    keys: type[Keys] = Keys  # the options that it adds to [sweep]
    fixed_tables: Collection[str] = ()  # those of its application's tables whose keys cannot be varied
    dropped_tables: Collection[str] = ()  # those that are left out of each case, as it does not read them
    echoed_columns: Collection[str] = ()  # the columns that only repeat a key, and so are no results

    def axes(self, request: "SweepRequest") -> "list[Axis]":
        """The axes that its options ask for. They come before the others, and so change more slowly."""
        return []

    def advice_if_unknown(self, name: str) -> str | None:
        """What may have been meant by an entry of [sweep] that is refused."""
        return None

    def has_own_results(self, scenario: Table) -> bool:
        """Whether its columns describe this case, so that only signals that are asked for get any."""
        return False

    def watch(self, loaded: Loaded, is_member: bool) -> CaseWatcher:
        """What watches a case's run. `is_member` says whether the case belongs to a group."""
        return CaseWatcher()

    def columns(self, summary: Summary, row: Mapping[str, Any]) -> dict[str, Any]:
        """A case's row, given the `row` so far, which starts as the numbers at the top of its summary."""
        return dict(row)

    def advice_if_idle(self, key: str) -> str | None:
        """What to vary instead of a key that changed no result."""
        return None

    def conclude(self, sweep: FinishedSweep) -> Conclusion:
        """What it finds in all the cases together."""
        return Conclusion()

    def layout(self, table: "pd.DataFrame") -> "SweepLayout | None":
        """How the finished table is shown to people. Of several applications' layouts, the first counts."""
        return None


def extension_of(application: Application) -> SweepExtension:
    """The application's own extension, or one that adds nothing."""
    return application.sweep_extension() or SweepExtension()


def name_of(application: Application) -> str:
    """What an application is called where only text can go, as from a worker to its sweep."""
    kind = type(application)
    return f"{kind.__module__}:{kind.__qualname__}"


def extensions_named(names: Sequence[str]) -> list[SweepExtension]:
    """The extensions of the installed applications with these names. Without names, nothing is imported."""
    if not names:
        return []
    return [extension_of(application) for application in installed() if name_of(application) in names]
