"""From what a user passes as a scenario to a plan."""

import os
import shutil
import time
from collections.abc import Hashable, Iterator, Mapping, Set
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from cosim.diagram.graph import Port
from cosim.energy.accounts.reading import Statement
from cosim.energy.accounts.sites import Accounts
from cosim.energy.catalog import CATALOG
from cosim.energy.comparison import Variant
from cosim.energy.devices.operating_range import find_ranges
from cosim.energy.site.expansion import expand
from cosim.errors import InputError, SimulationError
from cosim.master.plan import Plan
from cosim.master.planner import Planner
from cosim.master.run import Monitor
from cosim.scenario import provenance
from cosim.scenario.context import Context
from cosim.scenario.files import overridden, read_scenario, resolve
from cosim.scenario.reuse import last_made
from cosim.scenario.setup import Setup, set_up
from cosim.scenario.survey import Survey
from cosim.scenario.table import Origin, Table
from cosim.simulation.endings import Endings, declared_outputs
from cosim.simulation.tallies import Tallies, tallied_ports
from fmus.errors import BuildError
from fmus.packaging.cache import scratch_folder
from fmus.packaging.native import DATA_FILE
from fmus.packaging.recent import Recent

Scenario = str | os.PathLike[str] | Mapping[str, Any]
SET = Origin("--set", Path(), overriding=True)
# A scratch folder that another process looks after, so that workspaces in it need no locks.
LENT_FOLDER: ContextVar[Path] = ContextVar("lent")
_SPARE: list[Path] = []  # workspaces in it that are free


@dataclass(frozen=True)
class Loaded:
    setup: Setup
    plan: Plan
    accounts: Accounts | None  # if there is a site
    endings: Endings
    tallies: Tallies
    workspace: Path
    warnings: list[str]
    notes: list[str]
    seconds: float  # that loading took
    scenario: Table  # with its overrides, and its shorthand as it was written
    expanded: Table  # with plain blocks in place of its sites
    facts: Mapping[str, Mapping[str, Any]]  # that the makers of blocks found out, by block
    ignored: Set[Hashable] = frozenset()  # keys and wires that did not apply
    inputs: Mapping[Path, str] = field(default_factory=dict)  # the SHA-256 of each file
    overrides: Mapping[str, Any] = field(default_factory=dict)


@contextmanager
def workspace() -> Iterator[Path]:
    try:
        lent = LENT_FOLDER.get(None)
        with _borrowed(lent) if lent else scratch_folder() as folder:
            yield folder
    except BuildError as error:
        raise SimulationError(str(error)) from None


@contextmanager
def _borrowed(lent: Path) -> Iterator[Path]:
    """It serves the next case too, if it holds only the file that every block writes over."""
    folder = _SPARE.pop() if _SPARE else Path(mkdtemp(dir=lent))
    try:
        yield folder
    finally:
        if folder.is_dir() and all(path.name == DATA_FILE for path in folder.iterdir()):
            _SPARE.append(folder)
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
    shares_solver: bool = True,
    monitor: Monitor | None = None,
    files: Recent | None = None,
    made: Mapping[Any, Any] | None = None,
    survey: Survey | None = None,
) -> Iterator[Loaded]:
    """Makes every check that comes before a run. The workspace lasts until the block is left.

    Unless `shares_solver`, every block takes the simulation's step if it can.
    With a `monitor`, it also makes the first run that some battery models are fitted to.
    `files` has what earlier scenarios read, and `made` what was made for this one beforehand.
    In a `survey` the plan records every wire, whatever the results are to hold."""
    with workspace() as folder:
        fresh = partial(
            Context, folder, exporting=exporting, linearizing=linearizing, shares_solver=shares_solver
        )
        began, context = time.perf_counter(), fresh(made=dict(made or {}))
        context.files = files or context.files
        with provenance.digests() as inputs, provenance.ignored() as ignored:
            if survey:
                survey.files = inputs
            loaded = _load(scenario, overrides, variant, context, began, survey)
            if monitor and find_ranges(loaded.setup, context, monitor):
                again = fresh(made=context.made, files=context.files)
                loaded = _load(scenario, overrides, variant, again, began, survey)
        yield replace(loaded, ignored=ignored, inputs=inputs, overrides=overrides or {})


def read(scenario: Scenario | Table, overrides: Mapping[str, Any] | None, context: Context) -> Table:
    """With files in place of the entities of Home Assistant."""
    table = as_written(scenario, overrides, context)
    if "live" not in table:
        return table
    from cosim.energy.homeassistant.sources import with_statistics  # which no other run needs

    return with_statistics(table, context.warnings)


def as_written(scenario: Scenario | Table, overrides: Mapping[str, Any] | None, context: Context) -> Table:
    if isinstance(scenario, Table):
        table = scenario
    elif isinstance(scenario, Mapping):
        table = resolve(Table(scenario, Origin("", Path())), context)
    elif isinstance(scenario, str | os.PathLike):
        table = read_scenario(Path(scenario), context)
    else:
        raise InputError("scenario", f"expected a file's path or a dict, not {type(scenario).__name__}")
    return changed(table, overrides or {})


def changed(scenario: Table, overrides: Mapping[str, Any]) -> Table:
    return overridden(scenario, overrides, SET)


def _planned(setup: Setup, recorded: Mapping[str, Port], context: Context) -> Plan:
    """Cases that differ only in their numbers and data have the same plan."""
    place, controlled = setup.simulation.place("step"), setup.options.tolerance is not None
    columns = [(name, str(port)) for name, port in recorded.items()]
    source = setup.diagram.structure(), setup.method, setup.clock, columns, controlled
    if known := last_made(context, "plan", source):
        return known[0].with_nodes(setup.diagram.nodes)
    known.append(Planner(setup.diagram, setup.schedule, setup.clock, recorded, place, controlled).plan())
    return known[0]


def _load(
    scenario: Scenario | Table,
    overrides: Mapping[str, Any] | None,
    variant: Variant | None,
    context: Context,
    began: float,
    survey: Survey | None,
) -> Loaded:
    given = read(scenario, overrides, context)
    file = None if isinstance(scenario, Mapping | Table) else Path(scenario)
    given = variant(given) if variant else given
    expansion = expand(given, context)
    setup = set_up(
        expansion.scenario,
        CATALOG,
        context,
        file,
        lambda inner: expand(inner, context).scenario,
        expansion.require_outputs,
        survey,
    )

    statements = [Statement(leaf, setup, context.facts) for leaf in setup.scope.leaves(accounts=True)]
    statements.sort(key=lambda each: each.name)
    signals = [port for each in statements for terms in each.signals.values() for port, _ in terms]
    declared, tallied = declared_outputs(setup), tallied_ports(setup.diagram)
    needed = [*signals, *tallied, *(port for port, _, _ in declared.values())]
    needed += [wire.source for wire in setup.diagram.wires.values()] if survey else []
    recorded = setup.recorded | {str(port): port for port in needed}
    plan = _planned(setup, recorded, context)
    accounts = Accounts(statements, plan) if statements else None
    context.notes += [
        f'"{name}" is called through Python, which is far slower, as {why}'
        for name, why in plan.through_python.items()
    ]
    context.notes += ["error control chooses its steps in Python, which is far slower"] * bool(plan.watched)
    warnings, notes = (list(dict.fromkeys(lines)) for lines in (context.warnings, context.notes))
    return Loaded(
        setup,
        plan,
        accounts,
        Endings(plan, declared),
        Tallies(plan, tallied),
        context.workspace,
        warnings,
        notes,
        time.perf_counter() - began,
        given,
        expansion.scenario,
        context.facts,
    )
