"""Which files a scenario reads and where they are, and which of its values it passes over."""

import hashlib
import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from cosim.series.text import LARGEST

_DIGESTS: ContextVar[dict[Path, str]] = ContextVar("digests")
_IGNORED: ContextVar[set[Hashable]] = ContextVar("ignored")
_NOTED: ContextVar[tuple[set[Path], ...]] = ContextVar("noted", default=())
# On another machine, this leads from a folder and a name in a scenario to the copy of that file.
LOCATOR: ContextVar[Callable[[Path, str], Path]] = ContextVar("locator")
# The SHA-256 of files, by their absolute names, where the process that sent a case has worked them out.
SENT: ContextVar[Mapping[str, str]] = ContextVar("sent")
# Scenario files as they stand in the editor, by their real paths. They need not exist yet.
UNSAVED: ContextVar[Mapping[Path, str]] = ContextVar("unsaved")


def unsaved(path: Path) -> str | None:
    texts = UNSAVED.get(None)
    return texts.get(Path(os.path.realpath(path))) if texts and "\0" not in str(path) else None


def file_and_class(text: str) -> tuple[str, str]:
    """The two parts of "blocks.py:Lag". Any other text is taken for a file's name alone."""
    if ".py:" not in text:
        return text, ""
    file, _, name = text.rpartition(":")
    return file, name


def locate(folder: Path, name: str) -> Path:
    if locator := LOCATOR.get(None):
        return locator(folder, name)
    return folder / os.path.expanduser(name)  # noqa: PTH111 (pathlib's can raise)


@contextmanager
def digests() -> Iterator[dict[Path, str]]:
    """Collects the SHA-256 of each file that is noted inside."""
    token = _DIGESTS.set({})
    try:
        yield _DIGESTS.get()
    finally:
        _DIGESTS.reset(token)


@contextmanager
def noted() -> Iterator[set[Path]]:
    """Collects the files that are noted inside, even if they were before."""
    token = _NOTED.set((*_NOTED.get(), files := set[Path]()))
    try:
        yield files
    finally:
        _NOTED.reset(token)


@contextmanager
def ignored() -> Iterator[set[Hashable]]:
    """Collects what turns out not to apply: a key by its origin, and a wire by its block and input."""
    token = _IGNORED.set(set())
    try:
        yield _IGNORED.get()
    finally:
        _IGNORED.reset(token)


def ignore(origin: Hashable) -> None:
    _IGNORED.get(set()).add(origin)


def digest_of(path: Path) -> str | None:
    """Notes the file. None if it cannot be read, or if no digests are being collected."""
    return _DIGESTS.get({}).get(note(path))


def note(path: Path) -> Path:
    """A file that cannot be read, or is beyond every reader's limit, is left for its reader to refuse."""
    for files in _NOTED.get():
        files.add(path)
    if (found := _DIGESTS.get(None)) is None or path in found:
        return path
    if (text := unsaved(path)) is not None:
        found[path] = hashlib.sha256(text.encode()).hexdigest()
    elif sent := SENT.get({}).get(str(path)):
        found[path] = sent
    else:
        with suppress(OSError), path.open("rb") as file:
            if path.stat().st_size <= LARGEST:
                found[path] = hashlib.file_digest(file, "sha256").hexdigest()
    return path
