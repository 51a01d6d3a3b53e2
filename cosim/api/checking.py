"""`cosim.check`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.clock import show_duration
from cosim.reports.drawing import svg
from cosim.runs.loading import SET, Scenario, changed, load, read, workspace
from cosim.scenario.context import Context
from cosim.scenario.files import nest
from cosim.scenario.table import Table
from cosim.studies.appraisal import Appraisal
from cosim.studies.design import Design
from cosim.studies.sizing.request import Request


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


def check(scenario: Scenario, *, set: Mapping[str, Any] | None = None) -> Check:
    """Read a scenario and its data as `run` does, without loading any FMU's binary. Raises InputError."""
    if isinstance(scenario, str | os.PathLike) and Path(scenario).suffix.lower() != ".toml":
        return _check(scenario, set, [])  # it has no tables of studies
    with workspace() as scratch:
        context = Context(scratch)
        base = read(scenario, None, context)
        table = changed(base, set or {})
        if "sizing" in table:
            Request(table)
        if "sweep" not in table:
            return _check(scenario, set, [])
        design = Design(base, nest(set or {}, SET), Table({}, SET), context)
        note = f"sweep: {design.count:,} cases"
        if design.has_homes:  # then it may have no home of its own
            return _check(next(design.cases())[1](), None, [f"{note}, of which this is the first"])
        return _check(scenario, set, [note])


def _check(scenario: Scenario | Table, overrides: Mapping[str, Any] | None, notes: list[str]) -> Check:
    with load(scenario, overrides) as loaded:
        if "economics" in loaded.scenario:
            Appraisal(loaded)
        clock, schedule = loaded.plan.clock, loaded.setup.schedule
        nodes = [member.node for member in loaded.plan.members]
        order = {node: number for number, node in enumerate(nodes)}
        blocks = [(node.name, node.type, show_duration(node.step or clock.step)) for node in nodes]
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
            [group.cycle for group in schedule.groups if group.torn],
            loaded.notes + notes,
            loaded.warnings,
            svg(loaded),
        )
