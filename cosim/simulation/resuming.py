"""What checkpoints must know of a scenario, beyond its plan."""

import json
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from cosim.errors import InputError, SimulationError
from cosim.master.run import Checkpoints, Monitor
from cosim.master.side_run import side_run
from cosim.scenario.simulation_keys import HELD
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded, load
from fmus.packaging.identity import digest


def described(checkpoints: Checkpoints, loaded: Loaded) -> Checkpoints:
    """With what tells whether a checkpoint is of this scenario, and which signals a replay may change."""
    if not checkpoints.save_to and not checkpoints.resume_from:
        return checkpoints
    diagram = loaded.setup.diagram
    import networkx as nx

    graph = nx.DiGraph((wire.source.node.name, wire.target.node.name) for wire in diagram.wires.values())
    types = {
        name: loaded.catalog.get(node.type) for name, node in diagram.nodes.items() if node.type.islower()
    }
    optimisers = [
        name for name, kind in types.items() if kind and kind.may_change_with_release(diagram.nodes[name])
    ]
    graph.add_nodes_from(optimisers)
    following = {each for name in optimisers for each in (name, *nx.descendants(graph, name))}
    optimised = {column.name for column in loaded.plan.columns if column.name.partition(".")[0] in following}
    definition = digest(_as_text(loaded.scenario), *sorted(loaded.inputs.values()))
    later = {f"{name}.{port}" for name, kind in types.items() if kind for port in kind.later_outputs}
    added = {column.name for column in loaded.plan.columns if column.name.partition("[")[0] in later}
    confirm = None
    if checkpoints.resume_from and "coupling" not in loaded.setup.simulation:
        confirm = partial(_replay_as_held, loaded.scenario, checkpoints.resume_from)
    return replace(checkpoints, definition=definition, optimised=optimised, added=added, confirm=confirm)


def _replay_as_held(scenario: Table, folder: Path, time: Fraction) -> None:
    """A checkpoint that names no scenario is known only by its signals, which were made with held wires."""
    with load(scenario, {"simulation.coupling": HELD}, monitor=Monitor()) as held:
        checkpoints = described(Checkpoints(resume_from=folder, until=time), held)
        try:
            side_run(
                held.plan, held.setup.options, held.workspace, [], checkpoints=checkpoints, may_end_early=True
            )
        except SimulationError as error:
            problem = f"this checkpoint cannot be checked, as {error}; run from the start"
            raise InputError(folder, problem) from None


def _as_text(scenario: Table) -> str:
    def text(value: Any) -> str:
        """A class has no text that would show a change in it, so it is never taken for the same."""
        return f"{value} {id(value)}" if isinstance(value, type) else str(value)

    return json.dumps(scenario.plain(), sort_keys=True, default=text)
