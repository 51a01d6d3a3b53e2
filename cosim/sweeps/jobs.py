"""Cases as plain data, with the files that they read, so that any process on any machine can run them."""

import ast
import hashlib
import json
import os
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

from cosim.errors import InputError
from cosim.scenario.files import path_in
from cosim.scenario.objects.files import CachedObjects, is_definition
from cosim.scenario.packing import packed
from cosim.scenario.parameters import PARAMETERS, Parameters
from cosim.scenario.provenance import file_and_class, locate, note, unsaved
from cosim.scenario.table import Origin, Table
from cosim.series.text import read_utf8
from fmus.packaging.identity import made_with

_LIBRARIES = ("casadi", "numpy", "pandas", "pint", "pvlib", "pyarrow", "scikit-learn", "scipy", "tzdata")

KeyPath = tuple[str | int, ...]  # the names of tables and the places in lists that lead to a value
Numbers = Sequence[float | str]  # of one case: a number or a quantity for each of its family's keys
VariedKeys = Sequence[Sequence[tuple[str, Origin]]]  # in groups, which are set one after another


class Family(NamedTuple):
    """Cases that differ only in the numbers which they give to some keys. By default it is a single case.

    `make` gives the scenario without those numbers, or raises InputError."""

    make: Callable[[], Table]
    keys: VariedKeys = ()
    numbers: Sequence[Numbers] = ((),)


class Wanted(TypedDict, total=False):
    """What a sweep wants to know of each case."""

    signals: list[str]  # that get columns; without any, those that the scenario records
    is_member: bool  # whether the case belongs to a group
    trajectories: bool  # whether to keep every row of the signals that get columns


class Payload(Wanted):
    """What a worker gets for the cases of a family, besides their numbers."""

    scenario: Any  # for `unpacked`
    keys: list[list[tuple[str, Any]]]  # those of the family, each with an empty table that has its origin
    unsaved: dict[str, str]  # the text of the files that stand otherwise in the editor, by their real paths
    files: dict[str, str]  # the SHA-256 of each file, by its absolute name
    home: str  # the folder that "~" stands for
    lists_files: bool  # whether the user has said which files their own code reads


class SentFile(NamedTuple):
    """A file that a case reads, and its SHA-256."""

    path: Path
    digest: str


class _Stamp(NamedTuple):
    size: int
    modified_ns: int


@dataclass(frozen=True)
class Job:
    """A packed family of cases."""

    payload: str  # a `Payload` as JSON
    files: dict[str, SentFile]  # by their absolute names
    stamps: list[_Stamp | None]  # of the files, when they were digested
    scenario: Any  # its plain values, with names and digests for files
    paths: list[KeyPath]  # at which the cases' numbers go into that
    context: str  # all else that the results depend on

    def key_of(self, numbers: Numbers = ()) -> str:
        """What identifies a case. It is the same whether a number is varied or stands in the scenario."""
        scenario = self.scenario
        for path, number in zip(self.paths, numbers, strict=True):
            scenario = _with_value(scenario, path, number)
        return hashlib.sha256(f"{self.context}{scenario!r}".encode(errors="surrogatepass")).hexdigest()[:32]

    def files_are_unchanged(self) -> bool:
        """Whether the files are as they were. If not, the case may have read other data than its key says."""
        return self.stamps == [_stamp(file.path) for file in self.files.values()]


