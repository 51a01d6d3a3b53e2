"""Reads and writes the files that are being edited. None stands for a file that does not exist."""

import os
from contextlib import suppress
from difflib import SequenceMatcher
from pathlib import Path
from statistics import mode

from cosim.errors import InputError
from cosim.series.text import read_utf8
from fmus.packaging.zipping import write_whole


def read_text(path: Path) -> str | None:
    try:
        return read_utf8(path).decode() if path.exists() else None
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def write_text(path: Path, text: str | None) -> None:
    """The file keeps its permissions and line ends, and a link stays a link."""
    if text is None:
        path.unlink(missing_ok=True)
        return
    path = path.resolve()
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, text.encode())
        return
    if not os.access(path, os.W_OK):
        raise PermissionError(0, "it is read-only")
    permissions = path.stat().st_mode
    write_whole(path, _with_line_ends(text, path.read_bytes()))
    with suppress(OSError):
        path.chmod(permissions)


def _with_line_ends(text: str, old: bytes) -> bytes:
    """The text in UTF-8. Lines that `old` has too keep their ends, and the others get its commonest."""
    *ended, _ = old.split(b"\n")
    old_lines = [line.removesuffix(b"\r") for line in ended]
    old_ends = [b"\r\n" if line.endswith(b"\r") else b"\n" for line in ended]
    *lines, last = text.encode().split(b"\n")
    ends = [mode(old_ends or [b"\n"])] * len(lines)
    for was_at, is_at, size in SequenceMatcher(None, old_lines, lines).get_matching_blocks():
        ends[is_at : is_at + size] = old_ends[was_at : was_at + size]
    return b"".join(line + end for line, end in zip(lines, ends, strict=True)) + last
