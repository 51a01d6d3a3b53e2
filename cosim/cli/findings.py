"""Prints what was found by the commands linearize, fit, gradient, calibrate and validate."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.analysis.fit_tables import as_options, fit_headline, fit_tables
from cosim.analysis.linear.tables import linear_headline, linear_tables
from cosim.analysis.summary_table import SummaryTable
from cosim.cli.terminal import say, tabulate
from cosim.validation.verdicts import FINER_RUNS, MISS, NOT_RUN, PAGE, shown, verdict_counts
from fmus.wording import show_number

_MOST_ROWS = 20  # in a table of a linear model


def _show_summary(
    headline: str, notes: Iterable[str], tables: Iterable[SummaryTable], most_rows: int | None = None
) -> None:
    say(headline)
    for note in notes:
        say(f"  {note}")
    for table in tables:
        say(f"\n{table.title}:")
        tabulate(table.rows[:most_rows], table.header)
        if most_rows and len(table.rows) > most_rows:
            say(f"and {len(table.rows) - most_rows} more")
    say()


def show_linear_model(summary: Mapping[str, Any], folder: Path) -> None:
    """Prints a linear model's poles, gains and margins, and where its files are."""
    _show_summary(linear_headline(summary), summary["notes"], linear_tables(summary), _MOST_ROWS)
    say(f"Wrote summary.json, bode.csv and report.html to {folder}")


def show_fit(summary: Mapping[str, Any], folder: Path) -> None:
    """Prints a fit's values and errors, how to run with those values, and where its files are."""
    _show_summary(fit_headline(summary), summary["notes"], fit_tables(summary))
    say(f"To simulate it, add to cosim run: {as_options(summary)}")
    say(f"Wrote summary.json, residuals.csv and report.html to {folder}")


def show_gradient(table: pd.DataFrame) -> None:
    """Prints the table that `cosim.gradient` returns."""
    name = f"The {table.attrs['of']}" if table.attrs["is_goal"] else table.attrs["of"]
    unit = table.attrs["unit"] or ""
    result = f"{show_number(table.attrs['result'] or 0)} {unit}".strip()
    say(f"{name} is {result}. For one more unit of each key it changes by:\n")
    rows = []
    for key, row in table.iterrows():
        slope_unit = f"{unit} per {row.unit}" if row.unit else unit
        rows.append(
            [key, f"{show_number(row.value)} {row.unit}".strip(), show_number(row.gradient, 5), slope_unit]
        )
    tabulate(rows, ["key", "now", "change", ""], right=[1, 2])


def show_calibration(fit: pd.DataFrame, file: Path) -> None:
    """Prints how well a calibrated cell follows each measured curve, and how to use its file."""
    say(fit.attrs["summary"])
    for note in fit.attrs["notes"]:
        say(f"  {note}")
    for warning in fit.attrs["warnings"]:
        say(f"warning: {warning}")
    say()
    rows = [
        (row.side, show_number(row.c_rate, 3), show_number(row.charge_ah, 4), f"{row.error_mv:.1f}")
        for row in fit.itertuples()
    ]
    tabulate(rows, ["curve", "C-rate", "Ah", "mean error in mV"], right=[1, 2, 3])
    plot = file.with_suffix(".html")
    say(f'\nWrote {file} and a plot, {plot}. Use it in a battery as cell = "{file.as_posix()}".')


def show_validation(table: pd.DataFrame, folder: Path) -> None:
    """Prints each check's verdict, the numerical errors, what was updated, and why any failed."""
    rows = []
    for row in table[table["verdict"] != NOT_RUN].itertuples():
        numbers = shown(row.error, row.unit), shown(row.limit, row.unit)
        verdict = "MISS" if row.verdict == MISS else row.verdict
        rows.append((row.Index, row.model, row.reference, *numbers, verdict))
    tabulate(rows, ["check", "model", "reference", "error", "limit", "verdict"], right=[3, 4])
    say()
    estimates = set(table.index[table["reference"] == FINER_RUNS])
    for signal in table.attrs["signals"]:
        if signal["check"] in estimates:
            say(f"{signal['check']}: {signal['note']}")
    for check, update in table.attrs["updates"].items():
        say(f"Updated {check}: {update}")
    for note in dict.fromkeys(table["note"][table["verdict"] == NOT_RUN]):
        say(f"Not run: {note}")
    for row in table[table["verdict"] == MISS].itertuples():
        say(f"Failed {row.Index}: {row.note}" if row.note else f"Failed {row.Index}")
    say(f"{verdict_counts(table)}. Plots are in {folder / PAGE}")
