"""Two sweeps of 2,000 cases beside Jaxonomy's `simulate_batch` at equal accuracy, and growth with the cases.

One is of Van der Pol oscillators, and one of a closed loop of ten blocks with a relay. Each tool gets the
loosest tolerance, of the powers of ten, with which the last values of some cases are within GOAL of SciPy's.
Both keep the trajectories. Times are wall seconds on all cores, without imports:

- For cosim, the whole call of `cosim.sweep`, with binaries from its cache.
- For Jaxonomy, the whole of a repeated call, in which it compiles again; and that less the time for two
  cases, which leaves the compiling out. The faster of its kernel and its vmap counts.

Usage: python tools/benchmark_sweeps.py [PYTHON], where that Python has `pip install jaxonomy`. Without one,
it measures only the growth.
"""

import json
import math
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import cosim

CASES, STOP, GOAL = 2000, 20.0, 1e-6
CHECKED = 20  # cases, whose errors choose the tolerance
TOLERANCES = (10.0 ** -np.arange(3, 13)).tolist()
EXACTLY = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12, "max_step": 0.05}

Sweep = Callable[
    [list[float], float], tuple[float, list[float]]
]  # of values and a tolerance; seconds and ends


def lag(seconds: float, source: str) -> dict[str, Any]:
    return {"type": "transfer_function", "numerator": 1, "denominator": [seconds, 1], "inputs": {"u": source}}


OSCILLATOR = {
    "a": {"type": "formula", "formula": "k * (1 - x^2) * v - x", "inputs": {"x": "x.y", "v": "v.y"}},
    "v": {"type": "integrator", "inputs": {"u": "a.y"}},
    "x": {"type": "integrator", "initial": 2, "inputs": {"u": "v.y"}},
}
RELAY_LOOP = {
    "wanted": {"type": "sine", "offset": 1, "amplitude": 0.3, "frequency": "0.05 Hz"},
    "error": {"type": "sum", "signs": "+-", "inputs": {"u1": "wanted.y", "u2": "sensor.y"}},
    "relay": {"type": "relay", "on_above": 0.1, "off_below": -0.1, "inputs": {"u": "error.y"}},
    "heater": lag(0.2, "relay.y"),
    "draught": {"type": "sine", "amplitude": 0.2, "frequency": "0.3 Hz"},
    "both": {"type": "sum", "inputs": {"u1": "heater.y", "u2": "draught.y"}},
    "heat": {"type": "gain", "gain": "= k", "inputs": {"u": "both.y"}},
    "net": {"type": "sum", "signs": "+-", "inputs": {"u1": "heat.y", "u2": "x.y"}},
    "x": {"type": "integrator", "gain": 0.5, "inputs": {"u": "net.y"}},
    "sensor": lag(0.1, "x.y"),
}


def oscillator_end(k: float) -> float:
    solution = solve_ivp(lambda t, x: [x[1], k * (1 - x[0] ** 2) * x[1] - x[0]], (0, STOP), [2, 0], **EXACTLY)
    return float(solution.y[0, -1])


def relay_loop_end(k: float) -> float:
    def rates(t: float, x: Any, is_on: bool) -> list[float]:
        heat = k * (x[2] + 0.2 * math.sin(math.tau * 0.3 * t))
        return [(heat - x[0]) / 2, (x[0] - x[1]) / 0.1, (is_on - x[2]) / 0.2]

    def switch(t: float, x: Any, is_on: bool) -> float:
        return float(1 + 0.3 * math.sin(math.tau * 0.05 * t) - x[1] + (0.1 if is_on else -0.1))

    switch.terminal = True  # type: ignore[attr-defined]
    now, states, is_on = 0.0, np.zeros(3), True
    while now < STOP:
        solution = solve_ivp(rates, (now, STOP), states, events=switch, args=(is_on,), **EXACTLY)
        now, states, is_on = solution.t[-1], solution.y[:, -1], not is_on
    return float(states[0])


