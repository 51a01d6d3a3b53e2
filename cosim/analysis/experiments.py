"""Reads a scenario's [fit] table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cosim.analysis.measured import MEASURED_KEYS, MeasuredSignal, measured_signal, series_table
from cosim.analysis.numeric_keys import NumericKey, keys_named
from cosim.analysis.sensitivities import Sensitivities
from cosim.analysis.trials import Trial, Trials, is_mean, signal_named
from cosim.clock import Clock
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.scenario.context import Context
from cosim.scenario.files import merge, with_value
from cosim.scenario.table import Table
from cosim.scenario.times import run_time
from cosim.simulation.loading import Loaded, load
from fmus.declaration import Array
from fmus.errors import quoted
from fmus.packaging.recent import Recent
from fmus.units import difference_of, quantity

FIT_KEYS = {
    "parameters": 'the keys to fit, with their bounds, as { "blocks.lag.gain" = { min = 0, max = 10 } }',
    "measured": (
        'for each signal the keys of a series and perhaps its noise, as { "lag.y" = { file = "step.csv" } }'
    ),
    "held_out": 'data that only tests the fit: the last share, as "25 %", or { start = ..., stop = ... }',
    "experiments": "several runs, by name, each with its own set, measured and held_out",
    "starts": "to avoid a local minimum, also start from other points within the bounds; default 1",
    "max_iterations": "default 200",
}
_BOUNDS = ("min", "max")


@dataclass(frozen=True)
class Unknown:
    key: NumericKey
    lowest: float
    highest: float
    place: str


@dataclass(frozen=True)
class Observation:
    signal: str
    data: MeasuredSignal
    noise: float | None
    is_used: np.ndarray  # or else held out


@dataclass(frozen=True)
class Experiment:
    name: str
    clock: Clock
    observations: list[Observation]
    trials: Trials
    sensitivities: Sensitivities
    first: Trial


def unknowns_of(loaded: Loaded, fit: Table) -> list[Unknown]:
    table, found = fit.table("parameters").by_leaves(_BOUNDS), dict[str, Unknown]()
    if not table:
        raise fit.error("parameters", 'name at least one, as { "blocks.lag.gain" = { min = 0, max = 10 } }')
    for name in table:
        own = table.table(name).allow(_BOUNDS)
        for key in keys_named(loaded, name, table.origin_of(name)):
            lowest, highest = (
                _bound(own, side, key, sign * math.inf) for side, sign in zip(_BOUNDS, (-1, 1), strict=True)
            )
            if lowest >= highest:
                raise own.error("min", "it must be below max")
            for side in ["min"] * (key.value < lowest) + ["max"] * (key.value > highest):
                problem = (
                    f"{quoted(own.get(side))} excludes the start, {key.name} = {key.value:g} {key.unit}"
                ).strip()
                raise own.error(side, f"{problem}; widen the bounds, or start within them")
            size = abs(key.value) or min(highest - lowest, max(-lowest, highest)) / 10
            found[key.name] = Unknown(
                replace(key, size=size if size < math.inf else 1), lowest, highest, table.place(name)
            )
    return list(found.values())


def _bound(table: Table, side: str, key: NumericKey, default: float) -> float:
    """A bare number is in the unit of the key's own value."""
    if side not in table or table.get(side) == default:
        return default
    with table.blaming(side):
        return quantity(table.get(side), key.unit or None)


def _used(table: Table, times: Array, clock: Clock) -> np.ndarray:
    given = table.get("held_out", False)
    if isinstance(given, bool):
        return np.full(len(times), not given)
    if not isinstance(given, Table):
        return times <= times[-1] - table.share("held_out", 0, 0, 1) * (times[-1] - times[0])
    start, stop = (run_time(given.allow(("start", "stop")), key, clock) for key in ("start", "stop"))
    is_held = (times >= float(clock.start if start is None else start)) & (
        times <= float(clock.stop if stop is None else stop)
    )
    if not is_held.any():
        raise table.error(
            "held_out",
            f"the data lie from {clock.show(times[0])} to {clock.show(times[-1])}; choose a span in that",
        )
    return ~is_held


def _experiment(
    name: str, table: Table, loaded: Loaded, keys: list[NumericKey], monitor: Monitor, files: Recent
) -> Experiment:
    measured, clock = table.table("measured").flattened("file"), loaded.plan.clock
    if not measured:
        raise table.error(
            "measured", 'name at least one signal, as { "lag.y" = { file = "step.csv", column = "y" } }'
        )
    observations, context = [], Context(loaded.workspace, timezone=clock.timezone, files=files)
    for signal in measured:
        port = signal_named(loaded.setup, signal, measured.origin_of(signal))
        own = series_table(measured, signal).allow((*MEASURED_KEYS, "noise"))
        data = measured_signal(own, port, is_mean(loaded.setup, port), clock, context)
        noise = own.positive("noise", difference_of(data.unit) or "1", None)
        observations.append(Observation(signal, data, noise, _used(table, data.times, clock)))
    instants = np.concatenate([each.data.times for each in observations])
    trials = Trials(loaded, keys, list(measured), files, instants)
    return Experiment(name, clock, observations, trials, Sensitivities(trials, monitor), trials.of(loaded))


def experiments_of(
    loaded: Loaded, fit: Table, keys: list[NumericKey], monitor: Monitor, files: Recent
) -> Iterator[Experiment]:
    """Each takes from [fit] what it does not say itself."""
    if not (tables := fit.table("experiments")):
        yield _experiment("", fit, loaded, keys, monitor, files)
    for name in tables:
        own = tables.table(name).allow(("set", "measured", "held_out"))
        scenario, changes = loaded.scenario, own.table("set").flattened()
        for key in changes:
            if any(f"{unknown.name}[".startswith(f"{key}[") for unknown in keys):
                raise InputError(changes.origin_of(key), "this key is fitted, so it cannot be set as well")
            scenario = with_value(scenario, key, changes.get(key), changes.origin_of(key))
        with load(scenario, None, monitor=monitor, files=files) as changed:
            yield _experiment(
                name, merge(fit.only(["measured", "held_out"]), own), changed, keys, monitor, files
            )
