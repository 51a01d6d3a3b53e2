"""The work of `cosim.fit`: from a scenario with a [fit] table to the fitted values and their files."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cosim.analysis.experiments import Experiment, Unknown, experiments_of, unknowns_of
from cosim.analysis.fit_keys import FitKeys
from cosim.analysis.fit_page import fit_page
from cosim.analysis.fit_summary import fit_entries, fit_warnings, method_notes, residual_table
from cosim.analysis.least_squares import LeastSquares
from cosim.analysis.uncertainty import uncertainty
from cosim.master.run import Monitor
from cosim.reports.run import title_of
from cosim.results import kinds
from cosim.results.destination import guarded_if_wanted
from cosim.results.formats import csv_text, summary_text
from cosim.results.kinds import REPORT, SUMMARY
from cosim.scenario.context import MOST_READINGS
from cosim.simulation.loading import Scenario, load
from cosim.simulation.performing import provenance_of
from cosim.simulation.progress import monitoring
from fmus.packaging.recent import Recent

FORMAT = 1  # of summary.json
RESIDUALS_FILE = "residuals.csv"
# The share to which a Jacobian is right.
_RESOLUTION_OF_EQUATIONS = 1e-7
_RESOLUTION_OF_DIFFERENCES = 1e-5


@dataclass(frozen=True)
class Fitted:
    """`summary` is the content of summary.json, and its `set` gives a scenario the values found.

    `residuals` has a row for each measured value."""

    summary: dict[str, Any]
    residuals: pd.DataFrame = field(repr=False)


def fit_scenario(
    scenario: Scenario,
    overrides: Mapping[str, Any] | None,
    out: str | os.PathLike[str] | None,
    progress: bool | Monitor,
) -> Fitted:
    """Does the fit, and writes its files if `out` names a folder."""
    files = Recent(MOST_READINGS)
    with guarded_if_wanted(out, kinds.FIT) as destination, monitoring(progress) as monitor:
        monitor.activity = "Fitting"
        with load(scenario, overrides, monitor=monitor, files=files) as loaded:
            fit = FitKeys.checked(loaded.scenario.table("fit"))
            unknowns = unknowns_of(loaded, fit)
            max_iterations = fit.max_iterations
            if fit.starts > 1:
                _require_bounds(fit, unknowns)
            experiments = list(experiments_of(loaded, fit, [each.key for each in unknowns], monitor, files))
        if destination:
            destination.require_replaceable()
        _require_enough_data(fit, unknowns, experiments)

        best = LeastSquares(unknowns, experiments, monitor).solve(fit.starts, max_iterations)
        is_by_differences = any(each.sensitivities.is_by_differences for each in experiments)
        resolution = _RESOLUTION_OF_DIFFERENCES if is_by_differences else _RESOLUTION_OF_EQUATIONS
        spread = uncertainty(best.errors, best.jacobian, resolution)
        warnings = [*loaded.warnings, *fit_warnings(unknowns, best, spread, max_iterations)]
        for warning in warnings:
            monitor.message(f"warning: {warning}")
    summary = {
        "format": FORMAT,
        **fit_entries(unknowns, best, spread),
        **provenance_of(loaded),
        "runs": sum(each.trials.runs for each in experiments),
        "notes": [*loaded.notes, *method_notes(experiments)],
        "warnings": warnings,
    }
    residuals = pd.concat(map(residual_table, best.residuals), ignore_index=True)
    if destination:
        page = fit_page(title_of(scenario), summary, best.residuals)
        destination.write({RESIDUALS_FILE: csv_text(residuals), REPORT: page, SUMMARY: summary_text(summary)})
    return Fitted(summary, residuals)


def _require_bounds(fit: FitKeys, unknowns: Sequence[Unknown]) -> None:
    for unknown in unknowns:
        if unknown.highest - unknown.lowest == math.inf:
            advice = f"give {unknown.key.name} a min and a max"
            raise fit.error("starts", f"they are spread between the bounds; {advice}")


def _require_enough_data(
    fit: FitKeys, unknowns: Sequence[Unknown], experiments: Sequence[Experiment]
) -> None:
    used = sum(int(each.is_used.sum()) for experiment in experiments for each in experiment.observations)
    if used <= len(unknowns):
        problem = f"{used} measured values cannot determine {len(unknowns)} parameters and their errors"
        raise fit.error("measured", f"{problem}; give more data, or hold less out")
