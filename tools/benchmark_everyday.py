"""Five example scenarios beside the same models in Jaxonomy and PathSim, at equal accuracy and in CPU time.

Each tool gets the loosest tolerance, of the powers of ten, with which its error is within GOAL. That error is
the largest in the states, as a share of their size, against the tests' independent solutions. The peers'
rows are their solvers' own steps. Two times are taken, of which neither has any imports:

- The whole run, from the model's definition to its results. For cosim that is reading and checking the file,
  loading the binaries from its cache, and running them. Jaxonomy compiles in that time.
- The simulation alone. For the peers that is a repeated run of a model that is built and compiled.

Usage: python tools/benchmark_everyday.py PYTHON, where that Python has `pip install jaxonomy pathsim`.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import cosim

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
from support.everyday import SIGNALS, error, noise  # noqa: E402

PEERS = ("Jaxonomy", "PathSim")
GOAL, TURNS = 1e-6, 7
TOLERANCES = (10.0 ** -np.arange(3, 12)).tolist()


class Timing(NamedTuple):
    """A run's error, and its least CPU seconds in several turns."""

    error: float
    whole: float
    simulation: float


def ours(name: str, tolerance: float) -> Timing:
    path, settings = ROOT / f"scenarios/{name}.toml", {"simulation.tolerance": tolerance}
    wholes, simulations = [], []
    for _ in range(TURNS):
        began = time.process_time()
        rows = cosim.run(path, set=settings).timeseries
        wholes.append(time.process_time() - began)
        with patch("time.perf_counter", time.process_time):  # so that the summary has CPU time
            seconds = cosim.run(path, set=settings).summary["seconds"]
        simulations.append(seconds["simulate"] + seconds["write"])
    return Timing(error(name, rows.index, rows[SIGNALS[name]]), min(wholes), min(simulations))


def theirs(peers: subprocess.Popen[str], peer: str, name: str, stop: float, tolerance: float) -> Timing:
    assert peers.stdin and peers.stdout
    request = [peer, name, stop, tolerance, TURNS, (0.5 * noise(1, 1002)).tolist()]
    print(json.dumps(request), file=peers.stdin, flush=True)
    answer = next((line for line in peers.stdout if line.startswith("answer ")), None)
    if answer is None:
        raise SystemExit(f"{peer} failed")
    seconds, times, states = map(np.array, json.loads(answer.removeprefix("answer ")))
    inside = times <= stop
    return Timing(
        error(name, times[inside], states[inside, : len(SIGNALS[name])]), seconds[0], min(seconds[1:])
    )


def within_goal(run: Callable[[float], Timing]) -> Timing:
    """Returns the first run that meets the goal or, if none does, the most accurate one."""
    runs: list[Timing] = []
    for tolerance in TOLERANCES:
        runs.append(run(tolerance))
        if runs[-1].error <= GOAL:
            break
    return min(runs)


def main(python: str) -> None:
    command = [python, str(ROOT / "tools/everyday_peers.py")]
    print(f"{'':30}{'error':>8}{'whole run':>21}{'simulation':>21}")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peers:
        for name in SIGNALS:
            stop = cosim.run(ROOT / f"scenarios/{name}.toml").timeseries.index[-1]
            own = within_goal(partial(ours, name))
            found = {peer: within_goal(partial(theirs, peers, peer, name, stop)) for peer in PEERS}
            for tool, run in {"cosim": own, **found}.items():
                whole = f"{1e3 * run.whole:10.1f} ms {run.whole / own.whole:6.1f}x"
                simulation = f"{1e3 * run.simulation:10.2f} ms {run.simulation / own.simulation:6.1f}x"
                print(f"{name:20}{tool:10}{run.error:8.0e}{whole}{simulation}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(sys.argv[1])
