"""Loads a scenario and does whatever must come before its run: first runs, and training."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from cosim.energy.comparison import Variant
from cosim.scenario.survey import Survey
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded, Scenario, load
from cosim.simulation.progress import Silent
from fmus.packaging.recent import Recent


@contextmanager
def prepared(
    scenario: Scenario | Table,
    overrides: Mapping[str, Any] | None,
    monitor: Silent,
    variant: Variant | None = None,
    *,
    exporting: bool = False,
    linearizing: bool = False,
    files: Recent | None = None,
    survey: Survey | None = None,
) -> Iterator[Loaded]:
    loading = partial(
        load,
        scenario,
        overrides,
        variant,
        exporting=exporting,
        linearizing=linearizing,
        monitor=monitor,
        files=files,
        survey=survey,
    )
    with loading() as loaded:
        if not any("to_train" in facts for facts in loaded.facts.values()):
            yield loaded
            return
        from cosim.energy.learning.adaptive import trained  # which no other run needs

        made = trained(loaded, monitor)
    with loading(made=made) as ready:
        for table in (facts["to_train"] for facts in ready.facts.values() if "to_train" in facts):
            problem = "only a site's controller in the scenario's own file is trained"
            ready.warnings.append(f"{table.origin}: {problem}; this stays on self-consumption")
        yield ready
