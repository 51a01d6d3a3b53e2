"""What native and Python FMUs have in common: a description, a binary and resources."""

import re
import shutil
import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import astuple
from functools import cached_property
from pathlib import Path

import numpy as np

from fmus.block import Block, PythonBlock, summary
from fmus.declaration import DataTable, Series
from fmus.packaging.cache import scratch_folder
from fmus.packaging.compiler import SUFFIX, Library
from fmus.packaging.description import Heading, describe
from fmus.packaging.identity import digest
from fmus.packaging.layout import Layout
from fmus.packaging.variables import ScalarVariable
from fmus.packaging.zipping import write_whole, zipped

PLATFORM = {"win32": "win64", "darwin": "darwin64"}.get(sys.platform, "linux64")


def guid_of(*parts: str | bytes) -> str:
    """Returns a GUID for an FMU that depends on nothing but these contents."""
    return "{" + str(uuid.UUID(digest(*parts))) + "}"


class Package(ABC):
    """The FMU of one block. Creating it is quick: nothing is compiled until it is written."""

    entries: list[ScalarVariable]
    guid: str
    library: Library | None = None
    structure: Hashable = None  # the same for blocks that differ only in their numbers, where that is known

    def __init__(self, block: Block) -> None:
        self.block = block
        self.layout = Layout(block)
        self.identifier = re.sub(r"[^A-Za-z0-9]", "_", type(block).__name__)

    @cached_property
    def description(self) -> bytes:
        """The content of modelDescription.xml."""
        return describe(self._heading(), self.entries)

    def _heading(self) -> Heading:
        kind = type(self.block)
        python = issubclass(kind, PythonBlock)
        return Heading(kind.__name__, self.identifier, self.guid, summary(kind), needs_python=python)

    def fingerprint(self) -> str:
        """Returns a digest that changes with the block's equations, its values and its data."""
        data = [self.block.field_values[table.name] for table in self.block.fields(DataTable)]
        for series in self.block.fields(Series):
            data += astuple(self.block.field_values[series.name])
        return digest(self.description, *(np.asarray(array).tobytes() for array in data))

    @abstractmethod
    def _binary(self) -> Path:
        """Returns the shared library for this machine, after compiling it if need be."""

    @abstractmethod
    def write_resources(self, folder: Path) -> None:
        """Writes into a folder the files that the binary reads when it is instantiated."""

    def unpack_into(self, folder: Path) -> None:
        """Writes the FMU as a folder."""
        binaries = folder / "binaries" / PLATFORM
        binaries.mkdir(parents=True)
        shutil.copyfile(self._binary(), binaries / (self.identifier + SUFFIX))
        (folder / "modelDescription.xml").write_bytes(self.description)
        (folder / "resources").mkdir()
        self.write_resources(folder / "resources")

    def write(self, path: Path) -> Path:
        """Writes the FMU as an archive, and returns its path."""
        with scratch_folder() as scratch:
            folder = scratch / "fmu"
            self.unpack_into(folder)
            files = [file for file in folder.rglob("*") if file.is_file()]
            contents = {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
            write_whole(path, zipped(contents))
        return path
