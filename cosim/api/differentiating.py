"""`cosim.gradient`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.analysis.numeric_keys import NumericKey, keys_named, written_keys
from cosim.analysis.sensitivities import Sensitivities
from cosim.analysis.trials import Trial, Trials, signal_named
from cosim.api.running import Folder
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

FILE, BILL = "gradient.csv", "bill"


def gradient(
    scenario: Scenario,
    of: str | None = None,
    by: str | Sequence[str] = (),
    *,
    set: Mapping[str, Any] | None = None,
    out: Folder = None,
    progress: bool | Monitor = False,
) -> pd.DataFrame:
    """How a run's result changes with numbers in its scenario, by one backward pass over its equations.

    of: "bill" (the default for a home), or a signal: an instant's last value, or a mean over the whole run.
    by: keys as for `set`, lists, or patterns with *. By default a home's energies and powers, and for any
        other diagram all its numbers.
    out: a folder for gradient.csv.

    Returns a row for each key: its `value` and `unit`, and the `gradient` per that unit. Its `attrs` have
    `of`, the `result` with its `unit`, `blocked_by` (blocks that force differences of whole runs), `runs` and
    `warnings`.
    """
    files = Recent(MOST_READINGS)
    patterns = [by] if isinstance(by, str) else list(by)
    with (
        guarded_if_wanted(out, {FILE: kinds.GRADIENT}) as destination,
        monitoring(progress) as monitor,
    ):
        with load(scenario, set, monitor=monitor, files=files) as loaded:
            keys, (of, signals, unit) = _keys(loaded, patterns), _result(loaded, of)
            trials, warnings = Trials(loaded, keys, signals, files), list(loaded.warnings)
            base = trials.of(loaded)
        weights, sensitivities = _weights(base, of == BILL), Sensitivities(trials, monitor)
        slopes = sensitivities.gradient(np.array([key.value for key in keys]), base, weights)
        for number, error in sensitivities.refused.items():
            if keys[number].name in patterns:
                raise InputError(
                    "`by`", f"{keys[number].name} cannot be varied smoothly ({error}); leave it out"
                )
        warnings += _caveats(sensitivities, keys, of)
        for warning in warnings:
            monitor.message(f"warning: {warning}")
    rows = [(key.name, key.value, key.unit, slope + 0.0) for key, slope in zip(keys, slopes, strict=True)]
    kept = [row for number, row in enumerate(rows) if number not in sensitivities.refused]
    table = pd.DataFrame(kept, columns=["key", "value", "unit", "gradient"]).set_index("key")
    if destination:
        destination.write({FILE: csv_text(table)})
    table.attrs = {"of": of, "result": float(np.vdot(weights, base.rows)), "unit": unit, "runs": trials.runs}
    table.attrs |= {"blocked_by": sensitivities.obstacles, "warnings": warnings}
    return table


def _goal_of(loaded: Loaded) -> Goal | None:
    return next(filter(None, (tally.goal() for tally in loaded.tallies)), None)


def _keys(loaded: Loaded, patterns: Sequence[str]) -> list[NumericKey]:
    named = {k.name: k for pattern in patterns for k in keys_named(loaded, pattern, Origin("`by`", Path()))}
    keys = list((named or written_keys(loaded.scenario)).values())
    goal = None if patterns else _goal_of(loaded)
    if goal:
        keys = [key for key in keys if parse_unit(key.unit or "1").kind in goal.key_kinds] or keys
    if not keys:
        raise InputError("`by`", "the scenario writes no number out; name a parameter, as blocks.lag.gain")
    return keys


def _result(loaded: Loaded, of: str | None) -> tuple[str, list[str], str | None]:
    """Its name, the signals whose sum it is, and its unit."""
    goal = _goal_of(loaded) if of in (None, BILL) else None
    if goal:
        return goal.name, list(goal.signals), goal.unit
    if of is None:
        raise InputError(
            "`of`", f"this scenario has no bill, so name a signal; {choose_from('', loaded.setup.outputs)}"
        )
    port = signal_named(loaded.setup, of, "`of`")
    return str(port) if of == BILL else of, [of], port.unit


def _weights(trial: Trial, is_bill: bool) -> Array:
    weights = np.zeros(trial.rows.shape)
    if trial.plan.columns[0].is_mean:
        rows = np.flatnonzero(trial.is_known[:, 0])
        weights[rows[1:], 0] = np.diff(trial.times[rows]) / (trial.times[-1] - trial.times[0])
    else:
        weights[0], weights[-1] = -1 * is_bill, 1
    return weights


def _caveats(sensitivities: Sensitivities, keys: Sequence[NumericKey], of: str) -> list[str]:
    lines = []
    if sensitivities.obstacles:
        how = f"central differences of whole runs, {sensitivities.nudge:.2%} or more each way"
        lines.append(f"no backward pass is possible, as {sensitivities.explanation()}; these are {how}")
    if sensitivities.jumps:
        lines.append(
            f"{of} jumps very near these values, as where a sampled switch comes a step sooner; "
            "the gradient is its slope on this side of the jump"
        )
    for numbers, fate in (
        (sensitivities.differenced, "change the equations, so they are by differences"),
        (sensitivities.refused, "cannot be varied smoothly, and are left out"),
    ):
        lines += [f"these keys {fate}: {', '.join(keys[number].name for number in sorted(numbers))}"] * bool(
            numbers
        )
    return lines
