"""Text files as editors and spreadsheets save them."""

import codecs
from contextlib import suppress
from pathlib import Path

from cosim.errors import InputError

LARGEST = 2**30  # bytes
MARK = "\ufeff"  # of the byte order


def require_size(path: Path, size: int) -> None:
    if size > LARGEST:
        raise InputError(
            path, "this is more than cosim reads at once; keep only the columns and years that you need"
        )


def decoded(data: bytes, path: Path) -> tuple[str, str]:
    """The text, with its byte order mark if it has one, and the name of its encoding."""
    encodings = ["utf-8", "cp1252"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16-le" if data.startswith(codecs.BOM_UTF16_LE) else "utf-16-be"]
    elif b"\0" in data[:2] and len(set(data[:2])) > 1 and len(data) % 2 == 0:  # without its mark
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings:
        with suppress(UnicodeDecodeError):
            if "\0" not in (text := data.decode(encoding)):
                return text, encoding
    raise InputError(path, "this is not a text file; save it as UTF-8 text, and a spreadsheet as CSV")


def read_bytes(path: Path) -> bytes:
    try:
        require_size(path, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def read_utf8(path: Path) -> bytes:
    """The text in UTF-8 with plain line ends, whether it was saved so, as UTF-16 or as Windows-1252."""
    data = read_bytes(path)
    if not data.isascii() or b"\0" in data:
        data = decoded(data, path)[0].removeprefix(MARK).encode()
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
