"""From what a user passes as a scenario to a plan."""

import gc
import os
import shutil
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence, Set
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from cosim.diagram.graph import Port
from cosim.errors import InputError, SimulationError
from cosim.master.plan import Plan
from cosim.master.planner import make_plan
from cosim.master.run import Monitor
from cosim.scenario import provenance
from cosim.scenario.base_units import require_base_units
from cosim.scenario.boundary import CutBoundary
from cosim.scenario.calculation import Formulas
from cosim.scenario.catalog import Catalog
from cosim.scenario.context import MOST_READINGS, Context
from cosim.scenario.diagnosis import Diagnosis
from cosim.scenario.files import overridden, read_scenario, resolve
from cosim.scenario.reuse import last_made
from cosim.scenario.setup import Setup, set_up
from cosim.scenario.store import Store
from cosim.scenario.table import Formula, Origin, Table
from cosim.simulation.application import Application, FollowUp, Headline, Simulate, Summary, Tally
from cosim.simulation.endings import Endings
from cosim.simulation.installed import Vocabulary, without_formulas
from cosim.simulation.plain_tables import plain_overrides, plain_tables
from cosim.simulation.trouble_counts import TroubleCounts
from fmus.errors import BuildError
from fmus.packaging.cache import scratch_folder
from fmus.packaging.native import DATA_FILE
from fmus.packaging.recent import Recent

Scenario = str | os.PathLike[str] | Mapping[str, Any]
Variant = Callable[[Table], Table]  # from a scenario to the one that is run
SET = Origin("`set`", Path(), overriding=True)
Workspaces = Callable[[], AbstractContextManager[Path]]  # gives a temporary folder


@dataclass(frozen=True)
class Loaded:
    """A scenario that has passed every check, and is ready to run."""

    setup: Setup
    plan: Plan
    applications: Sequence[Application]  # that it uses
    catalog: Catalog
    tallies: Sequence[Tally]
    workspace: Path
    warnings: list[str]
    notes: list[str]
    seconds: float  # that loading took
    written: Table  # with its overrides and its formulas, so that a change of a parameter reaches them
    scenario: Table  # with the results of those formulas, and its applications' tables as they were written
    expanded: Table  # with plain blocks in place of those tables
    formulas: Formulas  # as in `Context`
    made: Store  # as in `Context`
    found: Store  # as in `Context`
    ignored: Set[Hashable] = frozenset()  # keys and wires that did not apply
    inputs: Mapping[Path, str] = field(default_factory=dict)  # the SHA-256 of each file
    overrides: Mapping[str, Any] = field(default_factory=dict)
    is_diagnosed: bool = False  # so that its plan records every wire

    def follow_ups(self, simulate: Simulate) -> list[FollowUp]:
        """What its applications add to a complete run's summary by further runs. Refuses their bad keys."""
        found = (application.follow_up(self, simulate) for application in self.applications)
        return [follow_up for follow_up in found if follow_up]

    def headlines(self, summary: Summary) -> list[Headline]:
        """Its applications' figures in the summary of a run of it."""
        return [each for application in self.applications for each in application.headlines(summary)]


@contextmanager
def _failing_builds() -> Iterator[None]:
    """A block that cannot be compiled fails the simulation."""
    try:
        yield
    except BuildError as error:
        raise SimulationError(str(error)) from None


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Loading makes many objects and little garbage, so searching them takes a third of a large load."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def workspace() -> Iterator[Path]:
    """A temporary folder for unpacked FMUs and archives."""
    with _failing_builds(), scratch_folder() as folder:
        yield folder


class LentWorkspaces:
    """Workspaces within a scratch folder that another process looks after, so that they need no locks."""

    def __init__(self, lent: Path) -> None:
        self._lent = lent
        self._free: list[Path] = []

    @contextmanager
    def __call__(self) -> Iterator[Path]:
        """A workspace serves the next case too, if it holds only the file that every block writes over."""
        folder = self._free.pop() if self._free else Path(mkdtemp(dir=self._lent))
        try:
            with _failing_builds():
                yield folder
        finally:
            if folder.is_dir() and all(path.name == DATA_FILE for path in folder.iterdir()):
                self._free.append(folder)
            else:
                shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def load(
    scenario: Scenario | Table,
    overrides: Mapping[str, Any] | None,
    variant: Variant | None = None,
    *,
    exporting: bool = False,
    linearizing: bool = False,
    checking: bool = False,
    boundary: CutBoundary | None = None,
    shares_solver: bool = True,
    monitor: Monitor | None = None,
    files: Recent | None = None,
    workspaces: Workspaces = workspace,
    origin: datetime | None = None,
    diagnosis: Diagnosis | None = None,
    forced: Mapping[Formula, float] | None = None,
) -> Iterator[Loaded]:
    """Makes every check that comes before a run. The workspace lasts until the block is left.

    With a `monitor`, applications also do the slow work that their blocks need, such as training.
    `files` has what earlier scenarios read. In a `diagnosis` the plan records every wire, whatever the
    results are to hold. `Formulas` explains `forced`, and `Context` the other arguments."""
    began = time.perf_counter()
    made = Store()
    files = files or Recent(MOST_READINGS)
    inputs: dict[Path, str] = {}
    with workspaces() as folder:

        def attempt() -> Loaded:
            context = Context(
                folder,
                exporting=exporting,
                linearizing=linearizing,
                checking=checking,
                boundary=boundary or CutBoundary(),
                shares_solver=shares_solver,
                origin=origin,
                formulas=Formulas(forced or {}),
                made=made,
                files=files,
            )
            with _without_collecting():
                return _load(scenario, overrides, variant, context, diagnosis)

        with provenance.recording(inputs) as record:
            if diagnosis:
                diagnosis.files = inputs
            loaded = attempt()
            while monitor and any(each.prepare(loaded, monitor) for each in loaded.applications):
                loaded = attempt()
        seconds = time.perf_counter() - began
        yield replace(
            loaded, seconds=seconds, ignored=record.ignored, inputs=inputs, overrides=overrides or {}
        )


