"""The settings of studies, and the edits that change them.

What a command reads from a file is kept there: [sweep], [sizing] and [fit] in the scenario, and checks in a
file beside it. What it takes as options is kept for as long as the editor runs."""

from collections.abc import Callable, Sequence
from typing import Any

from cosim.editor.change import Change, replaced
from cosim.editor.documents import Texts
from cosim.editor.findings import Findings
from cosim.editor.forms import SIMULATION
from cosim.editor.operations import OPERATIONS
from cosim.editor.signal_names import Names, renamed
from cosim.editor.studies.check_forms import CHECKS, checks_file, validate_form
from cosim.editor.studies.diagram_forms import fit_form, linearize_form, sweep_form, with_units
from cosim.editor.studies.form import ARGUMENTS, OWNER, StudyForm, name_of
from cosim.editor.studies.home_forms import compare_form, size_form
from cosim.editor.toml_spans import Key
from cosim.editor.toml_text import TomlText
from cosim.editor.values import dotted, table_at, typed, value_at
from cosim.editor.view import View
from cosim.errors import InputError
from cosim.scenario.table import DEEPEST, Table

# By the name of each study's public function.
FORMS: dict[str, Callable[[StudyForm], None]] = {
    "compare": compare_form,
    "sweep": sweep_form,
    "size": size_form,
    "linearize": linearize_form,
    "fit": fit_form,
    "validate": validate_form,
}
CONFIGURE = "configure"  # the operation that takes several `settings` at once
_TABLES = {"compare": "compare", "sweep": "sweep", "size": "sizing", "fit": "fit", "validate": CHECKS}


def is_about_studies(request: Table) -> bool:
    """Whether an edit comes from a study's form or from its result."""
    return request.text("operation", "") == CONFIGURE or request.text("id", "").startswith(OWNER)


def _key_in(request: Table) -> Key:
    key: Key = tuple(request.items("key", (str, int), "a name"))  # type: ignore[arg-type]
    if not 1 <= len(key) <= DEEPEST or not isinstance(key[0], str):
        raise request.error("key", "name the key to set")
    return key


class StudySettings:
    """Each method takes the view of the scenario's top level."""

    def __init__(self) -> None:
        self._arguments = TomlText("")
        self._renames_followed = 0

    def form(self, study: str, top: View, findings: Findings) -> StudyForm:
        """A study's form as it now stands."""
        self._follow_renames(top.documents.renames)
        if study == "validate":
            view = _view_of_checks(top)
        else:
            view = top.overridden(top.values | self._arguments.values, set())
        form = StudyForm(study, view, findings.get("choices", {}))
        FORMS[study](form)
        if form.lack and "choices" not in findings and study != "size":  # whose form needs no choices
            form.lack = "There is nothing to choose from until the scenario has passed its check."
        return form

    def request(self, study: str, top: View, findings: Findings) -> dict[str, Any]:
        """What a worker needs to perform a study. Two are equal if the study's settings are."""
        form = self.form(study, top, findings)
        return {
            "study": study,
            "subject": str(form.view.file),
            "arguments": form.arguments,
            "table": repr(form.view.values.get(_TABLES.get(study, ""))),
            "lack": form.lack,
        }

    def edit(self, top: View, request: Table, findings: Findings) -> tuple[View, Texts]:
        """Returns the view of the file that an edit changes, and its new text. Arguments change at once."""
        is_field = request.text("operation") != CONFIGURE
        given = [request] if is_field else request.items("settings", Table, "a key and its text")
        settings = [(_key_in(each), each.text("text")) for each in given]
        first = settings[0][0] if settings else ("",)
        view = _view_of_checks(top) if first[0] == CHECKS else top
        if view.fault:
            raise view.fault
        if first[0] == ARGUMENTS:
            for key, text in settings:
                _set(self._arguments, self._arguments.values, key, text)
            return view, {}
        changes = {"id": SIMULATION}
        if is_field and first[0] == "sweep":
            _, unit = findings.get("choices", {}).get("keys", {}).get(name_of(first[1:]), (0, ""))
            changes["text"] = with_units(request.text("text"), unit)
        edit = Change(view, Table(request.plain() | changes, request.origin))
        if is_field:
            OPERATIONS["set"](edit)
            return view, edit.texts()
        for key, text in settings:
            if not text and view.is_inherited(key):
                raise InputError(
                    dotted(key), "this comes from the file that this one extends; remove it there"
                )
            _set(edit.toml, view.values, key, text)
        return view, edit.texts()

    def _follow_renames(self, renames: Sequence[Names]) -> None:
        """Gives the ports that were chosen for a linear model their present names."""
        key = (ARGUMENTS, "linearize")
        for names in renames[self._renames_followed :]:
            for name, given in list(table_at(self._arguments.values, key).items()):
                if isinstance(given, list):
                    self._arguments.set((*key, name), [renamed(str(each), names) or each for each in given])
                elif isinstance(given, dict):
                    targets = {renamed(each, names) or each: value for each, value in given.items()}
                    self._arguments.set((*key, name), targets)
        self._renames_followed = len(renames)


def _view_of_checks(top: View) -> View:
    return View(top.documents, checks_file(top.documents))


def _set(toml: TomlText, values: dict[str, Any], key: Key, text: str) -> None:
    """Sets a key or, for empty text, removes it. A list in `values` is written again for one element."""
    if not text.strip():
        toml.remove(key)
        return
    value, _ = typed(text, dotted(key))
    depth = next((depth for depth, name in enumerate(key) if isinstance(name, int)), len(key))
    holder = key if depth < len(key) else key[:2] if key[0] == "blocks" else ()
    if value_at(values, holder) is None:
        raise InputError(dotted(key[:depth]), "this is no longer in the scenario; run the study again")
    if depth < len(key):
        whole = value_at(toml.values, key[:depth]) or value_at(values, key[:depth])
        key, value = key[:depth], replaced(whole, key[depth:], value)
    if key[0] != CHECKS and len(key) > 1 and key[0] not in toml.values:
        toml.set(key[:1], {}, heading=True)
    toml.set(key, value, heading=key[0] == CHECKS)
