"""Measures how time and memory grow with ten times the blocks or sites. The goal is at most 12 times.

    python tools/benchmark_growth.py [--share 0.1] [KIND ...]

Each size is a whole `cosim run` of a file, with its results and report, once its blocks are compiled.
What the same kind costs at its smallest is taken off both sizes, so that starting up hides no growth."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

Scenario = dict[str, Any]
CAR = {"type": "ev", "capacity": "60 kWh", "power": "11 kW", "trips": [{"hours": "8-17", "energy": "9 kWh"}]}


def diagram(blocks: dict[str, Any]) -> Scenario:
    return {"simulation": {"stop": "10 s", "step": "0.1 s"}, "blocks": blocks}


def lag(seconds: float, source: str) -> dict[str, Any]:
    return {
        "type": "transfer_function",
        "numerator": [1],
        "denominator": [seconds, 1],
        "inputs": {"u": source},
    }


def chain(count: int) -> Scenario:
    """Lags in a row."""
    return diagram({"b0": {"type": "sine"}} | {f"b{n}": lag(0.5, f"b{n - 1}.y") for n in range(1, count)})


def stiff_chain(count: int) -> Scenario:
    """Lags in a row, of which every second is a million times as fast."""
    lags = {f"b{n}": lag(0.5 if n % 2 else 5e-7, f"b{n - 1}.y") for n in range(1, count)}
    return diagram({"b0": {"type": "sine"}} | lags)


def ring(count: int) -> Scenario:
    """One feedback loop through all blocks."""
    scenario = chain(count - 1)
    scenario["blocks"]["error"] = {
        "type": "sum",
        "signs": "+-",
        "inputs": {"u1": "b0.y", "u2": f"b{count - 2}.y"},
    }
    scenario["blocks"]["b1"] = lag(0.5, "error.y")
    return scenario


def loops(count: int, closing: dict[str, Any] | None = None) -> Scenario:
    """Feedback loops of four blocks, side by side."""
    blocks = {}
    for n in range(count // 4):
        blocks |= {
            f"target{n}": {"type": "step"},
            f"error{n}": {
                "type": "sum",
                "signs": "+-",
                "inputs": {"u1": f"target{n}.y", "u2": f"plant{n}.y"},
            },
            f"gain{n}": {"type": "gain", "gain": 1 + n / count, "inputs": {"u": f"error{n}.y"}},
            f"plant{n}": (closing or {"type": "integrator"}) | {"inputs": {"u": f"gain{n}.y"}},
        }
    return diagram(blocks)


def sampled_loops(count: int) -> Scenario:
    """Such loops, each closed by a sampled block."""
    return loops(count, {"type": "integrator", "step": "0.1 s"})


def algebraic_loops(count: int) -> Scenario:
    """Such loops, with no state in them."""
    return loops(count, {"type": "gain", "gain": 2})


def homes(count: int) -> Scenario:
    """Four weeks of homes with PV, a battery and a car, every half hour, each on the grid."""
    pv = {"rating": "5 kW", "tilt": 30, "azimuth": 180, "weather": "pvlib:723170TYA.CSV"}
    usual = {"pv": pv, "battery": {"capacity": "8 kWh"}, "tariff": {"buy": 0.3}, "devices": {"car": CAR}}
    sites = {f"home{n}": usual | {"load": {"yearly": "5000 kWh", "seed": n}} for n in range(count)}
    simulation = {"start": "2025-06-01", "stop": "28 d", "step": "30 min", "timezone": "America/New_York"}
    return {"simulation": simulation, "sites": sites}


def feeder(count: int) -> Scenario:
    """Such homes behind one limited feeder with a battery."""
    scenario = homes(count)
    for site in scenario["sites"].values():
        site["behind"] = "feeder"
    limit, capacity = f"{3 * count} kW", f"{5 * count} kWh"
    scenario["sites"]["feeder"] = {"grid": {"import_limit": limit}, "battery": {"capacity": capacity}}
    return scenario


LARGEST: dict[Callable[[int], Scenario], int] = {
    **dict.fromkeys((chain, stiff_chain, ring, loops, sampled_loops, algebraic_loops), 10_000),
    **dict.fromkeys((homes, feeder), 1_000),
}


class Cost(NamedTuple):
    seconds: float  # of the processor
    megabytes: float  # at the peak


def cost_of(scenario: Scenario) -> Cost:
    """The lesser cost of two runs, of which the first may compile."""
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "scenario.toml")
        file.write_text(tomlkit.dumps(scenario), encoding="utf-8")
        command = [sys.executable, "-m", "cosim", "run", str(file), "--out", str(Path(folder, "results"))]
        for _ in range(2):
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
            assert child.stderr is not None
            complaints = child.stderr.read()
            _, status, usage = os.wait4(child.pid, 0)
            if status:
                sys.exit(complaints.decode())
            costs.append(Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024))
    return min(costs)


def main() -> None:
    kinds = {kind.__name__: kind for kind in LARGEST}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(kinds), help=", ".join(kinds))
    parser.add_argument("--share", type=float, default=1, help="of the largest sizes")
    arguments = parser.parse_args()
    for name in arguments.kinds:
        kind = kinds[name]
        count = round(LARGEST[kind] * arguments.share)
        least, few, many = (
            cost_of(kind(size)) for size in (max(1, LARGEST[kind] // 2000), count // 10, count)
        )
        time, memory = ((c - a) / (b - a) for a, b, c in zip(least, few, many, strict=True))
        print(
            f"{name}, {count // 10} and {count}: {few.seconds:.1f} and {many.seconds:.1f} s, {time:.1f} x; "
            f"{few.megabytes:.0f} and {many.megabytes:.0f} MB, {memory:.1f} x",
            flush=True,
        )


if __name__ == "__main__":
    main()