class Packer:
    """Turns scenarios into jobs. Any text in a scenario that names a file counts as reading it.

    `extra` has the files that the user says their own code reads, or is None if they have not said."""

    def __init__(self, extra: list[Path] | None) -> None:
        self._extra = extra
        # Thousands of cases name the same few files, so the disk is asked about each only once.
        self._stamp = cache(_stamp)
        self._digest = cache(_sha256)
        self._folder = cache(os.path.realpath)
        self._is_file = cache(_is_file)
        self._named = cache(self._file_named)
        self._leads_to = cache(self._named_in)
        self._in_file = cache(CachedObjects().add_definition)

    def pack(self, scenario: Table, wanted: Wanted, keys: VariedKeys = ()) -> Job:
        """The job for cases that give numbers to these keys. `wanted` is passed on to the worker."""
        named = list(self._extra or ())
        encoded = packed(scenario, partial(self._note_files, named), self._folder)
        files = self._with_those_they_name(named)
        options = {**wanted, "lists_files": self._extra is not None}
        context = [
            made_with(*_LIBRARIES),
            [(file.path.name, file.digest) for file in files.values()],
            options,
            _units_of_parameters(scenario),
        ]
        texts = {os.path.realpath(file.path): unsaved(file.path) for file in files.values()}
        payload = {
            "scenario": encoded,
            "keys": [[(key, packed(Table({}, origin))) for key, origin in group] for group in keys],
            "files": {name: file.digest for name, file in files.items()},
            "unsaved": {name: text for name, text in texts.items() if text is not None},
            "home": _home_folder(),
            **options,
        }
        return Job(
            payload=json.dumps(payload),
            files=files,
            stamps=[self._stamp(file.path) for file in files.values()],
            scenario=self._without_places(encoded, ""),
            paths=[path_in(key, origin) for group in keys for key, origin in group],
            context=json.dumps(context),
        )

    def _with_those_they_name(self, paths: list[Path]) -> dict[str, SentFile]:
        files = {}
        waiting = list(paths)
        while waiting:
            path = waiting.pop()
            name = os.path.normpath(path.absolute())
            if name not in files:
                note(path)
                files[name] = SentFile(path, self._digest(path))
                waiting += self._leads_to(path)
        return files

    def _note_files(self, files: list[Path], value: Any, origin: Origin) -> Any:
        """Returns a value, with a file for a class. Files that it names go to `files`."""
        if is_definition(value):
            value = self._in_file(value, origin)
        if isinstance(value, str | os.PathLike):
            files += self._named(self._folder(origin.folder), os.fspath(value))
        return value

    def _without_places(self, encoded: Any, folder: str) -> Any:
        """What identifies an encoded value.

        A file counts by its name and content, as an archive's are unpacked anew each time.
        The order of keys counts too, as devices under a limit draw in the order in which they are written."""
        if isinstance(encoded, dict):
            entries = encoded["entries"].items()
            return {key: self._without_places(value, place.folder) for key, (value, place) in entries}
        if isinstance(encoded, list):
            return [self._without_places(item, folder) for item in encoded]
        named = self._named(folder, encoded) if isinstance(encoded, str) else []
        return [Path(encoded).name, self._digest(named[0])] if named else encoded

    def _file_named(self, folder: str | Path, text: str) -> list[Path]:
        path = locate(Path(folder), file_and_class(text)[0])
        return [path] if self._is_file(path) else []

    def _named_in(self, path: Path) -> list[Path]:
        """The files that a file leads to. One that cannot be understood is left for its reader to refuse."""
        folder = path.parent
        suffix = path.suffix.lower()
        with suppress(InputError, OSError, ValueError, SyntaxError, RecursionError):
            if suffix == ".toml":
                text = unsaved(path)
                texts = _texts(tomllib.loads(read_utf8(path).decode() if text is None else text))
                return [file for text in texts for file in self._named(folder, text)]
            if suffix == ".py":
                names = sorted(set(_imported(ast.parse(path.read_bytes()))))
                modules = [folder / f"{name}.py" for name in names]
                in_packages = [file for name in names for file in sorted((folder / name).rglob("*.py"))]
                return [*filter(self._is_file, modules), *in_packages]
            if suffix == ".onnx":
                from cosim.scenario.networks.reading import weight_files  # which imports onnx

                return list(filter(self._is_file, weight_files(path)))
            if suffix == ".ssd":
                return sorted(filter(self._is_file, (folder / "resources").rglob("*")))
        return []


def _with_value(plain: Any, path: KeyPath, value: Any) -> Any:
    """Returns plain tables with a value at a path. A place that a list lacks, and a run refuses, is added."""
    if not path:
        return value
    word, rest = path[0], path[1:]
    if isinstance(plain, list) and isinstance(word, int) and 1 <= word <= len(plain):
        return [*plain[: word - 1], _with_value(plain[word - 1], rest, value), *plain[word:]]
    table = plain if isinstance(plain, dict) else {}
    return table | {word: _with_value(table.get(word), rest, value)}


def _units_of_parameters(scenario: Table) -> list[object]:
    """A number that is given to a parameter is converted to the unit that the scenario gave it."""
    try:
        amounts = Parameters(scenario.table(PARAMETERS)).amounts
        return [(name, amount.unit.name, amount.warmth) for name, amount in amounts.items()]
    except ValueError:
        return []


def _is_file(path: Path) -> bool:
    return os.path.isfile(path) or unsaved(path) is not None  # noqa: PTH113 (pathlib's can raise)


def _home_folder() -> str:
    try:
        return str(Path.home())
    except RuntimeError:  # as for a user without an account, in a container
        return "~"


def _stamp(path: Path) -> _Stamp | None:
    try:
        state = path.stat()
    except OSError:
        return None
    return _Stamp(state.st_size, state.st_mtime_ns)


def _sha256(path: Path) -> str:
    text = unsaved(path)
    if text is not None:
        return hashlib.sha256(text.encode()).hexdigest()
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(path, f"the file cannot be read ({error.strerror})") from None


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def _imported(tree: ast.AST) -> Iterator[str]:
    """The top-level names of the modules that some Python code imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]
