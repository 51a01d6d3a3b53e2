"""A site's recorded signals, by their standard names and in their standard units."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cosim.diagram.graph import Port
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from fmus.declaration import Array

PortSum = list[tuple[Port, float]]  # a signal is the sum of some ports, each with a factor


class ScaledColumn(NamedTuple):
    """One of a plan's columns, and the factor with which it counts in a signal."""

    number: int
    factor: float


class Steps:
    """Shows one chunk of a run at a time. `numbers` has the place of each port among the plan's columns."""

    times: Array  # in seconds: the start of the chunk, and the end of each of its steps
    hours: Array  # the length of each step

    def __init__(
        self, plan: Plan, signals: Mapping[str, PortSum], numbers: Mapping[str, int] | None = None
    ) -> None:
        numbers = numbers or column_numbers(plan)
        self._plan = plan
        self.terms = {
            name: [ScaledColumn(numbers[str(port)], factor) for port, factor in ports]
            for name, ports in signals.items()
        }
        # The signals that are just one column, and so can be plotted as they were recorded.
        self.columns = {name: terms[0] for name, terms in self.terms.items() if len(terms) == 1}

    def show(self, chunk: Chunk) -> None:
        """Makes this the chunk that the other methods speak of."""
        self._chunk = chunk
        self._energies: dict[str, Array] = {}
        self.times = (self._plan.first + chunk.ticks) / self._plan.ticks_per_second
        self.hours = np.diff(chunk.ticks) / (3600 * self._plan.ticks_per_second)

    def __contains__(self, name: str) -> bool:
        return name in self.terms

    def signal(self, name: str) -> Array:
        """A signal's value at each of `times`. It is zero if the site does not have that signal."""
        terms = self.terms.get(name)
        if not terms:
            return np.zeros(len(self.times))
        rows = self._chunk.signals
        first, *others = [rows[number] if factor == 1 else rows[number] * factor for number, factor in terms]
        return sum(others, first)

    def mean(self, name: str) -> Array:
        """The mean in each step of a signal such as a power, which is recorded at the step's end."""
        return self.signal(name)[1:]

    def energy(self, name: str) -> Array:
        """The integral of a signal over each step's hours, which for a power is in kWh."""
        if name not in self._energies:
            self._energies[name] = self.mean(name) * self.hours
        return self._energies[name]

    def change(self, name: str) -> Array:
        """By how much a signal rises in each step."""
        signal = self.signal(name)
        return signal[1:] - signal[:-1]


def column_numbers(plan: Plan) -> dict[str, int]:
    """The place of each of a plan's columns, by its name."""
    return {column.name: number for number, column in enumerate(plan.columns)}


class Totals(dict[str, float]):
    """Running sums by name, each of which starts at zero."""

    def __missing__(self, name: str) -> float:
        return 0.0

    def add(self, terms: Mapping[str, Array]) -> None:
        """Adds all of each array's values to the sum of that name."""
        for name, values in terms.items():
            self[name] += float(values.sum())
