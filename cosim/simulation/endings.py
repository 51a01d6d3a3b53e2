"""The last values of the outputs that a scenario declares."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cosim.diagram.graph import Port
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from cosim.scenario.setup import Setup
from cosim.simulation.application import Tally


class DeclaredOutput(NamedTuple):
    port: Port
    factor: float
    offset: float


def _sources(setup: Setup, name: str) -> Iterator[DeclaredOutput]:
    """The numeric ports that an entry of [outputs] stands for."""
    table = setup.scope.outputs
    for source in setup.scope.resolve(table.get(name), table.origin_of(name)):
        node = setup.diagram.nodes.get(source.block or "")
        if node is None:
            continue
        for port in node.find(source.port, "output", table.place(name)):
            if port.variable.kind != "string":
                yield DeclaredOutput(port, source.scale, source.offset)


def declared_outputs(setup: Setup) -> dict[str, DeclaredOutput]:
    """By its name in [outputs], with the number of the element if that is a vector."""
    outputs = {}
    for name in setup.scope.outputs:
        elements = list(_sources(setup, name))
        for number, element in enumerate(elements, 1):
            outputs[f"{name}[{number}]" if len(elements) > 1 else name] = element
    return outputs


class Endings(Tally):
    """Gives the summary its `outputs`."""

    def __init__(self, setup: Setup) -> None:
        self._outputs = declared_outputs(setup)
        self.ports = [output.port for output in self._outputs.values()]
        self._last: dict[str, float] = {}

    def start(self, plan: Plan) -> None:
        self._plan = plan

    def add(self, chunk: Chunk) -> None:
        for name, (port, factor, offset) in self._outputs.items():
            value = chunk.signals[self._plan.column_of(port), -1] * factor + offset
            if np.isfinite(value):
                self._last[name] = float(value)

    def summary(self) -> dict[str, Any]:
        outputs = {}
        for name, value in self._last.items():
            port, factor, offset = self._outputs[name]
            unit = port.variable.unit if (factor, offset) == (1, 0) else None
            outputs[name] = {"value": value, "unit": unit and unit.name}
        return {"outputs": outputs} if outputs else {}
