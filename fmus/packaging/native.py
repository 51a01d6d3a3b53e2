"""Packages a Block as a native FMU: C from CasADi, inside the generic runtime in fmus/runtime."""

import os
import struct
import sys
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fmus.block import Block
from fmus.declaration import DataTable, Series, Setting
from fmus.inner_fmu import InnerFmu
from fmus.packaging.cache import Entry, cached_values
from fmus.packaging.compiler import Library
from fmus.packaging.ctext import fmi_interface, runtime_files
from fmus.packaging.description import Heading
from fmus.packaging.identity import made_with
from fmus.packaging.inner_fmus import unpack_fmus
from fmus.packaging.layout import DATA_FORMAT, Dynamics, Layout
from fmus.packaging.package import Package
from fmus.packaging.recent import Recent
from fmus.packaging.variables import Dependencies, ScalarVariable, derivative_of, entries_of

DATA_FILE = "data.bin"
_SOURCES = Recent(64)
_OVERWRITING = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
_ANY_BLOCK = ("common.h", "block.h", "block_model.h", "block_shape.h", "locations.h", "resources.h")
BLOCK_RUNTIME = (*_ANY_BLOCK, "extremes.h", "sampled.h")
_CONTINUOUS_RUNTIME = (*_ANY_BLOCK, "continuous.h", "history.h", "delays.h", "pieces.h", "core/calls.h")


@dataclass(frozen=True)
class _Source:
    """The C of a block, which holds none of its numbers."""

    guid: str
    code: str
    dependencies: tuple[Dependencies, Dependencies]  # of each output at any time, and at the start
    dynamics: Dynamics | None


def _source(layout: Layout, structure: tuple[Any, ...] | None) -> _Source:
    """Returns a block's C, from the cache on disk if other processes can know its class by a name."""
    name = _lasting_name(layout.block) if structure else None
    if structure and name:
        key = made_with("casadi", "jinja2"), name, repr(structure[1:])
        entry = cached_values("block", key, partial(_generated, layout))
    else:
        entry = _generated(layout)
    feedthrough, initial = (
        {output: set(names) for output, names in each.items()} for each in entry["dependencies"]
    )
    dynamics = None
    if entry["dynamics"]:
        slots = {slot.name: slot for slot in layout.states}
        integrated = [slots[state] for state in entry["dynamics"]["integrated"]]
        dynamics = Dynamics(**entry["dynamics"] | {"integrated": integrated})
    return _Source(entry["guid"], entry["code"], (feedthrough, initial), dynamics)


def _generated(layout: Layout) -> Entry:
    from fmus.packaging.generation import generated  # which needs CasADi

    return generated(layout)


def _lasting_name(block: Block) -> str | None:
    """Returns what stands for a block's class in any process, or None if it or a setting has no such text."""

    def is_plain(value: Any) -> bool:
        if isinstance(value, tuple | list | dict):
            return all(map(is_plain, value.items() if isinstance(value, dict) else value))
        return isinstance(value, str | int | float | Fraction | None)

    kind = type(block)
    is_named = getattr(sys.modules[kind.__module__], kind.__name__, None) is kind
    recipe = () if is_named else vars(kind).get("class_definition")
    if recipe is None or not is_plain([recipe, *(block.field_values[s.name] for s in block.fields(Setting))]):
        return None
    return f"{kind.__module__}.{kind.__name__}{recipe!r}"


def _structure(layout: Layout) -> tuple[Any, ...] | None:
    """Returns all that a library block's C depends on. It is None for a user's, which may read a global."""
    return _shape(layout) if _is_from_library(type(layout.block)) else None


def _is_from_library(definition: Any) -> bool:
    return bool(definition.__module__.startswith("fmus."))


def _shape(layout: Layout) -> tuple[Any, ...]:
    """Returns all that a block declares, apart from the values of its parameters, tables and series."""
    block = layout.block
    return (
        type(block),
        block.runs_continuously,
        *(repr(block.field_values[setting.name]) for setting in block.fields(Setting)),
        *(table.size_in(block) for table in block.fields(DataTable)),
        *((slot.name, slot.shape, slot.unit) for slot in layout.slots),
    )


