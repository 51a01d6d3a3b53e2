"""Compiles C into shared libraries for this machine, cached by content."""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata, util
from pathlib import Path

from filelock import FileLock

from fmus.errors import BuildError
from fmus.packaging.cache import cache_folder, scratch_folder

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
# Without fused multiply-add, every compiler and processor rounds alike.
_FLAGS = (
    "-std=c99",
    "-O2",
    "-shared",
    "-fPIC",
    "-fvisibility=hidden",
    "-ffp-contract=off",
    "-fno-math-errno",
)


def digest(*parts: str | bytes) -> str:
    """A short name for some content."""
    hasher = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()[:32]


def package_folder(name: str) -> Path:
    """Where an installed package lives, found without importing it."""
    spec = util.find_spec(name)
    if spec is None or spec.origin is None:
        raise BuildError(f"the package {name} is missing; install it with: pip install {name}")
    return Path(spec.origin).parent


@cache
def _zig() -> tuple[list[str], str]:
    command = [str(package_folder("ziglang") / "zig"), "cc", "-s"]
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(platform.machine().lower(), platform.machine())
    # An explicit target keeps the binary independent of the processor and C library that built it.
    system = {"win32": "windows-gnu", "darwin": "macos"}.get(sys.platform, "linux-gnu.2.17")
    if sys.platform == "linux" and platform.libc_ver()[0] != "glibc":
        system = "linux-musl"
    command += ["-target", f"{machine}-{system}"]
    if machine == "x86_64":
        command.append("-mcpu=x86_64_v2")  # makes floor() an instruction; NumPy needs the same level
    return command, metadata.version("ziglang")


def _compiler() -> tuple[list[str], str]:
    """The command and its version."""
    chosen = os.environ.get("CC", "").strip()
    return (shlex.split(chosen, posix=os.name == "posix"), "") if chosen else _zig()


@dataclass(frozen=True)
class Library:
    """A shared library, built from `main`, which includes the other sources."""

    main: str
    sources: Mapping[str, str]

    @cached_property
    def path(self) -> Path:
        command, version = _compiler()
        recipe = [Path(command[0]).name, *command[1:], version, *_FLAGS, sys.platform, platform.machine()]
        key = digest(*recipe, *(part for item in sorted(self.sources.items()) for part in item))
        return cache_folder("binaries") / (key + SUFFIX)

    def build(self) -> Path:
        """Compile unless that has been done. Safe when several processes ask at once."""
        if not self.path.exists():
            with FileLock(self.path.with_suffix(".lock")):
                if not self.path.exists():
                    self._compile()
        return self.path

    def _compile(self) -> None:
        command = _compiler()[0]
        with scratch_folder() as folder:
            for name, text in self.sources.items():
                (folder / name).write_text(text, encoding="utf-8")
            output = "library" + SUFFIX
            environment = os.environ | {
                "ZIG_GLOBAL_CACHE_DIR": str(cache_folder("zig")),
                "ZIG_LOCAL_CACHE_DIR": str(folder / "zig"),
            }
            advice = "; unset CC to use the bundled compiler" if os.environ.get("CC") else ""
            try:
                done = subprocess.run(
                    [*command, *_FLAGS, self.main, "-o", output, "-lm"],
                    cwd=folder,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    text=True,
                    errors="replace",
                )
            except OSError as error:
                raise BuildError(
                    f"cannot run the C compiler {command[0]}: {error.strerror}{advice}"
                ) from None
            if done.returncode or not (folder / output).exists():
                raise BuildError(f"the C compiler {command[0]} failed{advice}\n{done.stderr[-2000:]}".strip())
            (folder / output).replace(self.path)
