"""The command that looks into a file of data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cosim
from cosim.cli.options import app, exit_status, option, overrides
from fmus.wording import show_number

if TYPE_CHECKING:
    import pandas as pd

_DAYS = 7  # shown at each end


@app.command()
def inspect(
    file: Annotated[
        Path, typer.Argument(help="A file of meter readings, prices or weather.", metavar="FILE")
    ],
    columns: Annotated[
        list[str] | None, option("NAME", "The series to look at closely; several are added up.", "--column")
    ] = None,
    timezone: Annotated[str | None, option("ZONE", "The simulation's time zone, as Europe/Berlin.")] = None,
    assignments: Annotated[
        list[str] | None, option("KEY=VALUE", "Another key of a series, as unit=kWh or label=end.", "--set")
    ] = None,
) -> None:
    """Show what a data file holds, and how it is read."""
    with exit_status():
        _show(cosim.inspect(file, column=columns or (), timezone=timezone, set=overrides(assignments)))


def _show(series: "pd.DataFrame") -> None:
    from cosim.cli.terminal import say, tabulate
    from cosim.clock import show_duration

    rows = []
    for name, row in series.astype(object).fillna("").iterrows():
        if row["problem"] or row["mean"] == row["kwh_per_day"] == "":
            continue
        start, stop = str(row["start"])[:16], str(row["stop"])[:16]
        missing = show_duration(round(3600 * row["missing_h"])) if row["missing_h"] else ""
        mean = f"{row['kwh_per_day']:,.2f} kWh a day" if row["mean"] == "" else show_number(row["mean"], 5)
        rows.append(
            (name, row["unit"], start, stop, show_duration(row["step_s"]), row["label"], missing, mean)
        )
    tabulate(rows, ("column", "unit", "from", "to", "step", "times", "missing", "mean"), right=(7,))
    for name, problem in series["problem"].dropna().items():
        if problem:
            say(f"{name}: {problem}")
    say()
    for line in [*series.attrs["notes"], *(f"warning: {warning}" for warning in series.attrs["warnings"])]:
        say(line)
    if days := [(day, f"{value:,.3f}") for day, value in series.attrs["days"].items()]:
        say()
        shown = days if len(days) <= 2 * _DAYS + 1 else [*days[:_DAYS], ("...", ""), *days[-_DAYS:]]
        tabulate(shown, ("day", series.attrs["daily"]), right=(1,))
    say("\nFor a scenario:\n")
    for line in series.attrs["scenario"].splitlines():
        say(line)
