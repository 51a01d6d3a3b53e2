"""What the page can ask about files of data: which there are, where one can be used, and what it holds."""

import os
import threading
from collections.abc import Iterator
from datetime import date, datetime
from itertools import islice
from pathlib import Path
from typing import Any

from cosim.editor.editor import Answer, Editor
from cosim.editor.fields import Field
from cosim.editor.file_names import relative
from cosim.editor.folder import files_in
from cosim.editor.forms import SIMULATION, form_of
from cosim.editor.setting import SPAN, reading_of
from cosim.editor.uploads import DATA_SUFFIXES
from cosim.editor.values import shown
from cosim.editor.view import View
from cosim.errors import InputError, SimulationError
from cosim.processes.child import Child
from cosim.processes.pool import Pool
from cosim.processes.starting import Fresh
from cosim.scenario.listing import listed_keys
from cosim.scenario.plain_values import table_at
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import Table

_MOST_FILES = 200
_OWN_FILES = (".layout.json", ".schema.json")
_NO_READING = ("file", "column", "scale", "offset")  # which are chosen otherwise, or change no picture


class DataFiles:
    """A file is read in a process of its own, so that a large or a broken one never stops the editor."""

    def __init__(self, editor: Editor) -> None:
        self._editor, self._folder = editor, editor.documents.root.parent
        self._workers = Pool(lambda: Child(Fresh("cosim.editor.previewing:Previewer")), patience=0)
        self._turn = threading.Lock()

    def close(self) -> None:
        self._workers.close()

    def files(self, request: Table) -> Answer:
        """Returns the files to choose from, this level's fields that take a series, and the run's span."""
        is_timed = request.flag("isTimed", True)
        if is_timed and not self._turn.locked():
            self._workers.prepare()
        with self._editor.watch.views(request.items("trail", str, "the id of a box")) as views:
            view = views[-1]
            return {
                "names": [*islice(self._names(only_data=is_timed), _MOST_FILES)],
                "suffixes": DATA_SUFFIXES,
                "uses": [*_uses(view)] if request.flag("wantsUses", False) else [],
                "isSite": bool(view.site),
                "hasBlocksOnly": bool(view.boxes) and not view.home,
                "reading": [row._asdict() for row in listed_keys(SeriesKeys) if row.name not in _NO_READING],
                "zone": str(table_at(views[0].values, (SIMULATION,)).get("timezone", "")),
                "span": None if view.outer else _span(view),
            }

    def preview(self, request: Table) -> Answer:
        """Returns what a file holds, or the `problem` that keeps it from being read."""
        name = request.text("file")
        with self._editor.watch.views() as [top]:
            self._editor.boundary.trust(top.values, self._folder)
            self._editor.boundary.require(name, self._folder)
        reading = reading_of(request.table("reading").allow(SeriesKeys.declared.keys() - _NO_READING).plain())
        given = {key: str(value) if isinstance(value, date) else value for key, value in reading.items()}
        arguments = (
            str(self._folder / name),
            request.items("columns", str, "a heading"),
            request.text("zone", ""),
            {key: value for key, value in given.items() if value is not None},
        )
        with self._turn:
            worker = self._workers.take()
            try:
                found: Answer = worker.call("preview", *arguments)
            except (InputError, SimulationError) as error:
                found = {"problem": str(error)}
            finally:
                self._workers.give_back(worker)
        if "problem" in found:
            found["problem"] = found["problem"].replace(f"{self._folder}{os.sep}", "")
        return found

    def _names(self, *, only_data: bool) -> Iterator[str]:
        """Yields the files in the scenario's folder, apart from results and the editor's own."""
        for path in files_in(self._folder):
            name = relative(path, self._folder)
            is_wanted = path.suffix.lower() in DATA_SUFFIXES or not only_data
            is_own = path.name.startswith(".") or name.endswith(_OWN_FILES)
            if is_wanted and not is_own and path.is_file() and not _is_result(path, self._folder):
                yield name


def _is_result(path: Path, folder: Path) -> bool:
    return path.parent != folder and path.with_name("summary.json").exists()


def _span(view: View) -> dict[str, str]:
    """Returns those of the run's start, stop and step that this file gives."""
    given = table_at(view.own.values, (SIMULATION,))
    return {
        name: given[name].isoformat(" ") if isinstance(given[name], datetime) else shown(given[name])
        for name in SPAN
        if name in given
    }


def _uses(view: View) -> Iterator[dict[str, Any]]:
    """Yields each field of this level's boxes that takes a file of series."""
    for box in view.boxes.values():
        for field in _with_files(form_of(box.id, view, {})["fields"]):
            label = " ".join(map(str, (box.name, *field["file"]["key"][len(box.key) :])))
            yield {"label": label, "owner": box.id, "field": field}


def _with_files(fields: list[Field]) -> Iterator[Field]:
    for field in fields:
        if field.get("file", {}).get("isTimed"):
            yield field
        yield from _with_files(field.get("fields", []))
