"""The finished cases of a sweep, written as they come. Each is found by its content, not by its number."""

import base64
import json
import os
import time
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
_FOLDER, _FILE, _LOCK = "cases", "journal.jsonl", ".lock"


class Journal:
    """A line for each case, and for a home among several a file with its grid power, as 32-bit floats."""

    def __init__(self, out: Path) -> None:
        self._folder, self._stack, self._synced = out / _FOLDER, ExitStack(), time.monotonic()
        self._places: dict[str, int] = {}
        self.not_reusable: set[str] = set()  # finished cases that may depend on more than their keys cover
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
        place, line, newest = 0, b"\n", FORMAT
        for line in self._file:
            with suppress(ValueError, KeyError, TypeError, OSError, RecursionError):
                entry = json.loads(line)
                newest = max(newest, entry["format"])
                if not entry["reusable"]:
                    self.not_reusable.add(entry["key"])
                elif "span" not in entry or self._grid_file(entry["key"]).stat().st_size == entry["bytes"]:
                    self._places[entry["key"]] = place
            place += len(line)
        if newest > FORMAT:
            raise InputError(self._folder / _FILE, f"this version of cosim reads format {FORMAT}; upgrade it")
        if not line.endswith(b"\n"):
            self._file.write(b"\n")

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def keys(self) -> set[str]:
        return set(self._places)

    def __getitem__(self, key: str) -> dict[str, Any]:
        self._file.seek(self._places[key])
        return json.loads(self._file.readline())

    def add(self, key: str, answer: dict[str, Any]) -> None:
        entry = {"format": FORMAT, "key": key, **answer}
        try:
            if "grid" in entry:
                entry["bytes"] = self._grid_file(key).write_bytes(base64.b64decode(entry.pop("grid")))
            place = self._file.seek(0, os.SEEK_END)
            self._file.write(json.dumps(entry).encode() + b"\n")
            self._file.flush()
            if time.monotonic() - self._synced > 5:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise SimulationError(str(self._destination.failure(error))) from None
        self._places[key] = place
        if not entry["reusable"]:
            self.not_reusable.add(key)

    def grid(self, key: str) -> Array:
        return np.fromfile(self._grid_file(key), "<f4").astype(float)

    def _grid_file(self, key: str) -> Path:
        return self._folder / f"{key}.f32"

    def close(self) -> None:
        with suppress(OSError):
            self._stack.close()
        if not self._places:
            with suppress(OSError):
                if not (self._folder / _FILE).stat().st_size:
                    for name in (_FILE, _LOCK):
                        (self._folder / name).unlink(missing_ok=True)
                    self._folder.rmdir()
                    if self._made_out:
                        self._folder.parent.rmdir()
