"""The work of `cosim.gradient`: how one result of a run changes with the numbers in its scenario."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.analysis.numeric_keys import NumericKey, keys_named, written_keys
from cosim.analysis.sensitivities import Sensitivities
from cosim.analysis.signals import signal_named
from cosim.analysis.trials import Trial, Trials
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.results import kinds
from cosim.results.destination import guarded_if_wanted
from cosim.results.formats import csv_text
from cosim.scenario.context import MOST_READINGS
from cosim.scenario.table import Origin
from cosim.simulation.application import Goal
from cosim.simulation.loading import Loaded, Scenario, load
from cosim.simulation.progress import monitoring
from fmus.declaration import Array
from fmus.errors import choose_from
from fmus.packaging.recent import Recent
from fmus.units import parse_unit

GRADIENT_FILE = "gradient.csv"


@dataclass(frozen=True)
class _Differentiated:
    """The result whose gradient is wanted: an application's goal, or one signal."""

    name: str
    signals: Sequence[str]
    unit: str | None
    is_goal: bool

    def weights(self, trial: Trial) -> Array:
        """The factors with which the entries of a trial's rows add up to this result."""
        weights = np.zeros(trial.rows.shape)
        if trial.plan.columns[0].is_mean:
            rows = np.flatnonzero(trial.is_known[:, 0])
            weights[rows[1:], 0] = np.diff(trial.times[rows]) / (trial.times[-1] - trial.times[0])
            return weights
        if self.is_goal:  # which is by how much its signals rise
            weights[0] = -1
        weights[-1] = 1
        return weights


def differentiate_scenario(
    scenario: Scenario,
    of: str | None,
    patterns: Sequence[str],
    overrides: Mapping[str, Any] | None,
    out: str | os.PathLike[str] | None,
    progress: bool | Monitor,
) -> pd.DataFrame:
    """Returns a row for each key that the patterns name, and writes those if `out` names a folder."""
    files = Recent(MOST_READINGS)
    with (
        guarded_if_wanted(out, {GRADIENT_FILE: kinds.GRADIENT}) as destination,
        monitoring(progress) as monitor,
    ):
        with load(scenario, overrides, monitor=monitor, files=files) as loaded:
            keys = _chosen_keys(loaded, patterns) if patterns else _usual_keys(loaded)
            result = _result_named(loaded, of)
            trials = Trials(loaded, keys, result.signals, files)
            base = trials.of(loaded)
        weights = result.weights(base)
        sensitivities = Sensitivities(trials, monitor)
        slopes = sensitivities.gradient(np.array([key.value for key in keys]), base, weights)
        for number, error in sensitivities.refused.items():
            if keys[number].name in patterns:  # and was not just matched by one
                problem = f"{keys[number].name} cannot be varied smoothly ({error})"
                raise InputError("`by`", f"{problem}; leave it out")
        warnings = [*loaded.warnings, *_caveats(sensitivities, keys, result.name)]
        for warning in warnings:
            monitor.message(f"warning: {warning}")
    rows = [
        (key.name, key.value, key.unit, slopes[number] + 0.0)  # the sum turns -0.0 into 0.0
        for number, key in enumerate(keys)
        if number not in sensitivities.refused
    ]
    table = pd.DataFrame(rows, columns=["key", "value", "unit", "gradient"]).set_index("key")
    if destination:
        destination.write({GRADIENT_FILE: csv_text(table)})
    table.attrs = {
        "of": result.name,
        "is_goal": result.is_goal,
        "result": float(np.vdot(weights, base.rows)),
        "unit": result.unit,
        "runs": trials.runs,
        "blocked_by": sensitivities.obstacles,
        "warnings": warnings,
    }
    return table


def _goal_of(loaded: Loaded) -> Goal | None:
    for tally in loaded.tallies:
        if goal := tally.goal():
            return goal
    return None


def _chosen_keys(loaded: Loaded, patterns: Sequence[str]) -> list[NumericKey]:
    origin = Origin("`by`", Path())
    by_name = {key.name: key for pattern in patterns for key in keys_named(loaded, pattern, origin)}
    return list(by_name.values())


def _usual_keys(loaded: Loaded) -> list[NumericKey]:
    """Those of the kinds that the goal names, or else all."""
    keys = list(written_keys(loaded).values())
    if not keys:
        raise InputError("`by`", "the scenario writes no number out; name a parameter, as blocks.lag.gain")
    goal = _goal_of(loaded)
    if goal is None:
        return keys
    return [key for key in keys if parse_unit(key.unit or "1").kind in goal.key_kinds] or keys


def _result_named(loaded: Loaded, of: str | None) -> _Differentiated:
    try:
        goal = _goal_of(loaded)
    except InputError:  # which is no matter to someone who names a signal
        if of is None or not ("." in of or of in loaded.setup.scope.outputs):
            raise
        goal = None
    if goal and of in (None, goal.name):
        return _Differentiated(goal.name, goal.signals, goal.unit, is_goal=True)
    if of is None:
        choices = choose_from("", loaded.setup.outputs)
        raise InputError("`of`", f"this scenario has no bill, so name a signal; {choices}")
    return _Differentiated(of, [of], signal_named(loaded.setup, of, "`of`").unit, is_goal=False)


def _caveats(sensitivities: Sensitivities, keys: Sequence[NumericKey], result: str) -> Iterator[str]:
    def named(numbers: Iterable[int]) -> str:
        return ", ".join(keys[number].name for number in sorted(numbers))

    if sensitivities.obstacles:
        method = f"central differences of whole runs, {sensitivities.nudge:.2%} or more each way"
        yield f"no backward pass is possible, as {sensitivities.explanation()}; these are {method}"
    if sensitivities.jumps:
        yield (
            f"{result} jumps very near these values, as where a sampled switch comes a step sooner; "
            "the gradient is its slope on this side of the jump"
        )
    if sensitivities.differenced:
        differenced = named(sensitivities.differenced)
        yield f"these keys change the equations, so they are by differences: {differenced}"
    if sensitivities.refused:
        yield f"these keys cannot be varied smoothly, and are left out: {named(sensitivities.refused)}"
