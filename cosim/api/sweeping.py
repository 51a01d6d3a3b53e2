"""`cosim.sweep`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.api.running import Folder
from cosim.master.run import Monitor
from cosim.simulation.loading import Scenario
from cosim.simulation.plain_tables import in_seconds, plain_overrides
from cosim.sweeps.sweeping import extra_entries, run_sweep

Homes = int | str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Any] | None = None,
    *,
    homes: Homes = None,
    controllers: Sequence[str] | None = None,
    samples: int | None = None,
    sampling: str | None = None,
    seed: int | None = None,
    trajectories: bool | None = None,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | Monitor = False,
) -> pd.DataFrame:
    """Run every combination of the values in the scenario's [sweep] table. Returns a row for each case.

    vary: further entries of that table, as {"home.battery.capacity": ["5 kWh", "10 kWh"]}.
    homes: a folder, files or a pattern with a file for each home, or a number of synthetic homes.
    controllers: names as in `compare`, such as "mpc:perfect".
    samples, sampling, seed: how often the random keys are drawn, by which method ("random",
        "latin_hypercube" or "sobol"), and from which seed.
    trajectories: whether to keep every row of the signals that get columns. `attrs["trajectories"]["x.y"]` is
        then a table of that signal, with a row for each time and a column for each case.
    set: keys to override in every case, as {"simulation.step": "1 h"}. Such a key is not varied.
    out: a folder for sweep.csv and report.html. Cases that were finished there before are reused, if
        nothing that they depend on can have changed.
    workers: how many processes run cases; by default one for each core.
    scheduler: the address of a Dask scheduler whose workers run them instead.
    progress: whether to show a progress bar, or a monitor that is told of the progress.

    A case that fails has its `error` in the table. `attrs` has the `units`, the `varied` columns, `warnings`,
    and how many cases were `resumed`. It raises only if every case fails.
    """
    extra = extra_entries(
        in_seconds(scenario, vary or {}),
        homes=homes,
        controllers=controllers,
        samples=samples,
        sampling=sampling,
        seed=seed,
        trajectories=trajectories,
    )
    return run_sweep(
        scenario,
        extra,
        plain_overrides(scenario, set),
        out=None if out is None else Path(out),
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
