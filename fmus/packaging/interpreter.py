"""Runs a PythonBlock. This is to Python blocks what runtime/block.h is to native ones."""

from typing import Any

import numpy as np

from fmus.block import source_file
from fmus.declaration import Array, State, Values
from fmus.errors import at_users_line
from fmus.packaging.layout import Layout, Placement

_MOST_PIECES = 1_000_000  # bounds the work in one step, whatever longest_step asks for


class BlockError(Exception):
    """A block's own code failed. The message names the line."""


class PythonRuntime:
    """A block's values, by FMI value reference, and the calls that change them.

    hosted.py also calls the copies of this class that older FMUs carry, so its interface must stay.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._slots = {slot.name: slot for slot in layout.slots}
        self._readable = [*layout.parameters, *layout.inputs, *layout.states]
        self.values: Array = np.zeros(layout.size)
        self.values[: layout.knowns] = layout.start_values()
        self.time = 0.0
        self.initializing = True
        self._stale = True
        self._stepped: set[str] | None = None  # what the last step returned

    def set_up(self, start: float, stop: float | None) -> None:
        """Takes the run's start, in seconds. A single block has no use for the stop."""
        self.time = start

    def set(self, references: Any, values: Any) -> None:
        """Sets parameters and inputs by their value references."""
        self.values[references] = values
        self._stale = True

    def get(self, references: Any) -> Array:
        """Returns the values with these value references, after bringing the outputs up to date."""
        if self._stale:
            if self.initializing:
                states = self._layout.block.fields(State)
                self._store({state.name: state.start for state in states if state.name in self._slots})
                self._call("start")
            self._require_outputs(self._call("observe"))
            self._stale = False
        return self.values[references]

    def _require_outputs(self, observed: Values) -> None:
        for slot in self._layout.outputs:
            if self._stepped is None:  # until the first step, a mean that `step` returns reads as zero
                is_from_step = getattr(slot.field, "mean", False)
            else:
                is_from_step = slot.name in self._stepped
            if slot.name not in observed and not is_from_step:
                kind = type(self._layout.block).__name__
                raise BlockError(f'neither step nor observe of {kind} returned the output "{slot.name}"')

    def begin(self) -> None:
        """Ends initialization, after checking the rules between parameters."""
        for holds, key, problem in self._run("rules"):
            if not np.all(np.asarray(holds)):
                raise BlockError(f"{key}: {problem}")
        self.get([])
        self.initializing = False

    def step(self, time: float, dt: float) -> None:
        """Advances from `time` by `dt` seconds, in pieces if the block's `longest_step` asks for that."""
        left = dt
        means = np.zeros(self._layout.size)
        while left > 0:
            self.time = time + (dt - left)
            longest = self._run("longest_step")
            piece = left if longest is None else max(longest, dt / _MOST_PIECES)
            if piece >= left - 1e-9 * dt:
                piece = left
            self._stepped = {name for name in self._call("step", piece) if self._is_output(name)}
            means += self.values * (piece / dt)
            left -= piece
        if dt and self._stepped:
            for name in self._stepped:
                span = self._slots[name].span
                self.values[span] = means[span]
        self.time = time + dt
        self._stale = True

    def snapshot(self) -> dict[str, Any]:
        """Returns everything that changes, as plain data."""
        return {"values": self.values.tolist(), "time": self.time, "initializing": self.initializing}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Goes back to a `snapshot`."""
        self.values[:] = snapshot["values"]
        self.time = snapshot["time"]
        self.initializing = snapshot["initializing"]
        self._stale = False

    def _is_output(self, name: str) -> bool:
        return not isinstance(self._slots[name].field, State)

    def _read(self, slot: Placement) -> Any:
        dimensions = getattr(slot.field, "dimensions", 0)
        if not slot.shape and not dimensions:
            return float(self.values[slot.offset])
        return self.values[slot.span].reshape(slot.shape or (1,) * dimensions, order="F").copy()

    def _run(self, method: str, *arguments: float) -> Any:
        """Returns what one of the block's methods gives on the present values."""
        block = self._layout.block
        view = block.with_values(
            {slot.name: self._read(slot) for slot in self._readable} | {"time": self.time}
        )
        try:
            return getattr(view, method)(*arguments)
        except (Exception, SystemExit) as error:
            raise BlockError(at_users_line(error, source_file(type(block)))) from error

    def _call(self, method: str, *arguments: float) -> Values:
        """Runs a method that returns fields' values, and stores them."""
        returned = self._run(method, *arguments)
        try:
            self._store(self._layout.check_returned(method, returned))
        except ValueError as error:
            raise BlockError(str(error)) from None
        return returned

    def _store(self, values: Values) -> None:
        for name, value in values.items():
            slot = self._slots[name]
            try:
                self.values[slot.span] = np.asarray(value).astype(float, casting="same_kind").ravel()
            except (TypeError, ValueError):
                expected = "a number" if slot.size == 1 else f"{slot.size} numbers"
                raise BlockError(f'"{name}" must be {expected}, but is {value!r:.60}') from None
