"""Asks a controller's FMU what it would do in situations of our choosing."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cosim.diagram.graph import Node, start_values
from cosim.errors import SimulationError
from cosim.fmi.instance import WARNING, Group, Texts
from fmus.declaration import Array


class Oracle:
    def __init__(self, node: Node, folder: Path, output: str) -> None:
        node.model.unpack(folder)
        self._node, self._folder, description = node, folder, node.model.description
        self._inputs = description.with_causality("input")
        self._usual = [float((node.settings.get(v) or start_values(v))[0]) for v in self._inputs]
        self._outputs = tuple(element.variable for element in description.elements(output))

    def ask(self, inputs: Mapping[str, Array], times: Array, step: float) -> Array:
        """A row of the output for each of `times`, from an instance that has seen nothing else."""
        table = np.tile(self._usual, (len(times), 1))
        for number, variable in enumerate(self._inputs):
            if variable.name in inputs:
                table[:, number] = inputs[variable.name]
        node, texts, said = self._node, Texts(lambda _: None), list[str]()
        given, answers = np.zeros(len(self._inputs)), np.empty((len(times), len(self._outputs)))
        fmu, found = (
            node.model.instantiate(node.name, self._folder, lambda _, text: said.append(text)),
            np.zeros(len(self._outputs)),
        )
        try:
            fmu.enter_initialization(0, 1e12, node.settings)
            fmu.exit_initialization()
            write = fmu.writer(Group(tuple(self._inputs), 0), given, texts)
            read = fmu.reader(Group(self._outputs, 0), found, texts)
            for row, time in enumerate(times.tolist()):
                given[:] = table[row]
                if max(write(), fmu.step(time, step), read()) > WARNING:
                    raise SimulationError(f"the controller failed in training: {'; '.join(said)}")
                answers[row] = found
        finally:
            fmu.close(False)
        return answers
