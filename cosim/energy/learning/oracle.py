"""Asks a controller's FMU what it would do in situations of our choosing."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from cosim.diagram.graph import Node, start_values
from cosim.errors import SimulationError
from cosim.fmi.instance import WARNING, Group, Texts
from fmus.declaration import Array


class Oracle:
    """A controller by itself, unpacked in `folder`, of which some outputs are read."""

    def __init__(self, node: Node, folder: Path, outputs: Sequence[str]) -> None:
        node.model.unpack(folder)
        description = node.model.description
        self._node = node
        self._folder = folder
        self._inputs = description.with_causality("input")
        self._defaults = [float((node.settings.get(each) or start_values(each))[0]) for each in self._inputs]
        self._outputs = tuple(each.variable for name in outputs for each in description.elements(name))

    def ask(self, inputs: Mapping[str, Array], times: Array, step: float) -> Array:
        """A row of the outputs for each of `times`, from an instance that has seen nothing else.

        `inputs` has a value for each time. An input that it lacks keeps its default."""
        situations = np.tile(self._defaults, (len(times), 1))
        for number, variable in enumerate(self._inputs):
            if variable.name in inputs:
                situations[:, number] = inputs[variable.name]
        answers = np.empty((len(times), len(self._outputs)))
        written = np.zeros(len(self._inputs))
        found = np.zeros(len(self._outputs))
        texts = Texts(lambda _: None)
        messages: list[str] = []
        node = self._node
        fmu = node.model.instantiate(node.name, self._folder, lambda _, text: messages.append(text))
        try:
            fmu.enter_initialization(0, 1e12, node.settings)
            fmu.exit_initialization()
            write = fmu.writer(Group(tuple(self._inputs), 0), written, texts)
            read = fmu.reader(Group(self._outputs, 0), found, texts)
            for row, time in enumerate(times.tolist()):
                written[:] = situations[row]
                statuses = write(), fmu.step(time, step), read()
                if max(statuses) > WARNING:
                    raise SimulationError(f"the controller failed in training: {'; '.join(messages)}")
                answers[row] = found
        finally:
            fmu.close(False)
        return answers
