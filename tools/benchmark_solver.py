"""Work against precision: the continuous solver beside PyFMI, OMSimulator and PathSim.

All run the same FMUs, which omc builds from Benchmarks.mo, at a range of tolerances and with 500 rows.
PathSim gets its own state-space blocks instead. Only the simulation is timed, and the least of several turns
counts. The error is the largest in x, against a closed form or SciPy's LSODA.

Needs OPENMODELICAHOME with PyFMI, as .ci/run sets it up, and `pip install pathsim matplotlib`.
It draws docs/work-precision.png.
"""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import cosim
from cosim.fmi.modelica import build_fmu, find_omc

TOOLS = Path(__file__).parent.absolute()
ROWS, TURNS = 500, 5
PATIENCE = 1.0  # seconds of one run, after which a tool gets no tighter tolerance
TOLERANCES = 10.0 ** -np.arange(3, 13)
Timed = tuple[float, np.ndarray, np.ndarray]  # seconds, and the times and values of x


def masses(times: np.ndarray) -> np.ndarray:
    return (np.cos(times) + np.cos(np.sqrt(3) * times)) / 2


@cache
def _van_der_pol() -> Any:
    def rates(_: float, y: np.ndarray) -> list[float]:
        return [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]]

    return solve_ivp(rates, (0, 5001), [2, 0], "LSODA", rtol=1e-13, atol=1e-16, dense_output=True).sol


def thermostat(times: np.ndarray) -> np.ndarray:
    halves, since = np.divmod(times, np.log(1.5))
    return np.where(halves % 2, 0.6 * np.exp(-since), 1 - 0.6 * np.exp(-since))


def rod(times: np.ndarray) -> np.ndarray:
    rates, modes = np.linalg.eigh(1e4 * (np.eye(100, k=1) + np.eye(100, k=-1) - 2 * np.eye(100)))
    steady = 1 - np.arange(1, 101) / 101
    return steady[9] - np.exp(np.outer(times, rates)) @ (modes[9] * (steady @ modes))


# Each with its model, its stop time and its solution.
PROBLEMS: dict[str, tuple[str, float, Callable[[np.ndarray], np.ndarray]]] = {
    "Two masses in one FMU": ("Masses", 200, masses),
    "Stiff: Van der Pol": ("VanDerPol", 5000, lambda times: _van_der_pol()(times)[0]),
    "1,233 events: thermostat": ("Thermostat", 500, thermostat),
    "100 states: rod": ("Rod", 1, rod),
    "Two masses in two FMUs": ("Mass", 200, masses),
}


def ours(fmu: str, stop: float, tolerance: float, is_split: bool) -> Timed:
    blocks = {"left": {"type": "fmu", "path": fmu}}
    if is_split:
        blocks["right"] = blocks["left"] | {"inputs": {"other": "left.x"}}
        blocks["left"] |= {"inputs": {"other": "right.x"}, "parameters": {"x0": 1}}
    times = {"step": f"{stop / ROWS} s", "stop": f"{stop} s"}
    settings = {"tolerance": tolerance, "record": ["left.x"]}
    result = cosim.run({"simulation": times | settings, "blocks": blocks})
    seconds, x = result.summary["seconds"], result.timeseries["left.x"]
    return seconds["simulate"] + seconds["write"], x.index.to_numpy(), x.to_numpy()


def in_pathsim(stop: float, tolerance: float) -> Timed:
    """Its rows are its solver's own steps."""
    from pathsim import Connection, Simulation
    from pathsim.blocks import Scope, StateSpace
    from pathsim.solvers import RKDP54

    matrices = np.array([[0.0, 1], [-2, 0]]), np.array([[0.0], [1]]), np.array([[1.0, 0]]), np.zeros((1, 1))
    left, right = (StateSpace(*matrices, initial_value=np.array([x, 0.0])) for x in (1, 0))
    scope = Scope()
    wires = [Connection(left, right, scope), Connection(right, left)]
    limits = {"tolerance_lte_rel": tolerance, "tolerance_lte_abs": tolerance}
    simulation = Simulation([left, right, scope], wires, Solver=RKDP54, log=False, **limits)
    began = time.perf_counter()
    simulation.run(stop)
    seconds, (times, (x,)) = time.perf_counter() - began, scope.read()
    return seconds, times, x


