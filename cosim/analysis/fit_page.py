"""The page of a fit: each signal beside its data, and its residuals."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.analysis.fit_tables import as_options, fit_headline, fit_tables, signal_label
from cosim.analysis.least_squares import Residual
from cosim.reports.figures import MEASURED, MODELLED, MUTED, PALETTE, Figure, dots, figure, line
from cosim.reports.page import render
from fmus.declaration import Array


def _figures(residual: Residual) -> tuple[Figure, Figure]:
    """The plot of the data and the model, and that of the residuals."""
    data = residual.observation.data
    is_used = residual.observation.is_used
    times, time_unit = data.time_axis()

    def points(values: Array) -> list[dict[str, Any]]:
        parts = ("measured", is_used, MEASURED), ("held out", ~is_used, PALETTE[0])
        return [
            dots(name, times[chosen], values[chosen], colour, opacity=0.55)
            for name, chosen, colour in parts
            if chosen.any()
        ]

    lines = [
        line("at the start", times, residual.before, MUTED),
        line("fitted", times, residual.modelled, MODELLED),
    ]
    return (
        figure(points(data.values) + lines, time_unit, data.unit or ""),
        figure(points(residual.errors), time_unit, data.unit or ""),
    )


def fit_page(title: str, summary: Mapping[str, Any], residuals: Sequence[Residual]) -> bytes:
    """The content of report.html."""
    captions = []
    figures: list[Figure] = []
    for residual in residuals:
        name = signal_label(residual.observation.signal, residual.experiment.name)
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
