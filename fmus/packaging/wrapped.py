"""Packages a system, which may have Python blocks, as an FMU around pythonfmu's binary."""

import json
from collections.abc import Sequence
from dataclasses import replace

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
    """The system runs in the same C as a native FMU, which calls back for its Python blocks."""

    needs_python = True

    def __init__(self, system: System, platforms: Sequence[str]) -> None:
        self._modules: set[str] = set()
        super().__init__(system, 2, platforms)

    def _interface(self) -> Library:
        return Library("hosted.c", runtime_files("hosted.c") | system_runtime(self.system), is_part=True)

    def _resources(self) -> dict[str, bytes]:
        files, blocks = super()._resources(), {}
        for name, (block, package) in zip(self._data_names(), self.system.members, strict=True):
            if isinstance(package, PythonPackage):
                kind = type(package.block)
                (sources, modules), origin = needs_of(kind), origin_of(kind)
                sources = {file: shareable(file, content) for file, content in sources.items()}
                for key, value in package.given.items():
                    require_no_path(str(value), f'the key {key} of "{block}"')
                self._modules |= modules
                folder = f"source{digest(*sources.values())[:8]}"
                files |= {f"resources/{folder}/{file}": content for file, content in sources.items()}
                where = {"file": f"{folder}/{origin.name}"} if origin else {"module": kind.__module__}
                blocks[name] = where | {"class": kind.__name__, "values": package.given}
        files["resources/system.json"] = json.dumps(
            {"format": FORMAT, "blocks": blocks}, default=str
        ).encode()
        return files | {
            f"resources/packages/{name}": content for name, content in sorted(own_package().items())
        }

    def files(self) -> dict[str, bytes]:
        heading, needed = (
            replace(self._heading(), needs_python=self.needs_python),
            requirements(self._modules),
        )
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
