"""Where a scenario's files come from, and a record of which of them it read and which values it passed over.

Any table can name a file, at any depth of any maker. So the source and the records are not arguments: they
hold for everything that is read inside `reading_from` and `recording`.
"""

import hashlib
import os
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from cosim.series.text import LARGEST


class FileSource:
    """The files of this machine's disk. Subclasses put others in their place."""

    def locate(self, folder: Path, name: str) -> Path:
        """The file that a scenario in `folder` means by this name."""
        return folder / os.path.expanduser(name)  # noqa: PTH111 (pathlib's can raise)

    def unsaved(self, path: Path) -> str | None:
        """The text that is to be read in place of the file's, if there is any."""
        return None

    def digest(self, path: Path) -> str | None:
        """The file's SHA-256. None if it cannot be read or is too large, which its reader will refuse."""
        with suppress(OSError), path.open("rb") as file:
            if path.stat().st_size <= LARGEST:
                return hashlib.file_digest(file, "sha256").hexdigest()
        return None


class UnsavedFiles(FileSource):
    """Scenario files as they stand in the editor, by their real paths. They need not exist yet."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._texts = texts

    def unsaved(self, path: Path) -> str | None:
        if "\0" in str(path):
            return None
        return self._texts.get(os.path.realpath(path))

    def digest(self, path: Path) -> str | None:
        text = self.unsaved(path)
        if text is None:
            return super().digest(path)
        return hashlib.sha256(text.encode()).hexdigest()


@dataclass
class ReadingRecord:
    """What was read while it was kept."""

    digests: dict[Path, str] | None  # the SHA-256 of each file, if those are wanted
    files: set[Path] = field(default_factory=set)
    # What turned out not to apply: a key by its origin, and a wire by its block and input.
    ignored: set[Hashable] = field(default_factory=set)


_DISK = FileSource()
_SOURCE: ContextVar[FileSource] = ContextVar("source", default=_DISK)
_RECORDS: ContextVar[tuple[ReadingRecord, ...]] = ContextVar("records", default=())  # the innermost first


@contextmanager
def reading_from(source: FileSource) -> Iterator[None]:
    """Inside, scenarios get their files from this source."""
    token = _SOURCE.set(source)
    try:
        yield
    finally:
        _SOURCE.reset(token)


@contextmanager
def recording(digests: dict[Path, str] | None = None) -> Iterator[ReadingRecord]:
    """Keeps a record of what is read inside, and puts the SHA-256 of each file into `digests`.

    Records nest. A file goes into all of them; its digest, and what is ignored, only into the innermost."""
    record = ReadingRecord(digests)
    token = _RECORDS.set((record, *_RECORDS.get()))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


def locate(folder: Path, name: str) -> Path:
    """The file that a scenario in `folder` means by this name."""
    return _SOURCE.get().locate(folder, name)


def unsaved(path: Path) -> str | None:
    """The text of a scenario file in the editor, where that differs from the disk's."""
    return _SOURCE.get().unsaved(path)


def file_and_class(text: str) -> tuple[str, str]:
    """The two parts of "blocks.py:Lag". Any other text is taken for a file's name alone."""
    if ".py:" not in text:
        return text, ""
    file, _, name = text.rpartition(":")
    return file, name


def ignore(origin: Hashable) -> None:
    """Records that a key or a wire turned out not to apply."""
    records = _RECORDS.get()
    if records:
        records[0].ignored.add(origin)


def note(path: Path) -> str | None:
    """Records that the file is read. Returns its SHA-256, if it has one and a record wants it."""
    records = _RECORDS.get()
    for record in records:
        record.files.add(path)
    digests = next((record.digests for record in records if record.digests is not None), None)
    if digests is None:
        return None
    if path not in digests:
        digest = _SOURCE.get().digest(path)
        if digest is not None:
            digests[path] = digest
    return digests.get(path)
