"""The files in the scenario's folder."""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from cosim.editor.documents import Documents
from cosim.errors import InputError
from cosim.series.text import read_utf8

_MOST_FILES, _MOST_FOLDERS, _LONGEST_SOURCE = 2000, 200, 10**6


def files_in(folder: Path) -> Iterator[Path]:
    """Yields the first files at any depth, apart from links, hidden folders and Python's environments."""
    return islice(_walk(folder), _MOST_FILES)


def _walk(folder: Path) -> Iterator[Path]:
    for parent, folders, names in islice(os.walk(folder), _MOST_FOLDERS):
        is_environment = "pyvenv.cfg" in names
        folders[:] = sorted(name for name in folders if name[0] not in "._" and not is_environment)
        yield from (Path(parent, name) for name in sorted(names) if not Path(parent, name).is_symlink())


def text_of(path: Path, documents: Documents) -> str:
    """Returns a file's text with any unsaved changes, or nothing if it is large or cannot be read."""
    if documents.is_open(path):
        return documents.text(path) or ""
    with suppress(OSError, InputError):
        if path.is_file() and path.stat().st_size <= _LONGEST_SOURCE:
            return read_utf8(path).decode()
    return ""
