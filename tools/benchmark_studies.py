"""Times sizing, and sweeps of 1,000 half-hourly home-years on two cores and on one.

In one sweep each home is a CSV file of its own: Ausgrid customer 12's year, shifted by whole days
and scaled. Those files take 700 MB of temporary space. It needs the measured data (COSIM_DATA) with its
cases beside it, and the extra dev.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
from pyarrow import csv

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("COSIM_DATA", ROOT / "../shared/data")).resolve()
HOMES = 1000
SCENARIO = """
simulation = { timezone = "Australia/Sydney", step = "30 min" }

[home]
load = { column = "load_kW" }
pv = { column = "pv_kW" }
battery = { model = "pi", capacity = "8 kWh", power = "4 kW" }
controller = { type = "self_consumption" }
tariff = { buy = 0.256, sell = 0.11, periods = [{ hours = "16-20", buy = 0.36 }] }
"""


def write_homes(folder: Path) -> None:
    as_text = csv.ConvertOptions(column_types={"time": pa.string()})
    year = csv.read_csv(DATA / "ausgrid/customer12_2011-2012.csv", convert_options=as_text)
    random = np.random.default_rng(0)
    for number in range(HOMES):
        columns = {
            name: (np.roll(year[name], 48 * random.integers(366)) * random.uniform(*scales)).round(3)
            for name, scales in (("load_kW", (0.5, 1.5)), ("pv_kW", (2, 6)))
        }
        plain = csv.WriteOptions(quoting_style="none")
        csv.write_csv(pa.table({"time": year["time"], **columns}), folder / f"{number:03}.csv", plain)


def command(*arguments: Any, cores: int = 2) -> tuple[float, float]:
    """Wall seconds, and the peak megabytes of all its processes together."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        peak = 0
        line = [sys.executable, "-P", "-m", "cosim", *arguments, "--out", out]
        process = psutil.Popen(line, stdout=subprocess.DEVNULL, env=os.environ | {"PYTHONPATH": str(ROOT)})
        process.cpu_affinity(process.cpu_affinity()[:cores])
        while True:
            with suppress(psutil.TimeoutExpired):
                if process.wait(1):
                    raise SystemExit("the command failed")
                return time.perf_counter() - began, peak / 2**20
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children()]))


def time_sizing() -> None:
    for metric, method in product(("lolp", "eue"), ("simulation", "snc")):
        keys = [f"sizing.metric={metric}", f"sizing.method={method}"]
        if method == "snc":
            keys.append("sizing.battery.max=150 kWh")
        options = [word for key in keys for word in ("--set", key)]
        times = [command("size", DATA.parent / "cases/sizing.toml", *options)[0] for _ in range(4)]
        print(f"Sizing for {metric} by {method}: {min(times[1:]):.1f} to {max(times[1:]):.1f} s", flush=True)


def time_sweeps(folder: Path) -> None:
    homes = folder / "homes"
    homes.mkdir()
    write_homes(homes)
    scenario = folder / "home.toml"
    scenario.write_text(SCENARIO, encoding="utf-8")
    sweep = partial(command, "sweep", scenario, "--homes")
    sizes = "--vary", "home.battery.capacity=4 kWh to 13.99 kWh by 0.01 kWh"
    example = partial(command, "sweep", ROOT / "scenarios/home.toml", "--set", "simulation.step=30 min")
    kinds = {
        "a file for each home": partial(sweep, homes),
        "battery sizes in one home": partial(sweep, homes / "000.csv", *sizes),
        "synthetic homes like the example": partial(example, "--homes", str(HOMES)),
    }
    # Two small sweeps compile the blocks, so that this is not timed.
    sweep(homes / "00*.csv")
    example("--homes", "2")
    for kind, run in kinds.items():
        seconds = np.median([run()[0] for _ in range(3)])
        print(f"{HOMES:,} years, {kind}: {seconds:.1f} s", flush=True)
    on_two_cores, memory = sweep(homes)
    on_one_core, _ = sweep(homes, cores=1)
    _, memory_for_few = sweep(homes / "0*.csv")
    print(f"Two cores have {on_one_core / on_two_cores:.2f} x the rate of one")
    print(f"Memory: {memory:.0f} MB, {memory / memory_for_few:.2f} x that for a tenth of the homes")


if __name__ == "__main__":
    time_sizing()
    with tempfile.TemporaryDirectory() as name:
        time_sweeps(Path(name))
