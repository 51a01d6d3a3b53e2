"""The commands that linearise, fit and differentiate."""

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


@app.command()
def linearize(
    scenario: ScenarioFile,
    inputs: Annotated[
        list[str] | None, option("BLOCK.PORT", "Where a small signal is added.", "--input")
    ] = None,
    outputs: Annotated[list[str] | None, option("BLOCK.PORT", "What is observed.", "--output")] = None,
    out: Annotated[
        Path | None, folder_option("Where to write; by default results/<scenario's name>-linear.")
    ] = None,
    at: Annotated[str | None, option("TIME", 'Of the run, as "2 s" or a date; by default its start.')] = None,
    trim: Annotated[bool, typer.Option("--trim", help="First find a steady state.")] = False,
    targets: Annotated[
        list[str] | None, option("BLOCK.PORT=VALUE", "Trim the inputs to reach this.", "--target")
    ] = None,
    cuts: Annotated[list[str] | None, option("BLOCK.PORT", "Cut the wires at this port.", "--open")] = None,
    loop: Annotated[
        str | None, option("BLOCK.PORT", "Instead of --input and --output: this loop's gain.")
    ] = None,
    bandwidth: Annotated[str | None, option("FREQUENCY", 'Propose a PID for it, as "20 rad/s".')] = None,
    phase_margin: Annotated[
        str | None, option("DEGREES", "The least that this PID's loop may have; by default 60.")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Find a diagram's linear model, poles and margins.

    --input, --output, --target and --open can be repeated."""
    with exit_status():
        from cosim.cli.findings import show_linear_model
        from cosim.scenario.files import parse_assignments

        out = out or Path("results") / f"{scenario.stem}-linear"
        model = cosim.linearize(
            scenario,
            inputs or (),
            outputs or (),
            at=at,
            trim=trim,
            targets=parse_assignments(targets or [], "--target"),
            open=cuts or (),
            loop=loop,
            bandwidth=bandwidth,
            phase_margin=phase_margin,
            set=overrides(assignments),
            out=out,
            progress=progress_bar(),
        )
        show_linear_model(model.summary, out)


@app.command()
def fit(
    scenario: ScenarioFile,
    out: Annotated[
        Path | None, folder_option("Where to write; by default results/<scenario's name>-fit.")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Fit parameters to measured series.

    The scenario's [fit] table names both."""
    with exit_status():
        from cosim.cli.findings import show_fit

        out = out or Path("results") / f"{scenario.stem}-fit"
        fitted = cosim.fit(scenario, set=overrides(assignments), out=out, progress=progress_bar())
        show_fit(fitted.summary, out)


@app.command()
def gradient(
    scenario: ScenarioFile,
    of: Annotated[
        str | None, option("BLOCK.PORT", "Its last value, or its mean; by default the bill.")
    ] = None,
    by: Annotated[list[str] | None, option("KEY", "As for --set, or a pattern with *; can repeat.")] = None,
    out: Annotated[Path | None, folder_option("Also write gradient.csv there.")] = None,
    assignments: Assignments = None,
) -> None:
    """Show what one more kWh, kW or other unit is worth."""
    with exit_status():
        from cosim.cli.findings import show_gradient

        changes = overrides(assignments)
        show_gradient(cosim.gradient(scenario, of, by or (), set=changes, out=out, progress=progress_bar()))
