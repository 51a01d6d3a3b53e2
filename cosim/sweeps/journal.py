"""The finished cases of a sweep, written as they come. Each is found by its content, not by its number."""

import base64
import json
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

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


def encoded(numbers: Array, kind: str = "<f4") -> str:
    """Numbers as text in a worker's answer. Those of its "series" are of the usual kind, 32-bit floats."""
    return base64.b64encode(numbers.astype(kind, copy=False).tobytes()).decode()


class Journal:
    """A line of JSON for each case, and a file of 32-bit floats for a case that has a series.

    Only the place of each line is kept in memory. The folder is locked until the journal is closed."""

    def __init__(self, out: Path) -> None:
        self._folder = out / _FOLDER
        self._stack = ExitStack()
        self._synced = time.monotonic()
        self._places: dict[str, int] = {}  # where in the file each case's line starts
        self.not_reusable: set[str] = set()  # finished cases that may depend on more than their keys cover
        self.last_size = 0  # in bytes, of the line that was added last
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
                elif "bytes" not in entry or self._series_file(entry["key"]).stat().st_size == entry["bytes"]:
                    self._places[entry["key"]] = place
            place += len(line)
        if newest > FORMAT:
            raise InputError(self._folder / _FILE, f"this version of cosim reads format {FORMAT}; upgrade it")
        if not line.endswith(b"\n"):
            self._file.write(b"\n")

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
                entry = {"format": FORMAT, "key": key, **answer}
                if "series" in entry:
                    entry["bytes"] = self._series_file(key).write_bytes(base64.b64decode(entry.pop("series")))
                places[key] = place
                self.last_size = self._file.write(json.dumps(entry).encode() + b"\n")
                place += self.last_size
            self._file.flush()
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise SimulationError(str(self._destination.failure(error))) from None
        self._places |= places
        self.not_reusable |= {key for key, answer in answers.items() if not answer["reusable"]}

    def series(self, key: str) -> Array:
        """The series of a case that has one."""
        return np.fromfile(self._series_file(key), "<f4").astype(float)

    def _series_file(self, key: str) -> Path:
        return self._folder / f"{key}.f32"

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
