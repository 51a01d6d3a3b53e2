"""What the commands of analysis print."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.analysis.fit_page import as_options, fit_headline, fit_tables
from cosim.analysis.linear.page import Rows, headline, linear_tables
from cosim.cli.terminal import say, tabulate

_MOST_ROWS = 20


def _show(
    lead: str, notes: Iterable[str], tables: Iterable[tuple[str, list[str], Rows]], most: int | None
) -> None:
    say(lead)
    for note in notes:
        say(f"  {note}")
    for title, header, rows in tables:
        say(f"\n{title}:")
        tabulate(rows[:most], header)
        if most and rows[most:]:
            say(f"and {len(rows) - most} more")
    say()


def show_linear_model(summary: Mapping[str, Any], folder: Path) -> None:
    _show(headline(summary), summary["notes"], linear_tables(summary), _MOST_ROWS)
    say(f"Wrote summary.json, bode.csv and report.html to {folder}")


def show_fit(summary: Mapping[str, Any], folder: Path) -> None:
    _show(fit_headline(summary), summary["notes"], fit_tables(summary), None)
    say(f"To simulate it, add to cosim run: {as_options(summary)}")
    say(f"Wrote summary.json, residuals.csv and report.html to {folder}")


def show_gradient(table: pd.DataFrame) -> None:
    of, result, unit = (table.attrs[key] or "" for key in ("of", "result", "unit"))
    say(
        f"{'The bill' if of == 'bill' else of} is {result or 0:.6g} {unit}".strip()
        + ". For one more unit of each key it changes by:\n"
    )
    rows = [
        [
            key,
            f"{row.value:g} {row.unit}".strip(),
            f"{row.gradient:+.5g}",
            f"{unit} per {row.unit}" if row.unit else unit,
        ]
        for key, row in table.iterrows()
    ]
    tabulate(rows, ["key", "now", "change", ""], right=[1, 2])
