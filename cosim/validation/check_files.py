"""A user's own checks: a signal of any scenario against a measured column."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.analysis.measured import measured_signal, series_table
from cosim.analysis.signals import is_mean
from cosim.analysis.trials import Trials
from cosim.diagram.graph import Port
from cosim.errors import InputError
from cosim.master.run import Monitor
from cosim.scenario.context import Context
from cosim.scenario.files import read_scenario
from cosim.scenario.series_keys import UngappedSeriesKeys
from cosim.scenario.setup import Setup
from cosim.scenario.table import Table, missing_file
from cosim.simulation.loading import load
from cosim.validation.check import AccuracyCheck, Bench, Finding
from cosim.validation.keys import CheckFileKeys, CheckKeys
from fmus.declaration import Array
from fmus.errors import choose_from, quoted
from fmus.units import conversion, quantity, split_quantity, unit_named


class _Metric(NamedTuple):
    title: str
    of: Callable[[Array], float]


class _WrittenLimit(NamedTuple):
    number: float
    unit: str
    factor: float  # that turns an error in the signal's unit into this one


_METRICS = {
    "mae": _Metric("mean absolute error", lambda errors: np.abs(errors).mean()),
    "rmse": _Metric("root mean square error", lambda errors: np.sqrt(np.mean(errors**2))),
    "max": _Metric("largest error", lambda errors: np.abs(errors).max()),
    "bias": _Metric("size of the mean error", lambda errors: abs(errors.mean())),
}


def read_checks(path: Path, context: Context) -> list[AccuracyCheck]:
    """The checks in a TOML file. Their scenarios are loaded only when they are run."""
    file = read_scenario(path, context)
    if not CheckFileKeys(file).checks:
        raise InputError(path, "this file has no [checks.NAME] table; docs/diagrams/validation.md shows one")
    checks = CheckFileKeys.checked(file).checks
    return [_check(name, CheckKeys.checked(checks.table(name))) for name in checks]


def _check(name: str, keys: CheckKeys) -> AccuracyCheck:
    series = UngappedSeriesKeys.checked(series_table(keys.table, "measured"))
    file = series.table.origin_of("file").folder / series.table.text("file")
    if keys.source is None:
        series.table.path("file")  # which refuses a missing one
    absence = f"{file.name} is not there; {keys.source or ''}" if missing_file(file) else None
    measure = partial(_measure, keys, series.table, keys.limit)
    return AccuracyCheck(
        name=name,
        model=f"{keys.signal} in {keys.scenario.name}",
        reference=file.name,
        metric=_METRICS[keys.metric].title,
        unit="",  # the finding has the unit and the limit, as they depend on the signal
        limit=None,
        measure=measure,
        absent=lambda _: absence,
    )


def _recorded_port(keys: CheckKeys, setup: Setup) -> Port:
    if keys.signal not in setup.recorded:
        choices = choose_from(keys.signal, setup.recorded)
        raise keys.error("signal", f"the scenario does not record {quoted(keys.signal)}; {choices}")
    port = setup.recorded[keys.signal]
    if port.variable.kind == "string":
        raise keys.error("signal", "this signal is text; name a number")
    return port


def _measure(keys: CheckKeys, series: Table, given_limit: object, bench: Bench) -> Finding:
    changes = keys.set.flattened()
    overrides = {key: changes.get(key) for key in changes} | dict(bench.overrides)
    with load(keys.scenario, overrides, monitor=Monitor()) as loaded:
        port = _recorded_port(keys, loaded.setup)
        clock = loaded.plan.clock
        context = Context(bench.scratch, timezone=clock.timezone)
        data = measured_signal(series, port, is_mean(loaded.setup, port), clock, context)
        trial = Trials(loaded, [], [str(port)], context.files, data.times).of(loaded)
    bench.applied |= bench.overrides.keys()

    modelled = data.modelled(*trial.known(0, trial.rows))
    error = _METRICS[keys.metric].of(modelled - data.values)
    with keys.table.blaming("limit"):
        limit = _limit(keys, given_limit, data.unit, float(np.abs(data.values).mean()))
    is_sufficient = data.coverage >= keys.coverage
    note = f"{len(data.times):,} measured values."
    if not is_sufficient:
        note = (
            f"The run covers only {100 * data.coverage:.2g} % of the measured values, and "
            f"{100 * keys.coverage:g} % are needed; lengthen it, or lower the check's coverage."
        )
    times, time_unit = data.time_axis()
    return Finding(
        error=error * limit.factor,
        x=times,
        expected=data.values,
        modelled=modelled,
        labels=(time_unit, data.unit or ""),
        note=note,
        limit=limit.number,
        unit=limit.unit,
        is_sufficient=is_sufficient,
    )


def _limit(keys: CheckKeys, given: object, signal_unit: str | None, mean_size: float) -> _WrittenLimit:
    number, unit = split_quantity(given) if isinstance(given, str) else (quantity(given, None), "")
    if number < 0 or (not unit and signal_unit not in (None, "1")):
        as_share = 'as a share of the mean measured size, like "2 %"'
        raise keys.error("limit", f'write it like "0.1 {signal_unit or ""}", or {as_share}')
    if not unit:
        return _WrittenLimit(number, unit, 1.0)
    if unit == "%" and signal_unit not in ("1", "%"):
        return _WrittenLimit(number, unit, 100 / mean_size if mean_size else np.inf)
    factor, _ = conversion(unit_named(signal_unit or "1"), unit_named(unit))
    return _WrittenLimit(number, unit, factor)
