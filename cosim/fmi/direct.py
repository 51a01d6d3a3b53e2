"""Calls a Python block without an FMU around it, so that a debugger can stop in it."""

import json
from collections.abc import Callable
from typing import Any

from cosim.fmi.instance import ERROR, OK, Action, Group, Instance, Log, ModelError, Settings, Texts
from fmus.declaration import Array
from fmus.packaging.interpreter import BlockError, PythonRuntime
from fmus.packaging.layout import Layout


class Direct(Instance):
    """An instance of a Python block, run by the same code as inside its FMU."""

    def __init__(self, layout: Layout, log: Log) -> None:
        self._model = PythonRuntime(layout)
        self._log = log

    def _status_of(self, call: Callable[[], Any]) -> int:
        try:
            call()
        except BlockError as error:
            self._log(ERROR, str(error))
            return ERROR
        return OK

    def enter_initialization(self, start: float, stop: float, settings: Settings) -> None:
        self._model.set_up(start, stop)
        for variable, values in settings.items():
            self._model.set([variable.reference], values)

    def exit_initialization(self) -> None:
        if self._status_of(self._model.begin):
            raise ModelError("it could not start")

    def writer(self, group: Group, values: Array, texts: Texts) -> Action:
        references = [variable.reference for variable in group.variables]
        return lambda: self._status_of(lambda: self._model.set(references, values[group.span]))

    def reader(self, group: Group, values: Array, texts: Texts) -> Action:
        references = [variable.reference for variable in group.variables]

        def read() -> None:
            values[group.span] = self._model.get(references)

        return lambda: self._status_of(read)

    def step(self, time: float, size: float, is_final: bool = True) -> int:
        return self._status_of(lambda: self._model.step(time, size))

    def save(self) -> dict[str, Any]:
        return self._model.snapshot()

    def restore(self, state: dict[str, Any]) -> None:
        self._model.restore(state)

    def release(self, state: dict[str, Any]) -> None:
        """The state is plain data."""

    def serialize(self) -> bytes:
        return json.dumps(self.save()).encode()

    def deserialize(self, data: bytes) -> None:
        self.restore(json.loads(data))

    def close(self, failed: bool) -> None:
        """Nothing was loaded."""
