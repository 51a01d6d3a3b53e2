"""What the page is shown, and what it can ask for. All state is here, so that a reload loses nothing."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from cosim.drawing.layout import DiagramLayout, layout_file
from cosim.editor.boundary import EditorBoundary
from cosim.editor.change import Change
from cosim.editor.clipboard import clipboard_ids, copied
from cosim.editor.copies import as_it_runs, copies_of, holders_of, is_shared
from cosim.editor.documents import Documents, Texts
from cosim.editor.entries import TypedEntry
from cosim.editor.forms import SIMULATION, form_of
from cosim.editor.merging import Clash, with_both
from cosim.editor.operations import OPERATIONS
from cosim.editor.overriding import is_for_all, shared_error
from cosim.editor.palette import palette_of
from cosim.editor.parameters import parameter_panel
from cosim.editor.picture import Picture
from cosim.editor.problems import placed
from cosim.editor.studies.settings import FORMS, StudySettings, is_about_studies
from cosim.editor.values import dotted
from cosim.editor.view import View
from cosim.editor.watching import Watch
from cosim.editor.workers import Workers
from cosim.errors import InputError
from cosim.scenario.files import parse_scenario
from cosim.scenario.table import Origin, Table

Answer = dict[str, Any]
_LONGEST_WAIT, _LONGEST_TRIAL = 20, 10  # seconds for news, and for the check of a new wire
_TEXT = "text"  # the operation that replaces a file's text


def _typed_text(request: Table, view: View) -> Texts:
    """The text as it was typed, with any other change that the file has had since the typing began."""
    if request.text("file", str(view.file)) != str(view.file):
        raise InputError("", "this level now shows another file; undo that change, or discard these lines")
    typed = request.text("text").replace("\r\n", "\n")
    parse_scenario(typed, view.file.name)  # so that an error's line is the one that the user sees
    try:
        return {view.file: with_both(request.text("was", view.text), typed, view.text)}
    except Clash:
        problem = "the same lines were changed elsewhere since you began to type"
        raise InputError(view.file.name, f"{problem}; undo that, or copy yours and discard them") from None


def _require_choice_of_copies(request: Table, texts: Texts, view: View) -> None:
    """A subsystem's [simulation] counts only when it runs alone, and so concerns no copy."""
    is_simulation = request.items("key", object, "a name")[:1] == [SIMULATION]
    is_changed = texts.get(view.file, view.text) != view.text
    if is_changed and not is_simulation and not is_for_all(request) and is_shared(view):
        raise shared_error(view)


