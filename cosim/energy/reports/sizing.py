"""The reports of sizing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.economics.cash_flows import APPRAISED
from cosim.energy.reports.pages import render
from cosim.energy.sizing.request import METRICS
from cosim.reports.columns import LOOKS, looks_of
from cosim.reports.figures import MEASURED, MUTED, PALETTE, figure, line, text
from fmus.declaration import Array

Summary = Mapping[str, Any]
Rows = list[list[str]]
_MOST_WINDOWS, _BEST_ROWS = 200, 10


def _percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.3g} %"


def question(summary: Summary) -> str:
    if summary["metric"] == "npv":
        return f"The sizes with the best net present value against {summary['against']}, {summary['terms']}"
    return (
        f"The cheapest system with at most {_percent(summary['target'])} {METRICS[summary['metric']]} in "
        f"{summary['window_days']:g} days, at {100 * summary['confidence']:g} % confidence"
    )


def answer(summary: Summary) -> list[tuple[str, str, str]]:
    """Labels, values and units."""
    keys = ("pv_kw", "battery_kwh", *(APPRAISED if summary["metric"] == "npv" else ["cost"]))
    return [
        (LOOKS[k].label, LOOKS[k].cell(summary[k]) or "-", LOOKS[k].unit_in(summary["currency"]))
        for k in keys
        if summary[k] is not None or k in APPRAISED
    ]


def checks(summary: Summary) -> list[tuple[str, Rows]]:
    """What speaks for a robust size: sentences, each with a table or none. A table's first row heads it."""
    met = round(summary["share_met"] * summary["samples"])
    sampled = (
        f"It meets the target in {met} of the {summary['samples']} windows drawn; "
        f"the worst has {_percent(summary['worst'])}."
    )
    found: list[tuple[str, Rows]] = [(sampled, [])]
    if windows := summary.get("cross_check"):
        rows = [
            [
                w["start"],
                f"{w['simulated_kw']:.2f}",
                "no solution" if w["programme_kw"] is None else f"{w['programme_kw']:.2f}",
            ]
            for w in windows
        ]
        heads = ["Window from", "Simulation, kW", "Linear programme, kW"]
        found.append(("The least PV beside this battery, where most is needed:", [heads, *rows]))
    if left_out := summary.get("left_out"):
        rows = [
            [
                y["start"],
                *(f"{y[k]:g}" if y[k] is not None else "no size" for k in ("pv_kw", "battery_kwh")),
                _percent(y["share_met"]),
                _percent(y["worst"]),
            ]
            for y in left_out["years"]
        ]
        sentence = (
            "Sized without a year and tested on it, "
            f"{_percent(left_out['share_met'])} of {left_out['windows']} windows "
            f"meet the target, where {100 * summary['confidence']:g} % were asked for:"
        )
        found.append((sentence, [["Year from", "PV, kW", "Battery, kWh", "Met", "Worst"], *rows]))
    return found + caveats(summary)


def caveats(summary: Summary) -> list[tuple[str, Rows]]:
    return [(f"Note that {summary['caveat']}.", [])] if "caveat" in summary else []


def _chosen(summary: Summary, x: str, y: str) -> dict[str, Any]:
    marker = {"symbol": "star", "size": 16, "color": "#f2a900", "line": {"color": MEASURED, "width": 1}}
    return {
        "name": "Chosen",
        "x": [summary[x]],
        "y": [summary[y]],
        "mode": "markers",
        "marker": marker,
        "cliponaxis": False,
    }


def _page(title: str, summary: Summary, **facts: Any) -> bytes:
    return render(
        "sizing.html",
        title=f"{title}: sizing",
        lead=question(summary),
        cards=answer(summary),
        summary=summary,
        **facts,
    )


