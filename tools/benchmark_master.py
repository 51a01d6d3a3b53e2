"""Six trivial native FMUs in a chain, 100,000 steps, six signals recorded: this master against others.

Every master runs the same FMU files, and only its stepping and recording are timed; the best of five counts.
The comparison with ecospy needs `pip install ecospy`.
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
from fmus.library.signals.algebra import Gain
from fmus.library.signals.sources import Ramp
from fmus.packaging.compiler import Library
from fmus.packaging.native import NativePackage

STEPS, SIZE, COUNT = 100_000, 0.001, 6
LAST = STEPS * SIZE * 2 ** (COUNT - 1)
Timed = tuple[float, float]  # seconds, and the last value at the end of the chain


def chain(files: list[str], steps: int = STEPS, compiled: bool = True) -> dict[str, Any]:
    blocks = {
        f"b{i}": {"type": "fmu", "path": file, "inputs": {"u": f"b{i - 1}.y"} if i else {}}
        for i, file in enumerate(files)
    }
    return {"simulation": {"step": "1 ms", "stop": f"{steps} ms", "compiled": compiled}, "blocks": blocks}


def ours(files: list[str], **options: Any) -> Timed:
    result = cosim.run(chain(files, **options))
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


def best(run: Callable[[], Timed], expected: float | None = LAST) -> float:
    seconds, last = min(run() for _ in range(5))
    if expected is not None and abs(last / expected - 1) > 1e-3:  # ecos lags by a step on each wire
        raise SystemExit(f"wrong result: {last}, not {expected}")
    return seconds


def main() -> None:
    blocks = {"ramp.fmu": Ramp(), "gain.fmu": Gain(gain=2), "same.fmu": Gain()}
    ramp, gain, same = (str(NativePackage(block).write(Path(name))) for name, block in blocks.items())
    files = [ramp] + [gain] * (COUNT - 1)
    times = {
        "cosim, compiled loop": best(lambda: ours(files)),
        "cosim, Python loop": best(lambda: ours(files, compiled=False)),
        "bare C loop": best(lambda: bare_c(files)),
        "FMPy loop": best(lambda: fmpy_loop(files)),
    }
    if find_spec("ecospy"):
        times["ecospy"] = best(lambda: ecos(files, record=True))
        times["ecospy, recording nothing"] = best(lambda: ecos(files, record=False))
    for name, seconds in times.items():
        print(
            f"{name:26}{1e6 * seconds / STEPS:8.2f} us a step{seconds / times['cosim, compiled loop']:8.2f} x compiled"
        )
    print(f"FMPy loop over the Python loop: {times['FMPy loop'] / times['cosim, Python loop']:.1f}")
    print(
        f"Ten times the steps: {best(lambda: ours(files, steps=10 * STEPS), 10 * LAST) / times['cosim, compiled loop']:.1f} x"
    )
    many = best(lambda: ours([ramp] + [same] * (10 * COUNT - 1)), STEPS * SIZE)
    print(f"Ten times the blocks: {many / times['cosim, compiled loop']:.1f} x")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main()
