"""Copies an FMU that the page sends into the scenario's folder."""

import filecmp
import re
import zipfile
from io import BufferedIOBase
from pathlib import Path

from cosim.editor.boundary import Forbidden
from cosim.errors import InputError
from cosim.fmi.description import FILE
from fmus.errors import quoted
from fmus.packaging.cache import temporary_folder

LARGEST_FMU = 2**30  # bytes


def receive_fmu(stream: BufferedIOBase, length: int, name: str, folder: Path) -> str:
    """Returns its name. No file is ever replaced."""
    if not re.fullmatch(r"[^./\\:\0-\x1f][^/\\:\0-\x1f]{0,200}\.fmu", name, re.IGNORECASE):
        raise Forbidden("", f"{quoted(name)} is not the plain name of an .fmu file; choose one that is")
    target = folder / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with temporary_folder(folder, ".writing-") as scratch:
            with (draft := scratch / "upload").open("wb") as file:
                while length and (part := stream.read(min(length, 2**20))):
                    length -= file.write(part)
            if length or not _is_fmu(draft):
                raise InputError(name, f"this is no FMU, as it is no whole zip archive with a {FILE}")
            if not target.exists() and not target.is_symlink():
                draft.replace(target)
            elif not filecmp.cmp(draft, target, shallow=False):
                raise InputError(
                    name, "the scenario's folder has another file of this name; rename one of them"
                )
    except OSError as error:
        raise InputError(name, f"cannot be copied to {folder}: {error.strerror}") from None
    return name


def _is_fmu(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith(FILE) for name in archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False
