"""Keeps what was worked out from a file, for as long as the file stays the same."""

import hashlib
from collections.abc import Callable
from pathlib import Path

from cosim.errors import InputError
from cosim.series.text import require_size
from fmus.packaging.cache import Entry, cached_values
from fmus.packaging.identity import made_with

_READERS = (
    *("charset-normalizer", "lxml", "numpy", "pandas", "pint", "pvlib"),
    *("pyarrow", "python-calamine", "scipy", "tzdata"),
)


def _content(path: Path) -> str:
    try:
        require_size(path, path.stat().st_size)
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def kept_reading(kind: str, path: Path, keys: object, read: Callable[[], Entry]) -> Entry:
    """The text of `keys` must show all else that `read` depends on."""
    content = _content(path)
    key = made_with(*_READERS), content, repr([path, keys])
    # A logger may be writing the file meanwhile.
    return cached_values(kind, key, read, is_valid=lambda: _content(path) == content)
