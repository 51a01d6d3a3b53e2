"""The reports of sizing."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.energy.economics.cash_flows import APPRAISED
from cosim.energy.reports.colours import SUN
from cosim.energy.reports.looks import LOOKS
from cosim.energy.reports.pages import render
from cosim.energy.sizing.keys import METRICS
from cosim.energy.sizing.remarks import Remark, answer, checks, chosen_rule, question
from cosim.reports.colours import FAULT
from cosim.reports.columns import cells_of, looks_of
from cosim.reports.figures import MEASURED, MUTED, PALETTE, Figure, figure, line, text
from cosim.simulation.application import Summary
from fmus.declaration import Array
from fmus.wording import show_number

_MOST_WINDOWS = 200  # whose curves are drawn
_BEST_ROWS = 10


class _SizingPanel(NamedTuple):
    heading: str
    hint: str
    figure: Figure


def robust_page(title: str, summary: Summary, curves: pd.DataFrame, losses: Mapping[str, Array]) -> bytes:
    """The page for a system off the grid. `losses` has the metric in each window of some named sets."""
    panels = [_sizing_curves(summary, curves), _losses_by_window(summary, losses)]
    return _page(title, summary, panels, checks(summary))


def profit_page(title: str, summary: Summary, tried: pd.DataFrame) -> bytes:
    """The page for a search for the best net present value, which has `tried` these sizes."""
    along, across = ("pv_kw", "battery_kwh") if tried["pv_kw"].nunique() > 1 else ("battery_kwh", "pv_kw")
    panels = [_worth_by_size(summary, tried, along, across)]
    if tried[across].nunique() > 1:
        panels.append(_sizes_tried(summary, tried))
    looks = looks_of(tried, ("pv_kw", "battery_kwh", *APPRAISED, "self_sufficiency"), LOOKS)
    heads = [look.heading(summary["currency"]) for look in looks.values()]
    rows = [cells_of(row, looks) for _, row in tried.nlargest(_BEST_ROWS, "npv").iterrows()]
    best = Remark(f"The best of {len(tried)} sizes tried:", [heads, *rows])
    return _page(title, summary, panels, [best, *chosen_rule(summary)])


def _page(title: str, summary: Summary, panels: Sequence[_SizingPanel], remarks: Sequence[Remark]) -> bytes:
    by_id = dict(zip(("first", "second"), panels, strict=False))
    return render(
        "sizing.html",
        title=f"{title}: sizing",
        lead=question(summary),
        cards=answer(summary),
        summary=summary,
        panels=by_id,
        figures={name: panel.figure for name, panel in by_id.items()},
        remarks=remarks,
    )


def _chosen(summary: Summary, x: str, y: str) -> dict[str, Any]:
    """A star at the values of these two keys."""
    star = {"symbol": "star", "size": 16, "color": SUN, "line": {"color": MEASURED, "width": 1}}
    point = {"x": [summary[x]], "y": [summary[y]]}
    return {"name": "Chosen", **point, "mode": "markers", "marker": star, "cliponaxis": False}


def _sizing_curves(summary: Summary, curves: pd.DataFrame) -> _SizingPanel:
    # Each curve's points, with the battery in the first column and the PV in the second.
    points = {
        name: rows[["battery_kwh", "pv_kw"]].to_numpy() for name, rows in curves.groupby("curve", sort=False)
    }
    windows = [rows for name, rows in points.items() if name.startswith("window")]
    traces = []
    if windows:
        hint = "On a grey line, one window just meets the target. A robust size lies beyond both bounds."
        # They are one trace, with a gap after each window.
        drawn = windows[:: 1 + len(windows) // _MOST_WINDOWS]
        in_view = np.vstack([np.vstack([rows, [np.nan, np.nan]]) for rows in drawn])
        thin = {"line": {"color": MUTED, "width": 0.6}, "opacity": 0.6, "hoverinfo": "skip"}
        traces.append(line("Each window", in_view[:, 0], in_view[:, 1], MUTED, most=len(in_view), **thin))
    else:
        hint = "By stochastic network calculus, a robust size lies on or above this bound."
        in_view = points["bound on pv"]
    # The bound on each part runs along the other part's column.
    for column, (part, label) in enumerate({"pv": "PV", "battery": "the battery"}.items()):
        bound = points.get(f"bound on {part}")
        if bound is not None:
            battery, pv = bound[bound[:, column].argsort()].T
            traces.append(line(f"Bound on {label}", battery, pv, PALETTE[column], mode="lines+markers"))
    traces.append(_chosen(summary, "battery_kwh", "pv_kw"))

    # The axes end where the curves do, unless that would squeeze the chosen size into a corner.
    chosen = np.array([summary["battery_kwh"], summary["pv_kw"]])
    reach = np.nanmax(np.vstack([in_view, chosen]), axis=0)
    right, top = np.minimum(1.04 * reach, 3 * chosen + 0.1 * reach).tolist()
    plot = figure(traces, "Battery, kWh", "PV, kW", xaxis={"range": [0, right]}, yaxis={"range": [0, top]})
    return _SizingPanel("Sizing curves", hint, plot)


def _losses_by_window(summary: Summary, losses: Mapping[str, Array]) -> _SizingPanel:
    metric = METRICS[summary["metric"]].capitalize()
    boxes = [
        {
            "type": "box",
            "name": text(name.capitalize()),
            "y": (100 * values).round(4).tolist(),
            "boxpoints": "all",
            "pointpos": 0,
            "jitter": 0.8,
            "marker": {"color": PALETTE[0], "size": 3},
            "line": {"width": 1},
        }
        for name, values in losses.items()
    ]
    target = 100 * summary["target"]
    dashed = {"color": FAULT, "dash": "dash"}
    rule = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": target, "y1": target, "line": dashed}
    top = 1.1 * max(target, 0.01, *(100 * values.max() for values in losses.values()))
    plot = figure(boxes, "", f"{metric}, %", showlegend=False, shapes=[rule], yaxis={"range": [0, top]})
    return _SizingPanel(f"{metric} in each window", "The dashed line is the target.", plot)


def _worth_by_size(summary: Summary, tried: pd.DataFrame, along: str, across: str) -> _SizingPanel:
    """A line `along` one part's sizes, for each size `across` at which the search went from end to end."""
    whole = [
        (size, rows)
        for size, rows in tried.groupby(across, dropna=False)
        if np.ptp(rows[along]) == np.ptp(tried[along])
    ]
    look = LOOKS[across]
    traces = []
    for (size, rows), colour in zip(whole, PALETTE, strict=False):
        name = f"{look.label} as it is" if pd.isna(size) else f"{look.label} {show_number(size)} {look.unit}"
        traces.append(line(name, rows[along], rows["npv"], colour, mode="lines+markers"))
    traces.append(_chosen(summary, along, "npv"))
    currency = summary["currency"]
    plot = figure(traces, LOOKS[along].heading(currency), LOOKS["npv"].heading(currency))
    return _SizingPanel("What each size is worth", f"Against {summary['against']}.", plot)


def _sizes_tried(summary: Summary, tried: pd.DataFrame) -> _SizingPanel:
    spots = {
        "x": tried["battery_kwh"].fillna(0).tolist(),
        "y": tried["pv_kw"].fillna(0).tolist(),
        "mode": "markers",
        "marker": {
            "size": 11,
            "color": tried["npv"].tolist(),
            "colorscale": "Viridis",
            "colorbar": {"thickness": 12},
        },
        "hovertemplate": "%{x} kWh, %{y} kW: %{marker.color:,.0f}<extra></extra>",
    }
    plot = figure(
        [spots, _chosen(summary, "battery_kwh", "pv_kw")], "Battery, kWh", "PV, kW", showlegend=False
    )
    heading = LOOKS["npv"].heading(summary["currency"])
    return _SizingPanel("The sizes tried", f"The colour is the {heading[0].lower()}{heading[1:]}.", plot)
