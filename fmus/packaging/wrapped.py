"""Packages a system, which may have Python blocks, as an FMU around pythonfmu's binary."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fmus.packaging.compiler import Library
from fmus.packaging.ctext import runtime_files
from fmus.packaging.hosted import FORMAT
from fmus.packaging.identity import digest, package_folder
from fmus.packaging.manual import manual
from fmus.packaging.portable import FMI2_FOLDERS, PortableFmu, system_runtime
from fmus.packaging.privacy import require_no_path, shareable
from fmus.packaging.python import PythonPackage
from fmus.packaging.requirements import needs_of, origin_of, own_package, requirements
from fmus.packaging.system import System

PYTHONFMU_BINARIES = {"linux": "libpythonfmu-export.so", "windows": "pythonfmu-export.dll"}

# pythonfmu puts the resources first on the path, and then runs this text, again for each instance.
_ENTRY = """\
import atexit
import importlib.util
import os
import shutil
import sys
import tempfile

if importlib.util.find_spec("fmus") is None:  # a copy, as imported modules outlive the FMU's folder
    copy = tempfile.mkdtemp(prefix="cosim")
    atexit.register(shutil.rmtree, copy, ignore_errors=True)
    sys.path.append(shutil.copytree(os.path.join(sys.path[0], "packages"), copy, dirs_exist_ok=True))

from fmus.packaging import hosted
from fmus.packaging import slave

slave.KEPT.append(globals())


class HostedEntry(hosted.HostedSlave):
    pass
"""


class WrappedFmu(PortableFmu):
    """A system as an FMU that needs Python.

    It runs in a native FMU's C, which calls back for Python blocks.
    """

    needs_python = True

    def __init__(self, system: System, platforms: Sequence[str]) -> None:
        self._modules: set[str] = set()
        super().__init__(system, 2, platforms)

    def _interface(self) -> Library:
        return Library("hosted.c", runtime_files("hosted.c") | system_runtime(self.system), is_part=True)

    def _resources(self) -> dict[str, bytes]:
        files = super()._resources()
        blocks = {}
        for data_name, (name, package) in zip(self._data_names(), self.system.members, strict=True):
            if isinstance(package, PythonPackage):
                blocks[data_name] = self._take_along(name, package, files)
        manifest = {"format": FORMAT, "blocks": blocks}
        files["resources/system.json"] = json.dumps(manifest, default=str).encode()
        for name, content in sorted(own_package().items()):
            files[f"resources/packages/{name}"] = content
        return files

    def _take_along(self, name: str, package: PythonPackage, files: dict[str, bytes]) -> dict[str, Any]:
        """Adds a Python block's source to `files`, notes its imports, and returns its system.json entry."""
        kind = type(package.block)
        sources, modules = needs_of(kind)
        sources = {file: shareable(file, content) for file, content in sources.items()}
        for key, value in package.given.items():
            require_no_path(str(value), f'the key {key} of "{name}"')
        self._modules |= modules
        folder = f"source{digest(*sources.values())[:8]}"
        files |= {f"resources/{folder}/{file}": content for file, content in sources.items()}
        origin = origin_of(kind)
        where = {"file": f"{folder}/{origin.name}"} if origin else {"module": kind.__module__}
        return {**where, "class": kind.__name__, "values": package.given}

    def files(self) -> dict[str, bytes]:
        """Returns the content of the FMU's archive, by the names of its files."""
        heading = replace(self._heading(), needs_python=self.needs_python)
        needed = requirements(self._modules)
        module = f"cosim_entry_{digest(self.guid)}"  # two FMUs must never share a module
        files = self._data | {
            "modelDescription.xml": self._description(heading),
            "documentation/index.html": manual(self.system, heading, self.platforms, needed),
            "resources/requirements.txt": "".join(f"{line}\n" for line in needed).encode(),
            "resources/slavemodule.txt": module.encode(),
            f"resources/{module}.py": _ENTRY.encode(),
        }
        for platform, (target, library) in zip(self.platforms, self.libraries.items(), strict=True):
            folder = f"binaries/{FMI2_FOLDERS[platform]}"
            binary = package_folder("pythonfmu") / "resources" / folder / PYTHONFMU_BINARIES[platform]
            files[f"{folder}/{heading.identifier}{target.suffix}"] = binary.read_bytes()
            files[f"resources/{module}_system{target.suffix}"] = library.build().read_bytes()
        return files
