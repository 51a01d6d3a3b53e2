"""What runs inside an FMU that was exported with Python: the system's library, and its Python blocks."""

import base64
import ctypes as c
import importlib
import json
import math
import sys
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fmus.declaration import Array
from fmus.packaging.interpreter import BlockError, PythonRuntime
from fmus.packaging.layout import Layout
from fmus.packaging.slave import Slave
from fmus.packaging.source import load_module

FORMAT = 1
_RESET, _OBSERVE, _BEGIN, _ADVANCE = range(4)  # as in c/python.h
_MESSAGE_SIZE = 512
_Callback = c.CFUNCTYPE(c.c_int, c.c_char_p, c.c_int, c.POINTER(c.c_double), c.c_double, c.c_void_p)


def _callback(layouts: dict[str, Layout]) -> Any:
    interpreters: dict[str, PythonRuntime] = {}

    def call(file: bytes, method: int, pointer: Any, dt: float, message: int) -> int:
        try:
            layout = layouts[name := file.decode()]
            state = np.ctypeslib.as_array(pointer, (2 + layout.size,))
            if method == _RESET:
                model = interpreters[name] = PythonRuntime(layout)
            else:
                model = interpreters[name]
                model.restore({"time": float(state[0]), "initializing": bool(state[1]), "values": state[2:]})
                model.set([], [])
            if method == _OBSERVE:
                model.get([])
            elif method == _BEGIN:
                model.begin()
            elif method == _ADVANCE:
                model.step(model.time, dt)
            state[:2], state[2:] = (model.time, model.initializing), model.values
        except BaseException as error:  # none can pass through C
            text = str(error).encode(errors="replace")[: _MESSAGE_SIZE - 1] + b"\0"
            c.memmove(message, text, len(text))
            return 0
        return 1

    return _Callback(call)


def _load(file: Path) -> Any:
    """Leaves none of the file's neighbours imported, as another FMU may have others of the same names."""
    module = load_module(file)
    for name, other in list(sys.modules.items()):
        place = getattr(other, "__dict__", {}).get("__file__")
        if (
            other is not module
            and isinstance(place, str)
            and Path(place).is_relative_to(file.resolve().parent)
        ):
            del sys.modules[name]
    return module


class HostedSystem:
    """Has the methods of an `PythonRuntime`."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        manifest = json.loads((folder / "system.json").read_text(encoding="utf-8"))
        if manifest["format"] > FORMAT:
            raise BlockError("this FMU is newer than the cosim in this Python; upgrade it")
        layouts = {}
        for name, block in manifest["blocks"].items():
            module = (
                _load(folder / block["file"]) if "file" in block else importlib.import_module(block["module"])
            )
            layouts[name] = Layout(getattr(module, block["class"])(**block["values"]))
        stem = (folder / "slavemodule.txt").read_text()
        self._library = c.CDLL(str(folder / f"{stem}_system{'.dll' if sys.platform == 'win32' else '.so'}"))
        self._library.cosim_size.restype = self._library.cosim_state_size.restype = c.c_size_t
        self._library.cosim_message.restype = c.c_char_p
        self._model = (c.c_double * (self._library.cosim_size() // 8 + 1))()
        self._python, self._warn = _callback(layouts), warn
        weakref.finalize(self, self._library.cosim_release, self._model)
        self._call("load", str(folder).encode(), self._python)

    def _call(self, name: str, *arguments: Any) -> None:
        status = getattr(self._library, f"cosim_{name}")(self._model, *arguments)
        if status != 1:
            message = self._library.cosim_message(self._model).decode(errors="replace")
            if not status:
                raise BlockError(message)
            self._warn(message)

    def set_up(self, start: float, stop: float | None) -> None:
        self._library.cosim_set_up(
            self._model, c.c_double(start), c.c_double(math.inf if stop is None else stop)
        )

    def begin(self) -> None:
        self._call("begin")

    def step(self, time: float, dt: float) -> None:
        self._call("step", c.c_double(time), c.c_double(dt))

    def set(self, references: Any, values: Any) -> None:
        for reference, value in zip(references, values, strict=True):
            self._call("set", c.c_uint(reference), c.c_double(value))

    def get(self, references: Any) -> Array:
        values, value = np.empty(len(references)), c.c_double()
        for i, reference in enumerate(references):
            self._call("get", c.c_uint(reference), c.byref(value))
            values[i] = value.value
        return values

    def snapshot(self) -> dict[str, Any]:
        state = c.create_string_buffer(self._library.cosim_state_size(self._model))
        self._library.cosim_save(self._model, state)
        return {"state": base64.b64encode(state.raw).decode()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        state = base64.b64decode(snapshot["state"])
        self._call("restore", state, c.c_size_t(len(state)))


class HostedSlave(Slave):
    def _open(self, folder: Path) -> HostedSystem:
        return HostedSystem(folder, self._warn)
