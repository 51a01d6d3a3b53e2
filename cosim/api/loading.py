"""From what a user passes as a scenario to a plan."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.errors import InputError, SimulationError
from cosim.home.accounts import Accounts, home_signals
from cosim.home.catalog import CATALOG
from cosim.home.comparison import Variant
from cosim.home.shorthand import Home, expand_home, without_shorthand
from cosim.master.plan import Plan
from cosim.master.planner import Planner
from cosim.scenario.context import Context
from cosim.scenario.files import merge, nest, read_scenario, resolve
from cosim.scenario.setup import Setup, set_up
from cosim.scenario.table import Origin, Table
from fmus.errors import BuildError
from fmus.packaging.cache import scratch_folder

Scenario = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Loaded:
    table: Table  # as the user gave it
    home: Home | None
    setup: Setup
    plan: Plan
    accounts: Accounts | None  # for a home
    workspace: Path
    warnings: list[str]
    notes: list[str]
    seconds: float  # that loading took


@contextmanager
def load(
    scenario: Scenario, overrides: Mapping[str, Any] | None, variant: Variant | None = None
) -> Iterator[Loaded]:
    """Makes every check that needs no binary. The workspace lasts until the block is left."""
    try:
        with scratch_folder() as workspace:
            yield _load(scenario, overrides or {}, variant, Context(workspace))
    except BuildError as error:
        raise SimulationError(str(error)) from None


def _load(
    scenario: Scenario, overrides: Mapping[str, Any], variant: Variant | None, context: Context
) -> Loaded:
    began = time.perf_counter()
    if isinstance(scenario, Mapping):
        file, table = None, resolve(Table(scenario, Origin("", Path())), context)
    elif isinstance(scenario, str | os.PathLike):
        file = Path(scenario)
        table = read_scenario(file, context)
    else:
        raise InputError("scenario", f"expected a file's path or a dict, not {type(scenario).__name__}")
    given = merge(table, nest(overrides, Origin("--set", Path())), replacing=False)
    table, home = expand_home(variant(given) if variant else given, context)
    setup = set_up(
        table,
        CATALOG,
        context,
        file,
        lambda inner: without_shorthand(inner, context),
        home.require_outputs if home else None,
    )

    signals = home_signals(home, setup.outputs) if home else {}
    recorded = setup.recorded | {str(port): port for port in signals.values()}
    place, controlled = setup.simulation.place("step"), setup.options.tolerance is not None
    plan = Planner(setup.diagram, setup.schedule, setup.clock, recorded, place, controlled).plan()
    accounts = Accounts(home, plan, signals) if home else None
    warnings, notes = (list(dict.fromkeys(lines)) for lines in (context.warnings, context.notes))
    return Loaded(
        given, home, setup, plan, accounts, context.workspace, warnings, notes, time.perf_counter() - began
    )
