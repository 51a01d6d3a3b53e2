"""Times each command on a small and a large synthetic input, to show its overhead beside its work.

    python tools/benchmark_overhead.py [--only TEXT] [--keep FOLDER]

The inputs are a rod that conducts heat, in 3 or 100 slices, and a home with a week or a year of meter
readings every minute. A figure is the processor's time for the second run, in units of the time that
`python -c "import pandas"` takes."""

import argparse
import resource
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit

COMMANDS = (
    "run rod.toml",
    "check rod.toml",
    "export rod.toml --out rod.fmu --platform linux",
    "run rod.fmu",
    "export rod.toml --out rod.ssp --platform linux",
    "linearize rod.toml --input heater.y --output slice1.y",
    "gradient rod.toml --of slice1.y --by parameters.conductance",
    "fit rod.toml",
    "sweep rod.toml",
    "validate checks.toml --update",
    "validate checks.toml",
    "inspect meter.csv",
    "run home.toml",
    "check home.toml",
    "gradient home.toml",
    "export home.toml --out home.fmu --platform linux",
    "compare home.toml --set simulation.step=30min",
    "size home.toml --set simulation.step=30min",
    "blocks",
    "schema",
)

HOME = """
simulation = { step = "1 min", timezone = "Europe/Berlin" }
home.load = { file = "meter.csv", column = "load" }
home.pv = { file = "meter.csv", column = "pv", rating = "5 kW" }
home.battery.capacity = "8 kWh"
home.tariff = { buy = 0.3, sell = 0.08, periods = [{ hours = "00:00-05:00", buy = 0.15 }] }
economics = { pv.price = 1300, battery.price = 350 }
sizing = { metric = "npv", pv.max = "12 kW", battery.max = "20 kWh" }
"""
CHECKS = """
[checks.rod]
scenario = "rod.toml"
reference = "reference.csv"
"""


def write_rod(folder: Path, slices: int) -> None:
    blocks: dict[str, object] = {"heater": {"type": "sine", "frequency": "0.05 Hz"}}
    for n in range(1, slices + 1):
        left = f"slice{n - 1}.y" if n > 1 else "heater.y"
        inputs = {"left": left, "own": f"slice{n}.y", "right": f"slice{min(n + 1, slices)}.y"}
        formula = "conductance * (left - 2 * own + right)"
        blocks[f"flow{n}"] = {"type": "formula", "formula": formula, "inputs": inputs}
        blocks[f"slice{n}"] = {"type": "integrator", "inputs": {"u": f"flow{n}.y"}}
    scenario = {
        "simulation": {"stop": "100 s", "step": "0.1 s"},
        "parameters": {"conductance": 2.0},
        "blocks": blocks,
        "sweep": {"parameters.conductance": np.linspace(1, 3, 20).tolist()},
        "fit": {"parameters": {"parameters.conductance": {}}, "measured": {"slice1.y": {"file": "log.csv"}}},
    }
    (folder / "rod.toml").write_text(tomlkit.dumps(scenario), encoding="utf-8")
    (folder / "checks.toml").write_text(CHECKS, encoding="utf-8")
    times = np.linspace(0, 100, 100 * slices + 1)
    pd.DataFrame({"time": times, "y": 0.7 * np.sin(0.1 * np.pi * times - 0.3)}).to_csv(
        folder / "log.csv", index=False
    )


def write_home(folder: Path, days: int) -> None:
    times = pd.date_range("2025-01-01", periods=1440 * days, freq="min", tz="UTC", name="time")
    random = np.random.default_rng(0)
    sun = np.clip(-np.cos(2 * np.pi * np.arange(len(times)) / 1440), 0, None)
    pv = 4 * sun * np.repeat(random.uniform(0.1, 1, days), 1440)
    table = pd.DataFrame({"load [kW]": random.gamma(2, 0.25, len(times)), "pv [kW]": pv}, times)
    table.round(3).to_csv(folder / "meter.csv")
    (folder / "home.toml").write_text(HOME, encoding="utf-8")


def seconds_of(arguments: list[str], folder: Path) -> float:
    """The processor's time for the second of two runs."""
    for _ in range(2):
        shutil.rmtree(folder / "results", ignore_errors=True)  # or a study would resume from its journal
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, check=False)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        if done.returncode:
            print(done.stderr.decode(), file=sys.stderr)
            return np.nan
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the commands that contain this text")
    parser.add_argument("--keep", type=Path, help="a folder in which the inputs and results stay")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (Path(arguments.keep or scratch, name) for name in ("small", "large"))
        for folder, slices, days in ((small, 3, 7), (large, 100, 365)):
            folder.mkdir(parents=True, exist_ok=True)
            write_rod(folder, slices)
            write_home(folder, days)
        unit = seconds_of(["-c", "import pandas"], small)
        print(f"The unit is {unit:.2f} s.\n small  large")
        for command in (each for each in COMMANDS if arguments.only in each):
            times = (seconds_of(["-m", "cosim", *shlex.split(command)], each) for each in (small, large))
            print(*(f"{seconds / unit:6.1f}" for seconds in times), command, flush=True)


if __name__ == "__main__":
    main()
