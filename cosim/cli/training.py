"""The command that trains controllers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import cosim
from cosim.cli.options import Assignments, app, exit_status, option, overrides, progress_bar

if TYPE_CHECKING:
    import pandas as pd


@app.command()
def train(
    scenarios: Annotated[
        list[Path], typer.Argument(help="One home's scenario, or several.", metavar="SCENARIO...")
    ],
    out: Annotated[Path, option("FILE", "The .json policy file to write.")],
    method: Annotated[str, option("NAME", "imitation, dlc, pdpg, ppo, a2c, cma_es or neat.")] = "imitation",
    split: Annotated[
        str | None, option("TIME", 'Train before this date or time, as "250 d"; test after.')
    ] = None,
    seed: Annotated[int, option("NUMBER", "The same seed gives the same policy.")] = 0,
    effort: Annotated[float, option("FACTOR", "Multiplies the method's work.")] = 1.0,
    reward: Annotated[str, option("bill|self_consumption", "What to optimise.")] = "bill",
    actor: Annotated[str | None, option("linear|quadratic", "For pdpg; by default linear.")] = None,
    critic: Annotated[str | None, option("linear|quadratic", "For pdpg; by default quadratic.")] = None,
    start_from: Annotated[Path | None, option("FILE", "A policy to start from, as another home's.")] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from where training for --out stopped.")
    ] = False,
    assignments: Assignments = None,
) -> None:
    """Train a controller, and test it beside rule, MPC and optimum."""
    with exit_status():
        table = cosim.train(
            scenarios,
            out,
            method=method,
            split=split,
            seed=seed,
            effort=effort,
            reward=reward,
            actor=actor,
            critic=critic,
            start_from=start_from,
            resume=resume,
            set=overrides(assignments),
            progress=progress_bar(),
        )
        _print_test(table, method, out)


def _print_test(table: "pd.DataFrame", method: str, out: Path) -> None:
    from cosim.cli.terminal import say, tabulate

    seconds = table.attrs["seconds"]
    say(f"Trained by {method} in {seconds:.0f} s. The test, from {table.attrs['split'][0]} on:\n")
    dearest_first = table.sort_values("bill", ascending=False, kind="stable")
    rows = [
        (row.Index, f"{row.bill:,.2f}", f"{row.import_kwh:,.0f}", f"{row.export_kwh:,.0f}")
        for row in dearest_first.itertuples()
    ]
    header = ["controller", f"bill {table['currency'].iloc[0] or ''}", "import kWh", "export kWh"]
    tabulate(rows, header, right=[1, 2, 3])
    say(f'\nWrote {out}. Use it with [home.controller] type = "neural", policy = "{out.as_posix()}".')
