"""Packages a Block as a native FMU: C from CasADi, inside the generic runtime in c/."""

import math
import struct
import uuid
from functools import cache
from pathlib import Path

import casadi as ca
import jinja2
import numpy as np

from fmus.block import Block
from fmus.declaration import Series, Table
from fmus.packaging.compiler import Library, digest, package_folder
from fmus.packaging.description import describe
from fmus.packaging.package import Package
from fmus.packaging.trace import Trace, trace

_C = Path(__file__).parent / "c"
_DATA_FORMAT = 1


def _c_string(text: str) -> str:
    plain = b" abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.,:;[]()+-"
    return '"' + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in text.encode()) + '"'


def _c_number(value: float) -> str:
    return float(value).hex() if math.isfinite(value) else "HUGE_VAL" if value > 0 else "-HUGE_VAL"


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters.update(c_string=_c_string, c_number=_c_number)
    return environment.from_string((_C / "layout.h.jinja").read_text(encoding="utf-8"))


@cache
def _runtime() -> dict[str, str]:
    files = [*_C.glob("*.c"), *(package_folder("fmpy") / "c-code").glob("fmi2*.h")]
    return {file.name: file.read_text(encoding="utf-8") for file in files}


class NativePackage(Package):
    """Only the block's structure reaches the binary; its numbers go to resources/data.bin."""

    library: Library

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        traced = trace(self.layout)
        generator = ca.CodeGenerator("equations.c", {"with_export": False})
        for function in traced.functions:
            generator.add(function)
        sources = {"equations.c": generator.dump(), "layout.h": self._header(traced)}
        self.guid = "{" + str(uuid.UUID(digest(*sources.values()))) + "}"
        sources["layout.h"] += f"\n#define GUID {_c_string(self.guid)}\n"
        self.library = Library("fmi2.c", sources | _runtime())
        self.description = describe(
            self.layout, self.identifier, self.guid, traced.feedthrough, traced.initial_dependencies
        )

    def _header(self, traced: Trace) -> str:
        return _template().render(
            layout=self.layout,
            trace=traced,
            tables=[table.size_in(self.block) for table in self.block.fields(Table)],
            series=[series.name for series in self.block.fields(Series)],
            work={
                name: max(getattr(function, f"sz_{name}")() for function in traced.functions)
                for name in ("arg", "res", "iw", "w")
            },
            data_format=_DATA_FORMAT,
        )

    def _binary(self) -> Path:
        return self.library.build()

    def _write_resources(self, folder: Path) -> None:
        arrays = [self.layout.start_values()]
        arrays += [self.block._values[table.name] for table in self.block.fields(Table)]
        for series in self.block.fields(Series):
            staircase = self.block._values[series.name]
            arrays += [staircase.edges, staircase.values]
        with (folder / "data.bin").open("wb") as file:
            file.write(struct.pack("<8sQ40s", b"cosim\0\0\0", _DATA_FORMAT, self.guid.encode()))
            for array in arrays:
                file.write(struct.pack("<Q", np.size(array)))
                np.ascontiguousarray(array, dtype="<f8").tofile(file)
