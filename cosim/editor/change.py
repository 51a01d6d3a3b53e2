"""One change to a view's files, which is undone as one."""

import re
from collections.abc import Callable
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any

from cosim.drawing.layout import DiagramLayout, layout_file, read_position
from cosim.drawing.level import WrittenWire
from cosim.editor.documents import Texts
from cosim.editor.signal_names import Names
from cosim.editor.toml_spans import Key
from cosim.editor.toml_text import TomlText
from cosim.editor.values import dotted, unused, value_at
from cosim.editor.view import View, merged
from cosim.errors import InputError
from cosim.scenario.table import Table

NEW_SIMULATION = {"step": "10 ms", "stop": "10 s"}  # of a new diagram


def replaced(value: Any, within: Key, new: Any) -> Any:
    """A copy with another value at one place. None removes it, and whatever held only that."""
    if not within:
        return new
    value, inner = deepcopy(value), replaced(value[within[0]], within[1:], new)
    if inner is not None:
        value[within[0]] = inner
        return value
    del value[within[0]]
    return value if isinstance(value, list) and value else None


def require_name(name: str) -> str:
    if not re.fullmatch(r"[^\W\d][\w-]{0,63}", name) or name == "inputs":
        advice = 'use up to 64 letters, digits, _ and -, start with a letter, and avoid "inputs"'
        raise InputError("", f'"{name}" cannot be a name; {advice}')
    return name


def clear(toml: TomlText, key: Key) -> None:
    """Removes a value, and an `inputs` or `parameters` table that this leaves empty."""
    toml.remove(key)
    key = key[:-1]
    while {"inputs", "parameters"} & {*key[1:]} and value_at(toml.values, key) == {}:
        toml.remove(key)
        key = key[:-1]


class Change:
    """`view` stays as it was before. `selected` is what the page is to select afterwards."""

    def __init__(self, view: View, request: Table) -> None:
        self.view, self.request, self.selected = view, request, list[str]()
        self.toml = TomlText(view.text, view.file.name)
        self._tomls = {view.file: self.toml}
        self.others: dict[Path, str | None] = {}
        self.signals: Names = {}  # the new names that it gives to the scenario's signals
        self.notices: list[str] = []  # what the user should know of it
        flipped = set(request.items("flipped", str, "the id of a box"))
        for name, at in request.table("positions").plain().items():
            self.layout.pin(name, read_position(at, name), is_flipped=name in flipped)

    @cached_property
    def layout(self) -> DiagramLayout:
        """Read only if the change needs it, so that a broken file of positions hinders no other."""
        file = layout_file(self.view.file)
        return DiagramLayout(self.view.documents.text(file), file.name)

    def toml_of(self, level: View) -> TomlText:
        """The text of another level's file, to be changed in the same step."""
        if level.file not in self._tomls:
            self._tomls[level.file] = TomlText(level.text, level.file.name)
        return self._tomls[level.file]

    def texts(self) -> Texts:
        layout = {layout_file(self.view.file): self.layout.text()} if "layout" in vars(self) else {}
        texts = {file: toml.checked() for file, toml in self._tomls.items()}
        changed = {
            file: text for file, text in texts.items() if text != (self.view.documents.text(file) or "")
        }
        return changed | layout | self.others

    def add_note(self, text: str, offset: list[int] | None = None) -> None:
        taken = (name.rpartition(".")[2] for name in self.layout.notes)
        key = self.view.scoped("notes", unused("note", taken))
        self.layout.notes[dotted(key)] = text
        self.place(key, offset)

    def ids(self) -> list[str]:
        return self.request.items("ids", str, "the id of a box")

    def place(self, key: Key, offset: list[int] | None = None) -> None:
        """Selects something new, and puts it where the request says."""
        self.selected.append(dotted(key))
        if "at" in self.request:
            at = read_position(self.request.get("at"), "at")
            self.layout.positions[dotted(key)] = [a + b for a, b in zip(at, offset or (0, 0), strict=True)]

    def start_simulation(self) -> None:
        if not self.view.boxes and "simulation" not in self.view.values and not self.view.prefix:
            self.toml.set(("simulation",), NEW_SIMULATION)

    def inherited(self, key: Key) -> Any:
        """What another file or site gives, where this one now says nothing."""
        is_alone = "extends" not in self.toml.values and key[0] != "sites"
        return None if is_alone else value_at(merged(self.toml.values, self.view.file)[1], key)

    def rewire(self, links: list[WrittenWire], source: Callable[[WrittenWire], Any]) -> None:
        """Gives each wire another source, or removes it for None."""
        values = {link.key: value_at(self.view.values, link.key) for link in links}
        for link in sorted(links, key=lambda link: link.within, reverse=True):
            if values[link.key] is not None:
                values[link.key] = replaced(values[link.key], link.within, source(link))
        for key, value in values.items():
            if value is not None or len(key) == 2:  # an output of the file stays, and gives nothing
                self.toml.set(key, [] if value is None else value)
                continue
            clear(self.toml, key)
            if self.inherited(key) is not None:
                self.toml.set(key, [])
