"""Runs one block's FMU under FMPy alone, with no part of this project's master."""

from pathlib import Path

import fmpy
import numpy as np

from fmus.packaging.native import NativePackage


def fmu_of(block, name="block.fmu"):
    return str(NativePackage(block).write(Path(name)))


def held(times, **inputs):
    """Inputs for FMPy: value i holds from times[i] on."""
    columns = np.broadcast_arrays(np.asarray(times, dtype=float), *inputs.values())
    return np.rec.fromarrays(columns, dtype=[(name, float) for name in ("time", *inputs)])


def stepped(block, step, **inputs):
    """The outputs after each step, for one value of each input per step."""
    count = max(np.size(values) for values in inputs.values())
    signals = held(step * np.arange(count), **inputs)
    return fmpy.simulate_fmu(fmu_of(block), input=signals, output_interval=step, stop_time=step * count)[1:]