class Study(NamedTuple):
    """A diagram whose parameter k is varied from `lowest` to `highest`, and the exact last value of its x."""

    blocks: dict[str, Any]
    lowest: float
    highest: float
    end: Callable[[float], float]

    def values(self, count: int) -> list[float]:
        return np.linspace(self.lowest, self.highest, count).tolist()


STUDIES = {
    "oscillator": Study(OSCILLATOR, 0.5, 3, oscillator_end),
    "relay_loop": Study(RELAY_LOOP, 2, 4, relay_loop_end),
}


def ours(study: Study, values: list[float], tolerance: float) -> tuple[float, list[float]]:
    simulation = {"step": "0.1 s", "stop": f"{STOP} s", "tolerance": tolerance}
    scenario = {"simulation": simulation, "parameters": {"k": 1}, "blocks": study.blocks}
    began = time.perf_counter()
    table = cosim.sweep(scenario, {"parameters.k": values, "signals": ["x.y"]}, trajectories=True)
    return time.perf_counter() - began, table["x.y last"].tolist()


def theirs(
    peer: subprocess.Popen[str], name: str, use_vmap: bool, values: list[float], tolerance: float
) -> tuple[float, list[float]]:
    assert peer.stdin and peer.stdout
    print(json.dumps([name, values, STOP, tolerance, use_vmap]), file=peer.stdin, flush=True)
    answer = next((line for line in peer.stdout if line.startswith("answer ")), None)
    if answer is None:
        raise SystemExit("Jaxonomy failed")
    seconds, ends = json.loads(answer.removeprefix("answer "))
    return seconds, ends


def within_goal(sweep: Sweep, values: list[float], exact: list[float]) -> tuple[float, float]:
    """Returns the error and the tolerance that first meet the goal or, if none do, the most accurate."""
    found = []
    for tolerance in TOLERANCES:
        found.append((float(np.abs(np.subtract(sweep(values, tolerance)[1], exact)).max()), tolerance))
        if found[-1][0] <= GOAL:
            break
    return min(found)


def compare(peer: subprocess.Popen[str], name: str, study: Study) -> None:
    few, many = study.values(CHECKED), study.values(CASES)
    exact = [study.end(value) for value in few]
    error, tolerance = within_goal(partial(ours, study), few, exact)
    own = min(ours(study, many, tolerance)[0] for _ in range(3))
    print(f"{name:12}{'cosim':10}{tolerance:10.0e}{error:8.0e}{own:8.2f} s", flush=True)
    ways = [partial(theirs, peer, name, use_vmap) for use_vmap in (False, True)]
    error, tolerance = within_goal(ways[0], few, exact)
    whole, fixed = min((sweep(many, tolerance)[0], sweep(many[:2], tolerance)[0]) for sweep in ways)
    times = "".join(f"{seconds:8.2f} s {seconds / own:5.1f}x" for seconds in (whole, whole - fixed))
    print(f"{name:12}{'Jaxonomy':10}{tolerance:10.0e}{error:8.0e}{times}", flush=True)


def cost(count: int) -> np.ndarray:
    """Returns the CPU seconds of a sweep with its workers, and the peak memory of the calling process."""
    study = STUDIES["oscillator"]
    ours(study, study.values(2), 1e-6)
    kinds = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    before = sum(sum(resource.getrusage(kind)[:2]) for kind in kinds)
    ours(study, study.values(count), 1e-6)
    seconds = sum(sum(resource.getrusage(kind)[:2]) for kind in kinds) - before
    return np.array([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss])


def growth() -> None:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as processes:
        few, many = processes.map(cost, (CASES, 10 * CASES))
    seconds, memory = many / few
    print(
        f"{10 * CASES:,} cases take {seconds:.1f} x the CPU time of {CASES:,}, and {memory:.1f} x the memory"
    )


def main(python: str | None = None) -> None:
    growth()
    if python:
        command = [python, str(Path(__file__).with_name("sweep_peers.py"))]
        print(f"{'':22}{'tolerance':>10}{'error':>8}{'whole call':>17}{'compiled':>17}")
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
            for name, study in STUDIES.items():
                compare(peer, name, study)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
