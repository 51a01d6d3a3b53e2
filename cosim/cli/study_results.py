"""What the commands for design studies print."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.cli.terminal import say, tabulate
from cosim.energy.reports.sizing import answer, caveats, checks, question
from cosim.reports.columns import currency_of, looks_of, ranked, swept

_MOST_ROWS, _MOST_FAILURES = 24, 5


def show_sweep(table: pd.DataFrame, folder: Path) -> None:
    (done, order), money = ranked(table), currency_of(table)
    failed, varied = table[table["error"] != ""], looks_of(table, table.attrs["varied"])
    if len(done) > _MOST_ROWS:
        say(f"The {_MOST_ROWS // 2} cases with the {order}:" if order else "The first cases:")
    shown, rows = (
        varied | swept(table),
        done.head(_MOST_ROWS // 2) if len(done) > _MOST_ROWS else done.sort_index(),
    )
    tabulate(
        ([case, *(look.cell(row[name]) for name, look in shown.items())] for case, row in rows.iterrows()),
        [
            "case\n",
            *(f"{look.short.removeprefix('home.')}\n{look.unit_in(money)}" for look in shown.values()),
        ],
        right=[0, *(i for i, name in enumerate(shown, 1) if pd.api.types.is_numeric_dtype(table[name]))],
    )
    say()
    if table.attrs["terms"]:
        say(f"Investments are judged {table.attrs['terms']}.")
    for case, row in failed.head(_MOST_FAILURES).iterrows():
        say(
            f"Case {case} ({', '.join(look.cell(row[name]) for name, look in varied.items())}) "
            f"failed: {row['error']}"
        )
    counts = {"done": len(done), "of them earlier": table.attrs["resumed"], "failed": len(failed)}
    say(f"Cases: {', '.join(f'{count:,} {what}' for what, count in counts.items() if count)}.")
    say(f"Wrote sweep.csv{', combined.parquet' * ('group' in table)} and report.html to {folder}")


def show_sizing(summary: Mapping[str, Any], folder: Path) -> None:
    for note in summary.get("notes", []):
        say(note)
    say(f"{question(summary)}:\n")
    tabulate(answer(summary), right=[1])
    if summary["metric"] == "npv" and summary["npv"] <= 0:
        say(f"\nNone of the {summary['tried']} sizes tried pays.")
    for sentence, rows in checks(summary) if summary["metric"] != "npv" else caveats(summary):
        say(f"\n{sentence}")
        if rows:
            tabulate(rows[1:], rows[0], right=range(1, len(rows[0])))
    settings = (f'--set {key}="{value}"' for key, value in summary["set"].items())
    say(f"\nTo simulate it, add to cosim run: {' '.join(settings)}")
    say(f"Wrote summary.json, sizes.csv and report.html to {folder}")
