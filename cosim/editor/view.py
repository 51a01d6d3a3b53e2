"""One level of a scenario as it is being edited, with the text of its file and the files that it extends."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.drawing.level import (
    SITE,
    Box,
    Level,
    completed_values,
)
from cosim.editor.documents import Documents
from cosim.editor.toml_spans import Key
from cosim.editor.toml_text import TomlText
from cosim.editor.values import value_at
from cosim.energy.drawing import SitesDrawing, home_of
from cosim.errors import InputError
from cosim.scenario import provenance
from cosim.scenario.context import Context
from cosim.scenario.files import resolve
from cosim.scenario.table import Origin, Table
from cosim.simulation.loading import workspace

_EXTENSIONS = (SitesDrawing(),)


def merged(own: dict[str, Any], file: Path) -> tuple[Table, dict[str, Any], list[Path]]:
    """With what it extends and what its sites are like, as far as those can be read; and the files read."""
    table = Table(own, Origin(str(file), file.parent))
    files: dict[Path, str] = {}
    with provenance.recording(files), suppress(InputError):
        if "extends" in own:
            with workspace() as scratch:
                table = resolve(table, Context(scratch), (file,))
    return table, completed_values(table, _EXTENSIONS), list(files)


class View(Level):
    """`prefix` is what the names of its blocks start with in a run. In a subsystem, `outer` is the level
    around it and its box there."""

    def __init__(
        self,
        documents: Documents,
        file: Path,
        prefix: str = "",
        site: Key = (),
        outer: "tuple[View, Box] | None" = None,
    ) -> None:
        self.documents, self.file, self.outer = documents, file, outer
        self.overridden_keys: set[Key] = set()
        self.text = ""
        self.fault: InputError | None = None
        try:
            self.text = documents.text(file) or ""
            self.own = TomlText(self.text, file.name)
            self._table, values, self.bases = merged(self.own.values, file)
        except InputError as error:
            self.fault, self.own = error, TomlText("")
            self._table, values, self.bases = merged({}, file)
        super().__init__(values, prefix, site, _EXTENSIONS)
        self.home = home_of(self)

    def follow(self, trail: Sequence[str]) -> list["View"]:
        """This view, and those that opening these boxes in turn leads to, as far as they exist."""
        box = self.boxes.get(trail[0]) if trail else None
        if box is None:
            return [self]
        prefix = f"{self.prefix}{box.name}/"
        if box.kind == SITE:
            return [self, View(self.documents, self.file, prefix, box.key, self.outer)]
        if file := self.file_of(box):
            return [self, *View(self.documents, file, prefix, outer=(self, box)).follow(trail[1:])]
        return [self]

    def overridden(self, values: dict[str, Any], keys: set[Key]) -> "View":
        """The same level with other values, which differ from the file's at these keys."""
        view = View(self.documents, self.file, self.prefix, self.site, self.outer)
        view.values, view.overridden_keys = values, keys
        return view

    def file_of(self, box: Box) -> Path | None:
        """That of a subsystem, if it can be edited."""
        if box.type != "subsystem":
            return None
        with suppress(InputError):
            table = self._table
            for name in box.key:
                table = table.table(str(name))
            return path.resolve() if (path := table.path("path")).suffix.lower() == ".toml" else None
        return None

    def subsystem(self, box: Box) -> "View | None":
        return self.follow([box.id])[-1] if self.file_of(box) else None

    def box(self, name: str) -> Box:
        if name not in self.boxes:
            raise InputError("", f'"{name}" is no longer in the diagram')
        return self.boxes[name]

    def is_inherited(self, key: Key) -> bool:
        return value_at(self.own.values, key) is None and value_at(self.values, key) is not None