def _runtime(is_continuous: bool) -> dict[str, str]:
    return runtime_files(*(_CONTINUOUS_RUNTIME if is_continuous else BLOCK_RUNTIME))


@lru_cache(maxsize=64)
def _library(code: str, is_continuous: bool) -> Library:
    own = {"block.c": f'{code}#include "fmi2.c"\n'}
    return Library("block.c", own | _runtime(is_continuous) | fmi_interface(2))


class NativePackage(Package):
    """The FMU of a Block. Only its structure reaches the binary; its numbers go to resources/data.bin."""

    library: Library

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.structure = _structure(self.layout)
        trace_it = partial(_source, self.layout, self.structure)
        source = _SOURCES.get(self.structure, trace_it) if self.structure else trace_it()
        self.guid = source.guid
        self.code = source.code
        self._dependencies = source.dependencies
        self.dynamics = source.dynamics
        self.runtime = _runtime(bool(self.dynamics))
        self.library = _library(self.code, bool(self.dynamics))

    def with_block(self, block: Block) -> "NativePackage | None":
        """Returns this package for a block that differs from its own only in numbers, and otherwise None.

        A user's block is not traced again, so it must have no way to put a number into its equations."""
        keeps_more = vars(block).keys() - {"field_values", "runs_continuously"}
        if not self.structure and (keeps_more or not _is_from_library(type(block).derive_settings)):
            return None
        layout = Layout(block)
        if _shape(layout) != (self.structure or _shape(self.layout)):
            return None
        package = copy(self)
        package.block, package.layout = block, layout
        for cached in ("description", "entries"):
            vars(package).pop(cached, None)
        return package

    def has_data_of(self, other: "NativePackage") -> bool:
        """Returns whether a package of the same structure has the same tables and series."""
        own, others = self.block.field_values, other.block.field_values
        if any(own[series.name] is not others[series.name] for series in self.block.fields(Series)):
            return False
        tables = (table.name for table in self.block.fields(DataTable))
        return all(np.asarray(own[name]).tobytes() == np.asarray(others[name]).tobytes() for name in tables)

    @cached_property
    def entries(self) -> list[ScalarVariable]:  # type: ignore[override]
        """The block's variables, and after them the derivatives of its continuous states."""
        if not self.dynamics:
            return entries_of(self.layout, *self._dependencies)
        entries = entries_of(self.layout, *self._dependencies, follows=self.dynamics.is_static)
        by_reference = {entry.reference: entry for entry in entries}
        states = enumerate(self.dynamics.states, self.layout.size)
        return entries + [derivative_of(by_reference[state], reference) for reference, state in states]

    def _heading(self) -> Heading:
        if not self.dynamics:
            return super()._heading()
        return replace(
            super()._heading(),
            model_exchange=True,
            co_simulation=False,
            has_tangents=True,
            indicators=self.dynamics.indicators,
            needs_completed_step=bool(self.dynamics.delays or self.layout.memories()),
        )

    def _binary(self) -> Path:
        return self.library.build()

    def data(self) -> bytes:
        """Returns the block's start values, tables and series, as runtime/resources.h reads them."""
        return b"".join(self._data_parts())

    def _data_parts(self) -> list[Any]:
        arrays = [self.layout.start_values()]
        arrays += [self.block.field_values[table.name] for table in self.block.fields(DataTable)]
        for series in self.block.fields(Series):
            staircase = self.block.field_values[series.name]
            arrays += [staircase.edges, staircase.values]
        parts: list[Any] = [struct.pack("<8sQ40s", b"cosim\0\0\0", DATA_FORMAT, self.guid.encode())]
        for array in arrays:
            parts += [struct.pack("<Q", np.size(array)), np.ascontiguousarray(array, dtype="<f8")]
        return parts

    def write_resources(self, folder: Path) -> None:
        """Writes data.bin into a folder, and any FMUs that the block calls.

        A file that is there is not emptied first, which is slow. A block reads only as far as its own data.
        """
        with os.fdopen(os.open(folder / DATA_FILE, _OVERWRITING, 0o666), "wb") as file:
            file.writelines(self._data_parts())
        unpack_fmus(self.block.fields(InnerFmu), folder)
