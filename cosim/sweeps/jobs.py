"""A case as plain data, with the files that it reads, so that any process on any machine can run it."""

import ast
import hashlib
import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, time
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.scenario.provenance import file_and_class, locate, note
from cosim.scenario.table import Origin, Table
from cosim.series.text import read_utf8
from fmus.packaging.identity import made_with

_LIBRARIES = ("casadi", "numpy", "pandas", "pint", "pvlib", "pyarrow", "scikit-learn", "scipy", "tzdata")


@dataclass(frozen=True)
class Job:
    key: str  # the same wherever the same case is packed
    payload: str  # JSON
    files: dict[str, tuple[Path, str]]  # by its absolute name, where each is and its SHA-256
    stamps: list[tuple[int, int] | None]  # of the files, when they were digested

    def files_are_unchanged(self) -> bool:
        """If not, the case may have read something else than its key says."""
        return self.stamps == [_stamp(path) for path, _ in self.files.values()]


class Packer:
    """Any text in a scenario that names a file counts as reading it.

    `extra` has the files that the user says their own code reads, or is None if they have not said."""

    def __init__(self, extra: list[Path] | None) -> None:
        self._stamp, self._digest, self._folder = cache(_stamp), cache(_sha256), cache(os.path.realpath)
        self._is_file, self._leads_to = cache(os.path.isfile), cache(self._named_in)
        self._named, self._extra = cache(self._file_named), extra

    def pack(self, scenario: Table, wanted: Mapping[str, Any]) -> Job:
        """`wanted` is passed on to the worker."""
        waiting, wanted = list(self._extra or ()), {**wanted, "lists_files": self._extra is not None}
        encoded, files = self._encode(scenario, scenario.origin, waiting), dict[str, tuple[Path, str]]()
        while waiting:
            if (name := os.path.normpath((path := waiting.pop()).absolute())) not in files:
                files[name] = note(path), self._digest(path)
                waiting += self._leads_to(path)
        identity = [
            made_with(*_LIBRARIES),
            self._without_places(encoded, ""),
            [(path.name, content) for path, content in files.values()],
            wanted,
        ]
        digests = {name: content for name, (_, content) in files.items()}
        job = {"scenario": encoded, "files": digests, "home": os.path.expanduser("~"), **wanted}  # noqa: PTH111
        key = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:32]
        return Job(key, json.dumps(job), files, [self._stamp(path) for path, _ in files.values()])

    def _encode(self, value: Any, origin: Origin, files: list[Path]) -> Any:
        if isinstance(value, Table):
            entries = {
                key: [
                    self._encode(value.get(key), value.origin_of(key), files),
                    self._place(value.origin_of(key)),
                ]
                for key in value
            }
            return {"entries": entries, "origin": self._place(value.origin)}
        if isinstance(value, list | np.ndarray):
            return [self._encode(item, origin, files) for item in value]
        if isinstance(value, str | os.PathLike):
            files += self._named(self._folder(origin.folder), os.fspath(value))
            return os.fspath(value)
        if isinstance(value, date | time | np.generic):
            return value.item() if isinstance(value, np.generic) else value.isoformat()
        if not isinstance(value, int | float):
            advice = 'save a block\'s class in a file, and name it as type = "file.py:Class"'
            raise InputError(
                origin, f"a Python {type(value).__name__} cannot be sent to another process; {advice}"
            )
        return value

    def _without_places(self, encoded: Any, folder: str) -> Any:
        """A file counts by its name and content, as an archive's are unpacked anew each time.

        The order of keys counts too, as devices under a limit draw in the order in which they are written."""
        if isinstance(encoded, dict):
            entries = encoded["entries"].items()
            return {key: self._without_places(value, place[1]) for key, (value, place) in entries}
        if isinstance(encoded, list):
            return [self._without_places(item, folder) for item in encoded]
        named = self._named(folder, encoded) if isinstance(encoded, str) else []
        return [Path(encoded).name, self._digest(named[0])] if named else encoded

    def _place(self, origin: Origin) -> list[Any]:
        return [origin.source, self._folder(origin.folder), origin.key, origin.loose, origin.overriding]

    def _file_named(self, folder: str | Path, text: str) -> list[Path]:
        path = locate(Path(folder), file_and_class(text)[0])
        return [path] if self._is_file(path) else []

    def _named_in(self, path: Path) -> list[Path]:
        """A file that cannot be understood is left for its reader to refuse."""
        folder, suffix = path.parent, path.suffix.lower()
        with suppress(InputError, OSError, ValueError, SyntaxError, RecursionError):
            if suffix == ".toml":
                texts = _texts(tomllib.loads(read_utf8(path).decode()))
                return [file for text in texts for file in self._named(folder, text)]
            if suffix == ".py":
                names = sorted(set(_imported(ast.parse(path.read_bytes()))))
                modules = [folder / f"{name}.py" for name in names]
                return [
                    *filter(self._is_file, modules),
                    *(f for n in names for f in sorted((folder / n).rglob("*.py"))),
                ]
            if suffix == ".ssd":
                return sorted(filter(self._is_file, (folder / "resources").rglob("*")))
        return []


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        state = path.stat()
    except OSError:
        return None
    return state.st_size, state.st_mtime_ns


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(path, f"the file cannot be read ({error.strerror})") from None


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _texts(item)


def _imported(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]


def unpacked(encoded: Any) -> Any:
    """The scenario of a job, or a value in it."""
    if not isinstance(encoded, dict):
        return [unpacked(item) for item in encoded] if isinstance(encoded, list) else encoded
    table = Table({}, _origin(*encoded["origin"]))
    for key, (value, origin) in encoded["entries"].items():
        table = table.with_entry(key, unpacked(value), _origin(*origin))
    return table


@lru_cache(maxsize=1024)
def _origin(source: str, folder: str, key: str, loose: bool, overriding: bool) -> Origin:
    return Origin(source, Path(folder), key, loose, overriding)
