"""What the page is shown, and what it can ask for. All state is here, so that a reload loses nothing."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cosim.editor.boundary import Boundary
from cosim.editor.documents import Documents, Texts
from cosim.editor.edit import Edit
from cosim.editor.forms import form_of
from cosim.editor.layout import DiagramLayout, layout_file
from cosim.editor.operations import OPERATIONS
from cosim.editor.palette import palette_of
from cosim.editor.picture import Picture
from cosim.editor.problems import placed
from cosim.editor.regrouping import copied
from cosim.editor.values import dotted
from cosim.editor.view import View
from cosim.editor.watching import Watch
from cosim.editor.workers import Workers
from cosim.errors import InputError
from cosim.scenario.files import parse_scenario
from cosim.scenario.table import Origin, Table

Answer = dict[str, Any]
_LONGEST_WAIT, _LONGEST_TRIAL = 20, 10  # seconds for news, and for the check of a new wire


class Editor:
    def __init__(self, file: Path, workers: Workers) -> None:
        self.documents, self.boundary = Documents(file), Boundary(file.parent)
        self.watch = Watch(self.documents, workers)

    def close(self) -> None:
        self.watch.close()

    # Requests

    def state(self, request: Table) -> Answer:
        """With `since`, it waits for news."""
        with self.watch.lock:
            if "since" in request:
                since = request.whole("since")
                self.watch.lock.wait_for(lambda: self.watch.revision != since, _LONGEST_WAIT)
            with self._views(request) as views:
                return self._state(views)

    def form(self, request: Table) -> Answer:
        with self._views(request) as views:
            return form_of(request.text("id"), views[-1], self.watch.findings)

    def palette(self, request: Table) -> Answer:
        with self._views(request) as views:
            return {"items": palette_of(views[-1])}

    def copy(self, request: Table) -> Answer:
        with self._views(request) as views:
            return {"text": copied(views[-1], request.items("ids", str, "the id of a box"))}

    def source(self, request: Table) -> Answer:
        with self._views(request) as views:
            return {"text": views[-1].text}

    def edit(self, request: Table) -> Answer:
        operation = request.choice("operation", [*OPERATIONS, "text"])
        with self._views(request, exactly=True) as views:
            self.boundary.trust([views[-1].own.values, views[-1].values], views[-1].file.parent)
            if operation == "text":
                if request.text("was", views[-1].text) != views[-1].text:
                    raise InputError(
                        views[-1].file.name,
                        "it has changed since you began to type; copy your lines, and press Escape",
                    )
                texts: Texts = {views[-1].file: request.text("text").replace("\r\n", "\n")}
                selected = []
            else:
                OPERATIONS[operation](edit := Edit(views[-1], request))
                texts, selected = edit.texts(), edit.selected
            self._admit(texts, views[-1])
            if operation == "connect":
                self._try_wire(request, texts)
            else:
                self.documents.change(texts)
                self.watch.changed()
        return self.state(request) | {"selected": selected}

    def history(self, request: Table) -> Answer:
        with self.watch.lock:
            documents = self.documents
            steps = {"undo": documents.undo, "redo": documents.redo, "save": documents.save}
            steps |= {
                "keep": lambda: documents.settle(keep=True),
                "load": lambda: documents.settle(keep=False),
            }
            step = steps[request.choice("step", steps)]
            try:
                step()
            finally:
                self.watch.changed()
        return self.state(request)

    # Their parts

    @contextmanager
    def _views(self, request: Table, *, exactly: bool = False) -> Iterator[list[View]]:
        """From the top to the one that the page shows."""
        with self.watch.views(trail := request.items("trail", str, "the id of a box")) as views:
            if exactly and len(views) <= len(trail):
                raise InputError("", "this subsystem or site is no longer in the diagram")
            yield views

    def _admit(self, texts: Texts, view: View) -> None:
        for path, text in texts.items():
            if text is not None and path.suffix != ".json":
                if path != view.file:
                    self.boundary.require(path.name, path.parent)
                values = parse_scenario(text, path.name)
                self.boundary.require(Table(values, Origin(path.name, path.parent)).plain(), path.parent)

    def _try_wire(self, request: Table, texts: Texts) -> None:
        """The check judges a wire, as units and sizes may follow from it. One at fault is undone."""

        def faults() -> list[str]:
            self.watch.lock.wait_for(lambda: not self.watch.is_checking, _LONGEST_TRIAL)
            with self._views(request) as views:
                problems = placed(self.watch.findings["problems"], views[-1])
            own = (each for each in problems if each["box"] == request.text("target"))
            return [each["text"] for each in own if ".inputs." in each["where"]]  # perhaps inside a subsystem

        revision, before = self.documents.version, faults()
        if self.documents.version != revision:
            raise InputError("", "the diagram changed meanwhile; draw the wire again")
        redoable = self.documents.redoable
        self.documents.change(texts)
        self.watch.changed()
        revision = self.documents.version
        for fault in faults():
            if fault not in before and self.documents.version == revision:
                self.documents.undo()
                self.documents.redoable = redoable
                self.watch.changed()
                raise InputError("", fault)

    def _state(self, views: list[View]) -> Answer:
        view, documents = views[-1], self.documents
        problems = placed(self.watch.findings["problems"], view)
        try:
            layout = DiagramLayout(documents.text(file := layout_file(view.file)), file.name)
        except InputError as error:
            layout = DiagramLayout(None)
            problems += placed([{"block": "", "place": error.place, "text": error.problem}], view)
        scope = dotted(view.scoped("notes")) + "."
        return {
            "revision": self.watch.revision,
            "levels": [each.site[-1] if each.site else each.file.name for each in views],
            **Picture(view, self.watch.findings).plain(),
            "positions": layout.positions,
            "notes": {name: text for name, text in layout.notes.items() if name.startswith(scope)},
            "problems": problems,
            **{
                key: [self._short(line) for line in self.watch.findings.get(key, [])]
                for key in ("warnings", "remarks")
            },
            "isChecking": self.watch.is_checking,
            "isBroken": bool(view.fault),
            "unsaved": [path.name for path in documents.unsaved()],
            "conflicts": [path.name for path in documents.conflicts()],
            "wasRestored": documents.was_restored and bool(documents.unsaved()),
            **{"canUndo": bool(documents.undoable), "canRedo": bool(documents.redoable)},
        }

    def _short(self, line: str) -> str:
        return line.replace(f"{self.documents.root.parent}{os.sep}", "")
