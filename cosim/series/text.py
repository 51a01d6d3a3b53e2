"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from charset_normalizer import from_bytes

from cosim.errors import InputError
from fmus.errors import ParameterError, quoted

LARGEST = 2**30  # bytes
SPACES = "\u00a0\u2002\u2003\u2007\u2008\u2009\u200a\u202f\u3000"  # other than the plain one
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
# A table has too few letters to tell one code page from another, and a wrong one can turn £ into Ł.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_NO_TEXT = "this is not a text file; save it as UTF-8 text, and a spreadsheet as CSV"


def require_size(path: Path, size: int) -> None:
    """Raises InputError if a file's `size`, in bytes, is more than is read at once."""
    if size > LARGEST:
        raise InputError(
            path, "this is more than cosim reads at once; keep only the columns and years that you need"
        )


def read_bytes(path: Path) -> bytes:
    """Returns a file's content. Raises InputError if it is too large or cannot be read."""
    try:
        require_size(path, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def read_text(path: Path, encoding: str | None = None) -> tuple[bytes, str | None]:
    """Returns a file's text in UTF-8 with plain line ends, and the encoding assumed if that is another.

    Raises ParameterError if the file is not in the `encoding` that is given.
    """
    if encoding is None:
        data, assumed = _guessed(path)
    else:
        data, assumed = _decoded(path, encoding), None
    if b"\0" in data:
        raise InputError(path, _NO_TEXT)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removeprefix(codecs.BOM_UTF8), assumed


def _guessed(path: Path) -> tuple[bytes, str | None]:
    # Tables and scenarios are not prose: they may be full of symbols, and are in no language.
    matches = from_bytes(
        read_bytes(path),
        cp_isolation=_ENCODINGS,
        threshold=2,
        language_threshold=2,
        preemptive_behaviour=False,
    )
    # Text in another encoding is hardly ever valid UTF-8, but the library does not rank it by that.
    match = min(matches, key=lambda match: match.encoding != "utf_8", default=None)
    if match is None:
        raise InputError(path, _NO_TEXT)
    if match.encoding in ("ascii", "utf_8"):
        return bytes(match.raw), None
    return match.output(), match.encoding.replace("_", "-")


def _decoded(path: Path, encoding: str) -> bytes:
    data = read_bytes(path)
    try:
        return data.decode(encoding).encode()
    except UnicodeError:
        problem = f"{path.name} is not in {quoted(encoding)}; name the encoding that it was saved in"
        raise ParameterError("encoding", problem) from None
    except (LookupError, ValueError):
        problem = f'{quoted(encoding)} is not an encoding; write it like "cp1250" or "utf-8"'
        raise ParameterError("encoding", problem) from None


def read_utf8(path: Path) -> bytes:
    """Returns a file's text in UTF-8 with plain line ends, even if it is in UTF-16 or Windows-1252."""
    return read_text(path)[0]


def encoding_advice(assumed: str | None) -> str:
    """Returns the end of a message about a missing heading, which a wrong guess may have garbled."""
    if assumed is None:
        return ""
    return (
        f"; the file was read as {assumed}: if its letters look wrong, name the encoding that it was saved "
        'in, such as encoding = "cp1250" (central Europe) or "utf-8"'
    )


def single_spaced(text: str) -> str:
    """Returns text with one plain space for each run of spaces of any kind. Tabs and line ends stay."""
    if not text.isascii():
        for space in SPACES:
            text = text.replace(space, " ")
        for mark in _INVISIBLE:
            text = text.replace(mark, "")
    while "  " in text:
        text = text.replace("  ", " ")
    return text
