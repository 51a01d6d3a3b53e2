"""A site's recorded signals, by their standard names and in their standard units."""

from collections.abc import Mapping

import numpy as np

from cosim.diagram.graph import Port
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from fmus.declaration import Array

Terms = list[tuple[Port, float]]  # a signal is the sum of some ports, each with a factor


class Steps:
    """Shows one chunk at a time. `numbers` has the place of each port among the plan's columns."""

    def __init__(
        self, plan: Plan, signals: Mapping[str, Terms], numbers: Mapping[str, int] | None = None
    ) -> None:
        self._plan, numbers = plan, numbers or column_numbers(plan)
        self.terms = {
            name: [(numbers[str(port)], factor) for port, factor in own] for name, own in signals.items()
        }
        self.columns = {name: terms[0] for name, terms in self.terms.items() if len(terms) == 1}

    def show(self, chunk: Chunk) -> None:
        self._chunk, self._energies = chunk, dict[str, Array]()
        self.times = (self._plan.first + chunk.ticks) / self._plan.ticks_per_second  # one more than the steps
        self.hours = np.diff(chunk.ticks) / (3600 * self._plan.ticks_per_second)

    def __contains__(self, name: str) -> bool:
        return name in self.terms

    def signal(self, name: str) -> Array:
        """At each of `times`. Zero for a signal that the site does not have."""
        rows = self._chunk.signals
        first, *others = [
            rows[number] if factor == 1 else rows[number] * factor
            for number, factor in self.terms.get(name, ())
        ] or [np.zeros(len(self.times))]
        return sum(others, first)

    def mean(self, name: str) -> Array:
        return self.signal(name)[1:]

    def energy(self, name: str) -> Array:
        if name not in self._energies:
            self._energies[name] = self.mean(name) * self.hours
        return self._energies[name]

    def change(self, name: str) -> Array:
        signal = self.signal(name)
        return signal[1:] - signal[:-1]


def column_numbers(plan: Plan) -> dict[str, int]:
    return {column.name: number for number, column in enumerate(plan.columns)}


class Totals(dict[str, float]):
    def __missing__(self, name: str) -> float:
        return 0.0

    def add(self, terms: Mapping[str, Array]) -> None:
        for name, values in terms.items():
            self[name] += float(values.sum())
