"""Which of several runs leave a need unmet, and so must not count as the best."""

from typing import Any

import pandas as pd

from cosim.energy.needs import LEAST_SHORTFALL, is_shortfall, shortfalls
from cosim.reports.columns import UnmetNeeds

_MOST_NAMED = 3  # shortfalls of one run
_CLEARLY_MORE = 1.1  # times the baseline's shortfall
_LEAST_EXCESS = 0.05  # beyond that, in kWh or K h; tables round anything less to 0.0


def unmet_needs(table: pd.DataFrame, baseline: str | None = None) -> dict[Any, UnmetNeeds]:
    """Returns the needs that are unmet by row, from a table of the runs' figures with dotted names.

    With the row of a `baseline`, only shortfalls count that are clearly larger than its own. Shortfalls have
    different units, so each is sized in whole tenths of the largest in its column."""
    figures = table[[name for name in table if is_shortfall(name)]].astype(float)
    if any(name.startswith("sites.") for name in figures):
        figures = figures.drop(columns="unserved_kwh", errors="ignore")  # which repeats those of the sites
    least = LEAST_SHORTFALL if baseline is None else _CLEARLY_MORE * figures.loc[baseline] + _LEAST_EXCESS
    figures = figures.where(figures > least).dropna(how="all")
    sizes = 1 + (10 * figures / figures.max()).round().sum(axis="columns")
    return {
        name: UnmetNeeds(_in_words(shortfalls(row)), sizes[name])
        for name, row in figures.to_dict("index").items()
    }


def _in_words(lacking: list[str]) -> str:
    more = f" and {len(lacking) - _MOST_NAMED:,} more" if len(lacking) > _MOST_NAMED else ""
    return ", ".join(lacking[:_MOST_NAMED]) + more
