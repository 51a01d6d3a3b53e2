"""`cosim.fit`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cosim.analysis.experiments import FIT_KEYS, Experiment, Unknown, experiments_of, unknowns_of
from cosim.analysis.fit_page import fit_page
from cosim.analysis.least_squares import BestFit, LeastSquares, Residual
from cosim.analysis.uncertainty import Uncertainty, serial_correlation, uncertainty
from cosim.api.running import Folder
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

FORMAT, FILE = 1, "residuals.csv"
_CORRELATED, _SERIAL = 0.995, 0.5


@dataclass(frozen=True)
class Fitted:
    """`summary` is the content of summary.json, and its `set` gives a scenario the values found.

    `residuals` has a row for each measured value."""

    summary: dict[str, Any]
    residuals: pd.DataFrame = field(repr=False)


def fit(
    scenario: Scenario,
    *,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    progress: bool | Monitor = False,
) -> Fitted:
    """Fit the keys that the scenario's [fit] table names to its measured series.

    out: a folder for summary.json, residuals.csv and report.html.

    Raises InputError, and SimulationError if the run fails at the start values.
    """
    files = Recent(MOST_READINGS)
    with (
        guarded_if_wanted(out, kinds.FIT) as destination,
        monitoring(progress) as monitor,
    ):
        monitor.activity = "Fitting"
        with load(scenario, set, monitor=monitor, files=files) as loaded:
            table = loaded.scenario.table("fit").allow(FIT_KEYS)
            unknowns, most = unknowns_of(loaded, table), table.whole("max_iterations", 200, 1, 100_000)
            starts = table.whole("starts", 1, 1, 1000)
            for unknown in (each for each in unknowns if starts > 1 and each.highest - each.lowest == np.inf):
                raise table.error(
                    "starts", f"they are spread between the bounds; give {unknown.key.name} a min and a max"
                )
            experiments = list(experiments_of(loaded, table, [each.key for each in unknowns], monitor, files))
        if destination:
            destination.require_replaceable()
        used = sum(int(each.is_used.sum()) for experiment in experiments for each in experiment.observations)
        if used <= len(unknowns):
            problem = f"{used} measured values cannot determine {len(unknowns)} parameters and their errors"
            raise table.error("measured", f"{problem}; give more data, or hold less out")
        solution = LeastSquares(unknowns, experiments, monitor).solve(starts, most)
        is_exact = not any(e.sensitivities.is_by_differences for e in experiments)
        spread = uncertainty(solution.errors, solution.jacobian, 1e-7 if is_exact else 1e-5)
        warnings = [*loaded.warnings, *_doubts(unknowns, solution, spread, most)]
        for warning in warnings:
            monitor.message(f"warning: {warning}")
    summary = {"format": FORMAT, **_findings(unknowns, solution, spread), **provenance_of(loaded)}
    summary |= {
        "runs": sum(e.trials.runs for e in experiments),
        "notes": [*loaded.notes, *_methods(experiments)],
    }
    summary["warnings"], residuals = warnings, pd.concat(map(_rows, solution.residuals), ignore_index=True)
    if destination:
        page = fit_page(title_of(scenario), summary, solution.residuals)
        destination.write({FILE: csv_text(residuals), REPORT: page, SUMMARY: summary_text(summary)})
    return Fitted(summary, residuals)


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _findings(unknowns: Sequence[Unknown], solution: BestFit, spread: Uncertainty) -> dict[str, Any]:
    keys = [unknown.key for unknown in unknowns]
    names, values, reach = [key.name for key in keys], solution.values, spread.reach * spread.errors

    def by_key(entries: Any) -> dict[str, Any]:
        return dict(zip(names, entries, strict=True))

    def rms(residual: Residual, is_used: bool) -> float | None:
        errors = residual.errors[residual.observation.is_used == is_used]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else None

    return {
        "parameters": by_key(values.tolist()),
        "standard_errors": by_key(map(_number, spread.errors)),
        "intervals": by_key(
            [float(x - r), float(x + r)] if r == r else None for x, r in zip(values, reach, strict=True)
        ),
        "units": by_key(key.unit or None for key in keys),
        "start": by_key(key.value for key in keys),
        "correlations": [list(map(_number, row)) for row in spread.correlations],
        "not_identifiable": [[names[i] for i in group] for group in spread.confounded],
        "signals": [
            {
                "experiment": r.experiment.name or None,
                "signal": r.observation.signal,
                "unit": r.observation.data.unit,
            }
            | {"values": len(r.errors), "rmse": rms(r, True), "held_out_rmse": rms(r, False)}
            for r in solution.residuals
        ],
        "converged": solution.has_converged,
        "iterations": solution.iterations,
        "set": by_key(key.written(value) for key, value in zip(keys, values, strict=True)),
    }


def _doubts(unknowns: Sequence[Unknown], solution: BestFit, spread: Uncertainty, most: int) -> Iterator[str]:
    names = [unknown.key.name for unknown in unknowns]
    if not solution.has_converged:
        yield f"the fit had not settled after {most} iterations; start nearer, or raise fit.max_iterations"
    for first, *others in ([names[i] for i in group] for group in spread.confounded):
        if others:
            problem = f"{', '.join([first, *others[:-1]])} and {others[-1]} are not identifiable"
            yield (
                f"{problem}: the data cannot tell them apart, and other values "
                "fit as well; fix one, or measure more"
            )
        else:
            yield f"{first} is not identifiable: it has no effect on the measured signals here"
    for i, j in zip(*np.nonzero(np.triu(np.abs(spread.correlations) > _CORRELATED, 1)), strict=True):
        yield (
            f"the data hardly tell {names[i]} from {names[j]}: "
            f"their correlation is {spread.correlations[i, j]:.4f}"
        )
    for unknown, value, error in zip(unknowns, solution.values, spread.errors, strict=True):
        for side, bound in (("min", unknown.lowest), ("max", unknown.highest)):
            if abs(value - bound) < 1e-6 * unknown.key.size + 1e-3 * np.nan_to_num(error):
                yield f"{unknown.key.name} ended at its {side}, where its standard error does not hold"
    for residual in solution.residuals:
        data, errors, step = (
            residual.observation.data,
            residual.errors[residual.observation.is_used],
            float(residual.experiment.clock.step),
        )
        name = residual.observation.signal + f" in {residual.experiment.name}" * bool(
            residual.experiment.name
        )
        is_noticeable = len(errors) >= 20 and errors.std() > 1e-5 * data.values.std()
        if is_noticeable and (serial := serial_correlation(errors)) > _SERIAL:
            problem = f"the residuals of {name} follow one another (correlation {serial:.2f})"
            yield f"{problem}, so the model misses something and the standard errors are too small"
        if len(data.times) > 1 and np.median(np.diff(data.times)) < 0.99 * step:
            yield (
                f"{name} is measured more often than the run has rows, so those "
                "are interpolated; shorten simulation.step"
            )


def _methods(experiments: Sequence[Experiment]) -> Iterator[str]:
    for reason in dict.fromkeys(
        e.sensitivities.explanation() for e in experiments if e.sensitivities.is_by_differences
    ):
        yield "derivatives are by central differences of whole runs" + f", as {reason}" * bool(reason)


def _rows(residual: Residual) -> pd.DataFrame:
    data, clock = residual.observation.data, residual.experiment.clock
    time: Any = data.times
    if clock.origin:
        time = (pd.Timestamp(clock.origin) + pd.to_timedelta(time, "s")).tz_convert(clock.timezone or "UTC")
    columns = {"experiment": residual.experiment.name, "signal": residual.observation.signal, "time": time}
    numbers = {"measured": data.values, "modelled": residual.modelled, "residual": residual.errors}
    return pd.DataFrame(columns | numbers | {"held_out": ~residual.observation.is_used})
