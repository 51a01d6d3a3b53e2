"""What the binaries of all FMI versions have in common."""

import contextlib
import ctypes as c
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from cosim.fmi.description import Description, Variable
from cosim.fmi.instance import (
    ERROR,
    FATAL,
    NOT_REPRESENTABLE,
    WARNING,
    Action,
    Group,
    Instance,
    Log,
    ModelError,
    Settings,
    Texts,
)
from fmus.declaration import Array
from fmus.packaging.unloading import release_at_exit

_STATUS_NAMES = {2: "discard", 3: "error", 4: "fatal", 5: "pending"}
_ABANDONED: set[Path] = set()  # a fatal status spoils every instance in that copy of a binary


@dataclass(frozen=True)
class Instantiation:
    """What to instantiate, where its files are, and how it is to run."""

    name: str
    description: Description
    interface: str
    folder: Path
    log: Log
    verbose: bool = False
    tolerance: float | None = None
    event_mode: bool = False  # in co-simulation
    binary: Path | None = None  # in the cache, as it has no global state; its resources lie beside the folder

    @property
    def resources(self) -> Path:
        """The folder of the model's data."""
        return self.folder.parent if self.binary else self.folder / "resources"


def status_name(status: int) -> str:
    """Returns FMI's word for a status that is a failure, for messages."""
    return _STATUS_NAMES.get(status, str(status))


def address_of(function: Any) -> int:
    """Returns the address of a ctypes function.

    `ctypes.cast` would tie the function, and all that it refers to, into a cycle that is never freed."""
    return c.c_void_p.from_address(c.addressof(function)).value or 0


@cache
def _lenient(loader: type) -> type:
    """FMPy would insist on every function of the standard. Here only those that get called must exist."""
    return type(loader.__name__, (loader,), {"_loadFunctions": lambda _: None})


def _loaded(loader: type, identifier: str, folder: Path, binary: str | None) -> Any:
    with contextlib.chdir("."):  # FMPy leaves the folder changed if loading fails
        return _lenient(loader)(
            guid="", modelIdentifier=identifier, unzipDirectory=str(folder), libraryPath=binary
        )


@lru_cache(maxsize=256)
def _cached_binary(loader: type, identifier: str, binary: Path) -> Any:
    """Loads a binary once for all runs, which is safe as it has no global state and is named by content."""
    return _loaded(loader, identifier, binary.parent, str(binary))


