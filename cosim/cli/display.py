"""What the commands print."""

from pathlib import Path
from typing import Any

import pandas as pd

import cosim
from cosim import Result
from cosim.cli.terminal import say, tabulate
from cosim.energy.accounts.sites import flattened
from cosim.energy.economics.cash_flows import APPRAISED
from cosim.energy.reports.devices import DEVICE_HEADS, device_rows, site_table
from cosim.energy.reports.economics import appraisal_notes, appraisal_rows
from cosim.energy.reports.totals import home_rows
from cosim.reports.columns import LOOKS, compared
from cosim.reports.run import span_of
from cosim.simulation.installed import all_block_types

_MOST_PORTS = 50


def show_result(result: Result) -> None:
    summary = result.summary
    say(span_of(summary))
    for note in summary["notes"]:
        say(f"  {note}")
    if "inner_steps" in summary:
        say(f"  error control took {summary['inner_steps']:,} steps")
    if "reason" in summary:
        say(summary["reason"][0].upper() + summary["reason"][1:] + ".")
    say()
    if "bill" in summary:
        tabulate(home_rows(summary), right=[1])
        say()
    looks, sites = site_table(summary)
    if sites:
        heads = (f"{look.short}\n{look.unit_in(None)}" for look in looks)
        tabulate(sites, ["site\n", *heads], right=range(1, len(looks) + 1))
        say()
    if len(sites) < 2 and flattened(summary):
        tabulate(device_rows(summary), DEVICE_HEADS, right=[2, 3])
        say()
    if "economics" in summary:
        show_economics(summary)
    if outputs := summary.get("outputs"):
        rows = ((name, f"{last['value']:.6g}", last["unit"] or "") for name, last in outputs.items())
        tabulate(rows, ["output", "at the end", ""], right=[1])
        say()
    seconds = summary["seconds"]
    say(f"Prepared in {seconds['build']:.2f} s, simulated in {seconds['simulate']:.2f} s.")
    what = f"{len(result.units)} signals{'' if summary['complete'] else ' (incomplete)'}"
    say(f"Wrote {what}, summary.json and report.html to {result.folder}")


def show_economics(summary: dict[str, Any]) -> None:
    say(f"Judged {summary['economics']['terms']}:")
    heads = (f"{LOOKS[key].short}\n{LOOKS[key].unit_in(summary['currency'])}" for key in APPRAISED)
    rows = ([name, *cells] for name, cells in appraisal_rows(summary["economics"]))
    tabulate(rows, ["\n", *heads], right=range(1, len(APPRAISED) + 1))
    for note in [*appraisal_notes(summary["economics"]), ""]:
        say(note)


def show_comparison(table: pd.DataFrame, folder: Path) -> None:
    money = table["currency"].iloc[0] or ""
    shown = compared(table)
    rows = [
        [f"{name}{' *' * row['foresight']}", *(look.cell(row[key]) for key, look in shown.items())]
        for name, row in table.sort_values("bill", ascending=False, kind="stable").iterrows()
    ]
    heads = (f"{look.short}\n{look.unit_in(money)}" for look in shown.values())
    tabulate(rows, ["controller\n", *heads], right=range(1, len(shown) + 1))
    say("\n* uses foresight, which no real controller has.")
    if "optimum" in table.index:
        say("Gap is to the optimum; saving is the share of the optimum's saving over none.")
        if not pd.isna(bound := table["lower_bound"]["optimum"]):
            say(f"No schedule costs less than {bound:,.2f} {money}".rstrip() + ".")
    say("Wear is capacity lost. The time of a decision includes the plant's step.")
    say(f"Wrote comparison.csv, report.html and each controller's results to {folder}")


def show_export(variables: pd.DataFrame, file: Path) -> None:
    ports = variables[variables["causality"].isin(["input", "output"])]
    if file.suffix.lower() == ".fmu" and len(ports):
        tabulate(
            ports.head(_MOST_PORTS)[["causality", "unit", "description"]].itertuples(),
            ["port", "", "unit", ""],
        )
        say(f"and {len(ports) - _MOST_PORTS:,} more\n" if len(ports) > _MOST_PORTS else "")
    parameters = int((variables["causality"] == "parameter").sum())
    size = f"{file.stat().st_size / 1e6:.1f} MB"
    say(f"Wrote {file} ({size}): {variables.attrs['contents']}; {parameters:,} parameters.")
    if variables.attrs["holds"]:
        say("It holds these of your files:")
    for line in variables.attrs["holds"]:
        say(f"  {line}")
    for wrapper in variables.attrs["wrappers"]:
        say(f"Wrote {wrapper}" + ", which is untested in MATLAB." * wrapper.endswith(".m"))


def show_check(check: "cosim.Check") -> None:
    say(check.span)
    for note in check.notes:
        say(f"  {note}")
    say("\nBlocks, in the order in which they step:")
    tabulate(check.blocks.itertuples(), ["block", "type", "step"])
    if len(check.wires):
        say("\nWires:")
        tabulate(
            ((w.source, w.target, w.carries, _remarks(w)) for w in check.wires.itertuples()),
            ["from", "to", "carries", ""],
        )
    say()
    for loop in check.loops:
        say(f"Algebraic loop, solved by iteration: {loop}")
    for warning in check.warnings:
        say(f"warning: {warning}")
    say("The scenario is ready to run.")


def _remarks(wire: Any) -> str:
    remarks = {
        "delayed: the value at the step's start": wire.delayed,
        f"x {wire.factor:g}": wire.factor != 1,
        f"{wire.offset:+g}": wire.offset != 0,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)


def show_blocks(frame: pd.DataFrame, name: str | None) -> None:
    if name in all_block_types():
        say(f"{all_block_types()[name or ''].summary}\n")
    frame = frame.loc[:, (frame != "").any()].reset_index()
    tabulate(frame.itertuples(index=False), list(frame.columns))
    if name is None:
        say("\nFor keys and ports: cosim blocks TYPE")
