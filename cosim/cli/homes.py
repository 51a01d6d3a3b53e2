"""What the commands print about homes and other sites."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.cli.terminal import say, tabulate
from cosim.energy.accounts.sites import flattened
from cosim.energy.economics.cash_flows import APPRAISED
from cosim.energy.reports.comparison import ranked, row_label
from cosim.energy.reports.devices import DEVICE_HEADS, device_rows, site_table
from cosim.energy.reports.economics import appraisal_notes, appraisal_rows
from cosim.energy.reports.looks import LOOKS, compared
from cosim.reports.columns import cells_of


def show_sites(summary: Mapping[str, Any]) -> None:
    """Prints those of the tables of sites, devices and economics that a run's summary has."""
    looks, sites = site_table(summary)
    if sites:
        heads = [look.short_heading(None) for look in looks]
        tabulate(sites, ["site\n", *heads], right=range(1, len(looks) + 1))
        say()
    if len(sites) < 2 and flattened(summary):
        tabulate(device_rows(summary), DEVICE_HEADS, right=[2, 3])
        say()
    if "economics" in summary:
        _show_economics(summary["economics"], summary["currency"])


def _show_economics(economics: Mapping[str, Any], currency: str | None) -> None:
    say(f"Judged {economics['terms']}:")
    heads = [LOOKS[key].short_heading(currency) for key in APPRAISED]
    rows = [[name, *cells] for name, cells in appraisal_rows(economics)]
    tabulate(rows, ["\n", *heads], right=range(1, len(APPRAISED) + 1))
    for note in appraisal_notes(economics):
        say(note)
    say()


def show_comparison(table: pd.DataFrame, folder: Path) -> None:
    """Prints the table of a comparison, with the best controller last, and says where its files are."""
    currency = table["currency"].iloc[0] or ""
    looks = compared(table)
    rows = []
    for name, row in ranked(table)[::-1].iterrows():
        rows.append([row_label(name, row), *cells_of(row, looks)])
    heads = [look.short_heading(currency) for look in looks.values()]
    tabulate(rows, ["controller\n", *heads], right=range(1, len(looks) + 1))
    say("\n* uses foresight, which no real controller has.")
    for name, needs in table.attrs["unmet"].items():
        say(f"Not met under {name}: {needs.words}.")
    if "optimum" in table.index:
        say("Gap is to the optimum; saving is the share of the optimum's saving over none.")
        bound = table["lower_bound"]["optimum"]
        if not pd.isna(bound):
            say(f"No schedule costs less than {bound:,.2f} {currency}".rstrip() + ".")
    for remark in table.attrs["remarks"]:
        say(remark)
    say("The time of a decision includes the plant's step.")
    say(f"Wrote comparison.csv, report.html and each controller's results to {folder}")
