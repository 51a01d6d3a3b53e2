"""What was understood of a scenario, without running it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.clock import show_duration
from cosim.errors import InputError
from cosim.reports.drawing import svg
from cosim.results import kinds
from cosim.results.destination import Destination
from cosim.scenario.context import Context
from cosim.scenario.coupling import loops_of, step_of
from cosim.scenario.table import Table
from cosim.scenario.writing import ScenarioWriter
from cosim.simulation.installed import STUDY_TABLES, Vocabulary, without_formulas
from cosim.simulation.loading import SET, Loaded, Scenario, changed, load, with_formulas, workspace
from cosim.simulation.performing import summary_of
from cosim.simulation.plain_tables import plain_overrides
from cosim.sweeps.design import Design

_EXPANDED = kinds.Unedited(
    "# Written by cosim check --expand: the same scenario, as plain blocks.",
    "a file that `expand` wrote and that nobody has edited since",
)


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


def check_scenario(scenario: Scenario, overrides: Mapping[str, Any] | None, expanded: Path | None) -> Check:
    """Loads a scenario, or the first case of its sweep, and writes it as plain blocks if a file is given."""
    if expanded and expanded.suffix.lower() != ".toml":
        raise InputError("`expand`", f"{expanded} does not end in .toml; name a file such as blocks.toml")
    if isinstance(scenario, str | os.PathLike) and Path(scenario).suffix.lower() != ".toml":
        if expanded:
            raise InputError("`expand`", "only a TOML scenario has tables to expand; leave this out")
        return _check(scenario, overrides, [], None)  # it has no tables of studies
    with workspace() as scratch:
        context = Context(scratch)
        base = with_formulas(scenario, None, context)
        settings = plain_overrides(scenario, overrides)
        table = without_formulas(changed(base, settings), context)
        for application in Vocabulary().owners_of(table):
            application.check(table)
        if "sweep" not in table:
            return _check(scenario, overrides, [], expanded)
        design = Design(base, Table(settings, SET), Table({}, SET), context)
        note = f"sweep: {design.count:,} cases"
        if design.has_members:  # then it may be incomplete without one of them
            return _check(
                next(design.cases()).make(), None, [f"{note}, of which this is the first"], expanded
            )
        return _check(scenario, overrides, [note], expanded)


def _check(
    scenario: Scenario | Table, overrides: Mapping[str, Any] | None, notes: list[str], expanded: Path | None
) -> Check:
    with load(scenario, overrides, checking=True) as loaded:
        loaded.follow_ups(summary_of)  # which refuses their bad keys
        if expanded:
            notes = [*notes, _write_expanded(loaded, expanded)]
        clock, schedule = loaded.plan.clock, loaded.setup.schedule
        nodes = [member.node for member in loaded.plan.members]
        blocks = [(node.name, node.type, step_of(node, schedule, clock)) for node in nodes]
        steps = "1 step" if clock.steps == 1 else f"{clock.steps:,} steps"
        return Check(
            f"{clock.show(clock.start)} to {clock.show(clock.stop)}, {steps} of {show_duration(clock.step)}",
            pd.DataFrame(blocks, columns=["block", "type", "step"]).set_index("block"),
            _wires(loaded),
            list(loops_of(loaded.setup.diagram, schedule)),
            loaded.notes + notes,
            loaded.warnings,
            svg(loaded),
        )


def _wires(loaded: Loaded) -> pd.DataFrame:
    """In the order in which the blocks that read them step."""
    schedule = loaded.setup.schedule
    order = {member.node: number for number, member in enumerate(loaded.plan.members)}
    rows = []
    for wire in sorted(loaded.setup.diagram.wires.values(), key=lambda wire: order[wire.target.node]):
        carries = "mean" if schedule.is_mean(wire.source) else "instant"
        is_delayed = wire in schedule.delayed
        rows.append((str(wire.source), str(wire.target), carries, is_delayed, wire.factor, wire.offset))
    return pd.DataFrame(rows, columns=["source", "target", "carries", "delayed", "factor", "offset"])


def _write_expanded(loaded: Loaded, file: Path) -> str:
    """Writes the scenario as plain blocks. Returns a note on that."""
    text = ScenarioWriter(file.parent, loaded.inputs.__contains__, loaded.ignored).text(loaded.expanded)
    Destination(file.parent, {file.name: _EXPANDED.kind}, loaded.inputs).write(
        {file.name: _EXPANDED.headed(text)}
    )
    studies = {*STUDY_TABLES, *(name for each in loaded.applications for name in each.study_tables)}
    left_out = [name for name in loaded.scenario if name in (*studies, "parameters")]
    note = f"wrote its blocks to {file}"
    if left_out:
        note += f", without {', '.join(f'[{name}]' for name in left_out)}, which this file cannot keep"
    return note
