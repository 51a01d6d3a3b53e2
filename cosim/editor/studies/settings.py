"""The settings of studies, and the edits that change them.

What a command reads from a file is kept there: [sweep], [sizing] and [fit] in the scenario, and checks in a
file beside it. What it takes as options is kept for as long as the editor runs."""

from collections.abc import Callable, Sequence
from typing import Any

from cosim.editor.change import Change, replaced
from cosim.editor.declared import AS_TEXT
from cosim.editor.findings import Findings
from cosim.editor.forms import SIMULATION
from cosim.editor.setting import SETTING, SPAN
from cosim.editor.signal_names import Names, renamed
from cosim.editor.studies.check_forms import CHECKS, checks_file, validate_form
from cosim.editor.studies.diagram_forms import fit_form, linearize_form, sweep_form, with_units
from cosim.editor.studies.form import ARGUMENTS, OWNER, StudyForm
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
            "refusal": form.refusal(),
        }

    def edit(self, top: View, request: Table) -> dict[View, str]:
        """Returns the new text of each file that an edit changes, by its view. Arguments change at once."""
        operation = request.choice("operation", [CONFIGURE, *SETTING])
        given = (
            request.items("settings", Table, "a key and its text") if operation == CONFIGURE else [request]
        )
        settings = [(_key_in(each), each.text("text", "")) for each in given]
        table = settings[0][0][0] if settings else ARGUMENTS
        if table == ARGUMENTS:
            for key, text in settings:
                _set(self._arguments, self._arguments.values, key, text)
            return {}
        view = _view_of_checks(top) if table == CHECKS else top
        if fault := top.fault or view.fault:
            raise fault
        changes: dict[str, Any] = {"id": SIMULATION}
        if table == "sweep" and request.text("as", "") == AS_TEXT:
            changes["text"] = with_units(request.text("text"), request.text("unit", ""))
        if view is not top:
            changes |= {"spansRun": False, "zone": ""}
        edit = Change(view, Table(request.plain() | changes, request.origin))
        if operation == CONFIGURE:
            _configure(edit, settings)
        else:
            SETTING[operation](edit)
        if view is not top:
            _follow_log(edit.toml_of(top), request)
        return {level: text for level in (top, view) if (text := edit.texts().get(level.file)) is not None}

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


def _configure(edit: Change, settings: Sequence[tuple[Key, str]]) -> None:
    for key, text in settings:
        if not text and edit.view.is_inherited(key):
            raise InputError(dotted(key), "this comes from the file that this one extends; remove it there")
        _set(edit.toml, edit.view.values, key, text)


def _follow_log(scenario: TomlText, request: Table) -> None:
    """The span and the zone that were chosen with a check's log are those of the scenario."""
    if request.flag("spansRun", False):
        for name in SPAN:
            scenario.remove((SIMULATION, name))
    if zone := request.text("zone", ""):
        scenario.set((SIMULATION, "timezone"), zone)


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
