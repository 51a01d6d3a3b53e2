"""What native and Python FMUs have in common: a description, a binary and resources."""

import re
import shutil
import sys
import zipfile
from abc import ABC, abstractmethod
from pathlib import Path

from fmus.block import Block
from fmus.packaging.cache import scratch_folder
from fmus.packaging.compiler import SUFFIX, Library
from fmus.packaging.layout import Layout

PLATFORM = {"win32": "win64", "darwin": "darwin64"}.get(sys.platform, "linux64")


class Package(ABC):
    """The FMU of one block. Creating it is quick: nothing is compiled until it is written."""

    description: bytes
    library: Library | None = None

    def __init__(self, block: Block) -> None:
        self.block = block
        self.layout = Layout(block)
        self.identifier = re.sub(r"[^A-Za-z0-9]", "_", type(block).__name__)

    @abstractmethod
    def _binary(self) -> Path: ...

    @abstractmethod
    def _write_resources(self, folder: Path) -> None: ...

    def unpack_into(self, folder: Path) -> None:
        """Write the FMU as a folder."""
        binaries = folder / "binaries" / PLATFORM
        binaries.mkdir(parents=True)
        shutil.copyfile(self._binary(), binaries / (self.identifier + SUFFIX))
        (folder / "modelDescription.xml").write_bytes(self.description)
        (folder / "resources").mkdir()
        self._write_resources(folder / "resources")

    def write(self, path: Path) -> Path:
        """Write the FMU as an archive."""
        with scratch_folder() as scratch:
            folder = scratch / "fmu"
            self.unpack_into(folder)
            partial = path.with_name(f".{path.name}.{scratch.name}")
            try:
                with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED) as archive:
                    for file in sorted(file for file in folder.rglob("*") if file.is_file()):
                        archive.write(file, file.relative_to(folder).as_posix())
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
        return path
