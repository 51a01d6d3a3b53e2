"""Checks of battery voltage against laboratory measurements. A model is given the measured power."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.energy.cells.reading import calibration_of
from cosim.energy.checks.driving import drive
from cosim.energy.checks.measurements import absence, cell_keys, profile
from cosim.scenario.context import Context
from cosim.scenario.table import Origin, Table
from cosim.validation.check import AccuracyCheck, Bench, Finding
from fmus.declaration import Array
from fmus.energy.battery.cell import built_in

_MODELS = {"pi": "PI", "tremblay": "Tremblay"}
# The test, its cell, its step in seconds, the start in Wh, and the limit in mV: the thesis's own results.
_PROFILES = {
    "lto_8h": ("LTO_test3", "lto", 1, 8, 8.5),
    "lto_8h_data_sheet": ("LTO_test3", "lto data sheet", 1, 8, 16.6),
    "lto_cycles": ("LTO_test1", "lto", 10, 45, 26.7),
    "lfp_cycles": ("LiFePO4_test1", "lfp", 10, 1.8, 60),
}
_LEFT_OUT = {"lto": 1.0, "lfp": 1.0, "nmc": 0.5}
_STEPS = 400  # of a constant-current curve
_REST = 600  # s
_METRIC = "mean absolute error"


def _on_profile(
    model: str, name: str, is_built_in: bool, bench: Bench, start: float | None = None
) -> Finding:
    test, cell, seconds, usual, _ = _PROFILES[name]
    amperes, volts = profile(bench.data, test)
    keys = {"model": model, "cell": cell if is_built_in else cell_keys(cell, bench.data), "cells": 1}
    rows = drive(bench, seconds, amperes * volts, keys | {"initial_energy": f"{start or usual} Wh"})
    modelled = rows["battery.voltage"].to_numpy()[:-1]
    return Finding(
        1000 * np.abs(modelled - volts).mean(), rows.index[:-1] / 3600, volts, modelled, ("h", "V")
    )


def _from_first_rest(bench: Bench) -> Finding:
    """The start is the content that has the voltage at the end of that rest, less what went in."""
    (amperes, volts), cell = profile(bench.data, "LTO_test3"), built_in("lto")
    resting = np.convolve(np.abs(amperes) < 0.3, np.ones(_REST), "valid") == _REST
    end = resting.argmax() + np.argmin(resting[resting.argmax() :]) + _REST - 1
    contents = np.linspace(0, cell.energy, 2001)
    content = np.interp(
        volts[end - _REST : end].mean(), np.maximum.accumulate(cell.voltage(contents, 0)), contents
    )
    return _on_profile("pi", "lto_8h", True, bench, content - amperes[:end] @ volts[:end] / 3600)


def _on_curves(model: str, measured: str, cell: Any, rate: float | None, bench: Bench) -> Finding:
    """All of a cell's constant-current curves, or those at one C-rate. `cell` is what the model is given."""
    known = calibration_of(Table(cell_keys(measured, bench.data), Origin("", Path())), Context(bench.scratch))
    slow_ah, slow_volts = known.charge[min(known.charge)]
    full = known.discharge[min(known.discharge)][0][-1]
    errors: dict[str, float] = {}
    traces: list[Array] = []
    for sign, curves in ((-1, known.discharge), (1, known.charge)):
        for current, (ah, volts) in sorted(curves.items()):
            c_rate = current / known.cell.capacity
            if rate and abs(c_rate / rate - 1) > 0.02:
                continue
            seconds = float(f"{3600 * np.ptp(ah) / current / _STEPS:.4g}")
            middles = ah[0] + current * seconds / 3600 * (np.arange(_STEPS) + 0.5)
            expected = np.interp(middles, ah, volts)
            # Some charges start part-full.
            start = (
                ah[0] * np.interp(ah[0] / 2, slow_ah, slow_volts) / (full * np.median(slow_volts))
                if sign > 0
                else 1
            )
            keys = {"model": model, "cell": cell, "cells": 1, "initial_soc": float(max(start, 0))}
            modelled = drive(bench, seconds, sign * current * expected, keys)["battery.voltage"].to_numpy()[
                :-1
            ]
            errors[f"{sign * c_rate:+.2g} C"] = 1000 * np.abs(modelled - expected).mean()
            traces += [np.column_stack([middles, expected, modelled]), np.full((1, 3), np.nan)]
    note = "By rate, in mV: " + ", ".join(f"{name}: {error:.1f}" for name, error in errors.items()) + "."
    x, expected, modelled = np.vstack(traces).T
    return Finding(max(errors.values()), x, expected, modelled, ("Ah passed", "V"), note)


def _calibrated(model: str, cell: str, bench: Bench) -> Finding:
    return _on_curves(model, cell, cell_keys(cell, bench.data), None, bench)


def _left_out(cell: str, rate: float, bench: Bench) -> Finding:
    keys = cell_keys(cell, bench.data)
    if "logs" in keys:
        keys["logs"] = [log for log in keys["logs"] if not log.endswith(f"_{rate:g}C_25C.csv")]
    for key in ("charge_curves", "discharge_curves") if "logs" not in keys else ():
        rows = pd.read_csv(keys[key], header=None)
        keys[key] = bench.file(rows[rows[0] != rate], header=False)
    return _on_curves("pi", cell, keys, rate, bench)


def checks() -> Iterator[AccuracyCheck]:
    for name, (test, cell, _, _, limit) in _PROFILES.items():
        absent = absence(cell, f"pi-cells/{test}/voltage_measured.mat")
        for model, title in _MODELS.items():
            what = f"{title}, {cell.replace('lto', 'LTO').replace('lfp', 'LFP')}"
            measure = partial(_on_profile, model, name, False)
            yield AccuracyCheck(
                f"voltage.{name}.{model}",
                what,
                test,
                _METRIC,
                "mV",
                limit if model == "pi" else None,
                measure,
                absent,
            )
        if name in ("lto_8h", "lfp_cycles"):
            measure = partial(_on_profile, "pi", name, True)
            yield AccuracyCheck(
                f"voltage.{name}.built_in",
                f"PI, built-in {cell}",
                test,
                _METRIC,
                "mV",
                limit,
                measure,
                absent,
                aim=25 if cell == "lfp" else None,
            )
    names = "voltage.lto_8h.first_rest", "PI, built-in lto", "LTO_test3, start from its first rest"
    absent = absence(None, "pi-cells/LTO_test3/voltage_measured.mat")
    yield AccuracyCheck(*names, _METRIC, "mV", 8.5, _from_first_rest, absent, aim=4)
    worst = f"{_METRIC} on the worst curve"
    for cell in _LEFT_OUT:
        for model, title in _MODELS.items():
            names = f"voltage.{cell}_rates.{model}", f"{title}, {cell.upper()}", "each constant rate"
            yield AccuracyCheck(
                *names,
                worst,
                "mV",
                100 if model == "pi" else None,
                partial(_calibrated, model, cell),
                absence(cell),
            )
    measure = partial(_on_curves, "pi", "nmc", "nmc", None)
    yield AccuracyCheck(
        "voltage.nmc_rates.built_in",
        "PI, built-in nmc",
        "each constant rate",
        worst,
        "mV",
        100,
        measure,
        absence("nmc"),
    )
    for cell, rate in _LEFT_OUT.items():
        names = f"left_out.{cell}", f"PI, {cell.upper()}", f"{rate:g} C, not calibrated on"
        yield AccuracyCheck(*names, worst, "mV", 100, partial(_left_out, cell, rate), absence(cell), aim=30)
