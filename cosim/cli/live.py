"""The command that controls a real home."""

from pathlib import Path
from typing import Annotated

import typer

import cosim
from cosim.cli.options import Assignments, ScenarioFile, app, exit_status, folder_option, overrides


@app.command()
def live(
    scenario: ScenarioFile,
    once: Annotated[bool, typer.Option("--once", help="Take one step, as from cron.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Write nothing, and say what it would save.")
    ] = False,
    state: Annotated[
        Path | None, folder_option("For its memory and log; by default results/<scenario's name>-live.")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Control a real home through Home Assistant."""
    with exit_status():
        from cosim.cli.terminal import say
        from cosim.energy.reports.live import saving_of

        result = cosim.live(
            scenario, once=once, dry_run=dry_run, state=state, set=overrides(assignments), progress=True
        )
        if result.folder:
            say(f"{saving_of(result.summary)}\nThe log and its report are in {result.folder}")