class Editor:
    def __init__(self, file: Path, workers: Workers) -> None:
        self.documents, self.boundary = Documents(file), EditorBoundary(file.parent)
        self.watch = Watch(self.documents, workers)
        self._studies = StudySettings()

    def close(self) -> None:
        self.watch.close()
        with self.watch.lock:
            self.documents.close()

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

    def study_form(self, request: Table) -> Answer:
        with self.watch.views() as [top]:
            return self._studies.form(request.choice("id", FORMS), top, self.watch.findings).plain()

    def palette(self, request: Table) -> Answer:
        with self._views(request) as views:
            return {"items": palette_of(views[-1])}

    def copy(self, request: Table) -> Answer:
        ids = request.items("ids", str, "the id of a box")
        with self._views(request, exactly=True) as views:
            return {"text": copied(views[-1], ids), "ids": clipboard_ids(views[-1], ids)}

    def picture(self, request: Table) -> Answer:
        with self._views(request) as views:
            file = layout_file(views[-1].file)
            layout = DiagramLayout(self.documents.text(file), file.name)
            return {"svg": Picture(as_it_runs(views[-1]), self.watch.findings, layout).svg()}

    def source(self, request: Table) -> Answer:
        with self._views(request) as views:
            return {"text": views[-1].text}

    def edit(self, request: Table) -> Answer:
        outcome = self._edit(request)
        return self.state(request) | outcome

    def hold(self, request: Table) -> Answer:
        """Keeps an entry while it is being typed. Only its first keystroke is news, so the rest are cheap."""
        with self.watch.lock:
            entry, draft_problem = self._entry(request), self.documents.draft.problem
            is_new = entry.place not in self.documents.entries
            self.documents.hold(entry)
            if is_new or self.documents.draft.problem != draft_problem:
                self.watch.changed()
        return {}

    def enter(self, request: Table) -> Answer:
        """Makes the edit of an entry. If that is refused, the entry stays, with the reason."""
        with self.watch.lock:
            entry, outcome = self._entry(request), {}
            self.documents.hold(entry)
            try:
                outcome = self._edit(Table(entry.plain() | entry.request, request.origin))
            except InputError as error:
                self.documents.hold(replace(entry, problem=self._short(str(error))))
            else:
                self.documents.release(entry)
            self.watch.changed()
        return self.state(request) | outcome

    def discard(self, request: Table) -> Answer:
        with self.watch.lock:
            self.documents.discard(self._entry(request))
            self.watch.changed()
        return self.state(request)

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

    def study_request(self, study: str) -> Answer:
        """What a worker needs to perform a study with the settings in its form."""
        with self.watch.views() as [top]:
            return self._studies.request(study, top, self.watch.findings)

    def _edit_study(self, request: Table) -> None:
        with self.watch.views() as [top]:
            texts = self._studies.edit(top, request)
            for view, text in texts.items():
                self._admit({view.file: text}, view)
            self.documents.change({view.file: text for view, text in texts.items()})
            self.watch.changed()

    @contextmanager
    def _views(self, request: Table, *, exactly: bool = False) -> Iterator[list[View]]:
        """From the top to the one that the page shows."""
        trail = request.items("trail", str, "the id of a box")
        with self.watch.views(trail) as views:
            if exactly and len(views) <= len(trail):
                raise InputError("", "this subsystem or site is no longer in the diagram")
            yield views

    def _entry(self, request: Table) -> TypedEntry:
        if request.table("request").text("operation") != _TEXT:
            return TypedEntry.read(request, None)
        file = Path(request.text("file"))
        if not self.documents.is_open(file):
            raise InputError(file.name, "this file is not being edited")
        return TypedEntry.read(request, file)

    def _edit(self, request: Table) -> Answer:
        """Returns what the page is to select, and to tell the user."""
        if is_about_studies(request):
            self._edit_study(request)
            return {}
        operation = request.choice("operation", [*OPERATIONS, _TEXT])
        with self._views(request, exactly=True) as views:
            view = views[-1]
            if operation == _TEXT:  # which may mend a file that no other change can read
                self.documents.change(self._allowed(request, _typed_text(request, view), view))
                self.watch.changed()
                return {}
            edit = Change(view, request)
            OPERATIONS[operation](edit)
            texts = self._allowed(request, edit.texts(), view)
            if operation == "connect":
                self._try_wire(request, texts)
                return {}
            self.documents.change(texts, edit.signals)
            if operation == "rename" and edit.selected:
                self._follow_rename(request, edit.selected[0])
            elif operation == "separate":
                self._follow_separation(request, view.file)
            self.watch.changed()
        return {"selected": edit.selected, "notice": "\n".join(edit.notices)}

    def _allowed(self, request: Table, texts: Texts, view: View) -> Texts:
        """Returns the new texts, unless they reach too far: other copies, or files outside the folder."""
        _require_choice_of_copies(request, texts, view)
        self._admit(texts, view)
        return texts

    def _entries_here(self, request: Table) -> list[TypedEntry]:
        trail = request.items("trail", str, "the id of a box")
        return [entry for entry in self.documents.entries.values() if entry.trail == trail]

    def _follow_rename(self, request: Table, new: str) -> None:
        """What was refused in the box's form stays there."""
        for entry in self._entries_here(request):
            if entry.owner == request.text("id") and entry.request["operation"] != "rename":
                self.documents.release(entry)
                self.documents.hold(replace(entry, owner=new))

    def _follow_separation(self, request: Table, shared: Path) -> None:
        """Lines that were typed in this copy go with it to its own file."""
        with self._views(request) as views:
            for entry in self._entries_here(request):
                if entry.file == shared:
                    self.documents.release(entry)
                    self.documents.hold(replace(entry, file=views[-1].file))

    def _admit(self, texts: Texts, view: View) -> None:
        holders = (holder for copy in copies_of(view) for holder, _, _ in holders_of(copy))
        for level in {each.file: each for each in (view, *holders)}.values():
            self.boundary.trust([level.own.values, level.values], level.file.parent)
        for path, text in texts.items():
            if text is not None and path.suffix.lower() not in (".json", ".csv"):
                if path != view.file:
                    self.boundary.require(path.name, path.parent)
                    self.boundary.trust(View(self.documents, path).own.values, path.parent)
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
        file = layout_file(view.file)
        try:
            layout = DiagramLayout(documents.text(file), file.name)
        except InputError as error:
            layout = DiagramLayout(None)
            problems += placed([{"block": "", "place": error.place, "text": error.problem}], view)
        scope = dotted(view.scoped("notes")) + "."
        return {
            "revision": self.watch.revision,
            "levels": [each.site[-1] if each.site else each.file.name for each in views],
            "file": str(view.file),
            "copies": len(copies_of(view)),
            **Picture(as_it_runs(view), self.watch.findings, layout).plain(),
            "positions": layout.positions,
            "notes": {name: text for name, text in layout.notes.items() if name.startswith(scope)},
            "problems": problems,
            "parameters": parameter_panel(view),
            "renames": documents.renames,
            "warnings": self.watch.warnings(view),
            "remarks": [self._short(line) for line in self.watch.findings.get("remarks", [])],
            "isChecking": self.watch.is_checking,
            "isBroken": bool(view.fault),
            "unsaved": [path.name for path in documents.unsaved()],
            "conflicts": [path.name for path in documents.conflicts()],
            "entries": [entry.plain() for entry in documents.entries.values()],
            "wasRestored": documents.was_restored and bool(documents.unsaved() or documents.entries),
            "otherDrafts": documents.draft.others,
            "draftProblem": documents.draft.problem,
            "canUndo": bool(documents.undoable),
            "canRedo": bool(documents.redoable),
        }

    def _short(self, line: str) -> str:
        return line.replace(f"{self.documents.root.parent}{os.sep}", "")
