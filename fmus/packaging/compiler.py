"""Compiles C into shared libraries for this machine or another, cached by content."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import metadata, util
from pathlib import Path

from filelock import FileLock

from fmus.errors import BuildError
from fmus.packaging.cache import cache_folder, scratch_folder

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
# Without fused multiply-add, every compiler and processor rounds alike.
_FLAGS = ("-std=c99", "-O2", "-fPIC", "-fvisibility=hidden", "-ffp-contract=off", "-fno-math-errno")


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


@dataclass(frozen=True)
class BuildTarget:
    """What Zig compiles for. Naming it keeps a binary independent of the machine that built it."""

    machine: str
    system: str

    @property
    def suffix(self) -> str:
        return {"windows-gnu": ".dll", "macos": ".dylib"}.get(self.system.partition(".")[0], ".so")


LINUX = "linux-gnu.2.17"


@cache
def _host() -> BuildTarget:
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(platform.machine().lower(), platform.machine())
    if sys.platform == "linux" and platform.libc_ver()[0] != "glibc":
        return BuildTarget(machine, "linux-musl")
    return BuildTarget(machine, {"win32": "windows-gnu", "darwin": "macos"}.get(sys.platform, LINUX))


@cache
def _zig(target: BuildTarget) -> tuple[list[str], str]:
    command = [
        str(package_folder("ziglang") / "zig"),
        "cc",
        "-s",
        "-target",
        f"{target.machine}-{target.system}",
    ]
    if target.machine == "x86_64":
        command.append("-mcpu=x86_64_v2")  # makes floor() an instruction; NumPy needs the same level
    return command, metadata.version("ziglang")


@dataclass(frozen=True)
class Library:
    """A shared library, built from `main`, which includes the other sources, and linked with `parts`.

    Without a `target` it is for this machine, and `CC` may name the compiler."""

    main: str
    sources: Mapping[str, str]
    target: BuildTarget | None = None
    parts: tuple["Library", ...] = ()
    is_part: bool = False  # an object file, so that several libraries can share it

    def _compiler(self) -> tuple[list[str], str]:
        """The command and its version."""
        chosen = "" if self.target else os.environ.get("CC", "").strip()
        return (shlex.split(chosen, posix=os.name == "posix"), "") if chosen else _zig(self.target or _host())

    @cached_property
    def path(self) -> Path:
        command, version = self._compiler()
        recipe = [Path(command[0]).name, *command[1:], version, *_FLAGS, sys.platform, platform.machine()]
        recipe += [part.path.name for part in self.parts]
        key = digest(*recipe, *(part for item in sorted(self.sources.items()) for part in item))
        return cache_folder("binaries") / (key + (".o" if self.is_part else (self.target or _host()).suffix))

    @property
    def is_first_for_windows(self) -> bool:
        return self.path.suffix == ".dll" and not any(self.path.parent.glob("*.dll"))

    def build(self) -> Path:
        """Compile unless that has been done. Safe when several processes ask at once."""
        if not self.path.exists():
            with FileLock(self.path.with_suffix(".lock")):
                if not self.path.exists():
                    self._compile()
        return self.path

    def _compile(self) -> None:
        command, objects = self._compiler()[0], [part.build() for part in self.parts]
        with scratch_folder() as folder:
            for name, text in self.sources.items():
                (folder / name).write_text(text, encoding="utf-8")
            # Fixed names, because some linkers write them into the binary.
            linked = [
                Path(shutil.copyfile(part, folder / f"part{i}.o")).name for i, part in enumerate(objects)
            ]
            output = "library" + self.path.suffix
            action = ["-c"] if self.is_part else ["-shared", *linked, "-lm"]
            environment = os.environ | {
                "ZIG_GLOBAL_CACHE_DIR": str(cache_folder("zig")),
                "ZIG_LOCAL_CACHE_DIR": str(folder / "zig"),
            }
            advice = (
                "; unset CC to use the bundled compiler" if os.environ.get("CC") and not self.target else ""
            )
            try:
                done = subprocess.run(
                    [*command, *_FLAGS, self.main, *action, "-o", output],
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


def build_all(libraries: Iterable[Library], progress: Callable[[int, int], None]) -> None:
    """Compiles, on every core, those that are not in the cache."""
    wanted = [library for library in libraries if not library.path.exists()]
    ordered = [*(part for library in wanted for part in library.parts), *wanted]
    missing = {library.path: library for library in ordered if not library.path.exists()}
    if missing:
        progress(0, len(missing))
        pool = ThreadPoolExecutor(os.cpu_count())
        try:
            for done, _ in enumerate(pool.map(Library.build, missing.values())):
                progress(done + 1, len(missing))
        finally:
            pool.shutdown(cancel_futures=True)
