"""Compiles C into shared libraries for this machine or another, cached by content."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

from fmus.cores import usable_cores
from fmus.errors import BuildError
from fmus.packaging.cache import cache_folder, cached_file, is_cached
from fmus.packaging.identity import digest, package_folder, version_of

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
# Without fused multiply-add, every compiler and processor rounds alike.
_FLAGS = ("-std=c99", "-O2", "-fPIC", "-fvisibility=hidden", "-ffp-contract=off", "-fno-math-errno")


@dataclass(frozen=True)
class BuildTarget:
    """What Zig compiles for. Naming it keeps a binary independent of the machine that built it."""

    machine: str
    system: str

    @property
    def suffix(self) -> str:
        """The ending of a shared library's file on that system."""
        return {"windows-gnu": ".dll", "macos": ".dylib"}.get(self.system.partition(".")[0], ".so")


class _Compiler(NamedTuple):
    command: list[str]
    version: str


LINUX = "linux-gnu.2.17"  # an old glibc, so that a binary loads on old systems too


@cache
def _host() -> BuildTarget:
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(platform.machine().lower(), platform.machine())
    if sys.platform == "linux" and platform.libc_ver()[0] != "glibc":
        return BuildTarget(machine, "linux-musl")
    return BuildTarget(machine, {"win32": "windows-gnu", "darwin": "macos"}.get(sys.platform, LINUX))


@cache
def _zig(target: BuildTarget) -> _Compiler:
    command = [
        str(package_folder("ziglang") / "zig"),
        "cc",
        "-s",
        "-target",
        f"{target.machine}-{target.system}",
    ]
    if target.machine == "x86_64":
        command.append("-mcpu=x86_64_v2")  # makes floor() an instruction; NumPy needs the same level
    if target == BuildTarget("x86_64", LINUX):
        command.append("-rtlib=none")  # glibc has all that is needed, and Zig would first build its own
    return _Compiler(command, version_of("ziglang"))


@dataclass(frozen=True)
class Library:
    """A shared library, built from `main`, which includes the other sources, and linked with `parts`.

    Without a `target` it is for this machine, and `CC` may name the compiler."""

    main: str
    sources: Mapping[str, str]
    target: BuildTarget | None = None
    parts: tuple["Library", ...] = ()
    is_part: bool = False  # an object file, so that several libraries can share it
    _paths: dict[tuple[str, Path], Path] = field(default_factory=dict, init=False, repr=False, compare=False)

    def _compiler(self) -> _Compiler:
        chosen = "" if self.target else os.environ.get("CC", "").strip()
        if chosen:
            return _Compiler(shlex.split(chosen, posix=os.name == "posix"), version="")
        return _zig(self.target or _host())

    @property
    def path(self) -> Path:
        """Where the binary is, or will be, in the cache. Its name is a digest of all that it is made from."""
        folder = cache_folder("binaries")
        key = os.environ.get("CC", ""), folder
        if key not in self._paths:
            self._paths[key] = folder / self._name()
        return self._paths[key]

    def _name(self) -> str:
        command, version = self._compiler()
        recipe = [
            os.path.split(command[0])[1],
            *command[1:],
            version,
            *_FLAGS,
            sys.platform,
            platform.machine(),
        ]
        sources = (part for item in sorted(self.sources.items()) for part in item)
        key = digest(" ".join(recipe), *(part.path.name for part in self.parts), *sources)
        return key + (".o" if self.is_part else (self.target or _host()).suffix)

    @property
    def is_first_for_windows(self) -> bool:
        """Whether no library for Windows is in the cache yet. The first one takes Zig far longer."""
        return self.path.suffix == ".dll" and not any(self.path.parent.glob("*.dll"))

    def build(self) -> Path:
        """Returns the binary's path, after compiling it if need be. Several processes may ask at once."""
        return cached_file(self.path, self._compile)

    def _compile(self, folder: Path) -> Path:
        objects = [part.build() for part in self.parts]
        for name, text in self.sources.items():
            (folder / name).write_text(text, encoding="utf-8")
        # Fixed names, because some linkers write them into the binary.
        linked = [f"part{number}.o" for number in range(len(objects))]
        for part, name in zip(objects, linked, strict=True):
            shutil.copyfile(part, folder / name)
        output = folder / f"library{self.path.suffix}"
        action = ["-c"] if self.is_part else ["-shared", *linked, "-lm"]
        command = [*self._compiler().command, *_FLAGS, self.main, *action, "-o", output.name]

        shared_cache = cache_folder("zig")
        if self._attempt(command, output, shared_cache) is None:
            return output
        # Zig's own cache may be what is damaged, so it gets another try with an empty one.
        complaint = self._attempt(command, output, folder / "zig")
        if complaint is not None:
            problem = f"the C compiler {command[0]} failed in {shared_cache.parent}{self._advice()}"
            raise BuildError(f"{problem}\n{complaint}".strip())
        with suppress(OSError):
            shared_cache.replace(folder / "damaged")
        return output

    def _attempt(self, command: list[str], output: Path, zig_cache: Path) -> str | None:
        """Runs the compiler in the folder of `output`. Returns what it said if it failed, or else None."""
        caches = {"ZIG_GLOBAL_CACHE_DIR": str(zig_cache), "ZIG_LOCAL_CACHE_DIR": str(output.parent / "zig")}
        try:
            done = subprocess.run(
                command,
                cwd=output.parent,
                env=os.environ | caches,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
        except OSError as error:
            problem = f"cannot run the C compiler {command[0]}: {error.strerror}"
            raise BuildError(problem + self._advice()) from None
        return done.stderr[-2000:] if done.returncode or not output.exists() else None

    def _advice(self) -> str:
        return "; unset CC to use the bundled compiler" if os.environ.get("CC") and not self.target else ""


def build_all(libraries: Iterable[Library], progress: Callable[[int, int], None]) -> None:
    """Compiles, on every core, the libraries that are not in the cache.

    `progress` is told how many are done, and how many there are.
    """
    wanted = [library for library in libraries if not is_cached(library.path)]
    parts = [part for library in wanted for part in library.parts]
    ordered = [*_longest_first(parts), *_longest_first(wanted)]
    missing = {library.path: library for library in ordered if not is_cached(library.path)}
    if missing:
        progress(0, len(missing))
        pool = ThreadPoolExecutor(usable_cores())
        try:
            for done, _ in enumerate(pool.map(Library.build, missing.values())):
                progress(done + 1, len(missing))
        finally:
            pool.shutdown(cancel_futures=True)


def _longest_first(libraries: list[Library]) -> list[Library]:
    """Returns them in the order in which the short ones fill the time that the long ones take."""
    return sorted(libraries, key=lambda library: -len(library.sources[library.main]))
