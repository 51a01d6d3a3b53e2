"""Packages a Block as a native FMU: C from CasADi, inside the generic runtime in c/."""

import struct
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from fmus.block import Block
from fmus.declaration import DataTable, Series, Setting
from fmus.packaging.compiler import Library
from fmus.packaging.continuous import Dynamics, trace_continuous
from fmus.packaging.ctext import fmi_interface, runtime_files, template
from fmus.packaging.description import Heading
from fmus.packaging.layout import Layout
from fmus.packaging.package import Package, guid_of
from fmus.packaging.recent import Recent
from fmus.packaging.trace import trace, tracing
from fmus.packaging.variables import ScalarVariable, derivative_of, entries_of

_DATA_FORMAT = 1
_SOURCES, _DESCRIPTIONS = Recent(64), Recent(64)
BLOCK_RUNTIME = ("common.h", "block.h", "sampled.h", "resources.h")
_CONTINUOUS_RUNTIME = (
    "common.h",
    "block.h",
    "continuous.h",
    "history.h",
    "delays.h",
    "resources.h",
    "core/calls.h",
)


class _Source:
    """The C of a block, which holds none of its numbers."""

    def __init__(self, layout: Layout) -> None:
        block = layout.block
        self.dynamics: Dynamics | None
        with tracing(layout):
            traced, self.dynamics = (
                trace_continuous(layout) if block._is_continuous else (trace(layout), None)
            )
        generator = ca.CodeGenerator("equations.c", {"static_aux": True})
        for function in traced.functions:
            generator.add(function)
        facts = {
            "layout": layout,
            "trace": traced,
            "dynamics": self.dynamics,
            "tables": [table.size_in(block) for table in block.fields(DataTable)],
            "series": [series.name for series in block.fields(Series)],
            "work": {
                name: max(getattr(function, f"sz_{name}")() for function in traced.functions)
                for name in ("arg", "res", "iw", "w")
            },
            "data_format": _DATA_FORMAT,
        }
        shape = template("block.c").render(facts, equations=generator.dump())
        self.guid = guid_of(shape)
        self.code = f'{shape}\n#define GUID "{self.guid}"\n\n#include "block.h"\n'
        self.dependencies = traced.feedthrough, traced.initial_dependencies


def _structure(layout: Layout) -> Hashable | None:
    """All that a library block's C depends on. A user's block may read anything, such as a global."""
    block = layout.block
    if not type(block).__module__.startswith("fmus.library."):
        return None
    return (
        type(block),
        block._is_continuous,
        *(repr(block._values[setting.name]) for setting in block.fields(Setting)),
        *(table.size_in(block) for table in block.fields(DataTable)),
        *((slot.name, slot.shape, slot.unit) for slot in layout.slots),
    )


class NativePackage(Package):
    """Only the block's structure reaches the binary; its numbers go to resources/data.bin."""

    library: Library

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self._structure, trace_it = _structure(self.layout), partial(_Source, self.layout)
        source = _SOURCES.get(self._structure, trace_it) if self._structure else trace_it()
        self.guid, self.code, self._dependencies = source.guid, source.code, source.dependencies
        own = {"block.c": f'{self.code}#include "fmi2.c"\n'}
        self.dynamics = source.dynamics
        self.runtime = runtime_files(*(_CONTINUOUS_RUNTIME if self.dynamics else BLOCK_RUNTIME))
        self.library = Library("block.c", own | self.runtime | fmi_interface(2))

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

    def _describe(self) -> bytes:
        key = self._structure, self.layout.start_values().tobytes()
        return _DESCRIPTIONS.get(key, super()._describe) if self._structure else super()._describe()

    def _binary(self) -> Path:
        return self.library.build()

    def data(self) -> bytes:
        """In the format that c/resources.h reads."""
        arrays = [self.layout.start_values()]
        arrays += [self.block._values[table.name] for table in self.block.fields(DataTable)]
        for series in self.block.fields(Series):
            staircase = self.block._values[series.name]
            arrays += [staircase.edges, staircase.values]
        parts = [struct.pack("<8sQ40s", b"cosim\0\0\0", _DATA_FORMAT, self.guid.encode())]
        for array in arrays:
            parts += [struct.pack("<Q", np.size(array)), np.asarray(array, dtype="<f8").tobytes()]
        return b"".join(parts)

    def write_resources(self, folder: Path) -> None:
        (folder / "data.bin").write_bytes(self.data())
