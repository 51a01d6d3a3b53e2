"""`cosim.size`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.api.running import Folder
from cosim.energy.sizing.study import run_sizing
from cosim.master.run import Monitor
from cosim.simulation.loading import Scenario


@dataclass(frozen=True)
class Sizing:
    """The sizes that were found.

    `summary` is the content of summary.json, and its `set` gives a scenario those sizes.
    `sizes` has the points of the sizing curves or, for the net present value, a row for each size tried.
    """

    summary: dict[str, Any]
    sizes: pd.DataFrame = field(repr=False)


def size(
    scenario: Scenario,
    *,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | Monitor = False,
) -> Sizing:
    """Find the sizes of PV and battery that the scenario's [sizing] table asks for.

    set: keys to override, as {"sizing.target": 0.01}.
    out: a folder for summary.json, sizes.csv and report.html.
    workers, scheduler: as in `sweep`. A scheduler serves only the search for the best net present value.
    progress: whether to show a progress bar, or a monitor that is told of the progress.

    Raises InputError also for a target that cannot be reached.
    """
    folder = None if out is None else Path(out)
    summary, sizes = run_sizing(
        scenario, set or {}, out=folder, workers=workers, scheduler=scheduler, progress=progress
    )
    return Sizing(summary, sizes)
