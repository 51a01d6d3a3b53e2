"""Which of several runs leave a need unmet, and so must not count as the best."""

from typing import Any

import pandas as pd

from cosim.energy.needs import LEAST_SHORTFALL, is_shortfall, shortfalls
from cosim.reports.columns import UnmetNeeds

_MOST_NAMED = 3  # shortfalls of one run


def unmet_needs(table: pd.DataFrame) -> dict[Any, UnmetNeeds]:
    """Returns the needs that are unmet by row, from a table of the runs' figures with dotted names.

    Shortfalls have different units, so each counts in whole per cent of the largest in its column."""
    figures = table[[name for name in table if is_shortfall(name)]].astype(float)
    if any(name.startswith("sites.") for name in figures):
        figures = figures.drop(columns="unserved_kwh", errors="ignore")  # which repeats those of the sites
    figures = figures.where(figures > LEAST_SHORTFALL).dropna(how="all")
    sizes = 1 + (100 * figures / figures.max()).round().sum(axis="columns")
    return {
        name: UnmetNeeds(_in_words(shortfalls(row)), sizes[name])
        for name, row in figures.to_dict("index").items()
    }


def _in_words(lacking: list[str]) -> str:
    more = f" and {len(lacking) - _MOST_NAMED:,} more" if len(lacking) > _MOST_NAMED else ""
    return ", ".join(lacking[:_MOST_NAMED]) + more
