"""Checks of the batteries' energy: against the PI model, published tables and closed forms."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cosim.energy.checks.driving import drive
from cosim.energy.checks.measurements import absence, cell_keys, profile
from cosim.validation.check import AccuracyCheck, Bench, Finding
from fmus.energy.battery.cell import built_in

_DERIVED = {"ccc": 1, "clc": 1, "cll": 0.1, "llq": 0.1}  # limits in % of the capacity, from the thesis
# Silva (2018), Table 7, less repeats: by the percentage at the start, an hour's kWh delivered on the AC side
# of
# a 93 % inverter, and the percentage then.
_SILVA = {
    10: [(-2.239, 26.67), (-1.785, 23.29), (-1.190, 18.86), (-0.595, 14.43)],
    15: [(-2.261, 31.67), (-1.785, 28.16), (-1.190, 23.77), (-0.595, 19.39), (0.587, 10.00)],
    25: [(-2.277, 41.67), (-1.785, 38.07), (-1.190, 33.71), (-0.595, 29.36),
         (1.772, 10.00), (1.190, 14.93), (0.595, 19.96)],
    50: [(-2.317, 66.67), (-1.785, 62.84), (-1.190, 58.56), (-0.595, 54.28),
         (2.004, 33.33), (1.785, 35.16), (1.190, 40.10), (0.595, 45.05)],
    75: [(-2.147, 90.00), (-1.785, 87.47), (-1.190, 83.31), (-0.595, 79.16),
         (2.063, 58.33), (1.785, 60.58), (1.190, 65.39), (0.595, 70.19)],
    85: [(-0.727, 90.00), (-0.595, 89.09), (2.097, 68.33), (1.785, 70.82), (1.190, 75.54), (0.595, 80.27)],
    90: [(2.117, 73.33), (1.785, 75.95), (1.190, 80.63), (0.595, 85.32)],
}  # fmt: skip


def _derived(keys: dict[str, object], bench: Bench) -> Finding:
    amperes, volts = profile(bench.data, "LTO_test3")
    cell = {"cell": cell_keys("lto", bench.data), "cells": 1, "initial_energy": "8 Wh"}
    rows = drive(bench, 1, amperes * volts, cell | keys | {"operating_range": "2 C"}, reference=cell)
    expected, modelled = (100 * rows[f"{name}.soc"].to_numpy() for name in ("reference", "battery"))
    return Finding(
        np.abs(modelled - expected).max(), rows.index / 3600, expected, modelled, ("h", "% of capacity")
    )


def _efficiency(test: str, cell: str, start: float, bench: Bench) -> Finding:
    """Of each full cycle at up to 1 C. The measured one is a ratio of mean voltages, which an offset in the
    current's sensor leaves alone."""
    amperes, volts = profile(bench.data, test)
    rows = drive(bench, 10, amperes * volts, {"cell": cell, "cells": 1, "initial_energy": f"{start} Wh"})
    lost, one_c = 1000 * rows["battery.loss"].to_numpy()[:-1], built_in(cell).capacity
    starts = np.flatnonzero(
        (amperes[1:] > 0.9 * one_c) & (amperes[:-1] <= 0.9 * one_c) & (volts[:-1] < volts.mean())
    )
    rates, expected, modelled = [], [], []
    for cycle in map(slice, starts[1:-1], starts[2:]):
        into, out_of = np.maximum(amperes[cycle], 0), np.maximum(-amperes[cycle], 0)
        if (rate := np.average(out_of, weights=out_of) / one_c) < 1.1:
            rates.append(rate)
            expected.append(
                100 * np.average(volts[cycle], weights=out_of) / np.average(volts[cycle], weights=into)
            )
            modelled.append(100 * (1 - lost[cycle].sum() / (into @ volts[cycle])))
    labels, error = ("C-rate of the discharge", "% returned"), np.abs(np.subtract(modelled, expected)).max()
    return Finding(
        error, rates, np.array(expected), np.array(modelled), labels, "Charged at 1 C.", scattered=True
    )


def _silva(bench: Bench) -> Finding:
    rows = [(start, energy, end) for start, ends in _SILVA.items() for energy, end in ends]
    modelled = []
    for start, energy, _ in rows:
        watts = -1000 * energy * (0.93 if energy < 0 else 1 / 0.93)
        keys = {"model": "two_rc", "cells": 4000, "initial_soc": start / 100}
        modelled.append(100 * drive(bench, 3600, [watts], keys)["battery.soc"].iloc[-1])
    starts, energies, expected = np.array(rows).T
    labels = "kWh delivered", "change of charge, in points"
    error = np.abs(modelled - expected).max()
    return Finding(
        error, energies, expected - starts, modelled - starts, labels, f"{len(rows)} rows.", scattered=True
    )


