"""How the table of a sweep of homes is shown."""

import pandas as pd

from cosim.energy.reports.looks import LOOKS
from cosim.energy.reports.unmet import unmet_needs
from cosim.energy.sweeps.combined import FILE
from cosim.reports.columns import Ranking, SweepLayout, looks_of


def home_layout(table: pd.DataFrame) -> SweepLayout:
    """Cases are ranked by their net present value or, without [economics], by their bill."""
    if "npv" in table:
        money = ["bill", "npv", "roi", "payback_years"]
        ranking = Ranking("npv", ascending=False, words="highest net present value")
    else:
        money = ["bill", "import_kwh", "export_kwh"]
        ranking = Ranking("bill", ascending=True, words="lowest bill")
    has_bill = "bill" in table
    varied = looks_of(table, table.attrs["varied"], LOOKS)
    # A terminal is narrow, and nearly every key starts like this.
    shortened = {name: look._replace(short=look.short.removeprefix("home.")) for name, look in varied.items()}
    terms = table.attrs["terms"]
    return SweepLayout(
        looks=LOOKS | shortened,
        main_results=[*money, "self_sufficiency", "combined_peak_to_average"] if has_bill else [],
        first_plotted="npv",
        ranking=ranking if ranking.column in table else None,
        currency=_currency_of(table),
        remark=f"Investments are judged {terms}." if terms else "",
        files=[FILE] if "group" in table else [],
        unmet_needs=unmet_needs(table),
    )


def _currency_of(table: pd.DataFrame) -> str:
    """The cases' currency, or "" unless there is just one."""
    if "currency" not in table:
        return ""
    currencies = table["currency"].dropna().unique()
    return currencies[0] if len(currencies) == 1 else ""
