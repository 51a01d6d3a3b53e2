"""The commands for design studies."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.options import (
    Assignments,
    ScenarioFile,
    app,
    exit_status,
    folder_option,
    option,
    overrides,
    progress_bar,
)

Workers = Annotated[int | None, option("NUMBER", "Processes that run cases; by default one for each core.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run them on this Dask cluster, as tcp://host:8786.")]


@app.command()
def sweep(
    scenario: ScenarioFile,
    vary: Annotated[
        list[str] | None,
        option("KEY=VALUES", 'As home.tariff.sell="0.03, 0.08" or home.pv.size="2 kW to 8 kW by 2 kW".'),
    ] = None,
    homes: Annotated[
        list[str] | None,
        option("FILES", 'A folder, file or "pattern/*.csv" of homes, or a number of synthetic ones.'),
    ] = None,
    controllers: Annotated[
        list[str] | None, option("NAME", "As self_consumption, mpc:perfect or policy.json.", "--controller")
    ] = None,
    samples: Annotated[int | None, option("NUMBER", "How often to draw the random keys.")] = None,
    sampling: Annotated[
        str | None, option("METHOD", "How to draw them: random, latin_hypercube or sobol.")
    ] = None,
    seed: Annotated[int | None, option("NUMBER", "The seed of their draws.")] = None,
    trajectories: Annotated[
        bool, typer.Option("--trajectories", help="Keep every row of the signals, and draw their spread.")
    ] = False,
    out: Annotated[
        Path | None, folder_option("Where to write; by default results/<scenario's name>-sweep.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
) -> None:
    """Run a scenario for many values, controllers or homes.

    It runs every combination of the scenario's [sweep] table and of --vary, --homes and --controller, which
    can be repeated. After an interruption, the same command goes on where it stopped. If a case fails, the
    rest go on, and the exit status is 1."""
    with exit_status():
        from cosim.cli.sweep_results import show_sweep
        from cosim.scenario.files import parse_assignments

        out = out or Path("results") / f"{scenario.stem}-sweep"
        table = cosim.sweep(
            scenario,
            parse_assignments(vary or [], "--vary"),
            homes=_count_or_files(homes),
            controllers=controllers,
            samples=samples,
            sampling=sampling,
            seed=seed,
            trajectories=trajectories or None,
            set=overrides(assignments),
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=progress_bar(),
        )
        show_sweep(table, out)
    has_failures = (table["error"] != "").any()
    raise typer.Exit(1 if has_failures else 0)


def _count_or_files(homes: list[str] | None) -> int | list[str] | None:
    """A lone number counts synthetic homes, unless a file or folder has that name."""
    if homes and len(homes) == 1 and homes[0].isdecimal() and not Path(homes[0]).exists():
        return int(homes[0])
    return homes


@app.command()
def size(
    scenario: ScenarioFile,
    out: Annotated[
        Path | None, folder_option("Where to write; by default results/<scenario's name>-sizing.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
) -> None:
    """Size PV and battery to meet a target, or to pay best.

    The scenario's [sizing] table says which: the cheapest off-grid system that keeps the loss of load
    (metric = "lolp") or the unserved energy ("eue") below a target, or the best net present value ("npv")."""
    with exit_status():
        from cosim.cli.sizing_results import show_sizing

        out = out or Path("results") / f"{scenario.stem}-sizing"
        sizing = cosim.size(
            scenario,
            set=overrides(assignments),
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=progress_bar(),
        )
        show_sizing(sizing.summary, out)
