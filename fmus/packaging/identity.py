"""Names for content, and for the installed code. They are the keys of everything that is cached."""

import hashlib
import os
import sys
from functools import cache
from importlib import metadata, util
from pathlib import Path

from fmus.errors import BuildError

DISTRIBUTION = "cosim-fmi"
_SOURCES = (".py", ".c", ".h", ".jinja", ".json")


def digest(*parts: str | bytes) -> str:
    """Returns 32 hexadecimal digits that stand for some content."""
    hasher = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="surrogatepass") if isinstance(part, str) else part
        hasher.update(len(data).to_bytes(8, "little"))
        hasher.update(data)
    return hasher.hexdigest()[:32]


def package_folder(name: str) -> Path:
    """Returns where an installed package lives, without importing it. Raises BuildError if it is missing."""
    spec = util.find_spec(name)
    if spec is None or spec.origin is None:
        raise BuildError(f"the package {name} is missing; install it with: pip install {name}")
    return Path(spec.origin).parent


@cache
def version_of(distribution: str = DISTRIBUTION) -> str:
    """Returns the version of an installed distribution, by default cosim's.

    Only that line is read, as parsing all the metadata of a few packages takes as long as a run.
    """
    found = metadata.distribution(distribution)
    lines = (found.read_text("METADATA") or "").split("\n", 10)[:10]
    stated = (line.removeprefix("Version:").strip() for line in lines if line.startswith("Version:"))
    return next(stated, None) or found.version


@cache
def code_version() -> str:
    """Returns a digest that changes with cosim's version, and with any edit to its source."""
    contents = []
    for package in ("cosim", "fmus"):
        for folder, inner, names in os.walk(package_folder(package)):
            inner[:] = sorted({*inner} - {"__pycache__", "node_modules"})
            for name in sorted(name for name in names if name.endswith(_SOURCES)):
                with open(f"{folder}/{name}", "rb", buffering=0) as file:  # noqa: PTH123 (a third of the time)
                    contents.append(file.read())
    return digest(version_of(), *contents)


def made_with(*distributions: str) -> str:
    """Returns a digest of this cosim, this Python, and the versions of the named libraries."""
    return digest(code_version(), sys.version, *map(version_of, distributions))
