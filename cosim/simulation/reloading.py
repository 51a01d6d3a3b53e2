"""Lets a child process that is no fork load a scenario again, so that it can run the models."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cosim.errors import InputError
from cosim.master.engine import Options
from cosim.master.isolation import needs_isolation
from cosim.master.plan import Plan
from cosim.master.rebuilding import PlanRecipe
from cosim.master.run import Monitor
from cosim.processes.starting import CAN_FORK, name_of
from cosim.scenario.diagnosis import Diagnosis
from cosim.scenario.packing import packed, unpacked
from cosim.simulation.loading import Loaded, load


def recipe_for(loaded: Loaded) -> PlanRecipe | None:
    """Returns None where no recipe is needed, or if the scenario holds objects that only this process has."""
    if CAN_FORK or not needs_isolation(loaded.plan, loaded.setup.options):
        return None
    try:
        return PlanRecipe(name_of(reloaded), [packed(loaded.written), loaded.is_diagnosed])
    except InputError:
        return None


@contextmanager
def reloaded(scenario: Any, is_diagnosed: bool) -> Iterator[tuple[Plan, Options]]:
    """Gives the plan and the options of a packed scenario."""
    diagnosis = Diagnosis() if is_diagnosed else None
    with load(unpacked(scenario), None, monitor=Monitor(), diagnosis=diagnosis) as loaded:
        yield loaded.plan, loaded.setup.options
