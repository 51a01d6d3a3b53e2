"""Six trivial native FMUs in a chain, 100,000 steps, six signals recorded: this master against others.

Every master runs the same FMUs, and only its stepping and recording are timed. They take
turns, so that a busy machine slows all alike, and the median counts.
The comparison with ecospy needs `pip install ecospy` and the system library libtbb12.
"""

import ctypes as c
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import fmpy
import numpy as np

import cosim
from fmus.packaging.compiler import Library
from fmus.packaging.native import NativePackage
from fmus.signals.algebra import Gain
from fmus.signals.sources import Ramp

STEPS, SIZE, COUNT = 100_000, 0.001, 6
ROUNDS = 15
Timed = tuple[float, float]  # seconds, and the last value at the end of the chain


def ours(files: list[str], *, from_files: bool = False, steps: int = STEPS, **keys: Any) -> Timed:
    """As library blocks the FMUs share the solver, unless `keys` hold them. From files they take steps."""
    blocks = {
        f"b{i}": ({"type": "fmu", "path": file} if from_files else {"type": Path(file).stem})
        | {"inputs": {"u": f"b{i - 1}.y"} if i else {}}
        for i, file in enumerate(files)
    }
    result = cosim.run({"simulation": {"step": "1 ms", "stop": f"{steps} ms", **keys}, "blocks": blocks})
    seconds = result.summary["seconds"]
    return seconds["simulate"] + seconds["write"], result.timeseries.iloc[-1, -1]


def started(files: list[str]) -> list[tuple[Any, int, int]]:
    """FMPy's instances, with the value references of u and y."""
    fmus = []
    for file in files:
        description = fmpy.read_model_description(file)
        fmu = fmpy.instantiate_fmu(fmpy.extract(file, tempfile.mkdtemp(dir=Path.cwd())), description)
        fmu.setupExperiment()
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        references = {variable.name: variable.valueReference for variable in description.modelVariables}
        fmus.append((fmu, references.get("u", 0), references["y"]))
    return fmus


class Fmu(c.Structure):
    _fields_ = (
        *((name, c.c_void_p) for name in ("component", "set", "get", "step")),
        ("u", c.c_uint),
        ("y", c.c_uint),
    )


def bare_c(files: list[str]) -> Timed:
    source = (Path(__file__).parent / "bare_loop.c").read_text()
    library, fmus = c.CDLL(str(Library("bare.c", {"bare.c": source}).build())), started(files)
    names = ("fmi2SetReal", "fmi2GetReal", "fmi2DoStep")
    table = (Fmu * COUNT)(
        *(Fmu(f.component, *(c.cast(f.dll[n], c.c_void_p) for n in names), u, y) for f, u, y in fmus)
    )
    rows = np.empty((STEPS, COUNT))
    began = time.perf_counter()
    library.run(table, COUNT, STEPS, c.c_double(SIZE), c.c_void_p(rows.ctypes.data))
    return time.perf_counter() - began, rows[-1, -1]


def fmpy_loop(files: list[str]) -> Timed:
    fmus, rows = started(files), []
    began = time.perf_counter()
    for n in range(STEPS):
        row: list[float] = []
        for fmu, u, y in fmus:
            if row:
                fmu.setReal([u], [row[-1]])
            fmu.doStep(n * SIZE, SIZE)
            row.append(fmu.getReal([y])[0])
        rows.append(row)
    return time.perf_counter() - began, rows[-1][-1]


def ecos(files: list[str], record: bool) -> Timed:
    from ecospy import EcosLib, EcosSimulation, EcosSimulationStructure

    EcosLib.set_log_level("off")
    Path("ecos.xml").write_text(
        '<ecos:CsvConfig xmlns:ecos="http://github.com/Ecos-platform/ecos/resources/schema/CsvConfig"><ecos:components>'
        + "".join(
            f'<ecos:component name="b{i}"><ecos:variable name="y"/></ecos:component>' for i in range(COUNT)
        )
        + "</ecos:components></ecos:CsvConfig>"
    )
    with EcosSimulationStructure() as structure:
        for i, file in enumerate(files):
            structure.add_model(f"b{i}", str(Path(file).absolute()))
        for i in range(1, COUNT):
            structure.make_real_connection(f"b{i - 1}::y", f"b{i}::u")
        with EcosSimulation(SIZE, structure=structure) as simulation:
            if record:
                simulation.add_csv_writer("ecos.csv", "ecos.xml")
            simulation.init()
            began = time.perf_counter()
            simulation.step(STEPS)
            return time.perf_counter() - began, simulation.get_real(f"b{COUNT - 1}::y")


def main() -> None:
    blocks = {"ramp.fmu": Ramp(), "gain.fmu": Gain()}
    ramp, gain = (str(NativePackage(block).write(Path(name))) for name, block in blocks.items())
    files = [ramp] + [gain] * (COUNT - 1)
    runs: dict[str, Callable[[], Timed]] = {
        "bare C loop": lambda: bare_c(files),
        "compiled loop": lambda: ours(files),
        "ten times the steps": lambda: ours(files, steps=10 * STEPS),
        "ten times the blocks": lambda: ours([ramp] + [gain] * (10 * COUNT - 1)),
        "from files": lambda: ours(files, from_files=True),
        "from files, ten times the blocks": lambda: ours([ramp] + [gain] * (10 * COUNT - 1), from_files=True),
        "held": lambda: ours(files, coupling="held"),
        "through Python": lambda: ours(files, coupling="held", compiled=False),
        "FMPy loop": lambda: fmpy_loop(files),
    }
    if find_spec("ecospy"):
        runs |= {"ecospy": lambda: ecos(files, True), "ecospy, recording nothing": lambda: ecos(files, False)}
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(ROUNDS):
        for name, run in runs.items():
            seconds, last = run()
            expected = STEPS * SIZE * (10 if name == "ten times the steps" else 1)
            if abs(last / expected - 1) > 1e-3:  # ecos lags by a step on each wire
                raise SystemExit(f"{name} ended at {last}, not {expected}")
            times[name].append(seconds)
    medians = {name: float(np.median(seconds)) for name, seconds in times.items()}
    for name, seconds in medians.items():
        print(
            f"{name:34}{1e3 * seconds:8.1f} ms{seconds / medians['compiled loop']:8.2f} x the compiled loop"
        )
    for slower, faster in (
        ("compiled loop", "bare C loop"),
        ("from files", "bare C loop"),
        ("held", "bare C loop"),
        ("FMPy loop", "through Python"),
    ):
        print(f"{slower} over {faster}: {medians[slower] / medians[faster]:.1f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main()
