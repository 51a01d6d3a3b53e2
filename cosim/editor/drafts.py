"""Keeps unsaved work in the cache, in case the editor ends.

Each editor has a draft of its own, and holds its lock. One that starts takes over a draft whose editor has
ended, so that two editors on one scenario never write to the same draft."""

import json
import secrets
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from filelock import BaseFileLock, FileLock

from cosim.editor.entries import TypedEntry
from cosim.scenario.table import Origin, Table
from fmus.errors import BuildError
from fmus.packaging.cache import cache_folder
from fmus.packaging.zipping import write_whole

DRAFT_FORMAT = 2  # 1 had no entries


@dataclass(frozen=True)
class Work:
    """`files` has two texts for each: the one on disk that the work started from, and the present one."""

    files: dict[Path, tuple[str | None, str | None]] = field(default_factory=dict)
    entries: list[TypedEntry] = field(default_factory=list)


def _read(path: Path) -> Work | None:
    """None if it is gone, damaged or from a later version. It is then left alone."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] > DRAFT_FORMAT:
            return None
        files = {Path(name): (base, text) for name, (base, text) in stored["files"].items()}
        entries = [
            TypedEntry.read(Table(each, Origin("", Path())), Path(each["file"]) if each["file"] else None)
            for each in stored.get("entries", [])
        ]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    return Work(files, entries)


def _locked(draft: Path) -> BaseFileLock:
    """Raises an OSError if another editor has it."""
    lock = FileLock(draft.with_suffix(".lock"), thread_local=False)
    lock.acquire(timeout=0)
    return lock


class DraftFile:
    """`found` is the newest work that an editor of this scenario left; `others` counts what waits besides."""

    def __init__(self, scenario: Path) -> None:
        self.found, self.others = Work(), 0
        self.problem = ""  # why the present work could not be kept
        self._stem = sha256(bytes(scenario)).hexdigest()[:32]
        self._path: Path | None = None
        self._lock: BaseFileLock | None = None
        with suppress(BuildError, OSError):  # which `keep` reports
            drafts = cache_folder("drafts").glob(f"{self._stem}*.json")
            for path in sorted(drafts, key=_written_at, reverse=True):
                self._take_over(path)

    def keep(self, work: Work) -> None:
        self.problem = ""
        try:
            if work.files or work.entries:
                self._write(work)
            elif self._path:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            self.problem = f"cannot write to the cache ({error.strerror})"
        except BuildError as error:
            self.problem = str(error)  # which also starts with "cannot write"

    def close(self) -> None:
        """Leaves the draft to the next editor."""
        if self._lock and self._path:
            self._lock.release()
            if not self._path.exists():
                with suppress(OSError):
                    Path(self._lock.lock_file).unlink()

    def _take_over(self, path: Path) -> None:
        try:
            lock = _locked(path)
        except OSError:
            return
        work = _read(path)
        if work and not self._path:
            self.found, self._path, self._lock = work, path, lock
            return
        if work:
            self.others += 1
        lock.release()

    def _write(self, work: Work) -> None:
        folder = cache_folder("drafts")  # which makes it again if the cache was deleted
        if not self._path:
            path = folder / f"{self._stem}-{secrets.token_hex(8)}.json"
            self._lock, self._path = _locked(path), path
        stored = {
            "format": DRAFT_FORMAT,
            "files": {str(path): texts for path, texts in work.files.items()},
            "entries": [entry.plain() for entry in work.entries],
        }
        write_whole(self._path, json.dumps(stored).encode())


def _written_at(path: Path) -> float:
    with suppress(FileNotFoundError):  # its editor has just saved
        return path.stat().st_mtime
    return 0
