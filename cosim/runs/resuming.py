"""What checkpoints must know of a scenario, beyond its plan."""

import json
from dataclasses import replace
from typing import Any

from cosim.master.run import Checkpoints
from cosim.runs.loading import Loaded
from cosim.scenario.table import Table
from cosim.site.control.controllers import OPTIMISERS
from fmus.library.battery.pack import Pack
from fmus.packaging.identity import digest


def described(checkpoints: Checkpoints, loaded: Loaded) -> Checkpoints:
    if not checkpoints.save_to and not checkpoints.resume_from:
        return checkpoints
    diagram = loaded.setup.diagram
    import networkx as nx

    graph = nx.DiGraph((wire.source.node.name, wire.target.node.name) for wire in diagram.wires.values())
    optimisers = [name for name, node in diagram.nodes.items() if node.type in OPTIMISERS]
    # In the first release these aged by cycles alone, so they too need only start alike.
    optimisers += [
        n for n, node in diagram.nodes.items() if isinstance(node.block, Pack) and node.block.ageing is True
    ]
    graph.add_nodes_from(optimisers)
    following = {each for name in optimisers for each in (name, *nx.descendants(graph, name))}
    optimised = {column.name for column in loaded.plan.columns if column.name.partition(".")[0] in following}
    definition = digest(_as_text(loaded.scenario), *sorted(loaded.inputs.values()))
    added = {column.name for column in loaded.plan.columns if ".costs[" in column.name}
    return replace(checkpoints, definition=definition, optimised=optimised, added=added)


def _as_text(scenario: Table) -> str:
    def text(value: Any) -> str:
        """A class has no text that would show a change in it, so it is never taken for the same."""
        return f"{value} {id(value)}" if isinstance(value, type) else str(value)

    return json.dumps(scenario.plain(), sort_keys=True, default=text)
