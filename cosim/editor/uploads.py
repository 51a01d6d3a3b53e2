"""Copies an FMU or a file of data that the page sends into the scenario's folder."""

import filecmp
import re
import zipfile
from io import BufferedIOBase
from itertools import chain, count
from pathlib import Path

from cosim.editor.boundary import Forbidden
from cosim.errors import InputError
from cosim.fmi.description import FILE
from fmus.errors import quoted
from fmus.packaging.cache import temporary_folder

LARGEST_UPLOAD = 2**30  # bytes
DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".parquet", ".json", ".xml", ".epw", ".tm2")
_FMU = ".fmu"


def receive_file(stream: BufferedIOBase, length: int, name: str, folder: Path) -> str:
    """Returns the name that it has in the folder. No file is ever replaced."""
    suffix = Path(name).suffix.lower()
    if not re.fullmatch(r"[^./\\:\0-\x1f][^/\\:\0-\x1f]{0,200}", name) or suffix not in (
        _FMU,
        *DATA_SUFFIXES,
    ):
        _skip(stream, length)
        kinds = ", ".join(DATA_SUFFIXES)
        raise Forbidden("", f"{quoted(name)} is not the plain name of an .fmu file, or of data ({kinds})")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with temporary_folder(folder, ".writing-") as scratch:
            with (draft := scratch / "upload").open("wb") as file:
                while length and (part := stream.read(min(length, 2**20))):
                    length -= file.write(part)
            if suffix == _FMU:
                return _keep_fmu(draft, folder / name, is_whole=not length)
            if length:
                raise InputError(name, "only a part of this file arrived; choose it again")
            return _keep_data(draft, folder / name)
    except OSError as error:
        raise InputError(name, f"cannot be copied to {folder}: {error.strerror}") from None


def _skip(stream: BufferedIOBase, length: int) -> None:
    """Reads what is refused, as a browser shows no answer while it is still sending."""
    while length and (part := stream.read(min(length, 2**20))):
        length -= len(part)


def _took_place(draft: Path, target: Path) -> bool:
    """Moves a draft to a name that is free. Returns whether the file of that name now has its content."""
    try:
        target.touch(exist_ok=False)  # which claims the name, and follows no link
    except FileExistsError:
        return target.is_file() and not target.is_symlink() and filecmp.cmp(draft, target, shallow=False)
    draft.replace(target)
    return True


def _keep_data(draft: Path, target: Path) -> str:
    """Numbers the name if another file has it, as a meter's exports are often all called the same."""
    numbered = (target.with_stem(f"{target.stem}-{number}") for number in count(2))
    return next(each.name for each in chain([target], numbered) if _took_place(draft, each))


def _keep_fmu(draft: Path, target: Path, *, is_whole: bool) -> str:
    if not is_whole or not _is_fmu(draft):
        raise InputError(target.name, f"this is no FMU, as it is no whole zip archive with a {FILE}")
    if not _took_place(draft, target):
        raise InputError(
            target.name, "the scenario's folder has another file of this name; rename one of them"
        )
    return target.name


def _is_fmu(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith(FILE) for name in archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False
