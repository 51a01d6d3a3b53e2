"""Warns of the steps in which an `nmpc` or an `ekf` counted trouble."""

import numpy as np

from cosim.diagram.graph import Diagram, Port
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from fmus.control.plant import ModelBased

_ADVICE = {
    "fallbacks": "check its limits and max_iterations, and whether the plant's equations have a slope there",
    "mismatches": "its model, its estimates or what it assumes of the plant's inputs differ from the plant",
}


def tallied_ports(diagram: Diagram) -> list[Port]:
    nodes = [node for node in diagram.nodes.values() if isinstance(node.block, ModelBased)]
    return [node.find(name, "output", node.place)[0] for node in nodes for name in _ADVICE]


class Tallies:
    """Each of the `ports` must be among the plan's columns."""

    def __init__(self, plan: Plan, ports: list[Port]) -> None:
        numbers = {column.name: number for number, column in enumerate(plan.columns)}
        self._numbers, self._counts = {port: numbers[str(port)] for port in ports}, dict[Port, int]()

    def add(self, chunk: Chunk) -> None:
        for port, number in self._numbers.items():
            self._counts[port] = int(np.nanmax(chunk.signals[number]))

    def warnings(self) -> list[str]:
        return [
            f"{port} is {count:,}, the number of {port.variable.doc}; {_ADVICE[port.variable.name]}"
            for port, count in self._counts.items()
            if count
        ]
