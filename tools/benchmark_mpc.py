"""Both native MPCs over a measured half-hourly year, and IPOPT on problems from the deterministic run.

Needs the measured data (COSIM_DATA) with its cases beside it.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

import cosim
from fmus.energy.mpc import lattice, nlp

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
from support.problems import objective, sampled_problems  # noqa: E402

CASES = Path(os.environ.get("COSIM_DATA", ROOT / "../shared/data")).resolve().parent / "cases"

for case in ("sydney", "sydney-linear"):
    result, problems = sampled_problems(CASES / f"{case}.toml", {"home.forecast.type": "perfect"}, 311)
    native = result.summary["seconds"]["simulate"] / result.summary["decisions"]
    solver, seconds, errors = lattice.make_solver(problems[0][0], 48), [], []
    for problem, data, _ in problems:
        programme, arguments = nlp.prepare(problem, data)
        began = time.perf_counter()
        programme(**arguments)
        seconds.append(time.perf_counter() - began)
        plans = solver(problem.parameters(), data)[0], nlp.solve(problem, data)
        (ours, scale), (theirs, _) = (objective(problem, data, plan) for plan in plans)
        errors.append((ours - theirs) / scale)
    print(f"{case}, deterministic: {1e3 * native:.2f} ms a decision, with forecast and plant; ", end="")
    print(f"IPOPT alone {1e3 * np.mean(seconds):.1f} ms, {np.mean(seconds) / native:.0f} x")
    print(f"  objectives apart: {np.median(np.abs(errors)):.0e} typically, {max(np.abs(errors)):.1e} at most")
    print(f"  more than 1e-4 apart in {np.sum(np.abs(errors) > 1e-4)} of {len(errors)} problems")
    summary = cosim.run(CASES / f"{case}.toml", set={"home.controller.type": "mpc"}).summary
    stochastic = summary["seconds"]["simulate"] / summary["decisions"]
    print(f"{case}, stochastic: {1e3 * stochastic:.2f} ms a decision, planning included; ", end="")
    print(f"{stochastic / native:.2f} x the deterministic")