def read(scenario: Scenario | Table, overrides: Mapping[str, Any] | None, context: Context) -> Table:
    """The scenario's tables with their overrides, and with results in place of their formulas."""
    return without_formulas(with_formulas(scenario, overrides, context), context)


def with_formulas(scenario: Scenario | Table, overrides: Mapping[str, Any] | None, context: Context) -> Table:
    """The scenario's tables with their overrides, as its applications want them seen."""
    table = as_written(scenario, overrides, context)
    for application in Vocabulary().owners_of(table):
        table = application.read(table, context)
    return table


def as_written(scenario: Scenario | Table, overrides: Mapping[str, Any] | None, context: Context) -> Table:
    """The scenario's tables with their overrides, before any application has seen them."""
    if isinstance(scenario, Table):
        table = scenario
    elif isinstance(scenario, Mapping):
        table = resolve(Table(plain_tables(scenario), Origin("", Path())), context)
    elif isinstance(scenario, str | os.PathLike):
        table = read_scenario(Path(scenario), context)
    else:
        raise InputError(
            "scenario", f"expected a file's path, a BlockDiagram or a dict, not {type(scenario).__name__}"
        )
    return changed(table, plain_overrides(scenario, overrides))


def changed(scenario: Table, overrides: Mapping[str, Any]) -> Table:
    """The scenario with values overridden by their dotted keys, as the argument `set` does."""
    return overridden(scenario, overrides, SET)


def _planned(setup: Setup, recorded: Mapping[str, Port], context: Context) -> Plan:
    """The plan that records these ports. Cases that differ only in their numbers and data share one."""
    place, controlled = setup.simulation.place("step"), setup.options.tolerance is not None
    columns = [(name, str(port)) for name, port in recorded.items()]
    source = setup.diagram.structure(), setup.method, setup.clock, columns, controlled
    known = last_made(context, "plan", source)
    if known:
        return known[0].with_nodes(setup.diagram.nodes)
    known.append(
        make_plan(setup.diagram, setup.schedule, setup.clock, recorded, place=place, controlled=controlled)
    )
    return known[0]


def _load(
    scenario: Scenario | Table,
    overrides: Mapping[str, Any] | None,
    variant: Variant | None,
    context: Context,
    diagnosis: Diagnosis | None,
) -> Loaded:
    written = with_formulas(scenario, overrides, context)
    given = without_formulas(written, context)
    file = None if isinstance(scenario, Mapping | Table) else Path(scenario)
    if variant:
        written = given = variant(given)
    vocabulary = Vocabulary()
    expansion = vocabulary.expand(given, context)
    setup = set_up(
        expansion.scenario,
        vocabulary,
        context,
        file,
        lambda inner: vocabulary.expand(inner, context).scenario,
        expansion.inspect,
        diagnosis,
    )
    require_base_units(setup.scope.leaves(), setup.diagram)
    tallies = tallies_for(setup, vocabulary.used, context)
    needed = [port for tally in tallies for port in tally.ports]
    if diagnosis:
        needed += [wire.source for wire in setup.diagram.wires.values()]
    plan = _planned(setup, setup.recorded | {str(port): port for port in needed}, context)
    for tally in tallies:
        tally.start(plan)
    return Loaded(
        setup=setup,
        plan=plan,
        applications=vocabulary.used,
        catalog=vocabulary,
        tallies=tallies,
        workspace=context.workspace,
        warnings=list(dict.fromkeys(context.warnings)),
        notes=list(dict.fromkeys([*context.notes, *_notes_on_speed(plan)])),
        seconds=0,
        written=written,
        scenario=given,
        expanded=expansion.scenario,
        formulas=context.formulas,
        made=context.made,
        found=context.found,
        is_diagnosed=diagnosis is not None,
    )


def tallies_for(setup: Setup, applications: Sequence[Application], context: Context) -> list[Tally]:
    """New tallies for one run. Each is still to be told the plan."""
    theirs = (application.tally(setup, context) for application in applications)
    return [*filter(None, theirs), TroubleCounts(setup.diagram), Endings(setup)]


def _notes_on_speed(plan: Plan) -> Iterator[str]:
    for name, why in plan.through_python.items():
        yield f'"{name}" is called through Python, which is far slower, as {why}'
    for partition in plan.partitions:
        if partition.is_too_wide:
            yield f"with {partition.states:,} widely coupled states, only the nonstiff method is used"
    if plan.watched:
        yield "error control chooses its steps in Python, which is far slower"
