"""The form of a validation. Its checks are kept in a file of their own, as `cosim validate` wants them."""

from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from cosim.editor.disk import read_text
from cosim.editor.documents import Documents
from cosim.editor.fields import declared_field
from cosim.editor.studies.form import StudyForm, setting
from cosim.editor.toml_spans import Key
from cosim.editor.values import table_at, unused
from cosim.errors import InputError
from cosim.scenario.files import parse_scenario
from cosim.scenario.keys import File
from cosim.scenario.listing import listed_key
from cosim.scenario.series_keys import UngappedSeriesKeys
from cosim.validation.keys import CheckKeys, ToleranceKeys

CHECKS = "checks"
_MOST_FILES = 200  # that are searched for checks
_WITHOUT_FILE = ("convergence", "equals", "export")  # the comparisons that have no reference
# For each kind of check: its first name, and the keys with which it starts.
_STARTERS: dict[str, tuple[str, dict[str, Any]]] = {
    "The numerical error": ("accuracy", {"convergence": True}),
    "A signal against a log": ("log", {"measured": {}, "limit": "5 %"}),
    "A step response": ("response", {"overshoot": "10 %"}),
    "A condition": ("condition", {}),
    "Earlier results": ("reference", {"tolerance": {}}),
}


def _checks_of(values: dict[str, Any], scenario: Path) -> dict[str, Any]:
    """Those of a file's checks that are about the scenario beside it."""
    checks = table_at(values, (CHECKS,))
    names = {name: Path(str(table_at(checks, (name,)).get("scenario"))) for name in checks}
    return {name: checks[name] for name, path in names.items() if path == Path(scenario.name)}


def checks_file(documents: Documents) -> Path:
    """The file beside the scenario that has checks of it, or else a new one that is named after it."""
    root = documents.root
    own = root.with_name(f"{root.stem}.checks.toml")
    for path in [own, *islice(sorted(root.parent.glob("*.toml")), _MOST_FILES)]:
        with suppress(InputError):
            text = documents.text(path) if documents.is_open(path) else read_text(path)
            if (
                text
                and CHECKS in text
                and not path.is_symlink()
                and _checks_of(parse_scenario(text, ""), root)
            ):
                return path
    return own


def validate_form(form: StudyForm) -> None:
    """Each check of the scenario with the keys of its kind. The form's view is that of the file of checks."""
    view = form.view
    if view.fault:
        form.lack = str(view.fault)
        return
    scenario = view.documents.root
    form.help = f"Holds the scenario to these checks, which are kept in {view.file.name}."
    checks = _checks_of(view.values, scenario)
    for name, check in checks.items():
        form.item(name, form.removal((CHECKS, name)))
        _check_fields(form, (CHECKS, name), check)
    additions = {
        label: setting((CHECKS, unused(name, form.table(CHECKS))), {"scenario": scenario.name, **keys})
        for label, (name, keys) in _STARTERS.items()
    }
    form.menu("Add a check", additions)
    form.require(checks, "Add a check.")
    if len(checks) < len(form.table(CHECKS)):
        form.arguments["only"] = list(checks)


def _check_fields(form: StudyForm, key: Key, check: dict[str, Any]) -> None:
    signals = list(form.offered("signals"))
    if "measured" in check:
        form.fields(key, CheckKeys, "signal", choices=signals)
        form.series((*key, "measured"), UngappedSeriesKeys)
        form.fields(key, CheckKeys, "metric", "limit")
    elif check.keys() & {"reference", "tolerance", *_WITHOUT_FILE}:
        if check.keys().isdisjoint(_WITHOUT_FILE):
            # It is declared as text, as it may be a folder or yet to be written.
            form.add(
                declared_field(
                    form.view, (*key, "reference"), File(None, ""), listed_key(CheckKeys.reference)
                )
            )
        if not isinstance(check.get("signals"), dict):
            form.several("Compare only this signal", (*key, "signals"), signals)
        form.fields((*key, "tolerance"), ToleranceKeys, "relative", "absolute")
    elif check.keys() & {"signal", "overshoot", "settling_time"}:
        form.fields(key, CheckKeys, "signal", choices=signals)
        form.fields(key, CheckKeys, "target", "overshoot", "settling_time", "from")
    else:
        form.fields(key, CheckKeys, "always", "never", "eventually", "within")
