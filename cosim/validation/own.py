"""A user's own checks: a signal of any scenario against a measured column."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.preparation import prepared
from cosim.runs.performing import perform
from cosim.runs.progress import Silent
from cosim.scenario.context import Context
from cosim.scenario.files import read_scenario
from cosim.scenario.series import SERIES_KEYS, recording
from cosim.scenario.table import Table, missing_file
from cosim.validation.check import AccuracyCheck, Bench, Finding
from fmus.declaration import Array
from fmus.errors import choose_from, quoted
from fmus.units import conversion, quantity, split_quantity, unit_named

_METRICS: dict[str, tuple[str, Callable[[Array], float]]] = {
    "mae": ("mean absolute error", lambda errors: np.abs(errors).mean()),
    "rmse": ("root mean square error", lambda errors: np.sqrt(np.mean(errors**2))),
    "max": ("largest error", lambda errors: np.abs(errors).max()),
    "bias": ("size of the mean error", lambda errors: abs(errors.mean())),
}
_KEYS = ("scenario", "set", "signal", "measured", "metric", "limit", "source")


def read_checks(path: Path, context: Context) -> list[AccuracyCheck]:
    file = read_scenario(path, context)
    if not file.table("checks"):
        raise InputError(path, "this file has no [checks.NAME] table; docs/validation.md shows one")
    tables = file.allow(["checks"]).table("checks")
    return [_check(name, tables.table(name).allow(_KEYS)) for name in tables]


def _check(name: str, table: Table) -> AccuracyCheck:
    if not isinstance(table.get("measured"), Table):
        given = Table({}, table.origin_of("measured")).with_entry(
            "file", table.get("measured"), table.origin_of("measured")
        )
        table = table.with_entry("measured", given)
    measured = table.table("measured").allow(key for key in SERIES_KEYS if key != "gaps")
    file = measured.origin_of("file").folder / measured.text("file")
    if "source" not in table:
        measured.path("file")
    table.get("limit")
    absence = f"{file.name} is not there; {table.text('source', '')}" if missing_file(file) else None
    model, metric = (
        f"{table.text('signal')} in {table.path('scenario').name}",
        table.choice("metric", _METRICS, "mae"),
    )
    return AccuracyCheck(
        name, model, file.name, _METRICS[metric][0], "", None, partial(_measure, table), lambda _: absence
    )


def _measure(table: Table, bench: Bench) -> Finding:
    given, signal, measured = table.table("set").flattened(), table.text("signal"), table.table("measured")
    overrides = {key: given.get(key) for key in given} | dict(bench.overrides)
    with prepared(table.path("scenario"), overrides, Silent()) as loaded:
        if signal not in loaded.setup.recorded:
            raise table.error(
                "signal",
                f"the scenario does not record {quoted(signal)}; "
                f"{choose_from(signal, loaded.setup.recorded)}",
            )
        clock, column = loaded.plan.clock, next(c for c in loaded.plan.columns if c.name == signal)
        if column.kind == "string":
            raise table.error("signal", "this signal is text; name a number")
        data = recording(measured, Context(bench.scratch, timezone=clock.timezone))
        values = perform(loaded, Monitor(), None).timeseries[signal].to_numpy(dtype=float)
    bench.applied |= bench.overrides.keys()
    if data.is_calendar and not clock.origin:
        raise measured.error(
            "file", "it has dates and the scenario has none; give simulation.start as a date"
        )
    with measured.blaming("unit"):
        data = data.with_unit(measured.text("unit", data.unit))
        if column.unit and not data.unit and column.unit != "1":
            raise measured.error(
                "unit", f'the heading of {data.name} states no unit; add unit = "{column.unit}" or the like'
            )
        data = data.in_unit(column.unit) if column.unit else data
    with measured.blaming("offset"):
        expected = data.values * measured.number("scale", "1", 1.0) + quantity(
            measured.get("offset", 0), data.unit
        )
    edges = data.edges - (clock.origin.timestamp() if data.is_calendar and clock.origin else 0)
    times = np.minimum(float(clock.start) + float(clock.step) * np.arange(len(values)), float(clock.stop))
    slack = 1e-6 * float(clock.step)
    if column.is_mean:
        x, inside = edges[:-1], (edges[:-1] >= times[0] - slack) & (edges[1:] <= times[-1] + slack)
        areas = np.append(0, np.cumsum(values[:-1] * np.diff(times)))
        modelled = np.diff(np.interp(edges, times, areas)) / np.diff(edges)
    else:  # an instant is compared at each row's own time
        x = edges[:-1] + np.diff(edges) * {"start": 0, "middle": 0.5, "end": 1}[data.source.times.label.side]
        inside, modelled = (x >= times[0] - slack) & (x <= times[-1] + slack), np.interp(x, times, values)
    if not (inside := inside & ~np.isnan(expected)).any():
        raise measured.error(
            "file", f"{data.name} has no value from {clock.show(times[0])} to {clock.show(times[-1])}"
        )
    x, expected, modelled = x[inside], expected[inside], modelled[inside]
    error = _METRICS[table.choice("metric", _METRICS, "mae")][1](modelled - expected)
    limit, unit, factor = _limit(table, column.unit or data.unit, float(np.abs(expected).mean()))
    scale, time = (3600, "h") if x[-1] - x[0] > 7200 else (1, "s")
    labels = time, column.unit or data.unit or ""
    return Finding(
        error * factor, x / scale, expected, modelled, labels, f"{len(x):,} measured values.", limit, unit
    )


def _limit(table: Table, unit: str | None, size: float) -> tuple[float, str, float]:
    """The limit as it is written, its unit, and what turns an error into that unit."""
    given = table.get("limit")
    with table.blaming("limit"):
        number, name = split_quantity(given) if isinstance(given, str) else (quantity(given, None), "")
        if number < 0 or (not name and unit not in (None, "1")):
            raise table.error(
                "limit",
                f'write it like "0.1 {unit or ""}", or as a share of the mean measured size, like "2 %"',
            )
        if name == "%" and unit not in ("1", "%"):
            return number, name, 100 / size if size else np.inf
        return number, name, conversion(unit_named(unit or "1"), unit_named(name))[0] if name else 1.0
