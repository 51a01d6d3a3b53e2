"""What the commands print."""

from pathlib import Path
from typing import Any

import pandas as pd

import cosim
from cosim import Result
from cosim.cli.terminal import say, tabulate
from cosim.reports.run import span_of
from cosim.simulation.installed import all_block_types
from fmus.wording import show_number

_MOST_PORTS = 50


def show_result(result: Result) -> None:
    """What a run understood, its main figures, and where its files are."""
    summary = result.summary
    say(span_of(summary))
    for note in summary["notes"]:
        say(f"  {note}")
    if "inner_steps" in summary:
        say(f"  error control took {summary['inner_steps']:,} steps")
    if "reason" in summary:
        say(summary["reason"][0].upper() + summary["reason"][1:] + ".")
    say()
    headlines = result.presentation.headlines(summary) if result.presentation else []
    if headlines:
        tabulate(headlines, right=[1])
        say()
    if "devices" in summary or "sites" in summary:
        from cosim.cli.homes import show_sites  # which a plain diagram does not need

        show_sites(summary)
    if outputs := summary.get("outputs"):
        rows = ((name, show_number(last["value"]), last["unit"] or "") for name, last in outputs.items())
        tabulate(rows, ["output", "at the end", ""], right=[1])
        say()
    seconds = summary["seconds"]
    say(f"Prepared in {seconds['build']:.2f} s, simulated in {seconds['simulate']:.2f} s.")
    what = f"{len(result.units)} signals{'' if summary['complete'] else ' (incomplete)'}"
    say(f"Wrote {what}, summary.json and report.html to {result.folder}")


def show_export(variables: pd.DataFrame, file: Path) -> None:
    """The ports of an export, and what was written."""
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
        say(
            f"Wrote {wrapper}, which is untested in MATLAB." if wrapper.endswith(".m") else f"Wrote {wrapper}"
        )


def show_check(check: "cosim.Check") -> None:
    """The blocks in their order, the wires, and the loops."""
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
        f"x {show_number(wire.factor)}": wire.factor != 1,
        f"{'-' if wire.offset < 0 else '+'}{show_number(abs(wire.offset))}": wire.offset != 0,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)


def show_blocks(frame: pd.DataFrame, name: str | None) -> None:
    """The table of `cosim.blocks`, under the summary of a built-in type."""
    if name and name in all_block_types():
        say(f"{all_block_types()[name].summary}\n")
    frame = frame.loc[:, (frame != "").any()].reset_index()
    tabulate(frame.itertuples(index=False), list(frame.columns))
    if name is None:
        say("\nFor keys and ports: cosim blocks TYPE")
        say('For what to write in place of a Simulink block: cosim blocks "Dead Zone"')
