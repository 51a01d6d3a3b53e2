"""Checks of a battery's calendar ageing and temperature."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cosim.energy.checks.driving import drive
from cosim.validation.check import AccuracyCheck, Bench, Finding
from fmus.arithmetic import DAY
from fmus.declaration import Array

_CONDITIONS = ((20, 0.4), (20, 1.0), (35, 0.4), (35, 1.0))  # degC and state of charge
# Percent lost in ten years in each, from tools/blast_reference.py. The fit rests on other temperatures.
_BLAST = {
    "lfp": (8.68, 11.93, 15.86, 19.56),
    "nmc": (13.68, 16.0, 22.51, 27.13),
    "lto": (-0.09, -0.19, -0.58, -1.13),
}
_IDLE_BATTERY = {"type": "battery", "capacity": "10 kWh", "ageing": True, "inputs": {"request": "0 kW"}}
_largest_error = partial(AccuracyCheck, metric="largest error")


def _ten_idle_years(cell: str, bench: Bench) -> Finding:
    def percent_lost(degrees: float, soc: float) -> float:
        keys = _IDLE_BATTERY | {"cell": cell, "temperature": degrees, "initial_soc": soc}
        rows = bench.run({"battery": keys}, step="1 d", stop="3650 d")
        return 100 * (1 - rows["battery.health"].iloc[-1])

    modelled = np.array([percent_lost(degrees, soc) for degrees, soc in _CONDITIONS])
    expected = np.array(_BLAST[cell])
    cases = "; ".join(f"{degrees} degC, {soc:.0%} full" for degrees, soc in _CONDITIONS)
    return Finding(
        error=np.abs(modelled - expected).max(),
        x=np.arange(1, len(_CONDITIONS) + 1),
        expected=expected,
        modelled=modelled,
        labels=("case", "% lost in ten years"),
        note=f"The cases: {cases}.",
        scattered=True,
    )


def _at_two_steps(bench: Bench) -> Finding:
    """A year of daily cycles loses the same at steps of an hour as at steps of five minutes."""
    hourly_watts = np.resize(np.repeat([0, 2500, 0, -1500], [10, 4, 4, 6]), 8760)
    keys = {"capacity": "10 kWh", "ageing": True, "temperature": 30}

    def daily_percent_lost(step: int) -> Array:
        health = drive(bench, 3600, hourly_watts, keys, step)["battery.health"].to_numpy()
        return 100 * (1 - health[:: DAY // step])

    long = daily_percent_lost(3600)
    short = daily_percent_lost(300)
    return Finding(np.abs(long - short).max(), np.arange(366), short, long, ("day", "% of capacity lost"))


def _warming(bench: Bench) -> Finding:
    """A loss of 100 W in 10 kWh warms the cells by 10 K, with a lag of 3 h."""
    keys = {"model": "linear", "capacity": "10 kWh", "initial_soc": 0, "charge_efficiency": 0.9}
    rows = drive(bench, 3600, np.full(10, 1000), keys | {"temperature": 15})
    modelled = rows["battery.cell_temperature"].to_numpy()
    hours = np.arange(11)
    expected = 15 + 10 * (1 - np.exp(-hours / 3))
    return Finding(np.abs(modelled - expected).max(), hours, expected, modelled, ("h", "degC"))


def checks() -> Iterator[AccuracyCheck]:
    """The checks named ageing.*."""
    for cell in _BLAST:
        yield _largest_error(
            f"ageing.calendar.{cell}",
            f"Calendar ageing, {cell.upper()}",
            "BLAST-Lite",
            unit="%",
            limit=1.5,
            measure=partial(_ten_idle_years, cell),
        )
    yield _largest_error(
        "ageing.steps", "Ageing at 1 h", "itself at 5 min", unit="%", limit=0.01, measure=_at_two_steps
    )
    yield _largest_error(
        "ageing.temperature", "Cell temperature", "closed form", unit="K", limit=1e-6, measure=_warming
    )
