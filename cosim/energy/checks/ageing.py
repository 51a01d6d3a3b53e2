"""Checks of a battery's calendar ageing and temperature."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cosim.energy.checks.driving import drive
from cosim.validation.check import AccuracyCheck, Bench, Finding

_CONDITIONS = (20, 0.4), (20, 1.0), (35, 0.4), (35, 1.0)  # degC and state of charge
# Percent lost in ten years, from tools/blast_reference.py. The fit rests on other temperatures.
_BLAST = {
    "lfp": (8.68, 11.93, 15.86, 19.56),
    "nmc": (13.68, 16.0, 22.51, 27.13),
    "lto": (-0.09, -0.19, -0.58, -1.13),
}
_AGEING = {"type": "battery", "capacity": "10 kWh", "ageing": True, "inputs": {"request": "0 kW"}}


def _idle(cell: str, bench: Bench) -> Finding:
    lost = []
    for degrees, soc in _CONDITIONS:
        keys = _AGEING | {"cell": cell, "temperature": degrees, "initial_soc": soc}
        rows = bench.run({"battery": keys}, step="1 d", stop="3650 d")
        lost.append(100 * (1 - rows["battery.health"].iloc[-1]))
    expected, labels = np.array(_BLAST[cell]), ("case", "% lost in ten years")
    note = "The cases: " + "; ".join(f"{degrees} degC, {soc:.0%} full" for degrees, soc in _CONDITIONS) + "."
    error = np.abs(lost - expected).max()
    return Finding(error, np.arange(1, 5), expected, np.array(lost), labels, note, scattered=True)


def _steps(bench: Bench) -> Finding:
    """A year of daily cycles."""
    watts = np.resize(np.repeat([0, 2500, 0, -1500], [10, 4, 4, 6]), 8760)
    keys = {"capacity": "10 kWh", "ageing": True, "temperature": 30}
    long, short = (
        100 * (1 - drive(bench, 3600, watts, keys, step)["battery.health"].to_numpy()[:: 86400 // step])
        for step in (3600, 300)
    )
    return Finding(np.abs(long - short).max(), np.arange(366), short, long, ("day", "% of capacity lost"))


def _warming(bench: Bench) -> Finding:
    """100 W of loss in 10 kWh."""
    keys = {"model": "linear", "capacity": "10 kWh", "initial_soc": 0, "charge_efficiency": 0.9}
    modelled = drive(bench, 3600, np.full(10, 1000), keys | {"temperature": 15})["battery.cell_temperature"]
    hours = np.arange(11)
    expected = 15 + 10 * (1 - np.exp(-hours / 3))
    return Finding(np.abs(modelled - expected).max(), hours, expected, modelled.to_numpy(), ("h", "degC"))


def checks() -> Iterator[AccuracyCheck]:
    largest = "largest error"
    for cell in _BLAST:
        names = f"ageing.calendar.{cell}", f"Calendar ageing, {cell.upper()}", "BLAST-Lite"
        yield AccuracyCheck(*names, largest, "%", 1.5, partial(_idle, cell))
    yield AccuracyCheck("ageing.steps", "Ageing at 1 h", "itself at 5 min", largest, "%", 0.01, _steps)
    yield AccuracyCheck("ageing.temperature", "Cell temperature", "closed form", largest, "K", 1e-6, _warming)