class Binary(Instance):
    """An FMU's shared library, loaded by FMPy, and one instance in it.

    Calls go straight to the library's functions: FMPy's wrappers cost several microseconds each.
    """

    version: ClassVar[int]
    _names: Mapping[str, str] = {}  # this version's names for functions, by those in FMI 3 where they differ
    skipped: tuple[str, ...] = ()  # functions that the core will want, and that are not to be called

    def __init__(self, request: Instantiation, loader: type) -> None:
        self.request = request
        self.component = c.c_void_p()
        self._running = False
        self.is_closed = False
        identifier = request.description.interfaces[request.interface].identifier
        try:
            if request.binary:
                self._fmu = _cached_binary(loader, identifier, request.binary)
            else:
                self._fmu = _loaded(loader, identifier, request.folder, None)
        except Exception as error:
            reason = str(error).rpartition(". ")[2].replace(f"{request.folder}/", "")
            raise ModelError(f"its binary cannot be loaded: {reason}") from None

    @cached_property
    def _is_pythonfmu(self) -> bool:
        return not self.request.binary and (self.request.resources / "slavemodule.txt").exists()

    def symbol(self, name: str) -> str:
        """Returns the name under which the binary exports a function, given that in FMI 3 without "fmi3"."""
        return f"fmi{self.version}{self._names.get(name, name)}"

    def function(self, name: str) -> Any:
        """Returns one of the binary's functions, named as for `symbol`, or raises ModelError."""
        try:
            return getattr(self._fmu.dll, self.symbol(name))
        except AttributeError:
            raise ModelError(f"its binary lacks the function {self.symbol(name)}") from None

    def _prepared(self, name: str, *arguments: Any) -> Action:
        """Returns a call for the hot path. It keeps the interpreter's lock, which is dear to retake."""
        address = address_of(self.function(name))
        return partial(c.PYFUNCTYPE(c.c_int)(address), self.component, *arguments)

    def call(self, name: str, *arguments: Any) -> None:
        """Calls a function on this instance, and raises ModelError for a status worse than a warning."""
        status = self.function(name)(self.component, *arguments)
        if not 0 <= status <= WARNING:
            raise self.failure(self.symbol(name), status)

    def failure(self, what: str, status: int) -> ModelError:
        """Returns the error for a call that gave this status, and abandons the model if that is FATAL."""
        if status == FATAL:
            self.abandon()
        return ModelError(f"{what} returned {status_name(status)}")

    def abandon(self) -> None:
        _ABANDONED.add(self.request.folder)

    @property
    def is_abandoned(self) -> bool:
        return self.request.folder in _ABANDONED

    def _tolerance(self) -> tuple[bool, c.c_double]:
        """Returns the two arguments that tell an FMU its tolerance, if it has one."""
        return self.request.tolerance is not None, c.c_double(self.request.tolerance or 0)

    @staticmethod
    def _stop(start: float, stop: float) -> tuple[bool, c.c_double]:
        """Returns the two arguments that tell an FMU its stop time.

        That is a little late, because an FMU must refuse to pass it, as the last time plus step size can by
        rounding."""
        return True, c.c_double(stop + 2 * math.ulp(max(abs(stop), stop - start)))

    def _instantiate(self, name: str, *arguments: Any) -> None:
        function = self.function(name)
        function.restype = c.c_void_p
        self.component = c.c_void_p(function(*arguments))
        if not self.component:
            raise ModelError(f"{self.symbol(name)} failed")
        # Asking for all categories makes some tools log every call, so only problems are asked for.
        wanted = [name for name in self.request.description.log_categories if name.startswith("logStatus")]
        if wanted and not self._logs_everything:
            categories = (c.c_char_p * len(wanted))(*(name.encode() for name in wanted))
            with contextlib.suppress(ModelError):
                self.call("SetDebugLogging", True, c.c_size_t(len(wanted)), categories)

    @property
    def _logs_everything(self) -> bool:
        return self.request.verbose or self._is_pythonfmu

    def c_type(self, type_name: str) -> Any:
        """Returns the ctypes type for an FMI type of this version, such as "Real"."""
        raise NotImplementedError

    def _accessor(self, verb: str, variables: tuple[Variable, ...], buffer: Any) -> Action:
        """Returns the call that passes variables of one type through `buffer`. `verb` is "Get" or "Set"."""
        references = (c.c_uint * len(variables))(*(variable.reference for variable in variables))
        arguments = [c.byref(references), c.c_size_t.from_param(len(variables)), c.byref(buffer)]
        if self.version == 3:
            arguments.append(c.c_size_t.from_param(len(buffer)))
        return self._prepared(verb + variables[0].type, *arguments)

    def _set_all(self, settings: Settings, wanted: Callable[[Variable], bool] = bool) -> None:
        for variable, values in settings.items():
            if wanted(variable):
                cast: Any = {"string": str.encode, "real": float}.get(variable.kind, int)
                buffer = (self.c_type(variable.type) * variable.size)(*map(cast, values))
                status = self._accessor("Set", (variable,), buffer)()
                if status > WARNING:
                    raise self.failure(f'setting "{variable.name}"', status)

    def _buffer(self, group: Group, values: Array) -> tuple[Any, bool]:
        """Returns the memory that the FMU reads or writes, and whether that is the master's own array."""
        c_type = self.c_type(group.type)
        array_type = c_type * group.size
        if c_type is c.c_double:
            return array_type.from_buffer(values[group.span]), True
        return array_type(), False

    def writer(self, group: Group, values: Array, texts: Texts) -> Action:
        buffer, shared = self._buffer(group, values)
        view = values[group.span]
        kind = group.variables[0].kind
        call = self._accessor("Set", group.variables, buffer)

        def write() -> int:
            numbers = view.tolist()
            if kind == "string":
                buffer[:] = [texts.known[int(code)].encode() for code in numbers]
            elif kind == "integer":
                buffer[:] = [int(number) if np.isfinite(number) else 0 for number in numbers]
                if buffer[:] != numbers:
                    return NOT_REPRESENTABLE
            elif kind == "boolean":
                buffer[:] = [number != 0 for number in numbers]
            else:
                buffer[:] = numbers
            return call()

        return call if shared else write

    def reader(self, group: Group, values: Array, texts: Texts) -> Action:
        buffer, shared = self._buffer(group, values)
        view = values[group.span]
        kind = group.variables[0].kind
        call = self._accessor("Get", group.variables, buffer)

        def read() -> int:
            status = call()
            if status >= ERROR:
                return status
            if kind == "string":
                view[:] = [texts.code((text or b"").decode(errors="replace")) for text in buffer]
            elif kind == "boolean":
                view[:] = [bool(number) for number in buffer]
            else:
                view[:] = buffer[:]
            return status

        return call if shared else read

    def exit_initialization(self) -> None:
        self.call("ExitInitializationMode")
        self._running = True

    def exchange(self, name: str, numbers: list[float]) -> list[float]:
        if name == "UpdateDiscreteStates":
            return self._update_discrete_states()
        if name == "CompletedIntegratorStep":
            event, terminate = (self.c_type("Boolean")() for _ in range(2))
            self.call(name, bool(numbers[0]), c.byref(event), c.byref(terminate))
            return [bool(event.value), bool(terminate.value)]
        if name == "SetTime" or not numbers:
            self.call(name, *map(c.c_double, numbers))
            return []
        vector = (c.c_double * len(numbers))(*numbers)
        self.call(name, vector, c.c_size_t(len(numbers)))
        return vector[:] if name.startswith("Get") else []

    def tangent(self, unknowns: Sequence[int], knowns: Sequence[int], seed: Array, count: int) -> Array:
        """Returns the `count` numbers of a directional derivative. Variables are given by value reference."""
        found = np.zeros(count)
        seed = np.ascontiguousarray(seed, dtype=float)
        arguments: list[Any] = []
        for references in (unknowns, knowns):
            arguments += [(c.c_uint * len(references))(*references), c.c_size_t(len(references))]
        for array in (seed, found):
            arguments.append(c.c_void_p(array.ctypes.data))
            if self.version == 3:
                arguments.append(c.c_size_t(len(array)))
        self.call("GetDirectionalDerivative", *arguments)
        return found

    def _update_discrete_states(self) -> list[float]:
        """Returns whether it needs another round, ends the run, and has a next time event; and that time."""
        raise NotImplementedError

    def save(self) -> c.c_void_p:
        state = c.c_void_p()
        self.call("GetFMUState", c.byref(state))
        return state

    def restore(self, state: c.c_void_p) -> None:
        self.call("SetFMUState", state)

    def release(self, state: c.c_void_p) -> None:
        if not self.is_abandoned:
            self.call("FreeFMUState", c.byref(state))

    def serialize(self) -> bytes:
        state = self.save()
        size = c.c_size_t()
        self.call("SerializedFMUStateSize", state, c.byref(size))
        buffer = c.create_string_buffer(size.value)
        self.call("SerializeFMUState", state, buffer, size)
        self.release(state)
        return buffer.raw

    def deserialize(self, data: bytes) -> None:
        state = c.c_void_p()
        self.call("DeserializeFMUState", data, c.c_size_t(len(data)), c.byref(state))
        self.restore(state)
        self.release(state)

    def close(self, failed: bool) -> None:
        component = self.component
        running = self._running
        self._running = False
        if self.is_abandoned:
            self.is_closed = True
            return
        if component and running and not failed:
            self.call("Terminate")
        # pythonfmu has already freed the instance after an exception, and its library cannot be unloaded.
        if component and not (failed and self._is_pythonfmu):
            self.component = c.c_void_p()
            self.function("FreeInstance")(component)
        self.is_closed = True
        if self._is_pythonfmu:
            release_at_exit(Path(self._fmu.dll._name))  # noqa: SLF001 (ctypes documents it)
        elif not self.request.binary:
            self._fmu.freeLibrary()
