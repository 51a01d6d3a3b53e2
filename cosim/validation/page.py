"""The page of a validation, with the failures first."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from cosim.reports.colours import FAULT, GREEN, mixed
from cosim.reports.figures import MEASURED, MODELLED, Figure, dots, figure, line
from cosim.reports.page import render
from cosim.validation.check import Finding
from cosim.validation.verdicts import MISS, NOT_RUN, PASS, REFUSED, REPORTED, SHORT, CheckOutcome, shown

_ORDER = (REFUSED, MISS, SHORT, PASS, REPORTED, NOT_RUN)
_MOST_FAILED_SIGNALS = 3  # that are drawn for one check
_MOST_PLOTS = 120  # beyond which a browser takes too long
_TUBE, _TUBE_EDGE, _VIOLATION = mixed(GREEN, 18), mixed(GREEN, 60), FAULT


def plots_of(finding: Finding) -> list[dict[str, Any]]:
    """Returns a title, a note and figures for the signals that fail first, or else for the finding itself."""
    failed = sorted((part for part in finding.parts if part.fails), key=lambda part: part.violation_time or 0)
    plots = []
    for part in failed[:_MOST_FAILED_SIGNALS] or [finding]:
        figures = [_figure(part, 0, part.labels[1])]
        if part.fails and part.tube:  # which is often too thin to be seen around the signal itself
            figures.append(_figure(part, part.expected, f"model less reference {part.labels[1]}".strip()))
        plots.append({"signal": part.signal, "note": part.note, "figures": figures})
    return plots


def _figure(finding: Finding, base: Any, y_label: str) -> Figure:
    """Returns the plot of a finding's values less `base`."""
    x, draw = finding.x, dots if finding.scattered else line
    has_several_curves = np.isnan(finding.expected).any()  # with a NaN between each two
    most = 12_000 if has_several_curves else 2000
    traces = []
    if finding.tube:
        lower, upper = (edge - base for edge in finding.tube)
        traces.append(line("tube", x, lower, _TUBE_EDGE, most=most, showlegend=False, legendgroup="tube"))
        filling = {"fill": "tonexty", "fillcolor": _TUBE, "legendgroup": "tube"}
        traces.append(line("tube", x, upper, _TUBE_EDGE, most=most, **filling))
    if len(finding.expected):
        traces.append(draw("reference", x, finding.expected - base, MEASURED, most=most))
    modelled = finding.modelled - base
    traces.append(draw("model", x, modelled, MODELLED, most=most))
    if finding.violation is not None:
        at = [finding.violation]
        marker = {"color": _VIOLATION, "size": 12, "symbol": "circle-open", "line": {"width": 2}}
        traces.append(dots("first violation", x[at], modelled[at], _VIOLATION) | {"marker": marker})
    return figure(traces, finding.labels[0], y_label)


def validation_page(outcomes: Sequence[CheckOutcome], lead: str) -> bytes:
    """Returns the page, with a table of all checks and the plots of as many as it can bear."""
    rows = []
    figures: dict[str, Figure] = {}
    for number, outcome in enumerate(sorted(outcomes, key=lambda each: _ORDER.index(each.verdict))):
        row: dict[str, Any] = asdict(outcome) | {"id": f"check{number}"}
        for each in (row, *row["parts"]):
            each["error"], each["limit"] = (shown(each[key], each["unit"]) for key in ("error", "limit"))
        if len(figures) >= _MOST_PLOTS:
            row["plots"] = []
        for plot in row["plots"]:
            plot["figures"] = {f"figure{len(figures) + i}": each for i, each in enumerate(plot["figures"])}
            figures |= plot["figures"]
        rows.append(row)
    return render("validation.html", title="Validation", lead=lead, rows=rows, figures=figures)