def _ageing(bench: Bench) -> Finding:
    """Half of 1 C, in and out by turns, at three steps."""
    hours, rate = np.arange(2001), 0.5
    discharged = 2 * rate * hours / 2  # Ah, of Wang's 2 Ah cell
    expected = 30_000 * np.exp((-31_700 + 370.3 * rate) / (8.314 * 298.15)) * discharged**0.55
    keys = {"model": "linear", "capacity": "10 kWh", "initial_soc": 0.2, "ageing": "cycles"}
    keys |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    watts = np.resize([1e4 * rate, -1e4 * rate], len(hours) - 1)
    losses = [
        100 * (1 - drive(bench, 3600, watts, keys, step)["battery.health"].to_numpy()[:: 3600 // step])
        for step in (3600, 900, 60)
    ]
    error = max(np.abs(loss - expected).max() for loss in losses)
    return Finding(
        error, hours, expected, losses[0], ("h", "% of capacity lost"), "At steps of 60, 15 and 1 minutes."
    )


def _against_closed_form(
    keys: dict[str, object], watts: float, expected: np.ndarray, bench: Bench
) -> Finding:
    """`expected` is the state of charge at each hour."""
    modelled = 100 * drive(bench, 3600, np.full(len(expected) - 1, watts), keys)["battery.soc"].to_numpy()
    error = np.abs(modelled - 100 * expected).max()
    return Finding(error, np.arange(len(expected)), 100 * expected, modelled, ("h", "state of charge, in %"))


def checks() -> Iterator[AccuracyCheck]:
    largest = "largest error"
    for model, limit in _DERIVED.items():
        names = f"energy.{model}", f"{'/'.join(model.upper())}, LTO, within 2 C", "the PI model on LTO_test3"
        absent = absence("lto", "pi-cells/LTO_test3/voltage_measured.mat")
        yield AccuracyCheck(*names, largest, "%", limit, partial(_derived, {"model": model}), absent)
    measure = partial(_derived, {"model": "clc", "typical_share": 0.5})
    yield AccuracyCheck(
        "energy.clc_as_in_thesis", "C/L/C, typical_share 0.5", names[2], largest, "%", None, measure, absent
    )
    for test, cell, start in (("LiFePO4_test1", "lfp", 1.8), ("LTO_test1", "lto", 45)):
        names, measure = (
            (f"energy.efficiency.{cell}", f"PI, built-in {cell}", test),
            partial(_efficiency, test, cell, start),
        )
        yield AccuracyCheck(
            *names, largest, "%", None, measure, absence(None, f"pi-cells/{test}/voltage_measured.mat")
        )
    yield AccuracyCheck("energy.two_rc", "Two-RC circuit", "Silva's Table 7", largest, "%", 0.5, _silva)
    yield AccuracyCheck("energy.ageing", "Ageing", "Wang's closed form", largest, "%", 1e-6, _ageing)

    hours = np.arange(5.0)
    keys: dict[str, object] = {
        "model": "linear",
        "capacity": "10 kWh",
        "self_discharge": "5 %/h",
        "leakage": "100 W",
    }
    level = (0.95 * 1 - 0.1) / 0.05 / 10
    measure = partial(_against_closed_form, keys, 1000, level + (0.5 - level) * np.exp(-0.05 * hours))
    yield AccuracyCheck("energy.linear", "Linear", "closed form", largest, "%", 1e-6, measure)

    keys = {"model": "internal_resistance", "cells": 1, "open_circuit_voltage": "3.3 V", "initial_soc": 1}
    keys |= {"cell_resistance": "0.1 ohm", "cell_charge": "6.5 Ah"}
    current = (3.3 - np.sqrt(3.3**2 - 4 * 0.1 * 4)) / (2 * 0.1)
    measure = partial(_against_closed_form, keys, -4, 1 - current * hours / 6.5)
    yield AccuracyCheck(
        "energy.internal_resistance", "Internal resistance", "closed form", largest, "%", 1e-6, measure
    )

    # At 2 kW the content meets the limit E = u P after `free` hours, and from there on it decays.
    keys = {"model": "clc", "preset": "nmc_2019", "capacity": "10 kWh", "initial_soc": 0.676}
    free = (6.76 - 0.053 * 2) / (1.11 * 2)
    energy = np.where(
        hours < free, 6.76 - 2.22 * hours, 0.106 * np.exp(-np.maximum(hours - free, 0) * 1.11 / 0.053)
    )
    measure = partial(_against_closed_form, keys, -2000, energy / 10)
    yield AccuracyCheck("energy.nmc_2019", "C/L/C, Table 4.2", "closed form", largest, "%", 0.1, measure)
