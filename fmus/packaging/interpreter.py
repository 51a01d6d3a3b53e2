"""Runs a PythonBlock. This is to Python blocks what c/block.h is to native ones."""

from typing import Any

import numpy as np

from fmus.block import source_file
from fmus.declaration import Array, State, Values
from fmus.errors import at_users_line
from fmus.packaging.layout import Layout, Placement

_MOST_PIECES = 1_000_000


class BlockError(Exception):
    """A block's own code failed. The message names the line."""


class PythonRuntime:
    """A block's values, by FMI value reference, and the calls that change them."""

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
        self.time = start

    def set(self, references: Any, values: Any) -> None:
        self.values[references] = values
        self._stale = True

    def get(self, references: Any) -> Array:
        if self._stale:
            if self.initializing:
                states = self._layout.block.fields(State)
                self._store({state.name: state.start for state in states if state.name in self._slots})
                self._call("start")
            observed = self._call("observe")
            for slot in self._layout.outputs:
                # Until the first step, a mean that `step` returns reads as zero.
                stepped = slot.name in self._stepped if self._stepped is not None else None
                awaited = stepped is None and getattr(slot.field, "mean", False)
                if slot.name not in observed and not stepped and not awaited:
                    kind = type(self._layout.block).__name__
                    raise BlockError(f'neither step nor observe of {kind} returned the output "{slot.name}"')
            self._stale = False
        return self.values[references]

    def begin(self) -> None:
        for holds, key, problem in self._run("rules"):
            if not np.all(np.asarray(holds)):
                raise BlockError(f"{key}: {problem}")
        self.get([])
        self.initializing = False

    def step(self, time: float, dt: float) -> None:
        left, sums = dt, np.zeros(self._layout.size)
        while left > 0:
            self.time = time + (dt - left)
            longest = self._run("longest_step")
            piece = left if longest is None else max(longest, dt / _MOST_PIECES)
            piece = left if piece >= left - 1e-9 * dt else piece
            self._stepped = {name for name in self._call("step", piece) if self._is_output(name)}
            sums += self.values * (piece / dt)
            left -= piece
        for name in (self._stepped or ()) if dt else ():
            self.values[self._slots[name].span] = sums[self._slots[name].span]
        self.time = time + dt
        self._stale = True

    def snapshot(self) -> dict[str, Any]:
        """Everything that changes, as plain data."""
        return {"values": self.values.tolist(), "time": self.time, "initializing": self.initializing}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.values[:] = snapshot["values"]
        self.time, self.initializing = snapshot["time"], snapshot["initializing"]
        self._stale = False

    def _is_output(self, name: str) -> bool:
        return not isinstance(self._slots[name].field, State)

    def _read(self, slot: Placement) -> Any:
        dimensions = getattr(slot.field, "dimensions", 0)
        if not slot.shape and not dimensions:
            return float(self.values[slot.offset])
        return self.values[slot.span].reshape(slot.shape or (1,) * dimensions, order="F").copy()

    def _run(self, method: str, *arguments: float) -> Any:
        block = self._layout.block
        view = block.with_values(
            {slot.name: self._read(slot) for slot in self._readable} | {"time": self.time}
        )
        try:
            return getattr(view, method)(*arguments)
        except (Exception, SystemExit) as error:
            raise BlockError(at_users_line(error, source_file(type(block)))) from error

    def _call(self, method: str, *arguments: float) -> Values:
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