def ask(peers: subprocess.Popen[str], *request: Any) -> Timed:
    assert peers.stdin and peers.stdout
    print(json.dumps([request[0], "answer.npz", *request[1:]]), file=peers.stdin, flush=True)
    if not any(line == "answered\n" for line in peers.stdout):
        raise SystemExit(f"{request[0]} failed")
    with np.load("answer.npz") as answer:
        return float(answer["seconds"]), answer["times"], answer["x"]


def curves(title: str, peers: subprocess.Popen[str]) -> dict[str, np.ndarray]:
    """For each tool, the error and the seconds at each tolerance."""
    model, stop, exact = PROBLEMS[title]
    fmu, is_split = str(build_fmu(TOOLS / "Benchmarks.mo", f"Benchmarks.{model}")), model == "Mass"
    peer = "OMSimulator" if is_split else "PyFMI"
    tools: dict[str, Callable[[float], Timed]] = {
        "cosim": lambda tolerance: ours(fmu, stop, tolerance, is_split),
        peer: lambda tolerance: ask(peers, peer, fmu, stop, ROWS, tolerance),
    }
    tools |= {"PathSim": lambda tolerance: in_pathsim(stop, tolerance)} if is_split else {}
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in tools}
    for tolerance in TOLERANCES:
        for name, run in tools.items():
            if found[name] and found[name][-1][1] > PATIENCE:
                continue
            turns = [run(tolerance)]
            turns += [run(tolerance) for _ in range(min(TURNS - 1, int(PATIENCE / turns[0][0] / 2)))]
            _, times, x = turns[0]
            found[name].append((np.abs(x - exact(times)).max(), min(turn[0] for turn in turns)))
    return {name: np.array(points) for name, points in found.items()}


def compare(title: str, found: dict[str, np.ndarray]) -> None:
    """Each of a peer's runs against our quickest that is at least as accurate."""
    own = found["cosim"]
    for name, points in list(found.items())[1:]:
        ratios = [t / own[own[:, 0] <= error, 1].min() for error, t in points if error >= own[:, 0].min()]
        unmatched = f"; {len(points) - len(ratios)} of its runs are more accurate than any of ours"
        print(
            f"{title:28}{name:12} takes {min(ratios):.1f} to {max(ratios):.1f} times as long, "
            f"median {np.median(ratios):.1f}{unmatched * (len(ratios) < len(points))}"
        )


def main() -> None:
    if (omc := find_omc()) is None:
        raise SystemExit("set OPENMODELICAHOME")
    figure = Figure(figsize=(11, 6), layout="constrained")
    *axes, spare = figure.subplots(2, 3).flat
    colours = {"cosim": "#0b62a4", "PyFMI": "#d9730d", "OMSimulator": "#2f8f46", "PathSim": "#8a4fb0"}
    command, lines = [omc.with_name("python"), TOOLS / "solver_peers.py"], {}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peers:
        for title, plot in zip(PROBLEMS, axes, strict=True):
            found = curves(title, peers)
            compare(title, found)
            for name, points in found.items():
                (lines[name],) = plot.loglog(
                    points[:, 0], 1e3 * points[:, 1], "o-", ms=4, color=colours[name]
                )
            plot.set(title=title, xlabel="largest error", ylabel="milliseconds")
            plot.grid(alpha=0.3)
    spare.axis("off")
    spare.legend(lines.values(), lines, loc="center", frameon=False, title="Tolerances from 1e-3 down")
    figure.savefig(TOOLS.parent / "docs/work-precision.png", dpi=80)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main()