def robust_page(title: str, summary: Summary, curves: pd.DataFrame, losses: Mapping[str, Array]) -> bytes:
    points = {
        name: rows[["battery_kwh", "pv_kw"]].to_numpy() for name, rows in curves.groupby("curve", sort=False)
    }
    windows = [np.vstack([rows, [np.nan] * 2]) for name, rows in points.items() if name.startswith("window")]
    joined = np.vstack([np.empty((0, 2)), *windows[:: 1 + len(windows) // _MOST_WINDOWS]])
    thin = {"line": {"color": MUTED, "width": 0.6}, "opacity": 0.6, "hoverinfo": "skip"}
    traces = (
        [line("Each window", joined[:, 0], joined[:, 1], MUTED, most=len(joined), **thin)] if windows else []
    )
    for (part, label), colour, along in zip(
        (("pv", "PV"), ("battery", "the battery")), PALETTE, (0, 1), strict=False
    ):
        if (own := points.get(f"bound on {part}")) is not None:
            battery, pv = own[own[:, along].argsort()].T
            traces.append(line(f"Bound on {label}", battery, pv, colour, mode="lines+markers"))
    reach = np.nanmax(
        np.vstack([joined if windows else points["bound on pv"], [summary["battery_kwh"], summary["pv_kw"]]]),
        axis=0,
    )
    ends = np.minimum(
        1.04 * reach, 3 * np.array([summary["battery_kwh"], summary["pv_kw"]]) + 0.1 * reach
    ).tolist()
    metric = METRICS[summary["metric"]].capitalize()
    boxes = [
        {
            "type": "box",
            "name": text(name.capitalize()),
            "y": (100 * values).round(4).tolist(),
            "boxpoints": "all",
            "pointpos": 0,
            "jitter": 0.8,
        }
        | {"marker": {"color": PALETTE[0], "size": 3}, "line": {"width": 1}}
        for name, values in losses.items()
    ]
    level = 100 * summary["target"]
    target = {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": level,
        "y1": level,
        "line": {"color": "#c92a2a", "dash": "dash"},
    }
    figures = {
        "first": figure(
            [*traces, _chosen(summary, "battery_kwh", "pv_kw")],
            "Battery, kWh",
            "PV, kW",
            xaxis={"range": [0, ends[0]]},
            yaxis={"range": [0, ends[1]]},
        ),
        "second": figure(
            boxes,
            "",
            f"{metric}, %",
            showlegend=False,
            shapes=[target],
            yaxis={"range": [0, 1.1 * max(level, 0.01, *(100 * each.max() for each in losses.values()))]},
        ),
    }
    captions = [
        (
            "Sizing curves",
            "On a grey line, one window just meets the target. A robust size lies beyond both bounds."
            if windows
            else "By stochastic network calculus, a robust size lies on or above this bound.",
        ),
        (f"{metric} in each window", "The dashed line is the target."),
    ]
    return _page(title, summary, figures=figures, captions=captions, tables=checks(summary))


def profit_page(title: str, summary: Summary, tried: pd.DataFrame) -> bytes:
    money, heading = summary["currency"], LOOKS["npv"].heading(summary["currency"])
    along, across = ("pv_kw", "battery_kwh") if tried["pv_kw"].nunique() > 1 else ("battery_kwh", "pv_kw")
    whole = [
        (size, rows)
        for size, rows in tried.groupby(across, dropna=False)
        if np.ptp(rows[along]) == np.ptp(tried[along])
    ]
    lines = [
        line(
            f"{LOOKS[across].label} {'as it is' if pd.isna(size) else f'{size:g} {LOOKS[across].unit}'}",
            rows[along],
            rows["npv"],
            colour,
            mode="lines+markers",
        )
        for (size, rows), colour in zip(whole, PALETTE, strict=False)
    ]
    marker = {
        "size": 11,
        "color": tried["npv"].tolist(),
        "colorscale": "Viridis",
        "colorbar": {"thickness": 12},
    }
    spots = {
        "x": tried["battery_kwh"].fillna(0).tolist(),
        "y": tried["pv_kw"].fillna(0).tolist(),
        "mode": "markers",
        "marker": marker,
    }
    spots["hovertemplate"] = "%{x} kWh, %{y} kW: %{marker.color:,.0f}<extra></extra>"
    figures = {
        "first": figure([*lines, _chosen(summary, along, "npv")], LOOKS[along].heading(money), heading),
        "second": figure(
            [spots, _chosen(summary, "battery_kwh", "pv_kw")], "Battery, kWh", "PV, kW", showlegend=False
        ),
    }
    if tried[across].nunique() <= 1:
        del figures["second"]
    looks = looks_of(tried, ("pv_kw", "battery_kwh", *APPRAISED, "self_sufficiency"))
    best = [
        [look.cell(row[key]) for key, look in looks.items()]
        for _, row in tried.nlargest(_BEST_ROWS, "npv").iterrows()
    ]
    captions = [
        ("What each size is worth", f"Against {summary['against']}."),
        ("The sizes tried", f"The colour is the {heading[0].lower()}{heading[1:]}."),
    ]
    tables = [
        (f"The best of {len(tried)} sizes tried:", [[look.heading(money) for look in looks.values()], *best])
    ]
    return _page(title, summary, figures=figures, captions=captions, tables=tables + caveats(summary))
