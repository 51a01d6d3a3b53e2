"""Checks of battery voltage against laboratory measurements. A model is given the measured power."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.energy.cells.reading import Calibration, calibration_of
from cosim.energy.checks.driving import drive
from cosim.energy.checks.measurements import (
    CURVE_FILES,
    cell_keys,
    file_of_test,
    files_of_cell,
    needing,
    profile,
)
from cosim.scenario.context import Context
from cosim.scenario.table import Origin, Table
from cosim.validation.check import AccuracyCheck, Bench, Finding
from fmus.declaration import Array
from fmus.energy.battery.calibration import MeasuredCurve, slowest
from fmus.energy.battery.cell import built_in
from fmus.wording import show_number


class _LabTest(NamedTuple):
    """One of the thesis's tests with a varying current."""

    name: str
    cell: str
    step: float  # s
    start: float  # Wh in the cell
    limit: float  # mV: the error of the thesis's own model


_LAB_TESTS = {
    "lto_8h": _LabTest("LTO_test3", "lto", step=1, start=8, limit=8.5),
    "lto_8h_data_sheet": _LabTest("LTO_test3", "lto data sheet", step=1, start=8, limit=16.6),
    "lto_cycles": _LabTest("LTO_test1", "lto", step=10, start=45, limit=26.7),
    "lfp_cycles": _LabTest("LiFePO4_test1", "lfp", step=10, start=1.8, limit=60),
}
_MODELS = {"pi": "PI", "tremblay": "Tremblay"}  # only the PI model has limits
_LEFT_OUT = {"lto": 1.0, "lfp": 1.0, "nmc": 0.5}  # for each cell, a C-rate that it must predict
_STEPS = 400  # of a constant-current curve
_REST = 600  # s

_mean_error = partial(AccuracyCheck, metric="mean absolute error", unit="mV")
_worst_curve = partial(AccuracyCheck, metric="mean absolute error on the worst curve", unit="mV")


# Tests with a varying current


def _in_test(test: _LabTest, battery: dict[str, Any], bench: Bench) -> Finding:
    """`battery` has the keys that choose the model and the cell."""
    amperes, volts = profile(bench.data, test.name)
    keys = battery | {"cells": 1, "initial_energy": f"{test.start} Wh"}
    rows = drive(bench, test.step, amperes * volts, keys).iloc[:-1]
    modelled = rows["battery.voltage"].to_numpy()
    return Finding(1000 * np.abs(modelled - volts).mean(), rows.index / 3600, volts, modelled, ("h", "V"))


def _calibrated_in_test(test: _LabTest, model: str, bench: Bench) -> Finding:
    return _in_test(test, {"model": model, "cell": cell_keys(test.cell, bench.data)}, bench)


def _from_first_rest(test: _LabTest, bench: Bench) -> Finding:
    """The start is the content that has the voltage at the end of the first rest, less what went in."""
    amperes, volts = profile(bench.data, test.name)
    starts_rest = np.convolve(np.abs(amperes) < 0.3, np.ones(_REST), "valid") == _REST
    first = starts_rest.argmax()
    end = first + np.argmin(starts_rest[first:]) + _REST - 1

    cell = built_in(test.cell)
    contents = np.linspace(0, cell.energy, 2001)
    rest_voltages = np.maximum.accumulate(cell.voltage(contents, 0))
    content = np.interp(volts[end - _REST : end].mean(), rest_voltages, contents)
    start = content - amperes[:end] @ volts[:end] / 3600
    return _in_test(test._replace(start=start), {"cell": test.cell}, bench)


def _test_checks(name: str, test: _LabTest) -> Iterator[AccuracyCheck]:
    absent = needing(*files_of_cell(test.cell), file_of_test(test.name))
    cell_title = test.cell.replace("lto", "LTO").replace("lfp", "LFP")
    for model, title in _MODELS.items():
        yield _mean_error(
            f"voltage.{name}.{model}",
            f"{title}, {cell_title}",
            test.name,
            limit=test.limit if model == "pi" else None,
            measure=partial(_calibrated_in_test, test, model),
            absent=absent,
        )
    if name in ("lto_8h", "lfp_cycles"):
        yield _mean_error(
            f"voltage.{name}.built_in",
            f"PI, built-in {test.cell}",
            test.name,
            limit=test.limit,
            measure=partial(_in_test, test, {"cell": test.cell}),
            absent=absent,
        )
        # From the thesis's start the LTO cell's voltage is low throughout, and any loss adds to that.
        yield _mean_error(
            f"voltage.{name}.real",
            f"PI, built-in {test.cell} with hysteresis",
            test.name,
            limit=test.limit if test.cell == "lfp" else None,
            measure=partial(_in_test, test, {"cell": test.cell, "preset": "real"}),
            absent=absent,
            aim=20 if test.cell == "lfp" else None,
        )


# Curves at a constant current


