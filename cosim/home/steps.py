"""A home's recorded signals, by their standard names and in their standard units."""

from collections.abc import Mapping

import numpy as np

from cosim.diagram.graph import Port
from cosim.errors import InputError
from cosim.master.plan import Plan
from cosim.master.recorder import Chunk
from fmus.declaration import Array
from fmus.units import UnitError, conversion, parse_unit

_UNITS = {
    "battery.energy": "kWh",
    "battery.soc": "1",
    "battery.health": "1",
    "grid.bill": None,
    "tariff.carbon": "kg/kWh",
}
_UNITS |= {"tariff.buy": "1/kWh", "tariff.sell": "1/kWh", "controller.fallbacks": None}


class Steps:
    """Shows one chunk at a time. Each of `signals` must be among the plan's columns."""

    def __init__(self, plan: Plan, signals: Mapping[str, Port]) -> None:
        self._plan = plan
        numbers = {column.name: number for number, column in enumerate(plan.columns)}
        self.columns = {}
        for name, port in signals.items():
            wanted, unit = _UNITS.get(name, "kW"), port.variable.unit
            try:
                factor = conversion(unit, parse_unit(wanted))[0] if unit and wanted else 1.0
            except UnitError as error:
                raise InputError(port.node.place, f"{port} cannot be a home's {name}: {error}") from None
            self.columns[name] = numbers[str(port)], factor

    def show(self, chunk: Chunk) -> None:
        self._chunk = chunk
        self.times = (self._plan.first + chunk.ticks) / self._plan.ticks_per_second  # one more than the steps
        self.hours = np.diff(chunk.ticks) / (3600 * self._plan.ticks_per_second)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def _signal(self, name: str) -> Array:
        number, factor = self.columns.get(name, (0, 0))
        if factor == 1:
            return self._chunk.signals[number]
        return self._chunk.signals[number] * factor if factor else np.zeros(len(self.times))

    def mean(self, name: str) -> Array:
        """Zero for a signal that the home does not have."""
        return self._signal(name)[1:]

    def energy(self, name: str) -> Array:
        return self.mean(name) * self.hours

    def change(self, name: str) -> Array:
        return np.diff(self._signal(name))


def running_sum(total: float, terms: Array) -> Array:
    """Added one by one, so that the result does not depend on where the chunks happen to end."""
    return np.append(total, terms).cumsum()
