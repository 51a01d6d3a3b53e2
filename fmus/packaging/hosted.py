"""What runs inside an FMU that was exported with Python: the system's library, and its Python blocks."""

import base64
import ctypes as c
import json
import math
import sys
import weakref
from collections.abc import Callable
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from fmus.declaration import Array
from fmus.packaging.carried import CarriedLibrary, is_library_module
from fmus.packaging.interpreter import BlockError
from fmus.packaging.slave import Slave
from fmus.packaging.source import load_module

# The format of system.json. In format 1 the built-in blocks are in modules fmus.library.*, which only the
# carried copy has, and the C neither checks a saved state nor returns a status when it restores one.
FORMAT = 2
_RESET, _OBSERVE, _BEGIN, _ADVANCE = range(4)  # as in runtime/python.h
_FAILED, _SUCCEEDED = 0, 1  # any other status of runtime/hosted.c is a warning
_MESSAGE_SIZE = 512
_Callback = c.CFUNCTYPE(c.c_int, c.c_char_p, c.c_int, c.POINTER(c.c_double), c.c_double, c.c_void_p)


class HostedBlock:
    """One Python block of a system, made from its `entry` in system.json. The C keeps its state."""

    def __init__(self, folder: Path, entry: dict[str, Any], library: CarriedLibrary) -> None:
        self._imports = library.in_use if is_library_module(entry.get("module", "")) else nullcontext
        with self._imports():
            module = _load(folder / entry["file"]) if "file" in entry else import_module(entry["module"])
            block = getattr(module, entry["class"])(**entry["values"])
            # These must come from the same copy of `fmus` as the block does.
            self.layout = import_module("fmus.packaging.layout").Layout(block)
            self._new_runtime = import_module("fmus.packaging.interpreter").PythonRuntime
            self._runtime = self._new_runtime(self.layout)

    def perform(self, method: int, state: Array, dt: float) -> None:
        """Runs a method in place on `state`: the time, whether it is initializing, and then its values."""
        with self._imports():
            if method == _RESET:
                self._runtime = self._new_runtime(self.layout)
            else:
                snapshot = {"time": float(state[0]), "initializing": bool(state[1]), "values": state[2:]}
                self._runtime.restore(snapshot)
                self._runtime.set([], [])  # the C may have changed inputs, so the outputs are stale
            runtime = self._runtime
            if method == _OBSERVE:
                runtime.get([])
            elif method == _BEGIN:
                runtime.begin()
            elif method == _ADVANCE:
                runtime.step(runtime.time, dt)
        state[:2] = runtime.time, runtime.initializing
        state[2:] = runtime.values


def _callback(blocks: dict[str, HostedBlock]) -> Any:
    """Returns the C function by which the system calls its Python blocks, each known by its file's name."""

    def call(file: bytes, method: int, pointer: Any, dt: float, message: int) -> int:
        try:
            block = blocks[file.decode()]
            block.perform(method, np.ctypeslib.as_array(pointer, (2 + block.layout.size,)), dt)
        except BaseException as error:  # none can pass through C
            text = str(error).encode(errors="replace")[: _MESSAGE_SIZE - 1] + b"\0"
            c.memmove(message, text, len(text))
            return _FAILED
        return _SUCCEEDED

    return _Callback(call)


def _load(file: Path) -> ModuleType:
    """Imports a user's file. Its neighbours do not stay imported, as another FMU's may have their names."""
    module = load_module(file)
    folder = file.resolve().parent
    for name, other in list(sys.modules.items()):
        place = getattr(other, "__dict__", {}).get("__file__")
        if other is not module and isinstance(place, str) and Path(place).is_relative_to(folder):
            del sys.modules[name]
    return module


def read_manifest(folder: Path) -> tuple[int, dict[str, HostedBlock]]:
    """Returns the format of the system.json in an FMU's resources, and the blocks that it lists."""
    manifest = json.loads((folder / "system.json").read_text(encoding="utf-8"))
    if manifest["format"] > FORMAT:
        raise BlockError("this FMU is newer than the cosim in this Python; upgrade it")
    library = CarriedLibrary(folder)
    blocks = {name: HostedBlock(folder, entry, library) for name, entry in manifest["blocks"].items()}
    return manifest["format"], blocks


class HostedSystem:
    """A whole exported system, run by its compiled library. It has the methods of a `PythonRuntime`."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._format, blocks = read_manifest(folder)
        stem = (folder / "slavemodule.txt").read_text()
        suffix = ".dll" if sys.platform == "win32" else ".so"
        self._library = c.CDLL(str(folder / f"{stem}_system{suffix}"))
        self._library.cosim_size.restype = self._library.cosim_state_size.restype = c.c_size_t
        self._library.cosim_message.restype = c.c_char_p
        self._model = (c.c_double * (self._library.cosim_size() // 8 + 1))()
        self._python = _callback(blocks)
        self._warn = warn
        weakref.finalize(self, self._library.cosim_release, self._model)
        self._call("load", str(folder).encode(), self._python)

    def _call(self, name: str, *arguments: Any) -> None:
        status = getattr(self._library, f"cosim_{name}")(self._model, *arguments)
        if status != _SUCCEEDED:
            message = self._library.cosim_message(self._model).decode(errors="replace")
            if status == _FAILED:
                raise BlockError(message)
            self._warn(message)

    def set_up(self, start: float, stop: float | None) -> None:
        """Takes the run's start and, if the host names one, its stop, in seconds."""
        self._library.cosim_set_up(
            self._model, c.c_double(start), c.c_double(math.inf if stop is None else stop)
        )

    def begin(self) -> None:
        """Ends initialization, and checks the rules between parameters."""
        self._call("begin")

    def step(self, time: float, dt: float) -> None:
        """Advances from `time` by `dt` seconds."""
        self._call("step", c.c_double(time), c.c_double(dt))

    def set(self, references: Any, values: Any) -> None:
        """Sets parameters and inputs by their value references."""
        for reference, value in zip(references, values, strict=True):
            self._call("set", c.c_uint(reference), c.c_double(value))

    def get(self, references: Any) -> Array:
        """Returns the values with these value references."""
        values = np.empty(len(references))
        value = c.c_double()
        for i, reference in enumerate(references):
            self._call("get", c.c_uint(reference), c.byref(value))
            values[i] = value.value
        return values

    def snapshot(self) -> dict[str, Any]:
        """Returns everything that changes, as plain data."""
        state = c.create_string_buffer(self._library.cosim_state_size(self._model))
        self._library.cosim_save(self._model, state)
        return {"state": base64.b64encode(state.raw).decode()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Goes back to a `snapshot`."""
        state = base64.b64decode(snapshot["state"])
        if self._format > 1:
            self._call("restore", state, c.c_size_t(len(state)))
        elif len(state) == self._library.cosim_state_size(self._model):
            self._library.cosim_restore(self._model, state)
        else:
            raise BlockError("this is not a state of this FMU")


class HostedSlave(Slave):
    """The slave of an FMU that holds a whole system. Exported FMUs import it by this name."""

    def _open(self, folder: Path) -> HostedSystem:
        return HostedSystem(folder, self._warn)
