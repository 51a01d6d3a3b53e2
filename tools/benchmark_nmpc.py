"""The nmpc block against do-mpc on the reactor and the cart: closed-loop cost, and time of a decision.

Our time is that of the whole simulation, plant included. do-mpc's is that of its make_step alone.
"""

import statistics
import sys
from pathlib import Path

import cosim

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
from support.do_mpc_peer import PROBLEMS, cost_of, in_do_mpc  # noqa: E402

for name in PROBLEMS:
    rounds = [(cosim.run(ROOT / f"scenarios/control/{name}.toml"), in_do_mpc(name)) for _ in range(3)]
    ours = statistics.median(r.summary["seconds"]["simulate"] / r.summary["steps"] for r, _ in rounds)
    theirs, (result, (cost, _)) = statistics.median(seconds for _, (_, seconds) in rounds), rounds[0]
    print(f"{name}: cost {cost_of(name, result.timeseries):.6g} against {cost:.6g}; ", end="")
    print(f"{1e3 * ours:.2f} ms a decision against {1e3 * theirs:.1f} ms, {theirs / ours:.0f} times as fast")
