"""The last values of the outputs that a scenario declares."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cosim.diagram.graph import Port
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from cosim.scenario.setup import Setup

Declared = dict[str, tuple[Port, float, float]]  # with a factor and an offset


def declared_outputs(setup: Setup) -> Declared:
    def ports(name: str) -> Iterator[tuple[Port, float, float]]:
        for source in setup.scope.resolve(table.get(name), table.origin_of(name)):
            node = setup.diagram.nodes.get(source.block or "")
            found = node.find(source.port, "output", table.place(name)) if node else []
            yield from (
                (port, source.scale, source.offset) for port in found if port.variable.kind != "string"
            )

    table = setup.scope.outputs
    found = {name: list(ports(name)) for name in table}
    return {
        name + f"[{i + 1}]" * (len(own) > 1): port
        for name, own in found.items()
        for i, port in enumerate(own)
    }


class Endings:
    """Each of `declared` must be among the plan's columns."""

    def __init__(self, plan: Plan, declared: Declared) -> None:
        self._declared, self._last = declared, dict[str, float]()
        self._numbers = {column.name: number for number, column in enumerate(plan.columns)}

    def add(self, chunk: Chunk) -> None:
        for name, (port, factor, offset) in self._declared.items():
            if np.isfinite(value := chunk.signals[self._numbers[str(port)], -1] * factor + offset):
                self._last[name] = float(value)

    def summary(self) -> dict[str, Any]:
        outputs = {}
        for name, value in self._last.items():
            port, *scaling = self._declared[name]
            unit = port.variable.unit if scaling == [1, 0] else None
            outputs[name] = {"value": value, "unit": unit and unit.name}
        return {"outputs": outputs} if outputs else {}
