"""Times whole commands under each kind of control, in units of `python -c "import pandas"`.

    python tools/benchmark_control.py [--only TEXT] [--turns N]

A first run has an empty cache, and so includes the compiling. The other runs take turns with importing
pandas, and their medians count."""

import argparse
import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Work(NamedTuple):
    """A command of cosim, and the most that it should take with a full cache and with an empty one."""

    title: str
    arguments: tuple[str, ...]
    goal: float
    first_goal: float | None = None


def year(command: str, controller: str) -> tuple[str, ...]:
    return command, str(ROOT / "scenarios/home.toml"), "--set", f"home.controller.type={controller}"


WORKS = (
    Work("The example's year under the rule", year("run", "self_consumption"), 2.4),
    Work("That year under the MPC", year("run", "mpc"), 8, 30),
    Work("That year under the optimum", year("run", "optimum"), 10),
    Work("`cosim check` of that year under the optimum", year("check", "optimum"), 3),
    Work("`scenarios/all_electric.toml`", ("run", str(ROOT / "scenarios/all_electric.toml")), 5, 30),
)


def seconds(folder: str, *arguments: str) -> float:
    """Returns the wall time of a Python command, whose cache and results are in this folder."""
    environment = os.environ | {"COSIM_CACHE": f"{folder}/cache", "PYTHONPATH": str(ROOT)}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"python {' '.join(arguments)} failed:\n{done.stderr}")
    return time.perf_counter() - began


def print_row(title: str, taken: float, unit: float, goal: float | None) -> None:
    verdict = "" if goal is None else f"{goal}, {'met' if taken / unit <= goal else 'missed'}"
    print(f"| {title} | {taken:.2f} s | {unit:.2f} s | {taken / unit:.1f} | {verdict} |", flush=True)


def measure(work: Work, turns: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "cosim", *work.arguments
        first = seconds(folder, *command)
        pairs = [(seconds(folder, "-c", "import pandas"), seconds(folder, *command)) for _ in range(turns)]
    unit, warm = map(statistics.median, zip(*pairs, strict=True))
    print_row(work.title, warm, unit, work.goal)
    print_row("The same, first run", first, unit, work.first_goal)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", default="", help="only the rows whose title has this text")
    parser.add_argument("--turns", type=int, default=5, help="how often each is run with a full cache")
    options = parser.parse_args()
    for package in ("cosim", "fmus"):  # pip writes the bytecode too, so compiling it is not timed
        compileall.compile_dir(ROOT / package, quiet=1)
    print("| Work | Time | Importing pandas | Ratio | Goal |\n|---|---|---|---|---|")
    for work in WORKS:
        if options.only in work.title:
            measure(work, options.turns)


if __name__ == "__main__":
    main()
