"""What `cosim sweep` prints."""

from pathlib import Path

import pandas as pd

from cosim.cli.terminal import say, tabulate
from cosim.reports.columns import SweepLayout, cells_of
from cosim.sweeps.tabulation import layout_of

_MOST_ROWS = 24  # of more cases, only the best are printed
_BEST_ROWS = 12
_MOST_FAILURES = 5


def show_sweep(table: pd.DataFrame, folder: Path) -> None:
    """Prints a sweep's cases and its first failures, and says where its files are."""
    layout = layout_of(table)
    _show_cases(table, layout)
    say()
    for remark in filter(None, (layout.remark_on_needs(table), layout.remark)):
        say(remark)
    failed = table[table["error"] != ""]
    for case, row in failed.head(_MOST_FAILURES).iterrows():
        labels = ", ".join(cells_of(row, layout.varied(table)))
        say(f"Case {case} ({labels}) failed: {row['error']}")
    counts = {
        "done": len(table) - len(failed),
        "of them earlier": table.attrs["resumed"],
        "failed": len(failed),
    }
    say(f"Cases: {', '.join(f'{count:,} {what}' for what, count in counts.items() if count)}.")
    files = ["sweep.csv", *layout.files]
    if "trajectories" in table.attrs:
        from cosim.sweeps.trajectories import FILE  # which imports pyarrow

        files.append(FILE)
    say(f"Wrote {', '.join(files)} and report.html to {folder}")


def _show_cases(table: pd.DataFrame, layout: SweepLayout) -> None:
    done = layout.ranked(table)
    if len(done) > _MOST_ROWS:
        say(f"The {_BEST_ROWS} best cases, by the {layout.order}:" if layout.order else "The first cases:")
        shown = done.head(_BEST_ROWS)
    else:
        shown = done.sort_index()
    looks = layout.varied(table) | layout.results(table)
    rows = [[case, *cells_of(row, looks)] for case, row in shown.iterrows()]
    heads = [look.short_heading(layout.currency) for look in looks.values()]
    unmet = [layout.unmet(row) for _, row in shown.iterrows()]
    if any(unmet):
        rows = [[*cells, words] for cells, words in zip(rows, unmet, strict=True)]
        heads.append("not met\n")
    numeric = [i for i, name in enumerate(looks, 1) if pd.api.types.is_numeric_dtype(table[name])]
    tabulate(rows, ["case\n", *heads], right=[0, *numeric])
