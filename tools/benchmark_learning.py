"""Learned controllers on measured homes. Name the parts to run: methods, transfer, adaptive, speed.

Needs the extra `rl`, and the measured data (COSIM_DATA) with its cases beside it.
"""

import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import cosim

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
from support.homes import ausgrid_home, citylearn_home  # noqa: E402

DATA = Path(os.environ.get("COSIM_DATA", ROOT / "../shared/data")).resolve()
SYDNEY, SEEDS = DATA.parent / "cases/sydney-linear.toml", range(3)
METHODS = ("imitation", "imitation:perfect", "dlc", "pdpg", "ppo", "a2c", "cma_es", "neat")


def trained(job):
    name, seed = job
    method, _, forecast = name.partition(":")
    changes = {"simulation.stop": "350 d"}
    if forecast:
        changes["home.forecast.type"] = forecast
    with tempfile.TemporaryDirectory() as folder:
        table = cosim.train(SYDNEY, f"{folder}/p.json", method=method, split="250 d", seed=seed, set=changes)
    return table["bill"].to_dict() | {"seconds": table.attrs["seconds"]}


def methods():
    """Two trainings at a time."""
    names = [name for name in METHODS if name in sys.argv] or METHODS
    with ProcessPoolExecutor(2) as pool:
        results = pool.map(trained, [(name, seed) for name in names for seed in SEEDS])
        for name in names:
            rows = pd.DataFrame([next(results) for _ in SEEDS])
            print(name, rows.median().round(2).to_dict(), rows["policy"].round(2).tolist(), flush=True)


def transferred(seed):
    with tempfile.TemporaryDirectory() as folder:
        cosim.train([citylearn_home(DATA, n) for n in (1, 2, 3)], f"{folder}/p.json", seed=seed)
        neural = {"home.controller": {"type": "neural", "policy": f"{folder}/p.json"}}
        return [cosim.run(citylearn_home(DATA, n), set=neural).summary["bill"] for n in (4, 5, 6)]


def transfer():
    with ProcessPoolExecutor(2) as pool:
        seeds = np.array(list(pool.map(transferred, SEEDS)))
    bills = {
        kind: [
            cosim.run(citylearn_home(DATA, n), set={"home.controller.type": kind}).summary["bill"]
            for n in (4, 5, 6)
        ]
        for kind in ("self_consumption", "mpc", "optimum")
    }
    print(
        pd.DataFrame(bills | {"policy": np.median(seeds, 0), "worst": seeds.max(0)}, index=[4, 5, 6]).round(2)
    )


def bills_by_period(controller):
    rows = cosim.run(ausgrid_home(DATA), set={"home.controller": controller}).timeseries
    days = [0, 10, 40, 120, 365, 730, 1096]
    return pd.Series(np.diff(rows["grid.bill"].iloc[48 * np.array(days)]), index=days[1:])


def adaptive():
    kinds = ("self_consumption", "mpc", "optimum")
    controllers = [{"type": "adaptive", "seed": seed} for seed in SEEDS] + [{"type": kind} for kind in kinds]
    with ProcessPoolExecutor(2) as pool:
        table = pd.concat(pool.map(bills_by_period, controllers), axis=1, keys=[*SEEDS, *kinds])
    table.loc["all"] = table.sum()
    print(
        table.assign(median=table[list(SEEDS)].median(axis=1)).round(2).rename_axis("until day").to_string()
    )


def speed():
    def per_decision(controller):
        runs = [cosim.run(SYDNEY, set={"home.controller": controller}).summary for _ in range(3)]
        return min(run["seconds"]["simulate"] / run["decisions"] for run in runs)

    with tempfile.TemporaryDirectory() as folder:
        cosim.train(SYDNEY, f"{folder}/p.json", effort=0.1, set={"simulation.stop": "20 d"})
        neural = per_decision({"type": "neural", "policy": f"{folder}/p.json"})
    mpc = per_decision({"type": "mpc"})
    print(
        f"a decision, with forecast and plant: {1e6 * neural:.0f} us; "
        f"the MPC's takes {mpc / neural:.0f} x that"
    )
    with cosim.environment(SYDNEY) as environment:
        rates, actions = [], np.random.default_rng(0).uniform(-1, 1, (10_000, 1)).astype(np.float32)
        for _ in range(5):
            environment.reset()
            began = time.perf_counter()
            for action in actions:
                environment.step(action)
            rates.append(len(actions) / (time.perf_counter() - began))
    print(
        f"the environment: {np.median(rates):,.0f} steps a second, "
        f"{np.median(rates) * mpc:.0f} x the MPC's rate"
    )


if __name__ == "__main__":
    parts = (methods, transfer, adaptive, speed)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
