"""Something that can be instantiated: an FMU file, or a block that is packaged on demand."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import fmpy

from cosim.fmi.archive import Archive
from cosim.fmi.binary import Binary, Instantiation
from cosim.fmi.description import CO_SIMULATION, Description, Interface
from cosim.fmi.direct import Direct
from cosim.fmi.fmi2 import Fmi2
from cosim.fmi.fmi3 import Fmi3
from cosim.fmi.instance import Instance, Log
from cosim.fmi.reader import FILE, read_description
from cosim.fmi.xml import FormatError
from fmus.block import Block, PythonBlock
from fmus.packaging.compiler import Library
from fmus.packaging.native import NativePackage
from fmus.packaging.package import Package
from fmus.packaging.python import PythonPackage, pythonfmu_binary


class Model(ABC):
    """Creating one loads no binary."""

    description: Description
    interface_name = CO_SIMULATION
    library: Library | None = None  # to be compiled before `unpack`
    can_crash = True  # and so is run in a process of its own
    is_direct = False
    shareable: Path | None = None  # the FMU's file, if several instances may use one unpacked copy

    @property
    def interface(self) -> Interface:
        return self.description.interfaces[self.interface_name]

    @property
    def steps_in_c(self) -> bool:
        return self.interface_name == CO_SIMULATION and not self.is_direct

    @abstractmethod
    def fingerprint(self) -> str: ...

    @abstractmethod
    def unpack(self, folder: Path) -> None: ...

    @abstractmethod
    def instantiate(self, name: str, folder: Path, log: Log) -> Instance: ...


class FileModel(Model):
    """An FMU from any tool. Raises FormatError if it cannot be run."""

    def __init__(
        self,
        path: Path,
        warnings: list[str],
        *,
        interface: str | None = None,
        structure: Mapping[str, Any] | None = None,
        solver_tolerance: float = 1e-8,
        verbose: bool = False,
    ) -> None:
        self.path, self._archive = path, Archive(path)
        self.solver_tolerance = solver_tolerance
        self._verbose = verbose
        xml = self._archive.read_xml(FILE)
        self.description = read_description(xml, warnings, validate=True, structure=structure)
        self.interface_name = interface or next(iter(self.description.interfaces))
        if self.interface_name not in self.description.interfaces:
            raise FormatError(f"this FMU offers only {next(iter(self.description.interfaces))}")
        self.shareable = None if self.interface.once_per_process else path.resolve()
        platform = fmpy.platform if self.description.version == 2 else fmpy.platform_tuple
        needed = f"binaries/{platform}/{self.interface.identifier}{fmpy.sharedLibraryExtension}"
        if needed not in self._archive.members:
            found = sorted({name.split("/")[1] for name in self._archive.members if name[:9] == "binaries/"})
            raise FormatError(
                f"this FMU has no {needed} (it has binaries for: {', '.join(found) or 'no platform'}); "
                f"export it for {platform}, or build its C sources with: fmpy compile"
            )

    def fingerprint(self) -> str:
        with self.path.open("rb") as file:
            content = hashlib.file_digest(file, "sha256").hexdigest()
        return f"{content} {self.interface_name} {self.solver_tolerance}"

    def unpack(self, folder: Path) -> None:
        self._archive.extract(folder)

    def instantiate(self, name: str, folder: Path, log: Log) -> Instance:
        request = Instantiation(name, self.description, self.interface_name, folder, log, self._verbose)
        binary: Binary = Fmi2(request) if self.description.version == 2 else Fmi3(request)
        if self.interface_name == CO_SIMULATION:
            return binary
        from cosim.fmi.exchange import ModelExchange  # loads SUNDIALS

        return ModelExchange(binary, self.solver_tolerance)


@lru_cache(maxsize=64)
def _own_description(xml: bytes) -> Description:
    return read_description(xml, [])


class BlockModel(Model):
    """A library block or a user's own. The master knows it only by its model description, like any FMU."""

    def __init__(self, block: Block, *, direct: bool = False) -> None:
        in_python = isinstance(block, PythonBlock)
        self.package: Package = PythonPackage(block) if in_python else NativePackage(block)
        self.library = self.package.library
        self.is_direct = in_python and (direct or pythonfmu_binary() is None)
        self.can_crash = in_python
        self.description = _own_description(self.package.description)

    def fingerprint(self) -> str:
        return self.package.fingerprint()

    def unpack(self, folder: Path) -> None:
        if self.library:  # which has no global state, and so is loaded from the cache
            folder.mkdir(parents=True)
            self.package.write_resources(folder)
        elif not self.is_direct:
            self.package.unpack_into(folder)

    def instantiate(self, name: str, folder: Path, log: Log) -> Instance:
        if self.is_direct:
            return Direct(self.package.layout, log)
        binary = self.library.build() if self.library else None
        return Fmi2(Instantiation(name, self.description, CO_SIMULATION, folder, log, binary=binary))
