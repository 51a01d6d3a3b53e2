"""Writes zip archives that depend on nothing but their content."""

import io
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path


def zipped(files: Mapping[str, bytes]) -> bytes:
    """Returns an archive of these files, with a fixed order, date and mode."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in sorted(files.items()):
            member = zipfile.ZipInfo(name, (2000, 1, 1, 0, 0, 0))
            member.create_system = 3  # Unix
            member.external_attr = 0o100644 << 16  # a plain file that everyone may read
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def write_whole(path: Path, content: bytes) -> None:
    """Writes a file, which replaces any older one only once all of it is written."""
    partial = path.with_name(f".cosim-{os.getpid()}-{id(content)}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
