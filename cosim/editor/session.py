"""What the page is shown, and what it can ask for. All state is here, so that a reload loses nothing."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cosim.editor.boundary import Boundary, paths_in
from cosim.editor.documents import Documents, Texts
from cosim.editor.edit import Edit
from cosim.editor.findings import Findings
from cosim.editor.forms import form_of
from cosim.editor.layout import Layout, layout_file
from cosim.editor.operations import OPERATIONS
from cosim.editor.palette import palette_of
from cosim.editor.picture import Picture
from cosim.editor.problems import placed
from cosim.editor.regrouping import copied
from cosim.editor.values import dotted
from cosim.editor.view import View
from cosim.editor.workers import Checker, Workers
from cosim.errors import InputError
from cosim.scenario.files import parse_scenario
from cosim.scenario.provenance import UNSAVED
from cosim.scenario.table import Origin, Table

Answer = dict[str, Any]
_TICK = 0.4  # seconds between two looks at the disk
_LONGEST_WAIT, _LONGEST_TRIAL = 20, 10  # seconds for news, and for the check of a new wire


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError, ValueError):
        return path.stat().st_mtime_ns, path.stat().st_size
    return None


class Session:
    """`revision` counts all news for the page. `_asked` counts the requests for a check."""

    def __init__(self, file: Path, workers: Workers) -> None:
        self.documents, self.boundary = Documents(file), Boundary(file.parent)
        self._condition, self._closing = threading.Condition(), threading.Event()
        self._revision = self._asked = self._checked = 0
        self._findings: Findings = {"problems": []}
        self._scenario: dict[str, str] | None = None  # the texts that were last sent to be checked
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        self._checker = Checker(workers, self._take_findings)
        with self._condition:
            self._changed()
        threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> None:
        self._closing.set()
        self._checker.close()
        self.announce()

    def announce(self) -> None:
        with self._condition:
            self._revision += 1
            self._condition.notify_all()

    def job(self) -> dict[str, Any]:
        """What a worker needs to read the scenario as it stands."""
        with self._condition:
            root, texts = self.documents.root, self.documents.unsaved()
            texts[root] = self.documents.text(root) or ""
            unsaved = {
                str(path): text for path, text in texts.items() if text is not None and path.suffix != ".json"
            }
            return {"file": str(root), "unsaved": unsaved}

    # Requests

    def state(self, request: Table) -> Answer:
        """With `since`, it waits for news."""
        with self._condition:
            if "since" in request:
                since = request.whole("since")
                self._condition.wait_for(lambda: self._revision != since, _LONGEST_WAIT)
            with self._views(request) as views:
                return self._state(views)

    def form(self, request: Table) -> Answer:
        with self._views(request) as views:
            return form_of(request.text("id"), views[-1], self._findings)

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
                self._changed()
        return self.state(request) | {"selected": selected}

    def history(self, request: Table) -> Answer:
        with self._condition:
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
                self._changed()
        return self.state(request)

    # Their parts

    @contextmanager
    def _views(self, request: Table | None = None, *, exactly: bool = False) -> Iterator[list[View]]:
        """From the top to the one that the page shows."""
        trail = request.items("trail", str, "the id of a box") if request else []
        with self._condition:
            token = UNSAVED.set({Path(name): text for name, text in self.job()["unsaved"].items()})
            try:
                views = View(self.documents, self.documents.root).follow(trail)
                if exactly and len(views) <= len(trail):
                    raise InputError("", "this subsystem or site is no longer in the diagram")
                yield views
            finally:
                UNSAVED.reset(token)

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
            asked = self._asked
            self._condition.wait_for(lambda: self._checked >= asked, _LONGEST_TRIAL)
            with self._views(request) as views:
                problems = placed(self._findings["problems"], views[-1])
            own = (each for each in problems if each["box"] == request.text("target"))
            return [each["text"] for each in own if ".inputs." in each["where"]]  # perhaps inside a subsystem

        revision, before = self.documents.version, faults()
        if self.documents.version != revision:
            raise InputError("", "the diagram changed meanwhile; draw the wire again")
        redoable = self.documents.redoable
        self.documents.change(texts)
        self._changed()
        revision = self.documents.version
        for fault in faults():
            if fault not in before and self.documents.version == revision:
                self.documents.undo()
                self.documents.redoable = redoable
                self._changed()
                raise InputError("", fault)

    def _state(self, views: list[View]) -> Answer:
        view, documents = views[-1], self.documents
        problems = placed(self._findings["problems"], view)
        try:
            layout = Layout(documents.text(file := layout_file(view.file)), file.name)
        except InputError as error:
            layout = Layout(None)
            problems += placed([{"block": "", "place": error.place, "text": error.problem}], view)
        scope = dotted(view.scoped("notes")) + "."
        return {
            "revision": self._revision,
            "levels": [each.site[-1] if each.site else each.file.name for each in views],
            **Picture(view, self._findings).plain(),
            "positions": layout.positions,
            "notes": {name: text for name, text in layout.notes.items() if name.startswith(scope)},
            "problems": problems,
            **{
                key: [self._short(line) for line in self._findings.get(key, [])]
                for key in ("warnings", "remarks")
            },
            "isChecking": self._checked < self._asked,
            "isBroken": bool(view.fault),
            "unsaved": [path.name for path in documents.unsaved()],
            "conflicts": [path.name for path in documents.conflicts()],
            "wasRestored": documents.was_restored and bool(documents.unsaved()),
            **{"canUndo": bool(documents.undoable), "canRedo": bool(documents.redoable)},
        }

    def _short(self, line: str) -> str:
        return line.replace(f"{self.documents.root.parent}{os.sep}", "")

    def _changed(self, *, again: bool = False, afresh: bool = False) -> None:
        job = self.job()
        if job["unsaved"] != self._scenario or again:
            self._scenario, self._asked = job["unsaved"], self._asked + 1
            self._checker.request(self._asked, job, afresh=afresh)
            with self._views() as views:
                named = (path for _, path in paths_in(views[0].values, views[0].file.parent) if path.suffix)
                self._follow([self.documents.root.parent, *views[0].bases, *filter(_stamp, named)])
        self.announce()

    def _follow(self, paths: list[Path]) -> None:
        self._stamps |= {path: _stamp(path) for path in paths if path not in self._stamps}

    def _take_findings(self, number: int, findings: Findings) -> None:
        """Ports and wires stay as they were last found, where a check did not get to them."""
        with self._condition:
            kept = {key: self._findings[key] for key in ("blocks", "wires", "ports") if key in self._findings}
            self._findings, self._checked = kept | findings, number
            self._follow([*map(Path, findings.get("files", ()))])
            self.announce()

    def _watch(self) -> None:
        while not self._closing.wait(_TICK):
            self._checker.hurry()
            with self._condition:
                changed = [path for path, stamp in self._stamps.items() if _stamp(path) != stamp]
                self._stamps |= {path: _stamp(path) for path in changed}
                if self.documents.refresh() or changed:
                    afresh = any(path.suffix.lower() != ".toml" and not path.is_dir() for path in changed)
                    self._changed(again=bool(changed), afresh=afresh)
