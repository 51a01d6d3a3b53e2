"""Reads a scenario's [fit] table into the unknowns, and the experiments that are to determine them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cosim.analysis.fit_keys import BoundKeys, DataKeys, ExperimentKeys, FitKeys, HeldOutKeys, MeasuredKeys
from cosim.analysis.measured import MeasuredSignal, measured_signal, series_table
from cosim.analysis.numeric_keys import NumericKey, keys_named
from cosim.analysis.sensitivities import Sensitivities
from cosim.analysis.signals import is_mean, signal_named
from cosim.analysis.trials import Trial, Trials
from cosim.clock import Clock
from cosim.master.run import Monitor
from cosim.scenario.context import Context
from cosim.scenario.files import Assignment, merge, with_settings
from cosim.scenario.table import Table
from cosim.scenario.times import run_time
from cosim.simulation.loading import Loaded, load
from fmus.declaration import Array
from fmus.errors import quoted
from fmus.packaging.recent import Recent
from fmus.units import difference_of, quantity
from fmus.wording import show_number


@dataclass(frozen=True)
class Unknown:
    """A key whose value is sought, with its bounds in the key's own unit."""

    key: NumericKey
    lowest: float
    highest: float
    place: str  # at which [fit] names it


@dataclass(frozen=True)
class Observation:
    """The measurements of one signal in one experiment."""

    signal: str
    data: MeasuredSignal
    noise: float | None  # the standard deviation, if the user gave it
    is_used: np.ndarray  # for each value; the others are held out


@dataclass(frozen=True)
class Experiment:
    """One run with its measurements. The name is empty where [fit] lists no experiments."""

    name: str
    clock: Clock
    observations: list[Observation]
    trials: Trials
    sensitivities: Sensitivities
    first: Trial  # at the scenario's own values


def unknowns_of(loaded: Loaded, fit: FitKeys) -> list[Unknown]:
    """The keys that are to be fitted. A pattern or a list stands for each number in it."""
    parameters = fit.parameters.by_leaves(BoundKeys.declared)
    if not parameters:
        raise fit.error("parameters", 'name at least one, as { "blocks.lag.gain" = { min = 0, max = 10 } }')
    unknowns = {}
    for name in parameters:
        bounds = BoundKeys.checked(parameters.table(name))
        for key in keys_named(loaded, name, parameters.origin_of(name)):
            unknowns[key.name] = _unknown(key, bounds, parameters.place(name))
    return list(unknowns.values())


def _unknown(key: NumericKey, bounds: BoundKeys, place: str) -> Unknown:
    lowest = _bound(bounds.table, "min", key, -math.inf)
    highest = _bound(bounds.table, "max", key, math.inf)
    if lowest >= highest:
        raise bounds.error("min", "it must be below max")
    if key.value < lowest or key.value > highest:
        side = "min" if key.value < lowest else "max"
        start = f"{key.name} = {show_number(key.value)} {key.unit}".strip()
        problem = f"{quoted(bounds.table.get(side))} excludes the start, {start}"
        raise bounds.error(side, f"{problem}; widen the bounds, or start within them")
    # Where a key starts at zero, only its bounds tell how large it may be.
    size = abs(key.value) or min(highest - lowest, max(-lowest, highest)) / 10
    return Unknown(replace(key, size=size if size < math.inf else 1), lowest, highest, place)


def _bound(bounds: Table, side: str, key: NumericKey, unlimited: float) -> float:
    given = bounds.get(side, unlimited)
    if given == unlimited:
        return unlimited
    with bounds.blaming(side):
        return quantity(given, key.unit or None)


def experiments_of(
    loaded: Loaded, fit: FitKeys, keys: list[NumericKey], monitor: Monitor, files: Recent
) -> Iterator[Experiment]:
    """Loads each experiment and runs it once. `keys` are those that are to be fitted."""
    if not fit.experiments:
        yield _experiment("", fit, loaded, keys, monitor, files)
    written = FitKeys(
        loaded.written.table("fit")
    ).experiments  # as a formula reads its own experiment's values
    for name in fit.experiments:
        own = ExperimentKeys.checked(fit.experiments.table(name))
        scenario = _with_changes(loaded.written, written.table(name).table("set").flattened(), keys)
        with load(scenario, None, monitor=monitor, files=files) as changed:
            data = DataKeys(merge(fit.table.only(DataKeys.declared), own.table))
            yield _experiment(name, data, changed, keys, monitor, files)


def _with_changes(scenario: Table, changes: Table, fitted: list[NumericKey]) -> Table:
    for name in changes:
        if any(key.name == name or key.name.startswith(f"{name}[") for key in fitted):
            raise changes.error(name, "this key is fitted, so it cannot be set as well")
    origin = changes.origin
    return with_settings(scenario, [Assignment(name, changes.get(name), origin) for name in changes])


def _experiment(
    name: str, data: DataKeys, loaded: Loaded, keys: list[NumericKey], monitor: Monitor, files: Recent
) -> Experiment:
    measured = data.measured.flattened("file")
    if not measured:
        example = '{ "lag.y" = { file = "step.csv", column = "y" } }'
        raise data.error("measured", f"name at least one signal, as {example}")
    clock = loaded.plan.clock
    context = Context(loaded.workspace, timezone=clock.timezone, files=files)
    observations = []
    for signal in measured:
        port = signal_named(loaded.setup, signal, measured.origin_of(signal))
        series = MeasuredKeys.checked(series_table(measured, signal)).table
        values = measured_signal(series, port, is_mean(loaded.setup, port), clock, context)
        noise = series.positive("noise", difference_of(values.unit) or "1", None)
        observations.append(Observation(signal, values, noise, _used(data, values.times, clock)))
    instants = np.concatenate([each.data.times for each in observations])
    trials = Trials(loaded, keys, list(measured), files, instants)
    return Experiment(name, clock, observations, trials, Sensitivities(trials, monitor), trials.of(loaded))


def _used(data: DataKeys, times: Array, clock: Clock) -> np.ndarray:
    """Whether the value at each of these times takes part in the fit, and is not held out."""
    held_out = data.held_out
    if isinstance(held_out, bool):
        return np.full(len(times), not held_out)
    if not isinstance(held_out, Table):
        share = data.table.share("held_out", 0, 0, 1)
        return times <= times[-1] - share * (times[-1] - times[0])
    span = HeldOutKeys.checked(held_out).table
    start = run_time(span, "start", clock)
    stop = run_time(span, "stop", clock)
    is_held = times >= float(clock.start if start is None else start)
    is_held &= times <= float(clock.stop if stop is None else stop)
    if not is_held.any():
        problem = f"the data lie from {clock.show(times[0])} to {clock.show(times[-1])}"
        raise data.error("held_out", f"{problem}; choose a span in that")
    return ~is_held
