"""FMUs that take several steps of their own in one of the master's, and so can give true means."""

import json
import math
from typing import Any

import numpy as np

from cosim.fmi.binary import Binary
from cosim.fmi.instance import OK, WARNING, Action, Group, Instance, ModelError, Settings, Texts
from fmus.declaration import Array


class Stepped(Instance):
    """Passes calls on to the FMU. `step` is to leave the means of what `_sample` gives in `_means`."""

    def __init__(self, binary: Binary) -> None:
        self._fmu = binary
        self._samplers: list[tuple[Action, Array]] = []
        self._averaged = 0  # how many values they give
        self._means: Array | None = None  # before the first step, a mean shows its present value

    def enter_initialization(self, start: float, stop: float, settings: Settings) -> None:
        self._fmu.enter_initialization(start, stop, settings)

    def exit_initialization(self) -> None:
        self._fmu.exit_initialization()

    def writer(self, group: Group, values: Array, texts: Texts) -> Action:
        return self._fmu.writer(group, values, texts)

    def reader(self, group: Group, values: Array, texts: Texts) -> Action:
        read, view = self._fmu.reader(group, values, texts), values[group.span]
        is_mean = np.array([v.name in group.means for v in group.variables for _ in range(v.size)])
        if not is_mean.any():
            return read
        own = Group(tuple(variable for variable in group.variables if variable.name in group.means), 0)
        samples, span = np.zeros(own.size), slice(self._averaged, self._averaged + own.size)
        self._samplers.append((self._fmu.reader(own, samples, texts), samples))
        self._averaged = span.stop

        def read_with_means() -> int:
            status = read()
            if self._means is not None:
                view[is_mean] = self._means[span]
            return status

        return read_with_means

    def _sample(self) -> Array:
        """The present values of the outputs that are means."""
        for read, _ in self._samplers:
            if (status := read()) > WARNING:
                raise self._fmu.failure("reading its outputs", status)
        return np.concatenate([samples for _, samples in self._samplers]) if self._samplers else np.empty(0)

    def end_time(self, status: int) -> float | None:
        return self._fmu.end_time(status)

    def abandon(self) -> None:
        self._fmu.abandon()

    def save(self) -> tuple[Any, Any]:
        return self._fmu.save(), self._own_state()

    def restore(self, state: tuple[Any, Any]) -> None:
        self._fmu.restore(state[0])
        self._take_state(state[1])

    def release(self, state: tuple[Any, Any]) -> None:
        self._fmu.release(state[0])

    def serialize(self) -> bytes:
        return json.dumps(self._own_state()).encode() + b"\n" + self._fmu.serialize()

    def deserialize(self, data: bytes) -> None:
        own, _, inner = data.partition(b"\n")
        self._fmu.deserialize(inner)
        self._take_state(json.loads(own))

    def _own_state(self) -> Any:
        """What is kept beside the FMU's state, as plain data."""

    def _take_state(self, state: Any) -> None:
        """The reverse."""

    def close(self, failed: bool) -> None:
        self._fmu.close(failed)


class Subdivided(Stepped):
    """Co-simulation in equal steps of at most `longest`. A mean is that of the values at their ends."""

    def __init__(self, binary: Binary, longest: float) -> None:
        super().__init__(binary)
        self._longest = longest

    def step(self, time: float, size: float) -> int:
        count, now, total = max(1, math.ceil(size / self._longest - 1e-9)), time, np.zeros(self._averaged)
        varies = self._fmu.request.description.interfaces[self._fmu.request.interface].can_vary_step
        status = OK
        for number in range(1, count + 1):
            then = time + size * (number / count)
            status = self._fmu.step(now, then - now if varies else size / count)
            if status > WARNING and self._fmu.end_time(status) is None:
                return status
            try:
                total += self._sample()
            except ModelError as error:
                return self._fmu.logged(error)
            now, self._means = then, total / number
            if status > WARNING:
                break
        return status
