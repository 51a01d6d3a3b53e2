"""Carries a renaming through the file that is edited, and through the files in the folder that use it."""

from collections.abc import Collection, Iterator
from pathlib import Path

from cosim.drawing.level import BLOCK, SITE, Box
from cosim.editor.change import Change
from cosim.editor.checks import follow_in_checks
from cosim.editor.folder import files_in, text_of
from cosim.editor.following import Follower, members_of
from cosim.editor.renaming import Renaming
from cosim.editor.rewriting import rewrite
from cosim.editor.signal_names import renamed
from cosim.editor.toml_spans import Key
from cosim.editor.values import table_at, value_at
from cosim.editor.view import View
from cosim.errors import InputError

_MOST_LISTED = 6  # files in a notice


def follow(edit: Change, renaming: Renaming, *, skipped: Collection[Key] = (), must: bool = True) -> None:
    """Gives everything the new names, apart from the `skipped` keys of the view's own file.

    What cannot follow is refused. Without `must`, a file outside the open scenario is left with a notice."""
    files = Dependents(edit.view, renaming)
    for level in files.levels():
        try:
            _follow_in(level, edit, files, skipped if level.file == edit.view.file else ())
        except InputError as error:
            if must or level.file in files.opened:
                raise InputError(error.place, f"{error.problem}; change that first") from None
            edit.notices.append(f"{error}. That file is left as it was, so mend it by hand.")
    others = [path.name for path in edit.texts() if path != edit.view.file and path.suffix != ".json"]
    if others:
        listing = ", ".join(others[:_MOST_LISTED]) + (" and more" if others[_MOST_LISTED:] else "")
        edit.notices.insert(0, f"This also changes {listing}.")
    signals = files.renaming_of(files.root.file).signals
    edit.signals = {old: new for old, new in signals.items() if new}


def _follow_in(level: View, edit: Change, files: "Dependents", skipped: Collection[Key]) -> None:
    if level.fault:
        edit.notices.append(f"{level.file.name} cannot be read, so any names in it are left as they were.")
        return
    if "checks" in level.values:
        follow_in_checks(level, edit, files.follower_of)
        return
    follower = files.follower_of(level.file)
    if not follower.renaming:
        return
    keys = follower.renaming.keys
    for old, new in keys.items():
        if not new or new == old or renamed(new, keys) != new or level.file == edit.view.file:
            continue
        if value_at(level.own.values, tuple(new.split("."))) is not None:
            raise InputError(f"{level.file.name}: {new}", "this name is taken here")
    rewrite(edit.toml_of(level), follower.setting, level.file.name, skipped)
    edit.notices += _lost_ports(level, files)


def _lost_ports(level: View, files: "Dependents") -> Iterator[str]:
    """A site finds the ports of a subsystem by their names, so no key may be there to follow a new one."""
    for site, box in boxes_in(level):
        file = site.file_of(box)
        if box.kind != BLOCK and file:
            ports = (
                each for each in files.renaming_of(file).keys if each.startswith(("inputs.", "outputs."))
            )
            if any(ports):
                yield f"{level.file.name}: {box.id} is wired by its ports' names; check its wires."


def boxes_in(view: View) -> Iterator[tuple[View, Box]]:
    """Yields the boxes of a file and those in its sites, each with its level."""
    for box in view.boxes.values():
        if box.kind == SITE:
            yield from boxes_in(view.follow([box.id])[-1])
        else:
            yield view, box


class Dependents:
    """What a renaming in a view's file means in each of the other files."""

    def __init__(self, view: View, renaming: Renaming) -> None:
        self._view, self._renaming, self._documents = view, renaming, view.documents
        self._levels: dict[Path, View] = {}
        self._renamings: dict[Path, Renaming] = {}
        self.root = self._level(view.documents.root)
        self.opened = [self.root.file]  # with the files that it extends or uses
        for file in self.opened:  # which grows
            level = self._level(file)
            bases = (base.resolve() for base in level.bases if base.suffix == ".toml")
            used = dict.fromkeys([*bases, *(site.file_of(box) for site, box in boxes_in(level))])
            self.opened += [each for each in used if each and each not in self.opened]

    def levels(self) -> list[View]:
        """Returns the view's file, and those that lead to it directly or through others."""
        folder = self._documents.root.parent
        paths = {*files_in(folder), *self._documents.unsaved()}
        paths |= {*self.opened}
        texts = {path: text_of(path, self._documents) for path in sorted(paths) if path.suffix == ".toml"}
        texts[self.root.file] = self.root.text
        found = [self._view.file]
        for file in found:  # which grows
            found += [path for path, text in texts.items() if file.name in text and path not in found]
        return [*map(self._level, found)]

    def follower_of(self, file: Path) -> Follower:
        """Returns the follower for the keys of a scenario, wherever those are written."""
        if file.suffix != ".toml" and file not in (self._view.file, self.root.file):
            return Follower(Renaming(), {})
        return Follower(self.renaming_of(file), self._level(file).values)

    def renaming_of(self, file: Path) -> Renaming:
        """Returns what changes in a file's names, by its own, those that it extends and its subsystems."""
        if file not in self._renamings:
            self._renamings[file] = Renaming()  # for files that include one another
            self._renamings[file] = self._derived(self._level(file))
        return self._renamings[file]

    def _derived(self, level: View) -> Renaming:
        is_heir = self._view.file in (level.file, *(base.resolve() for base in level.bases))
        renaming = self._renaming if is_heir else Renaming()
        for site, box in boxes_in(level):
            if file := site.file_of(box):
                renaming |= self.renaming_of(file).outside(
                    ".".join(map(str, box.key)), site.prefix + box.name
                )
        for name in table_at(level.values, ("blocks",)):
            if members := members_of(table_at(level.values, ("blocks", name))):
                renaming |= renaming.of_model(name, members)
        return renaming

    def _level(self, file: Path) -> View:
        if file not in self._levels:
            self._levels[file] = View(self._documents, file)
        return self._levels[file]
