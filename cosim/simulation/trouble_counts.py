"""Warns of the steps in which an `nmpc` or an `ekf` counted trouble."""

import numpy as np

from cosim.diagram.graph import Diagram, Port
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from cosim.simulation.application import Tally
from fmus.control.plant import ModelBased

_ADVICE = {
    "fallbacks": "check its limits and max_iterations, and whether the plant's equations have a slope there",
    "mismatches": "its model, its estimates or what it assumes of the plant's inputs differ from the plant",
}


class TroubleCounts(Tally):
    """Keeps the highest value of each such counter."""

    def __init__(self, diagram: Diagram) -> None:
        nodes = [node for node in diagram.nodes.values() if isinstance(node.block, ModelBased)]
        self.ports = [node.find(name, "output", node.place)[0] for node in nodes for name in _ADVICE]
        self._counts: dict[Port, int] = {}

    def start(self, plan: Plan) -> None:
        self._plan = plan

    def add(self, chunk: Chunk) -> None:
        for port in self.ports:
            self._counts[port] = int(np.nanmax(chunk.signals[self._plan.column_of(port)]))

    def warnings(self) -> list[str]:
        return [
            f"{port} is {count:,}, the number of {port.variable.doc}; {_ADVICE[port.variable.name]}"
            for port, count in self._counts.items()
            if count
        ]
