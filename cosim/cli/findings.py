"""What calibration and validation print."""

from pathlib import Path

import pandas as pd

from cosim.api.validating import MISS, NOT_RUN, PAGE, shown, tally
from cosim.cli.terminal import say, tabulate


def show_calibration(fit: pd.DataFrame, file: Path) -> None:
    say(fit.attrs["summary"])
    for line in [
        *(f"  {note}" for note in fit.attrs["notes"]),
        *(f"warning: {w}" for w in fit.attrs["warnings"]),
        "",
    ]:
        say(line)
    rows = (
        (row.side, f"{row.c_rate:.3g}", f"{row.charge_ah:.4g}", f"{row.error_mv:.1f}")
        for row in fit.itertuples()
    )
    tabulate(rows, ["curve", "C-rate", "Ah", "mean error in mV"], right=[1, 2, 3])
    say(
        f"\nWrote {file} and a plot, "
        f'{file.with_suffix(".html")}. Use it in a battery as cell = "{file.as_posix()}".'
    )


def show_validation(table: pd.DataFrame, folder: Path) -> None:
    rows = (
        (
            r.Index,
            r.model,
            r.reference,
            shown(r.error, r.unit),
            shown(r.limit, r.unit),
            r.verdict.replace("miss", "MISS"),
        )
        for r in table.itertuples()
    )
    tabulate(rows, ["check", "model", "reference", "error", "limit", "verdict"], right=[3, 4])
    say()
    is_unexplained = (table["verdict"] == MISS) & (table["error"] <= table["limit"])
    unmeasured = table[table["error"].isna() | is_unexplained]
    for verdict, note in dict.fromkeys(zip(unmeasured["verdict"], unmeasured["note"], strict=True)):
        say(f"{'Not run' if verdict == NOT_RUN else 'Failed'}: {note}")
    if unmeasured["note"].str.contains("is not in the data").any():
        say("Name the folder of data with --data or COSIM_DATA.")
    say(f"{tally(table)}. Plots are in {folder / PAGE}")
