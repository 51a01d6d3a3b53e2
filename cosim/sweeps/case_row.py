"""Runs one case of a sweep, and boils it down to a row."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from cosim.master.plan import Column, Plan
from cosim.master.recorder import Chunk
from cosim.scenario.table import Table
from cosim.simulation.application import Simulate, Summary
from cosim.simulation.installed import Vocabulary
from cosim.simulation.loading import Loaded
from cosim.simulation.performing import repeat
from cosim.simulation.succession import Succession
from cosim.sweeps.extension import CaseWatcher, SweepExtension, extension_of, name_of
from cosim.sweeps.jobs import Payload
from cosim.sweeps.journal import encoded
from cosim.sweeps.trajectories import KeptRows
from fmus.declaration import Array

_MOST_SIGNALS = 50
_NO_RESULTS = ("format", "complete", "steps", "step_seconds", "start", "stop")  # of a summary's numbers


class _Quantity(NamedTuple):
    value: float
    unit: str | None


def _shown_columns(loaded: Loaded) -> dict[int, Column]:
    """The signals that get columns in the table, by their numbers in the plan."""
    columns = {
        number: column
        for number, column in enumerate(loaded.plan.columns)
        if column.name in loaded.setup.recorded and column.kind != "string"
    }
    if len(columns) > _MOST_SIGNALS:
        loaded.warnings.append(
            f"only the first {_MOST_SIGNALS} of {len(columns):,} signals are in the table; "
            "choose some with signals under [sweep]"
        )
    return dict(islice(columns.items(), _MOST_SIGNALS))


class _RowKeeper(CaseWatcher):
    """Keeps every row of some signals, as a run's time series has them, for `Trajectories`."""

    def __init__(self, plan: Plan, columns: Mapping[int, Column]) -> None:
        self._plan = plan
        self._columns = columns
        self._parts: list[Array] = []

    def add(self, chunk: Chunk) -> None:
        times = (self._plan.first + chunk.ticks[:-1]) / self._plan.ticks_per_second
        signals = (chunk.on_rows(number, is_mean=column.is_mean) for number, column in self._columns.items())
        self._parts.append(np.array([times, *signals]))

    def findings(self, summary: Summary) -> dict[str, Any]:
        clock = self._plan.clock
        kept = KeptRows(
            units={column.name: column.unit for column in self._columns.values()},
            origin=clock.origin.timestamp() if clock.origin else None,
            timezone=str(clock.timezone or "UTC"),
            numbers=encoded(np.concatenate(self._parts, axis=1), "<f8"),
        )
        return {"kept": kept}


class _SignalStatistics:
    """The last, lowest, highest and mean values of some signals."""

    def __init__(self, columns: Mapping[int, Column]) -> None:
        self._numbers = list(columns)
        self._is_mean = np.array([columns[number].is_mean for number in self._numbers], bool)[:, None]
        self._units = {columns[number].name: columns[number].unit for number in self._numbers}
        self._last, self._lowest, self._highest = np.full((3, len(self._numbers)), np.nan)
        self._area = np.zeros(len(self._numbers))
        self._ticks = 0.0

    def add(self, chunk: Chunk) -> None:
        ticks = chunk.ticks
        if not self._numbers or ticks[0] == ticks[-1]:
            return
        lengths = ticks[1:] - ticks[:-1]
        signals = chunk.signals[self._numbers]
        # A signal that is a mean holds its value throughout a step. Any other is taken to move in a line.
        ends = signals[:, 1:]
        starts = np.where(self._is_mean, ends, signals[:, :-1])
        self._last = ends[:, -1]
        self._lowest = np.fmin(self._lowest, np.minimum(starts, ends).min(axis=1))
        self._highest = np.fmax(self._highest, np.maximum(starts, ends).max(axis=1))
        self._area += ((starts + ends) / 2 * lengths).sum(axis=1)
        self._ticks += ticks[-1] - ticks[0]

    def columns(self) -> dict[str, _Quantity]:
        mean = self._area / (self._ticks or np.nan)
        statistics = {"last": self._last, "min": self._lowest, "max": self._highest, "mean": mean}
        return {
            f"{name} {statistic}": _Quantity(float(values[i]), unit)
            for i, (name, unit) in enumerate(self._units.items())
            for statistic, values in statistics.items()
        }


def run_case(scenario: Table, job: Payload, cases: Succession, simulate: Simulate) -> dict[str, Any]:
    """Returns the worker's answer, which becomes the case's entry in the journal.

    `simulate` makes the further runs that an application needs."""
    with cases.load(scenario, _recording(scenario, job)) as loaded:
        extensions = [extension_of(application) for application in loaded.applications]
        columns = _shown_columns(loaded)
        statistics = _SignalStatistics(columns)
        watchers = [extension.watch(loaded, job.get("is_member", False)) for extension in extensions]
        if job.get("trajectories") and columns:
            watchers.append(_RowKeeper(loaded.plan, columns))

        def observe(chunk: Chunk) -> None:
            statistics.add(chunk)
            for watcher in watchers:
                watcher.add(chunk)

        summary = repeat(loaded, cases.repeater, observe, loaded.follow_ups(simulate))
    signals = _outputs(summary) | statistics.columns()
    answer = {
        "row": _results(summary, extensions) | {name: signal.value for name, signal in signals.items()},
        "units": {name: signal.unit for name, signal in signals.items() if signal.unit not in (None, "1")},
        "warnings": summary["warnings"],
        "applications": [name_of(application) for application in loaded.applications],
        "reusable": _is_reusable(loaded, job),
    }
    for watcher in watchers:
        answer |= watcher.findings(summary)
        series = watcher.series()
        if series is not None:
            answer["series"] = encoded(series)
    return answer


def _recording(scenario: Table, job: Payload) -> dict[str, Any]:
    """The overrides that leave out a case's signals, if an application has results and none are asked for."""
    owners = Vocabulary().owners_of(scenario)
    if not job.get("signals") and any(extension_of(owner).has_own_results(scenario) for owner in owners):
        return {"simulation.record": []}
    return {}


def _results(summary: Summary, extensions: Sequence[SweepExtension]) -> dict[str, Any]:
    row = {
        name: value
        for name, value in summary.items()
        if isinstance(value, int | float | None) and name not in _NO_RESULTS
    }
    for extension in extensions:
        row = extension.columns(summary, row)
    return row


def _outputs(summary: Summary) -> dict[str, _Quantity]:
    outputs = summary.get("outputs", {})
    return {f"outputs.{name}": _Quantity(last["value"], last["unit"]) for name, last in outputs.items()}


def _is_reusable(loaded: Loaded, job: Payload) -> bool:
    """Whether the job's key covers all that the case depends on."""
    has_own_code = any(path.suffix.lower() == ".py" for path in loaded.inputs)
    has_open_fmu = any(node.model.can_read_files for node in loaded.setup.diagram.nodes.values())
    if (has_own_code or has_open_fmu) and not job["lists_files"]:
        return False
    return set(loaded.inputs.values()) <= set(job["files"].values())
