"""The files that are being edited: their text, its history, and what is on disk."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from cosim.editor.disk import read_text, write_text
from cosim.editor.drafts import DraftFile, Work
from cosim.editor.entries import TypedEntry
from cosim.editor.merging import Clash, with_both
from cosim.editor.signal_names import Names, inverse
from cosim.errors import InputError

_MOST_STEPS = 1000  # of undoing
Texts = Mapping[Path, str | None]  # None for a file that does not exist


@dataclass
class _Document:
    text: str | None
    base: str | None  # what was on disk when this was last in step with it
    on_disk: str | None


@dataclass(frozen=True)
class _Step:
    """One change by the user. A change on disk is no step, so undoing never takes it back."""

    before: Texts
    after: Texts
    discarded: Sequence[TypedEntry] = ()
    bases: Texts = field(default_factory=dict)  # of the conflicts that it settled, which undoing reopens
    signals: Names = field(default_factory=dict)  # those that it renamed


class Documents:
    """Paths are real ones, without links. `entries` has, by its place, what is typed but not taken yet."""

    def __init__(self, root: Path) -> None:
        self.root, self._open = root, dict[Path, _Document]()
        self.entries: dict[Hashable, TypedEntry] = {}
        self.undoable: list[_Step] = []
        self.redoable: list[_Step] = []
        self.renames: list[Names] = []  # of signals so far, by any step or its undoing, for plots to follow
        self.version = 0  # counts the changes
        self.text(root)
        self.draft = DraftFile(root)
        self._restore(self.draft.found)
        self.was_restored = bool(self.unsaved() or self.entries)

    def close(self) -> None:
        self.draft.close()

    def text(self, path: Path) -> str | None:
        if path not in self._open:
            text = read_text(path)
            self._open[path] = _Document(text, text, text)
        return self._open[path].text

    def is_open(self, path: Path) -> bool:
        return path in self._open

    def unsaved(self) -> dict[Path, str | None]:
        return {path: each.text for path, each in self._open.items() if each.text != each.on_disk}

    def conflicts(self) -> list[Path]:
        """Those that have changed both here and on disk."""
        return [path for path, each in self._open.items() if each.base != each.on_disk]

    # What is being typed

    def hold(self, entry: TypedEntry) -> None:
        self.entries[entry.place] = entry
        self.keep_draft()

    def release(self, entry: TypedEntry) -> None:
        """Forgets the entry at this one's place."""
        self.entries.pop(entry.place, None)
        self.keep_draft()

    def discard(self, entry: TypedEntry) -> None:
        """Undoing brings back a file's text or several lines, which are too much to type again."""
        if entry.file or "\n" in entry.text:
            self._take(_Step({}, {}, [entry]))
        else:
            self.release(entry)

    def require_no_entries(self, action: str) -> None:
        """`action` is what cannot be done, as "saved"."""
        if self.entries:
            raise InputError("", f"Nothing was {action}. First mend or discard what you typed.")

    # History

    def change(self, texts: Texts, signals: Names | None = None) -> None:
        """`signals` are the new names that this step gives to signals."""
        after = {path: text for path, text in texts.items() if text != self.text(path)}
        if after:
            self._take(_Step({path: self.text(path) for path in after}, after, signals=signals or {}))
            self._note_renames(signals or {})

    def undo(self) -> None:
        if not self.undoable:
            return
        step = self.undoable[-1]
        if any(entry.place in self.entries for entry in step.discarded):
            raise InputError("", "Undo would replace what you have typed since. First mend or discard that.")
        self._patch(step.after, step.before, "undone")
        self.entries |= {entry.place: entry for entry in step.discarded}
        for path, base in step.bases.items():
            self._open[path].base = base
        self._note_renames(inverse(step.signals))
        self.redoable.append(self.undoable.pop())
        self.keep_draft()

    def redo(self) -> None:
        if not self.redoable:
            return
        step = self.redoable[-1]
        self._patch(step.before, step.after, "redone")
        self.entries = {place: entry for place, entry in self.entries.items() if entry not in step.discarded}
        self._note_renames(step.signals)
        self.undoable.append(self.redoable.pop())
        self.keep_draft()

    def _note_renames(self, signals: Names) -> None:
        if signals:
            self.renames.append(signals)

    # The disk

    def refresh(self) -> bool:
        """Takes up changes on disk in the files that have none here. Returns whether there was any news."""
        has_news = False
        for path, each in self._open.items():
            try:
                on_disk = read_text(path)
            except InputError:  # perhaps half written
                continue
            before, each.on_disk = replace(each), on_disk
            if on_disk in (None, each.text):  # a file that was deleted is unsaved again
                each.base = on_disk
            elif each.text == each.base and path not in self.entries:
                each.text = each.base = on_disk
                self.version += 1
            has_news |= each != before
        if has_news:
            self.keep_draft()
        return has_news

    def settle(self, *, keep: bool) -> None:
        """Ends the conflicts, for this side or for that on disk."""
        documents = {path: self._open[path] for path in self.conflicts()}
        loading = _Step(
            before={path: each.text for path, each in documents.items()},
            after={path: each.on_disk for path, each in documents.items()},
            discarded=[self.entries[path] for path in documents if path in self.entries],
            bases={path: each.base for path, each in documents.items()},
        )
        for each in documents.values():
            each.base = each.on_disk
        if documents and not keep:
            self._take(loading)
        self.keep_draft()

    def save(self) -> None:
        """The scenario comes last, so that it never names a file that is not there yet."""
        self.require_no_entries("saved")
        self.refresh()
        self.change({self.root: self.text(self.root) or ""})
        unsaved = sorted(self.unsaved().items(), key=lambda each: (each[1] is None, each[0] == self.root))
        for path in {self.root, *self.unsaved()}:
            if read_text(path) != self._open[path].base:  # which also refuses what can no longer be read
                raise InputError(path.name, "this file has changed on disk; choose which version to keep")
        try:
            for path, text in unsaved:
                write_text(path, text)
                self._open[path].base = self._open[path].on_disk = text
        except OSError as error:
            raise InputError(
                path, f"cannot be saved ({error.strerror}); the changes are still here"
            ) from None
        finally:
            self.keep_draft()

    def _take(self, step: _Step) -> None:
        self._patch(step.before, step.after, "done")
        for entry in step.discarded:
            self.entries.pop(entry.place, None)
        self.undoable, self.redoable = [*self.undoable[1 - _MOST_STEPS :], step], []
        self.keep_draft()

    def _patch(self, old: Texts, new: Texts, action: str) -> None:
        """Makes the change from `old` to `new`, and keeps whatever has come from the disk since."""
        texts = {}
        for path in new:
            try:
                texts[path] = with_both(old[path], new[path], self.text(path))
            except Clash:
                problem = f"this step cannot be {action}, as another program has changed the same lines since"
                raise InputError(path.name, problem) from None
        for path, text in texts.items():
            self._open[path].text = text
        self.version += 1

    def keep_draft(self) -> None:
        """Writes the unsaved work to the cache. `draft.problem` says if that failed."""
        kept = {path: each for path, each in self._open.items() if path in self.entries}
        kept |= {path: self._open[path] for path in self.unsaved()}
        files = {path: (each.base, each.text) for path, each in kept.items()}
        self.draft.keep(Work(files, [*self.entries.values()]))

    def _restore(self, work: Work) -> None:
        """The draft is written again only once all of it is back."""
        before = {path: self.text(path) for path in work.files}
        self.entries = {entry.place: entry for entry in work.entries}
        for path, (base, text) in work.files.items():
            self._open[path].text = text
            if before[path] not in (text, None):
                self._open[path].base = base
        if self.unsaved():
            self.undoable = [_Step(before, {path: self.text(path) for path in before})]
        self.keep_draft()
