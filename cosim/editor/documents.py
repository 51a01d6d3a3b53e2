"""The files that are being edited: their text, its history, and what is on disk."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from hashlib import sha256
from os import W_OK, access
from pathlib import Path
from statistics import mode

from cosim.errors import InputError
from cosim.series.text import read_utf8
from fmus.errors import BuildError
from fmus.packaging.cache import cache_folder
from fmus.packaging.zipping import write_whole

DRAFT_FORMAT = 1
_MOST_STEPS = 1000  # of undoing
Texts = Mapping[Path, str | None]  # None for a file that does not exist


@dataclass
class _Document:
    text: str | None
    base: str | None  # what was on disk when this was last in step with it
    on_disk: str | None


def _read(path: Path) -> str | None:
    return read_utf8(path).decode() if path.exists() else None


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


class Documents:
    """Paths are real ones, without links. Unsaved text is also kept in the cache, in case the editor ends."""

    def __init__(self, root: Path) -> None:
        self.root, self._open = root, dict[Path, _Document]()
        self.undoable: list[Texts] = []
        self.redoable: list[Texts] = []
        self.version = 0  # counts the changes
        self._draft: Path | None = None
        with suppress(BuildError):  # which the first check reports
            self._draft = cache_folder("drafts") / f"{sha256(bytes(root)).hexdigest()[:32]}.json"
        self.text(root)
        self.was_restored = self._restore()

    def text(self, path: Path) -> str | None:
        if path not in self._open:
            self._open[path] = _Document(*[_read(path)] * 3)
        return self._open[path].text

    def unsaved(self) -> dict[Path, str | None]:
        return {path: each.text for path, each in self._open.items() if each.text != each.on_disk}

    def conflicts(self) -> list[Path]:
        """Those that have changed both here and on disk."""
        return [path for path, each in self._open.items() if each.base != each.on_disk]

    def change(self, texts: Texts) -> None:
        if changed := {path: text for path, text in texts.items() if text != self.text(path)}:
            self.undoable = [*self.undoable[1 - _MOST_STEPS :], self._swap(changed)]
            self.redoable = []

    def undo(self) -> None:
        if self.undoable:
            self.redoable.append(self._swap(self.undoable.pop()))

    def redo(self) -> None:
        if self.redoable:
            self.undoable.append(self._swap(self.redoable.pop()))

    def refresh(self) -> bool:
        """Takes up changes on disk, as a step that can be undone. Returns whether there were any."""
        taken, found = {}, False
        for path, each in self._open.items():
            try:
                text = _read(path)
            except InputError:  # perhaps half written
                continue
            found, each.on_disk = found or text != each.on_disk, text
            if text is not None and each.text == each.base != text:
                taken[path] = text
            if text is None or each.text in (each.base, text):  # a file that was deleted is unsaved again
                each.base = text
        self.change(taken)
        return found

    def settle(self, *, keep: bool) -> None:
        """Ends the conflicts, for this side or for that on disk."""
        theirs = {path: self._open[path].on_disk for path in self.conflicts()}
        for path, text in theirs.items():
            self._open[path].base = text
        self.change({} if keep else theirs)
        self._keep_draft()

    def save(self) -> None:
        """The scenario comes last, so that it never names a file that is not there yet."""
        self.refresh()
        for path in self.conflicts():
            raise InputError(path.name, "this file has changed on disk; choose which version to keep")
        self.change({self.root: self.text(self.root) or ""})
        unsaved = sorted(self.unsaved().items(), key=lambda each: (each[1] is None, each[0] == self.root))
        try:
            for path, text in unsaved:
                self._write(path, text)
                self._open[path].base = self._open[path].on_disk = text
        except OSError as error:
            raise InputError(
                path, f"cannot be saved ({error.strerror}); the changes are still here"
            ) from None
        finally:
            self._keep_draft()

    def _write(self, path: Path, text: str | None) -> None:
        if text is None:
            path.unlink(missing_ok=True)
            return
        if path.exists() and not access(path, W_OK):
            raise PermissionError(0, "it is read-only")
        permissions = path.stat().st_mode if path.exists() else None
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, _with_line_ends(text, path.read_bytes() if path.exists() else b""))
        if permissions is not None:
            with suppress(OSError):
                path.chmod(permissions)

    def _swap(self, texts: Texts) -> Texts:
        before = {path: self.text(path) for path in texts}
        for path, text in texts.items():
            self._open[path].text = text
        self.version += 1
        self._keep_draft()
        return before

    def _keep_draft(self) -> None:
        files = {str(path): [self._open[path].base, text] for path, text in self.unsaved().items()}
        with suppress(OSError):  # the text is still in memory
            if self._draft and files:
                write_whole(self._draft, json.dumps({"format": DRAFT_FORMAT, "files": files}).encode())
            elif self._draft:
                self._draft.unlink(missing_ok=True)

    def _restore(self) -> bool:
        try:
            draft = json.loads(self._draft.read_bytes()) if self._draft else {}
            files = {Path(name): (base, text) for name, (base, text) in draft["files"].items()}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return False
        if draft.get("format") != DRAFT_FORMAT:
            return False
        self.change({path: text for path, (_, text) in files.items()})
        for path, (base, text) in files.items():
            if self._open[path].on_disk not in (text, None):
                self._open[path].base = base
        self._keep_draft()
        return bool(self.unsaved())
