"""What a fit reports: the entries of its summary, its warnings and its residuals."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.analysis.experiments import Experiment, Unknown
from cosim.analysis.fit_tables import signal_label
from cosim.analysis.least_squares import BestFit, Residual
from cosim.analysis.uncertainty import Uncertainty, serial_correlation
from fmus.declaration import Array

# The correlations above which a fit warns.
_MOST_CORRELATION = 0.995  # between two parameters
_MOST_SERIAL_CORRELATION = 0.5  # between each residual and the next


def fit_entries(unknowns: Sequence[Unknown], best: BestFit, spread: Uncertainty) -> dict[str, Any]:
    """The fit's own entries of summary.json. A figure that the data do not determine is None."""
    keys = [unknown.key for unknown in unknowns]
    names = [key.name for key in keys]

    def by_name(entries: Iterable[Any]) -> dict[str, Any]:
        return dict(zip(names, entries, strict=True))

    return {
        "parameters": by_name(best.values.tolist()),
        "standard_errors": by_name(map(_finite, spread.errors)),
        "intervals": by_name(map(_interval, best.values, spread.reach * spread.errors)),
        "units": by_name(key.unit or None for key in keys),
        "start": by_name(key.value for key in keys),
        "correlations": [list(map(_finite, row)) for row in spread.correlations],
        "not_identifiable": [[names[i] for i in group] for group in spread.confounded],
        "signals": [_signal_entry(residual) for residual in best.residuals],
        "converged": best.has_converged,
        "iterations": best.iterations,
        "set": by_name(key.written(value) for key, value in zip(keys, best.values, strict=True)),
    }


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _interval(value: float, half_width: float) -> list[float] | None:
    return None if np.isnan(half_width) else [float(value - half_width), float(value + half_width)]


def _root_mean_square(errors: Array) -> float | None:
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else None


def _signal_entry(residual: Residual) -> dict[str, Any]:
    observation = residual.observation
    return {
        "experiment": residual.experiment.name or None,
        "signal": observation.signal,
        "unit": observation.data.unit,
        "values": len(residual.errors),
        "rmse": _root_mean_square(residual.errors[observation.is_used]),
        "held_out_rmse": _root_mean_square(residual.errors[~observation.is_used]),
    }


def fit_warnings(
    unknowns: Sequence[Unknown], best: BestFit, spread: Uncertainty, max_iterations: int
) -> Iterator[str]:
    """The reasons to doubt the fitted values or their standard errors."""
    if not best.has_converged:
        advice = "start nearer, or raise fit.max_iterations"
        yield f"the fit had not settled after {max_iterations} iterations; {advice}"
    yield from _on_identifiability([unknown.key.name for unknown in unknowns], spread)
    for unknown, value, error in zip(unknowns, best.values, spread.errors, strict=True):
        for side, bound in (("min", unknown.lowest), ("max", unknown.highest)):
            if abs(value - bound) < 1e-6 * unknown.key.size + 1e-3 * np.nan_to_num(error):
                yield f"{unknown.key.name} ended at its {side}, where its standard error does not hold"
    for residual in best.residuals:
        yield from _on_residuals(residual)


def _on_identifiability(names: Sequence[str], spread: Uncertainty) -> Iterator[str]:
    for group in spread.confounded:
        *others, last = (names[i] for i in group)
        if others:
            yield (
                f"{', '.join(others)} and {last} are not identifiable: the data cannot tell them apart, "
                "and other values fit as well; fix one, or measure more"
            )
        else:
            yield f"{last} is not identifiable: it has no effect on the measured signals here"
    for i, j in np.argwhere(np.triu(np.abs(spread.correlations) > _MOST_CORRELATION, 1)):
        correlation = spread.correlations[i, j]
        yield f"the data hardly tell {names[i]} from {names[j]}: their correlation is {correlation:.4f}"


def _on_residuals(residual: Residual) -> Iterator[str]:
    name = signal_label(residual.observation.signal, residual.experiment.name)
    data = residual.observation.data
    errors = residual.errors[residual.observation.is_used]
    if len(errors) >= 20 and errors.std() > 1e-5 * data.values.std():  # more than rounding would leave
        serial = serial_correlation(errors)
        if serial > _MOST_SERIAL_CORRELATION:
            problem = f"the residuals of {name} follow one another (correlation {serial:.2f})"
            yield f"{problem}, so the model misses something and the standard errors are too small"
    if len(data.times) > 1 and np.median(np.diff(data.times)) < 0.99 * float(residual.experiment.clock.step):
        problem = f"{name} is measured more often than the run has rows, so those are interpolated"
        yield f"{problem}; shorten simulation.step"


def method_notes(experiments: Sequence[Experiment]) -> list[str]:
    """A note for each reason why derivatives could not come from the diagram's equations."""
    note = "derivatives are by central differences of whole runs"
    reasons = [
        each.sensitivities.explanation() for each in experiments if each.sensitivities.is_by_differences
    ]
    return [f"{note}, as {reason}" if reason else note for reason in dict.fromkeys(reasons)]


def residual_table(residual: Residual) -> pd.DataFrame:
    """One signal's rows of residuals.csv. Their times are dates if the run has dates, and else seconds."""
    data = residual.observation.data
    clock = residual.experiment.clock
    time: Any = data.times
    if clock.origin:
        time = (pd.Timestamp(clock.origin) + pd.to_timedelta(time, "s")).tz_convert(clock.timezone or "UTC")
    columns = {
        "experiment": residual.experiment.name,
        "signal": residual.observation.signal,
        "time": time,
        "measured": data.values,
        "modelled": residual.modelled,
        "residual": residual.errors,
        "held_out": ~residual.observation.is_used,
    }
    return pd.DataFrame(columns)
