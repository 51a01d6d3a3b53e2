"""A user's own checks: a signal of any scenario against a measured column."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from cosim.analysis.measured import MEASURED_KEYS, measured_signal, series_table
from cosim.analysis.trials import Trials, is_mean
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.scenario.context import Context
from cosim.scenario.files import read_scenario
from cosim.scenario.table import Table, missing_file
from cosim.simulation.loading import load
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
_KEYS = ("scenario", "set", "signal", "measured", "metric", "limit", "coverage", "source")
_LEAST_COVERAGE = 0.9  # of the measured values, unless a check asks for another


def read_checks(path: Path, context: Context) -> list[AccuracyCheck]:
    file = read_scenario(path, context)
    if not file.table("checks"):
        raise InputError(path, "this file has no [checks.NAME] table; docs/validation.md shows one")
    tables = file.allow(["checks"]).table("checks")
    return [_check(name, tables.table(name).allow(_KEYS)) for name in tables]


def _check(name: str, table: Table) -> AccuracyCheck:
    table = table.with_entry("measured", series_table(table, "measured"))
    measured = table.table("measured").allow(MEASURED_KEYS)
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
    with load(table.path("scenario"), overrides, monitor=Monitor()) as loaded:
        if signal not in loaded.setup.recorded:
            raise table.error(
                "signal",
                f"the scenario does not record {quoted(signal)}; "
                f"{choose_from(signal, loaded.setup.recorded)}",
            )
        clock, port = loaded.plan.clock, loaded.setup.recorded[signal]
        if port.variable.kind == "string":
            raise table.error("signal", "this signal is text; name a number")
        context = Context(bench.scratch, timezone=clock.timezone)
        data = measured_signal(measured, port, is_mean(loaded.setup, port), clock, context)
        trial = Trials(loaded, [], [str(port)], context.files, data.times).of(loaded)
    bench.applied |= bench.overrides.keys()
    x, expected, modelled = data.times, data.values, data.modelled(*trial.known(0, trial.rows))
    error = _METRICS[table.choice("metric", _METRICS, "mae")][1](modelled - expected)
    limit, unit, factor = _limit(table, data.unit, float(np.abs(expected).mean()))
    scale, time = (3600, "h") if x[-1] - x[0] > 7200 else (1, "s")
    labels = time, data.unit or ""
    note, least = f"{len(x):,} measured values.", table.share("coverage", _LEAST_COVERAGE, 0, 1)
    if data.coverage < least:
        note = (
            f"The run covers only {100 * data.coverage:.2g} % of the measured values, and {100 * least:g} % "
            "are needed; lengthen it, or lower the check's coverage."
        )
    return Finding(
        error * factor,
        x / scale,
        expected,
        modelled,
        labels,
        note,
        limit,
        unit,
        is_sufficient=data.coverage >= least,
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
