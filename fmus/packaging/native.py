"""Packages a Block as a native FMU: C from CasADi, inside the generic runtime in c/."""

import os
import struct
import sys
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fmus.block import Block
from fmus.declaration import DataTable, Series, Setting
from fmus.packaging.compiler import Library
from fmus.packaging.ctext import fmi_interface, runtime_files
from fmus.packaging.description import Heading
from fmus.packaging.identity import made_with
from fmus.packaging.kept import Entry, kept_values
from fmus.packaging.layout import DATA_FORMAT, Dynamics, Layout
from fmus.packaging.package import Package
from fmus.packaging.recent import Recent
from fmus.packaging.variables import Dependencies, ScalarVariable, derivative_of, entries_of

DATA_FILE = "data.bin"
_SOURCES = Recent(64)
_OVERWRITING = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
BLOCK_RUNTIME = ("extremes.h", "common.h", "block.h", "sampled.h", "resources.h", "plain_state.h")
_CONTINUOUS_RUNTIME = (
    "common.h",
    "block.h",
    "continuous.h",
    "history.h",
    "delays.h",
    "pieces.h",
    "plain_state.h",
    "resources.h",
    "core/calls.h",
)


@dataclass(frozen=True)
class _Source:
    """The C of a block, which holds none of its numbers."""

    guid: str
    code: str
    dependencies: tuple[Dependencies, Dependencies]  # of each output at any time, and at the start
    dynamics: Dynamics | None


def _source(layout: Layout, structure: tuple[Any, ...] | None) -> _Source:
    if structure and (name := _lasting_name(layout.block)):
        key = made_with("casadi", "jinja2"), name, repr(structure[1:])
        entry = kept_values("block", key, partial(_generated, layout))
    else:
        entry = _generated(layout)
    now, at_first = ({name: set(own) for name, own in each.items()} for each in entry["dependencies"])
    dynamics = entry["dynamics"]
    if dynamics:
        slots = {slot.name: slot for slot in layout.states}
        dynamics = Dynamics(**dynamics | {"integrated": [slots[name] for name in dynamics["integrated"]]})
    return _Source(entry["guid"], entry["code"], (now, at_first), dynamics)


def _generated(layout: Layout) -> Entry:
    from fmus.packaging.generation import generated  # which needs CasADi

    return generated(layout)


def _lasting_name(block: Block) -> str | None:
    """What stands for its class in any process, provided that the text of its settings does so too."""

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
    """All that a library block's C depends on. A user's block may read anything, such as a global."""
    block = layout.block
    if not type(block).__module__.startswith("fmus."):
        return None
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
    """Only the block's structure reaches the binary; its numbers go to resources/data.bin."""

    library: Library

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self.structure = _structure(self.layout)
        trace_it = partial(_source, self.layout, self.structure)
        source = _SOURCES.get(self.structure, trace_it) if self.structure else trace_it()
        self.guid, self.code, self._dependencies = source.guid, source.code, source.dependencies
        self.dynamics = source.dynamics
        self.runtime = _runtime(bool(self.dynamics))
        self.library = _library(self.code, bool(self.dynamics))

    @cached_property
    def entries(self) -> list[ScalarVariable]:  # type: ignore[override]
        entries = entries_of(
            self.layout, *self._dependencies, follows=not self.dynamics or self.dynamics.is_static
        )
        by_reference = {entry.reference: entry for entry in entries}
        states = enumerate(self.dynamics.states if self.dynamics else (), self.layout.size)
        return entries + [derivative_of(by_reference[state], reference) for reference, state in states]

    def _heading(self) -> Heading:
        heading, dynamics = super()._heading(), self.dynamics
        if not dynamics:
            return heading
        facts: dict[str, Any] = {
            "indicators": dynamics.indicators,
            "needs_completed_step": dynamics.delays > 0,
        }
        return replace(heading, model_exchange=True, co_simulation=False, has_tangents=True, **facts)

    def _binary(self) -> Path:
        return self.library.build()

    def data(self) -> bytes:
        """In the format that c/resources.h reads."""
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
        """A file that is there is not emptied first, which is slow. A block reads only as far as its data."""
        with os.fdopen(os.open(folder / DATA_FILE, _OVERWRITING, 0o666), "wb") as file:
            file.writelines(self._data_parts())
