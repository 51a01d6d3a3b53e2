"""What pythonfmu's binary calls inside a Python block's FMU.

An exception that reaches the binary corrupts the process, so each is logged here instead. After one,
outputs are NaN and steps fail.
"""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pythonfmu import Fmi2Slave
from pythonfmu.enums import Fmi2Status

from fmus.packaging.interpreter import PythonRuntime
from fmus.packaging.layout import Layout
from fmus.packaging.source import LIVE, load_module
from fmus.packaging.unloading import release_at_exit

KEPT: list[object] = []  # the globals of entry modules, which pythonfmu would otherwise free too early


class Slave(Fmi2Slave):
    """Passes FMI calls on to a `PythonRuntime`. The methods have the names by which pythonfmu calls them."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        with suppress(ValueError):
            sys.path.remove(self.resources)  # the binary adds it for every instance
        for binary in Path(self.resources).parent.glob("binaries/linux64/*.so"):
            release_at_exit(binary)
        self._failed = False
        with self._logging_errors():
            self._model = self._open(Path(self.resources))

    def _open(self, folder: Path) -> Any:
        manifest = json.loads((folder / "block.json").read_text())
        block = LIVE.get(manifest["token"])
        if block is None:
            module = load_module(folder / "source" / manifest["file"])
            block = getattr(module, manifest["class"])(**manifest["values"])
        return PythonRuntime(Layout(block))

    def _warn(self, text: str, status: Fmi2Status = Fmi2Status.warning) -> None:
        self.log(text.replace("%", "%%"), status)  # FMI reads it as a printf format

    @contextmanager
    def _logging_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._failed:
                self._warn(str(error), Fmi2Status.error)
            self._failed = True

    def setup_experiment(self, start_time: float, stop_time: float | None, tolerance: float | None) -> None:
        """Answers fmi2SetupExperiment."""
        with self._logging_errors():
            self._model.set_up(start_time, stop_time)

    def exit_initialization_mode(self) -> None:
        """Answers fmi2ExitInitializationMode."""
        with self._logging_errors():
            self._model.begin()

    def do_step(self, current_time: float, step_size: float) -> bool:
        """Answers fmi2DoStep, and returns whether all calls so far have succeeded."""
        with self._logging_errors():
            self._model.step(current_time, step_size)
        return not self._failed

    def get_real(self, references: list[int]) -> list[float]:
        """Answers fmi2GetReal, with NaN once a call has failed."""
        with self._logging_errors():
            if not self._failed:
                return self._model.get(references).tolist()
        return [math.nan] * len(references)

    def set_real(self, references: list[int], values: list[float]) -> None:
        """Answers fmi2SetReal."""
        with self._logging_errors():
            self._model.set(references, values)

    def _get_fmu_state(self) -> dict[str, Any]:
        with self._logging_errors():
            return self._model.snapshot()
        return {}

    def _set_fmu_state(self, state: dict[str, Any]) -> None:
        with self._logging_errors():
            self._model.restore(state)
            self._failed = False
