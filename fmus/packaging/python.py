"""Packages a PythonBlock as an FMU, around pythonfmu's binary."""

import json
import platform
import sys
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from fmus.block import Block, source_file
from fmus.declaration import Output, Parameter, Setting
from fmus.packaging.compiler import SUFFIX
from fmus.packaging.identity import package_folder
from fmus.packaging.layout import Layout
from fmus.packaging.package import PLATFORM, Package, guid_of
from fmus.packaging.source import LIVE
from fmus.packaging.variables import ScalarVariable, entries_of

FORMAT = 1  # of block.json

# pythonfmu runs this text again for each instance, and each time drops a reference to the module's globals.
_ENTRY = """\
from fmus.packaging import slave

slave.KEPT.append(globals())


class Entry(slave.Slave):
    pass
"""


def pythonfmu_binary() -> Path | None:
    """Returns pythonfmu's binary for this machine, or None: it has them for x86-64 Linux and Windows only."""
    name = ("" if sys.platform == "win32" else "lib") + "pythonfmu-export" + SUFFIX
    path = package_folder("pythonfmu") / "resources" / "binaries" / PLATFORM / name
    return path if path.exists() and platform.machine().lower() in ("x86_64", "amd64") else None


def _given_values(block: Block) -> dict[str, Any]:
    """Returns the block's settings and parameters as plain data, from which it can be made again."""
    values = {f.name: block.field_values[f.name] for f in [*block.fields(Setting), *block.fields(Parameter)]}
    return {name: np.asarray(value).tolist() for name, value in values.items() if value is not None}


def _entries(layout: Layout) -> list[ScalarVariable]:
    """Returns the variables. Python is not traced, so an output depends on all that it has not ruled out."""
    inputs = {slot.name for slot in layout.inputs}
    knowns = inputs | {slot.name for slot in layout.parameters}
    outputs = [slot for slot in layout.slots if slot.is_output]
    direct = [slot for slot in outputs if isinstance(slot.field, Output) and slot.field.feedthrough]
    feedthrough = {slot.name: inputs for slot in direct}
    initial = {slot.name: knowns for slot in outputs}
    return entries_of(layout, feedthrough, initial)


class PythonPackage(Package):
    """The FMU of a PythonBlock, with its source file and values. It runs in a Python that has cosim."""

    def __init__(self, block: Block) -> None:
        super().__init__(block)
        source = Path(source_file(type(block)) or "")
        self._source = source.read_bytes() if source.is_file() else b""
        self._file_name = source.name if self._source else "block.py"
        self.given = _given_values(block)
        self.guid = guid_of(self._source, type(block).__qualname__, json.dumps(self.given, default=str))
        self._token = uuid.uuid4().hex
        LIVE[self._token] = block
        self.entries = _entries(self.layout)

    def _binary(self) -> Path:
        binary = pythonfmu_binary()
        if binary is None:
            raise FileNotFoundError("pythonfmu has no binary for this platform")
        return binary

    def write_resources(self, folder: Path) -> None:
        """Writes the module that pythonfmu starts from, the block's source, and block.json."""
        module = f"cosim_entry_{self._token}"  # two FMUs must never share a module
        (folder / "slavemodule.txt").write_text(module)
        (folder / f"{module}.py").write_text(_ENTRY)
        (folder / "source").mkdir()
        (folder / "source" / self._file_name).write_bytes(self._source)
        manifest = {
            "format": FORMAT,
            "token": self._token,
            "file": self._file_name,
            "class": type(self.block).__name__,
            "values": self.given,
        }
        (folder / "block.json").write_text(json.dumps(manifest, default=str))
