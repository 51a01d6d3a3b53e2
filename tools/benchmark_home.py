"""Times `cosim --help`, a ten-year run of the example home, and a measured year beside PySAM.

Needs the measured data (COSIM_DATA) with its cases beside it, and `pip install NREL-PySAM` for the peer.
"""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cosim

ROOT = Path(__file__).parents[1]
HOME = ROOT / "scenarios/home.toml"
SYDNEY = Path(os.environ.get("COSIM_DATA", ROOT / "../shared/data")).resolve().parent / "cases/sydney.toml"


def command(*arguments: Any) -> tuple[float, float]:
    """Wall seconds and peak megabytes of `cosim run`."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        line = [sys.executable, "-m", "cosim", "run", *arguments, "--out", out]
        process = subprocess.Popen(line, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit("the run failed")
        return time.perf_counter() - began, usage.ru_maxrss / 1024


def python(*arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def measured_year(step: str) -> cosim.Result:
    """The fastest of three runs."""
    results = (cosim.run(SYDNEY, set={"simulation.step": step}) for _ in range(3))
    return min(results, key=lambda result: result.summary["seconds"]["simulate"])


def pysam(result: cosim.Result) -> float:
    """Its residential battery, sized alike, on the same load and PV, in self-consumption mode."""
    from PySAM import Battery, BatteryTools

    rows = result.timeseries[: 8760 * 12]  # it takes no leap day
    model = Battery.default("CustomGenerationBatteryResidential")
    BatteryTools.battery_model_sizing(model, 4, 8, 48)
    model.Lifetime.assign({"analysis_period": 1, "system_use_lifetime_output": 0})
    model.BatterySystem.batt_replacement_option = 0
    model.BatteryCell.assign({"batt_minimum_SOC": 1, "batt_maximum_SOC": 100})
    model.SystemOutput.gen, model.Load.load = rows["pv.power"].tolist(), rows["load.power"].tolist()
    model.Load.crit_load, model.GridLimits.grid_curtailment = [0] * len(rows), [1e9] * len(rows)
    model.BatteryDispatch.batt_dispatch_choice = 5
    began = time.perf_counter()
    model.execute()
    seconds = time.perf_counter() - began
    print(f"  (out of the battery: PySAM {model.Outputs.batt_annual_discharge_energy[0]:.0f} kWh, ", end="")
    print(f"cosim {result.summary['battery_discharge_kwh']:.0f} kWh)")
    return seconds


def main() -> None:
    for package in ("cosim", "fmus"):  # pip writes the bytecode too, so compiling it is not timed
        compileall.compile_dir(ROOT / package, quiet=1)
    turns = [(python("-c", "import pandas"), python("-m", "cosim", "--help")) for _ in range(15)]
    baseline, asking = map(statistics.median, zip(*turns, strict=True))
    print(f"cosim --help: {asking:.2f} s, {asking / baseline:.2f} x importing pandas", flush=True)

    command(HOME)  # which compiles its blocks
    decade = ("--set", "simulation.step=1 min", "--set", "simulation.stop=2035-01-01")
    small = command(HOME)[1]
    for file_format in ("csv", "parquet"):
        seconds, peak = command(HOME, *decade, "--format", file_format)
        print(f"Ten years, {file_format}: {seconds:.0f} s, {peak:.0f} MB, {peak / small:.1f} x the example")
    whole = command(SYDNEY, "--set", "simulation.step=1 min")[0]
    print(
        f"Measured year at 1 min: {measured_year('1 min').summary['seconds']['simulate']:.2f} s simulating, ",
        end="",
    )
    print(f"{whole:.1f} s for the command with its CSV")
    result = measured_year("5 min")
    seconds = result.summary["seconds"]
    print(f"At 5 min: {seconds['simulate']:.3f} s simulating, {sum(seconds.values()):.2f} s in all")
    if find_spec("PySAM"):
        peer = pysam(result)
        print(
            f"PySAM: {peer:.1f} s, {peer / seconds['simulate']:.0f} and {peer / sum(seconds.values()):.0f} x"
        )


if __name__ == "__main__":
    main()
