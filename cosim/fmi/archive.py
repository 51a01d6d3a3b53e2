"""Opens the zip archives that FMUs and SSP files are, within limits."""

import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim.fmi.xml import LARGEST_XML, FormatError
from fmus.packaging.cache import is_full_disk

LARGEST_ARCHIVE = 2 * 2**30  # bytes, unpacked
MOST_MEMBERS = 50_000


class Archive:
    """A zip file. Creating one checks every member's name and size; nothing is written until `extract`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as archive:
            members = archive.infolist()
        if len(members) > MOST_MEMBERS:
            raise FormatError(f"the archive holds more than the limit of {MOST_MEMBERS:,} files")
        # zipfile never reads past the stated size, so a false one cannot get round this.
        if sum(member.file_size for member in members) > LARGEST_ARCHIVE:
            raise FormatError(f"unpacked, the archive is larger than the limit of {LARGEST_ARCHIVE >> 30} GB")
        self.members: dict[str, zipfile.ZipInfo] = {}
        for member in members:
            name = member.filename.replace("\\", "/")  # as some Windows tools write it
            parts = [part for part in name.split("/") if part not in ("", ".")]
            if name.startswith("/") or ".." in parts or any(part[1:2] == ":" for part in parts):
                raise FormatError(f'the archive is refused because "{name}" lies outside its folder')
            if parts and not name.endswith("/"):
                self.members["/".join(parts)] = member

    @contextmanager
    def _open(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
            raise FormatError(f"this is not a readable zip archive ({error}); export it again") from None
        except OSError as error:
            if is_full_disk(error):
                raise  # for the folder's owner to name
            raise FormatError(f"the archive cannot be unpacked: {error.strerror}") from None

    def read_xml(self, name: str) -> bytes:
        """Returns a member's bytes, or raises FormatError if it is missing or too large to be parsed."""
        if name not in self.members:
            raise FormatError(f"the archive has no {name} at its top level")
        if self.members[name].file_size > LARGEST_XML:
            raise FormatError(f"{name} is larger than the limit of {LARGEST_XML >> 20} MB")
        with self._open() as archive:
            return archive.read(self.members[name])

    def extract(self, folder: Path) -> None:
        """Writes all members into a folder. Links become plain files, so nothing is written through one."""
        with self._open() as archive:
            for name, member in self.members.items():
                target = folder / name
                target.parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as source, target.open("wb") as file:
                    shutil.copyfileobj(source, file)
                if member.external_attr >> 16 & 0o100:  # its owner may execute it
                    target.chmod(0o755)
