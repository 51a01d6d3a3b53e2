"""`cosim.check`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.clock import show_duration
from cosim.energy.sizing.request import Request
from cosim.errors import InputError
from cosim.reports.drawing import svg
from cosim.results import kinds
from cosim.results.destination import Destination, FileKind
from cosim.scenario.context import Context
from cosim.scenario.coupling import loops_of, step_of
from cosim.scenario.files import nest
from cosim.scenario.table import Table
from cosim.scenario.writing import ScenarioWriter
from cosim.simulation.installed import DIAGRAM_TABLES
from cosim.simulation.loading import SET, Loaded, Scenario, changed, load, read, workspace
from cosim.simulation.performing import summary_of
from cosim.sweeps.design import Design
from fmus.packaging.identity import digest

_EXPANDED = "# Written by cosim check --expand: the same scenario, as plain blocks."


@dataclass(frozen=True)
class Check:
    """What was understood of a scenario.

    `blocks` is in stepping order, with each block's type and step. `wires` has the columns source, target,
    carries ("mean" or "instant"), delayed, factor and offset. `loops` names the algebraic loops.
    `svg` is the block diagram, which a notebook shows.
    """

    span: str
    blocks: pd.DataFrame
    wires: pd.DataFrame
    loops: list[str]
    notes: list[str]
    warnings: list[str]
    svg: str = field(default="", repr=False)

    def _repr_svg_(self) -> str:
        return self.svg


def check(
    scenario: Scenario, *, set: Mapping[str, Any] | None = None, expand: str | os.PathLike[str] | None = None
) -> Check:
    """Read a scenario and its data as `run` does, without running it. Raises InputError.

    expand: a .toml file to write the scenario to, with plain blocks in place of its home and sites.
    """
    file = None if expand is None else Path(expand)
    if file and file.suffix.lower() != ".toml":
        raise InputError("`expand`", f"{file} does not end in .toml; name a file such as blocks.toml")
    if isinstance(scenario, str | os.PathLike) and Path(scenario).suffix.lower() != ".toml":
        if file:
            raise InputError("`expand`", "only a TOML scenario has tables to expand; leave this out")
        return _check(scenario, set, [], None)  # it has no tables of studies
    with workspace() as scratch:
        context = Context(scratch)
        base = read(scenario, None, context)
        table = changed(base, set or {})
        if "sizing" in table:
            Request(table)
        if "sweep" not in table:
            return _check(scenario, set, [], file)
        design = Design(base, nest(set or {}, SET), Table({}, SET), context)
        note = f"sweep: {design.count:,} cases"
        if design.has_homes:  # then it may have no home of its own
            return _check(next(design.cases())[1](), None, [f"{note}, of which this is the first"], file)
        return _check(scenario, set, [note], file)


def _check(
    scenario: Scenario | Table, overrides: Mapping[str, Any] | None, notes: list[str], file: Path | None
) -> Check:
    with load(scenario, overrides) as loaded:
        loaded.follow_ups(summary_of)  # which refuses their bad keys
        notes = notes + (_write_expanded(loaded, file) if file else [])
        clock, schedule = loaded.plan.clock, loaded.setup.schedule
        nodes = [member.node for member in loaded.plan.members]
        order = {node: number for number, node in enumerate(nodes)}
        blocks = [(node.name, node.type, step_of(node, schedule, clock)) for node in nodes]
        wires = [
            (
                *(str(wire.source), str(wire.target), "mean" if schedule.is_mean(wire.source) else "instant"),
                *(wire in schedule.delayed, wire.factor, wire.offset),
            )
            for wire in sorted(loaded.setup.diagram.wires.values(), key=lambda wire: order[wire.target.node])
        ]
        steps = f"{clock.steps:,} step{'s' * (clock.steps != 1)} of {show_duration(clock.step)}"
        return Check(
            f"{clock.show(clock.start)} to {clock.show(clock.stop)}, {steps}",
            pd.DataFrame(blocks, columns=["block", "type", "step"]).set_index("block"),
            pd.DataFrame(wires, columns=["source", "target", "carries", "delayed", "factor", "offset"]),
            list(loops_of(loaded.setup.diagram, schedule)),
            loaded.notes + notes,
            loaded.warnings,
            svg(loaded),
        )


def _heading(text: str) -> str:
    """People go on working in an expanded scenario, so its first lines show whether they have."""
    return f"{_EXPANDED}\n# Its content was {digest(text)[:12]}.\n"


def _is_unedited(file: Path) -> bool:
    if not kinds.starts_with(_EXPANDED, file):
        return False
    whole = file.read_text(encoding="utf-8", errors="replace")
    text = whole[len(_heading("")) :]
    return whole == _heading(text) + text


def _write_expanded(loaded: Loaded, file: Path) -> list[str]:
    """Returns notes on it."""
    text = ScenarioWriter(file.parent, loaded.inputs, loaded.ignored).text(loaded.expanded)
    kind = FileKind("a file that `expand` wrote and that nobody has edited since", _is_unedited)
    Destination(file.parent, {file.name: kind}, loaded.inputs).write({file.name: _heading(text) + text})
    left_out = ", ".join(
        f"[{name}]" for name in loaded.scenario if name not in (*DIAGRAM_TABLES, "home", "sites")
    )
    return [
        f"wrote its blocks to {file}" + f", without {left_out}, which only a home can have" * bool(left_out)
    ]
