"""Checks of one signal against a measured series."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cosim.analysis.measured import measured_signal, series_table
from cosim.analysis.signals import is_mean
from cosim.scenario import provenance
from cosim.scenario.context import Context
from cosim.scenario.series_keys import UngappedSeriesKeys
from cosim.scenario.table import Table, missing_file
from cosim.validation.check import AccuracyCheck, Bench, CannotCompare, Finding
from cosim.validation.keys import MeasurementKeys
from cosim.validation.subject import Subject
from cosim.validation.traces import port_named, run_traces
from fmus.declaration import Array
from fmus.units import conversion, quantity, split_quantity, unit_named
from fmus.wording import show_share


class _Metric(NamedTuple):
    title: str
    of: Callable[[Array], float]
    is_share: bool = False  # of the mean measured value


class _WrittenLimit(NamedTuple):
    number: float
    unit: str
    factor: float  # that turns an error in the signal's unit into this one


_METRICS = {
    "mae": _Metric("mean absolute error", lambda errors: np.abs(errors).mean()),
    "rmse": _Metric("root mean square error", lambda errors: np.sqrt(np.mean(errors**2))),
    "max": _Metric("largest error", lambda errors: np.abs(errors).max()),
    "bias": _Metric("size of the mean error", lambda errors: abs(errors.mean())),
    # ASHRAE Guideline 14 divides by one less than the number of values, for a calibrated simulation.
    "nmbe": _Metric("size of the NMBE", lambda errors: abs(errors.sum()) / max(len(errors) - 1, 1), True),
    "cvrmse": _Metric("CV(RMSE)", lambda errors: np.sqrt(np.sum(errors**2) / max(len(errors) - 1, 1)), True),
}


def measurement_check(name: str, keys: MeasurementKeys, subject: Subject) -> AccuracyCheck:
    """Returns the check that the error of a signal, by some metric, is within a limit."""
    series = UngappedSeriesKeys.checked(series_table(keys.table, "measured")).table
    file = provenance.locate(series.origin_of("file").folder, series.text("file"))
    problem = missing_file(file)
    absence = problem and ". ".join(filter(None, (problem.rstrip("?"), keys.source)))
    return AccuracyCheck(
        name=name,
        model=f"{keys.signal} in {subject.title}",
        reference=file.name,
        metric=_METRICS[keys.metric].title,
        unit="",  # the finding has the unit and the limit, as they depend on the signal
        limit=None,
        measure=partial(_measure, keys, subject, series, keys.limit),
        absent=lambda _: absence,
        is_optional=keys.optional,
    )


def _measure(keys: MeasurementKeys, subject: Subject, series: Table, given: object, bench: Bench) -> Finding:
    with subject.loaded(bench) as loaded:
        port = port_named(loaded.setup, keys.signal, keys.table.place("signal"))
        if port.variable.kind == "string":
            raise keys.error("signal", "this signal is text; name a number")
        clock = loaded.plan.clock
        context = Context(bench.scratch, timezone=clock.timezone)
        data = measured_signal(series, port, is_mean(loaded.setup, port), clock, context)
        trace = run_traces(loaded, {keys.signal: port}, data.times)[keys.signal]
    if trace.times[-1] < (data.times if data.ends is None else data.ends)[-1] - 1e-6 * float(clock.step):
        raise CannotCompare(
            f"A block ends the run at {clock.show(trace.times[-1])}, before the measurements."
        )

    modelled = data.modelled(trace.times, np.roll(trace.values, 1) if trace.is_mean else trace.values)
    metric = _METRICS[keys.metric]
    with keys.table.blaming("limit"):
        if metric.is_share:
            limit = _share_limit(keys, abs(float(data.values.mean())))
        else:
            limit = _limit(keys, given, data.unit, float(np.abs(data.values).mean()))
    count = len(data.times)
    # A log that ends when the run does has a last mean whose interval only begins there.
    is_flush = data.ends is not None and np.isclose(data.ends[-1], float(clock.stop))
    is_sufficient = (count + is_flush) / round(count / data.coverage) >= keys.coverage
    note = f"{count:,} measured values."
    if not is_sufficient:
        covered = np.floor(1000 * data.coverage) / 1000
        note = (
            f"The run covers only {show_share(covered)} of the measured values, and "
            f"{show_share(keys.coverage)} are needed; lengthen it, or lower the check's coverage."
        )
    times, time_unit = data.time_axis()
    return Finding(
        error=float(metric.of(modelled - data.values)) * limit.factor,
        x=times,
        expected=data.values,
        modelled=modelled,
        labels=(time_unit, data.unit or ""),
        note=note,
        limit=limit.number,
        unit=limit.unit,
        is_sufficient=bool(is_sufficient),
    )


def _share_limit(keys: MeasurementKeys, mean: float) -> _WrittenLimit:
    share = keys.table.share("limit", None, 0, np.inf if isinstance(keys.limit, str) else 1)
    if not mean:
        raise CannotCompare("The measured values have a mean of zero, so no error is a share of it.")
    return _WrittenLimit(100 * share, "%", 100 / mean)


def _limit(keys: MeasurementKeys, given: object, signal_unit: str | None, mean_size: float) -> _WrittenLimit:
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
