"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from cosim.errors import InputError

LARGEST = 2**30  # bytes


def require_size(path: Path, size: int) -> None:
    if size > LARGEST:
        raise InputError(
            path, "this is more than cosim reads at once; keep only the columns and years that you need"
        )


def read_utf8(path: Path) -> bytes:
    """The text in UTF-8 with plain line ends, whether it was saved so, as UTF-16 or as Windows-1252."""
    try:
        require_size(path, path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    try:
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.decode("utf-16").encode()
        elif b"\0" in data[:2] and len(set(data[:2])) > 1 and len(data) % 2 == 0:  # without its mark
            data = data.decode("utf-16-be" if data[0] == 0 else "utf-16-le").encode()
        elif not data.isascii():
            try:
                data = data.decode("utf-8-sig").encode()
            except UnicodeDecodeError:
                data = data.decode("cp1252").encode()
    except UnicodeDecodeError:
        data = b"\0"
    if b"\0" in data:
        raise InputError(path, "this is not a text file; save it as UTF-8 text, and a spreadsheet as CSV")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
