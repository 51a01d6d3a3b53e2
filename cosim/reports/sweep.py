"""The report of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.reports.columns import Look, SweepLayout, cells_of, looks_of
from cosim.reports.figures import PALETTE, text
from cosim.reports.page import render
from cosim.reports.section import Content
from cosim.reports.spread import spread_figures

_MOST_ROWS = 100  # in each of the page's tables
_MOST_POINTS = 20_000  # cases in its plots


def sweep_page(title: str, table: pd.DataFrame, layout: SweepLayout, sections: Sequence[Content]) -> bytes:
    """The page for a sweep's table. `sections` are what applications add to it."""
    done = layout.ranked(table)
    failed = table[table["error"] != ""]
    varied = layout.varied(table)
    shown = varied | layout.results(table)
    points = done.sample(min(len(done), _MOST_POINTS), random_state=0).sort_index()
    trajectories = table.attrs.get("trajectories")
    spreads = spread_figures(trajectories) if trajectories else {}
    return render(
        "sweep.html",
        title=f"{title}: {len(table):,} cases",
        remark=layout.remark,
        table=table,
        remark_on_needs=layout.remark_on_needs(table),
        order=layout.order,
        is_sampled=len(points) < len(done),
        heads=[look.heading(layout.currency) for look in shown.values()],
        rows=[
            (case, cells_of(row, shown), layout.unmet(row)) for case, row in done.head(_MOST_ROWS).iterrows()
        ],
        count=len(done),
        failed=[
            (case, ", ".join(cells_of(row, varied)), row["error"])
            for case, row in failed.head(_MOST_ROWS).iterrows()
        ],
        sections=[section.html for section in sections],
        figures={name: figure for section in sections for name, figure in section.figures.items()} | spreads,
        spreads=list(spreads),
        signal_count=len(trajectories.signals) if trajectories else 0,
        data={
            "keys": _plot_columns(points, varied, layout.currency),
            "results": _plot_columns(points, _plottable(table, done, layout), layout.currency),
            "unmet": [case in layout.unmet_needs for case in points.index],
            "colours": PALETTE,
        },
    )


def _plottable(table: pd.DataFrame, done: pd.DataFrame, layout: SweepLayout) -> dict[str, Look]:
    """The results that the reader can choose to plot, with the most telling first."""
    no_results = [*table.attrs["varied"], "group"]
    numeric = [name for name in done.select_dtypes("number") if name not in no_results]
    numeric = [name for name in numeric if done[name].notna().any()]
    preferred = [layout.first_plotted, *layout.results(table), *layout.looks]
    first = [name for name in preferred if name and name in numeric]
    return looks_of(table, [*first, *numeric], layout.looks)


def _plot_columns(points: pd.DataFrame, looks: Mapping[str, Look], currency: str) -> list[dict[str, Any]]:
    """Columns as sweep.js reads them."""
    columns = []
    for name, look in looks.items():
        heading = look.heading(currency)
        columns.append({"name": heading, "label": text(heading), "values": _values(points[name], look.scale)})
    return columns


def _values(column: pd.Series, scale: float) -> list[Any]:
    if not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
        return [text(value) for value in column]
    return [float(f"{scale * value:.7g}") if np.isfinite(value) else None for value in column]
