"""The finished cases of a sweep, written as they come. Each is found by its content, not by its number."""

import base64
import json
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from cosim.errors import InputError, SimulationError
from cosim.results.destination import Destination
from cosim.results.kinds import JOURNAL, LOCK
from fmus.declaration import Array

FORMAT = 1
_FOLDER = "cases"
_FILE = "journal.jsonl"
_LOCK = ".lock"
_SYNC_SECONDS = 5  # of work that a power cut can lose


class _Attachment(NamedTuple):
    """Numbers that an entry keeps in a file beside the journal."""

    suffix: str
    type: str  # as NumPy names it
    size: str  # the item of the entry that has the file's size


SERIES, ROWS = "series", "rows"  # the items of an answer that may hold arrays
_ATTACHMENTS = {SERIES: _Attachment(".f32", "<f4", "bytes"), ROWS: _Attachment(".f64", "<f8", "row_bytes")}


def attached(name: str, numbers: Array) -> dict[str, str]:
    """The item of a worker's answer that carries an array, as its SERIES or its ROWS."""
    return {name: base64.b64encode(numbers.astype(_ATTACHMENTS[name].type).tobytes()).decode()}


class Journal:
    """A line of JSON for each case, and a file of floats for its series and for its rows, if it has those.

    Only the place of each line is kept in memory. The folder is locked until the journal is closed."""

    def __init__(self, out: Path) -> None:
        self._folder = out / _FOLDER
        self._stack = ExitStack()
        self._synced = time.monotonic()
        self._places: dict[str, int] = {}  # where in the file each case's line starts
        self.not_reusable: set[str] = set()  # finished cases that may depend on more than their keys cover
        self.row_bytes: list[int] = []  # of each case with ROWS that has been added
        self._made_out = not out.exists()
        self._destination = Destination(self._folder, {_FILE: JOURNAL, _LOCK: LOCK})
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._stack.enter_context(FileLock(self._folder / _LOCK, timeout=0))
            self._file = self._stack.enter_context((self._folder / _FILE).open("a+b"))
            self._read()
        except InputError:
            self._stack.close()
            raise
        except Timeout:
            raise InputError(out, "another sweep is writing to this folder; choose another") from None
        except OSError as error:
            self._stack.close()
            raise self._destination.failure(error) from None

    def _read(self) -> None:
        """A line that was cut short or spoilt only means that its case is run again."""
        self._file.seek(0)
        place = 0
        line = b"\n"
        newest = FORMAT
        for line in self._file:
            with suppress(ValueError, KeyError, TypeError, OSError, RecursionError):
                entry = json.loads(line)
                newest = max(newest, entry["format"])
                if not entry["reusable"]:
                    self.not_reusable.add(entry["key"])
                elif self._has_files_of(entry):
                    self._places[entry["key"]] = place
            place += len(line)
        if newest > FORMAT:
            raise InputError(self._folder / _FILE, f"this version of cosim reads format {FORMAT}; upgrade it")
        if not line.endswith(b"\n"):
            self._file.write(b"\n")

    def _has_files_of(self, entry: Mapping[str, Any]) -> bool:
        kinds = (kind for kind in _ATTACHMENTS.values() if kind.size in entry)
        return all(self._file_of(entry["key"], kind).stat().st_size == entry[kind.size] for kind in kinds)

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def keys(self) -> set[str]:
        """The keys of the cases whose results can be read."""
        return set(self._places)

    def __getitem__(self, key: str) -> dict[str, Any]:
        self._file.seek(self._places[key])
        return json.loads(self._file.readline())

    def add(self, answers: Mapping[str, Mapping[str, Any]]) -> None:
        """Keeps a worker's answers by their keys, on the disk at once."""
        places = {}
        try:
            place = self._file.seek(0, os.SEEK_END)
            for key, answer in answers.items():
                places[key] = place
                place += self._file.write(json.dumps(self._entry(key, answer)).encode() + b"\n")
            self._file.flush()
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise SimulationError(str(self._destination.failure(error))) from None
        self._places |= places
        self.not_reusable |= {key for key, answer in answers.items() if not answer["reusable"]}

    def _entry(self, key: str, answer: Mapping[str, Any]) -> dict[str, Any]:
        """Writes an answer's arrays to their files, and returns the rest."""
        entry = {"format": FORMAT, "key": key, **answer}
        for name, kind in _ATTACHMENTS.items():
            if name in entry:
                entry[kind.size] = self._file_of(key, kind).write_bytes(base64.b64decode(entry.pop(name)))
        if ROWS in answer:
            self.row_bytes.append(entry[_ATTACHMENTS[ROWS].size])
        return entry

    def series(self, key: str, name: str = SERIES) -> Array:
        """The series of a case that has one or, by that name, its ROWS."""
        kind = _ATTACHMENTS[name]
        return np.fromfile(self._file_of(key, kind), kind.type).astype(float, copy=False)

    def _file_of(self, key: str, kind: _Attachment) -> Path:
        return self._folder / f"{key}{kind.suffix}"

    def close(self) -> None:
        """Frees the folder. A journal that is empty leaves nothing behind."""
        with suppress(OSError):
            self._stack.close()
        with suppress(OSError):
            if not self._places and not (self._folder / _FILE).stat().st_size:
                self._remove()

    def _remove(self) -> None:
        for name in (_FILE, _LOCK):
            (self._folder / name).unlink(missing_ok=True)
        self._folder.rmdir()
        if self._made_out:
            self._folder.parent.rmdir()
