"""How the cost of a run grows with its sites, and the README's home against the first release.

Each figure is the least of several turns, with the blocks already compiled. The second needs git's history.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from released import ROOT, releases

import cosim

HOME = ROOT / "scenarios/home.toml"
CAR = {"type": "ev", "capacity": "60 kWh", "power": "11 kW", "trips": [{"hours": "8-17", "energy": "9 kWh"}]}
IN_PROCESS = """
import sys, time, cosim
def turn(step):
    began = time.perf_counter()
    seconds = cosim.run(sys.argv[1], set={"simulation.step": step}).summary["seconds"]
    return time.perf_counter() - began, seconds["simulate"]
print(min(turn("15 min")[0] for _ in range(6)), min(turn("1 min")[1] for _ in range(4)))
"""


def street(count: int, with_feeder: bool) -> dict[str, Any]:
    """A year of homes with PV, a battery and a car, every half hour."""
    pv = {"rating": "5 kW", "tilt": 30, "azimuth": 180, "weather": "pvlib:723170TYA.CSV"}
    usual = {"pv": pv, "battery": {"capacity": "8 kWh"}, "tariff": {"buy": 0.3}, "devices": {"car": CAR}}
    usual |= {"behind": "feeder"} if with_feeder else {}
    sites = {f"home{n}": usual | {"load": {"yearly": "5000 kWh", "seed": n}} for n in range(count)}
    feeder = {"grid": {"import_limit": f"{3 * count} kW"}, "battery": {"capacity": f"{5 * count} kWh"}}
    simulation = {"start": "2025-01-01", "stop": "365 d", "step": "30 min", "timezone": "America/New_York"}
    return {"simulation": simulation, "sites": sites | ({"feeder": feeder} if with_feeder else {})}


def seconds_for(scenario: dict[str, Any]) -> float:
    began = time.perf_counter()
    cosim.run(scenario)
    return time.perf_counter() - began


def scaling() -> None:
    for with_feeder in (False, True):
        turns = [[seconds_for(street(count, with_feeder)) for count in (10, 100)] for _ in range(3)]
        few, many = map(min, zip(*turns, strict=True))
        where = "behind one feeder" if with_feeder else "each on the grid"
        print(f"Sites {where}: {few:.2f} s for 10 and {many:.1f} s for 100, {many / few:.1f} x")


def home_timed(code: Path, out: str) -> list[float]:
    environment = os.environ | {"PYTHONPATH": str(code)}
    began = time.perf_counter()
    line = [sys.executable, "-P", "-m", "cosim", "run", str(HOME), "--out", out]
    subprocess.run(line, env=environment, check=True, capture_output=True)
    whole, line = time.perf_counter() - began, [sys.executable, "-P", "-c", IN_PROCESS, str(HOME)]
    return [whole, *map(float, subprocess.check_output(line, env=environment).split())]


def against_the_release() -> None:
    with releases() as both, tempfile.TemporaryDirectory() as out:
        turns = [[home_timed(code, out) for code in both] for _ in range(6)]
    for i, what in enumerate(("the whole command", "cosim.run", "stepping alone, at 1 min")):
        before, now = (min(turn[side][i] for turn in turns) for side in (0, 1))
        print(f"The example home, {what}: {now:.3f} s, {now / before:.2f} x the first release")


if __name__ == "__main__":
    scaling()
    against_the_release()
