"""The page of a fit, and the tables that it shares with the terminal."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cosim.analysis.least_squares import Residual
from cosim.analysis.linear.page import Rows
from cosim.reports.figures import MEASURED, MODELLED, MUTED, PALETTE, Figure, dots, figure, line
from cosim.reports.page import render


def fit_headline(summary: Mapping[str, Any]) -> str:
    count, values = len(summary["parameters"]), sum(signal["values"] for signal in summary["signals"])
    return (
        f"{count} parameter{'s' * (count > 1)} against {values:,} measured values, "
        f"in {summary['iterations']} iterations."
    )


def fit_tables(summary: Mapping[str, Any]) -> Iterator[tuple[str, list[str], Rows]]:
    """Each with its title and its header."""
    rows = []
    for key, value in summary["parameters"].items():
        error, interval = summary["standard_errors"][key], summary["intervals"][key]
        spread = (
            [f"{error:.2g}", f"{interval[0]:.6g} to {interval[1]:.6g}"]
            if interval
            else ["not identifiable", ""]
        )
        rows.append(
            [key, f"{summary['start'][key]:.6g}", f"{value:.6g}", *spread, summary["units"][key] or ""]
        )
    yield "Parameters", ["key", "start", "fitted", "standard error", "95 % interval", "unit"], rows
    yield (
        "Root mean square errors",
        ["signal", "fitted data", "held-out data", "unit"],
        [
            [
                _label(each["signal"], each["experiment"]),
                *("" if each[key] is None else f"{each[key]:.3g}" for key in ("rmse", "held_out_rmse")),
                each["unit"] or "",
            ]
            for each in summary["signals"]
        ],
    )


def as_options(summary: Mapping[str, Any]) -> str:
    """The fitted values, for a command line."""
    pairs = (
        f"{key}={x:.6g} {summary['units'][key] or ''}".strip() for key, x in summary["parameters"].items()
    )
    return " ".join(f"--set {shlex.quote(pair)}" for pair in pairs)


def _label(signal: str, experiment: str | None) -> str:
    return f"{signal} in {experiment}" if experiment else signal


def _figures(residual: Residual) -> tuple[Figure, Figure]:
    data, is_used = residual.observation.data, residual.observation.is_used
    scale, unit = (3600, "h") if np.ptp(data.times) > 7200 else (1, "s")
    x, parts = data.times / scale, [("measured", is_used, MEASURED), ("held out", ~is_used, PALETTE[0])]

    def points(values: Any) -> list[dict[str, Any]]:
        return [
            dots(name, x[own], values[own], colour, opacity=0.55) for name, own, colour in parts if own.any()
        ]

    lines = [line("at the start", x, residual.before, MUTED), line("fitted", x, residual.modelled, MODELLED)]
    return figure(points(data.values) + lines, unit, data.unit or ""), figure(
        points(residual.errors), unit, data.unit or ""
    )


def fit_page(title: str, summary: Mapping[str, Any], residuals: Sequence[Residual]) -> bytes:
    captions, figures = [], list[Figure]()
    for residual in residuals:
        name = _label(residual.observation.signal, residual.experiment.name)
        captions += [
            (name, "Dots are the data, and lines the model."),
            (f"Residuals of {name}", "Measured less fitted. A pattern is something that the model misses."),
        ]
        figures += _figures(residual)
    return render(
        "analysis.html",
        title=title,
        lead=fit_headline(summary),
        summary=summary,
        options=as_options(summary),
        files=summary["inputs"],
        tables=list(fit_tables(summary)),
        captions=captions,
        figures={f"figure{number}": each for number, each in enumerate(figures)},
    )
