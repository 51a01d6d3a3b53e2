"""Runs one case of a sweep, and boils it down to a row."""

import base64
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cosim.energy.accounts.sites import accounts_of, flattened
from cosim.energy.economics.cash_flows import APPRAISED
from cosim.master.recorder import Chunk
from cosim.master.run import Monitor
from cosim.scenario.table import Table
from cosim.simulation.application import Summary
from cosim.simulation.loading import Loaded, load
from cosim.simulation.performing import perform
from fmus.declaration import Array
from fmus.packaging.recent import Recent

_MOST_SIGNALS = 50
_NO_RESULTS = ("format", "complete", "steps", "step_seconds", "start", "stop", "planning_seconds")


class _Extremes:
    def __init__(self, loaded: Loaded) -> None:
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
        self._numbers = list(columns)[:_MOST_SIGNALS]
        self._is_mean = np.array([columns[number].is_mean for number in self._numbers], bool)[:, None]
        self._units = {columns[number].name: columns[number].unit for number in self._numbers}
        self._last, self._lowest, self._highest = np.full((3, len(self._numbers)), np.nan)
        self._area, self._ticks = np.zeros(len(self._numbers)), 0.0

    def add(self, chunk: Chunk) -> None:
        if not self._numbers or not (lengths := np.diff(chunk.ticks)).any():
            return
        signals = chunk.signals[self._numbers]
        ends, starts = signals[:, 1:], np.where(self._is_mean, signals[:, 1:], signals[:, :-1])
        self._last, self._ticks = ends[:, -1], self._ticks + lengths.sum()
        self._lowest = np.fmin(self._lowest, np.minimum(starts, ends).min(axis=1))
        self._highest = np.fmax(self._highest, np.maximum(starts, ends).max(axis=1))
        self._area += ((starts + ends) / 2 * lengths).sum(axis=1)

    def columns(self) -> dict[str, tuple[float, str | None]]:
        kinds = {"last": self._last, "min": self._lowest, "max": self._highest}
        kinds["mean"] = self._area / (self._ticks or np.nan)
        return {
            f"{name} {kind}": (float(values[i]), unit)
            for i, (name, unit) in enumerate(self._units.items())
            for kind, values in kinds.items()
        }


def _is_reusable(loaded: Loaded, job: Mapping[str, Any]) -> bool:
    """Whether the job's key covers all that the case depends on."""
    has_own_code = any(path.suffix.lower() == ".py" for path in loaded.inputs)
    has_open_fmu = any(node.model.can_read_files for node in loaded.setup.diagram.nodes.values())
    if (has_own_code or has_open_fmu) and not job["lists_files"]:
        return False
    return set(loaded.inputs.values()) <= set(job["files"].values())


def measure(
    scenario: Table, job: Mapping[str, Any], files: Recent, simulate: Callable[[Table], Summary]
) -> dict[str, Any]:
    """`simulate` makes the further runs that economics needs."""
    record = (
        {"simulation.record": job["signals"]}
        if job["signals"] or "home" in scenario or "sites" in scenario
        else {}
    )
    with load(scenario, record, monitor=Monitor(), files=files) as loaded:
        extremes, grid = _Extremes(loaded), list[Array]()
        accounts = accounts_of(loaded)
        meters = accounts.meters if accounts and job["grid"] else None

        def observe(chunk: Chunk) -> None:
            extremes.add(chunk)
            if meters:
                meters.show(chunk)
                grid.append(meters.mean("grid.power")[meters.hours > 0])

        summary = perform(
            loaded, Monitor(), None, observer=observe, follow_ups=loaded.follow_ups(simulate)
        ).summary
    numbers = {k: v for k, v in summary.items() if isinstance(v, int | float | None) and k not in _NO_RESULTS}
    row: dict[str, Any] = {"bill": summary["bill"]} if "bill" in summary else {}
    for case, prefix in (("system", ""), ("battery", "battery_")) if "economics" in summary else ():
        row |= {prefix + key: summary["economics"].get(case, {}).get(key) for key in APPRAISED}
    row |= numbers | ({"currency": summary["currency"]} if "currency" in summary else {}) | flattened(summary)
    signals = {
        f"outputs.{name}": (last["value"], last["unit"]) for name, last in summary.get("outputs", {}).items()
    }
    signals |= extremes.columns()
    answer = {
        "row": row | {name: value for name, (value, _) in signals.items()},
        "units": {name: unit for name, (_, unit) in signals.items() if unit not in (None, "1")},
        "warnings": summary["warnings"],
        "terms": summary.get("economics", {}).get("terms"),
        "reusable": _is_reusable(loaded, job),
    }
    if grid:
        clock = loaded.plan.clock
        origin = clock.origin.timestamp() if clock.origin else 0
        answer["span"] = [origin + float(clock.start), origin + float(clock.stop), float(clock.step)]
        answer["zone"] = str(clock.timezone or "UTC") if clock.origin else None
        answer["grid"] = base64.b64encode(np.concatenate(grid).astype("<f4").tobytes()).decode()
    return answer