def _on_curves(model: str, measured: str, cell: Any, rate: float | None, bench: Bench) -> Finding:
    """On all the curves of the `measured` cell, or on those at one C-rate. The model is given `cell`."""
    known = calibration_of(Table(cell_keys(measured, bench.data), Origin("", Path())), Context(bench.scratch))
    curves = [(-current, curve) for current, curve in sorted(known.discharge.items())]
    curves += sorted(known.charge.items())
    errors: dict[str, float] = {}
    traces: list[Array] = []
    for current, curve in curves:
        c_rate = current / known.cell.capacity
        if rate and abs(abs(c_rate) / rate - 1) > 0.02:
            continue
        start = _starting_soc(curve, known) if current > 0 else 1.0
        keys = {"model": model, "cell": cell, "cells": 1, "initial_soc": start}
        charges, expected, modelled = _along_curve(curve, current, keys, bench)
        errors[f"{'+' if c_rate > 0 else ''}{show_number(c_rate, 2)} C"] = (
            1000 * np.abs(modelled - expected).mean()
        )
        gap_in_plot = np.full((1, 3), np.nan)
        traces += [np.column_stack([charges, expected, modelled]), gap_in_plot]
    by_rate = ", ".join(f"{name}: {error:.1f}" for name, error in errors.items())
    charges, expected, modelled = np.vstack(traces).T
    note = f"By rate, in mV: {by_rate}."
    return Finding(max(errors.values()), charges, expected, modelled, ("Ah passed", "V"), note)


def _starting_soc(charge: MeasuredCurve, known: Calibration) -> float:
    """Some charge curves start part-full."""
    slow = slowest(known.charge)
    first = charge.ampere_hours[0]
    content = first * np.interp(first / 2, *slow)
    full = slowest(known.discharge).end * np.median(slow.volts)
    return float(max(content / full, 0))


def _along_curve(
    curve: MeasuredCurve, current: float, keys: dict[str, Any], bench: Bench
) -> tuple[Array, Array, Array]:
    """The Ah in the middle of each step, the measured voltage there, and the model's under that power."""
    seconds = float(f"{3600 * np.ptp(curve.ampere_hours) / abs(current) / _STEPS:.4g}")
    middles = curve.ampere_hours[0] + abs(current) * seconds / 3600 * (np.arange(_STEPS) + 0.5)
    expected = np.interp(middles, *curve)
    rows = drive(bench, seconds, current * expected, keys)
    return middles, expected, rows["battery.voltage"].to_numpy()[:-1]


def _calibrated_on_curves(model: str, cell: str, bench: Bench) -> Finding:
    return _on_curves(model, cell, cell_keys(cell, bench.data), None, bench)


def _left_out(cell: str, rate: float, bench: Bench) -> Finding:
    """On the curves at one rate, of a cell that is calibrated without them."""
    keys = cell_keys(cell, bench.data)
    if "logs" in keys:
        keys["logs"] = [log for log in keys["logs"] if not log.endswith(f"_{rate:g}C_25C.csv")]
    else:
        for key in CURVE_FILES:
            rows = pd.read_csv(keys[key], header=None)
            keys[key] = bench.file(rows[rows[0] != rate], header=False)
    return _on_curves("pi", cell, keys, rate, bench)


def _curve_checks() -> Iterator[AccuracyCheck]:
    for cell in _LEFT_OUT:
        for model, title in _MODELS.items():
            yield _worst_curve(
                f"voltage.{cell}_rates.{model}",
                f"{title}, {cell.upper()}",
                "each constant rate",
                limit=100 if model == "pi" else None,
                measure=partial(_calibrated_on_curves, model, cell),
                absent=needing(*files_of_cell(cell)),
            )
    yield _worst_curve(
        "voltage.nmc_rates.built_in",
        "PI, built-in nmc",
        "each constant rate",
        limit=100,
        measure=partial(_on_curves, "pi", "nmc", "nmc", None),
        absent=needing(*files_of_cell("nmc")),
    )
    for cell, rate in _LEFT_OUT.items():
        yield _worst_curve(
            f"left_out.{cell}",
            f"PI, {cell.upper()}",
            f"{show_number(rate)} C, not calibrated on",
            limit=100,
            measure=partial(_left_out, cell, rate),
            absent=needing(*files_of_cell(cell)),
            aim=30,
        )


def checks() -> Iterator[AccuracyCheck]:
    """The checks named voltage.* and left_out.*."""
    for name, test in _LAB_TESTS.items():
        yield from _test_checks(name, test)
    test = _LAB_TESTS["lto_8h"]
    yield _mean_error(
        "voltage.lto_8h.first_rest",
        "PI, built-in lto",
        f"{test.name}, start from its first rest",
        limit=test.limit,
        measure=partial(_from_first_rest, test),
        absent=needing(file_of_test(test.name)),
        aim=4,
    )
    yield from _curve_checks()
