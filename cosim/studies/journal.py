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
from fmus.declaration import Array

FORMAT = 1
_FOLDER, _FILE = "cases", "journal.jsonl"


class Journal:
    """A line for each case, and for a home among several a file with its grid power, as 32-bit floats."""

    def __init__(self, out: Path) -> None:
        self._folder, self._stack, self._synced = out / _FOLDER, ExitStack(), time.monotonic()
        self._places: dict[str, int] = {}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._stack.enter_context(FileLock(self._folder / ".lock", timeout=0))
            self._file = self._stack.enter_context((self._folder / _FILE).open("a+b"))
            self._read()
        except (OSError, InputError) as error:
            self._stack.close()
            if isinstance(error, InputError):
                raise
            reason = (
                "another sweep is using it"
                if isinstance(error, Timeout)
                else "it is a file"
                if out.is_file()
                else error.strerror
            )
            raise InputError(out, f"cannot write results to this folder ({reason}); choose another") from None

    def _read(self) -> None:
        """A line that was cut short or spoilt only means that its case is run again."""
        self._file.seek(0)
        place, line = 0, b"\n"
        for line in self._file:
            with suppress(ValueError, KeyError, TypeError, OSError, RecursionError):
                entry = json.loads(line)
                if newer := entry["format"] > FORMAT:
                    break
                if "row" in entry and (
                    "span" not in entry or self._grid_file(entry["key"]).stat().st_size == entry["bytes"]
                ):
                    self._places[entry["key"]] = place
            place += len(line)
        else:
            newer = False
        if newer:
            raise InputError(self._folder / _FILE, f"this version of cosim reads format {FORMAT}; upgrade it")
        self._file.write(b"\n" * (not line.endswith(b"\n")))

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
            raise SimulationError(f"cannot write results to {self._folder}: {error.strerror}") from None
        self._places[key] = place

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
                    for name in (_FILE, ".lock"):
                        (self._folder / name).unlink(missing_ok=True)
                    self._folder.rmdir()
                    self._folder.parent.rmdir()
