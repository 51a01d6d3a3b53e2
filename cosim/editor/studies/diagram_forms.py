"""The forms of the studies of any diagram: a sweep, a linear model, and a fit."""

import re
from typing import Any

from cosim.analysis.fit_keys import BoundKeys, FitKeys, MeasuredKeys
from cosim.editor.declared import AS_TEXT
from cosim.editor.fields import field_of
from cosim.editor.studies.form import ARGUMENTS, StudyForm, entries_of, name_of, setting
from cosim.editor.studies.home_forms import controllers_offered
from cosim.editor.toml_spans import Key
from cosim.energy.sweeps.keys import HomeSweepKeys
from cosim.scenario.keys import Keys
from cosim.scenario.listing import Listed
from cosim.sweeps.keys import ChoiceKeys, NormalKeys, RangeKeys, SweepKeys, UniformKeys

_WAYS_TO_VARY: tuple[type[Keys], ...] = (RangeKeys, UniformKeys, NormalKeys, ChoiceKeys)
_VALUES_HELP = "A list, as 2, 4, 8, or a range, as 2 to 8 by 2."
_NUMBER = r"\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*"
_LINEAR_OPTIONS = (
    Listed("at", "key", "", "the start", "The time of the run at which the model holds, or a date."),
    Listed("bandwidth", "key", "", "no PID", "Proposes a PID for this plant, as 20 rad/s or 3 Hz."),
    Listed("phase_margin", "key", "deg", "60", "The least that this PID's loop may have."),
)


def with_units(values: str, unit: str) -> str:
    """A list or a range in which each bare number has the last unit that is stated, or else this one."""
    parts = re.split(r"(,| to | by )", values)
    items = [re.fullmatch(f"({_NUMBER})(.*)", part) for part in parts[::2]]
    if len(items) < 2 or not all(items) or re.search(r"\d,\d+ *[^\d\s,.]", values):  # a decimal comma
        return values
    unit = next((item[2].strip() for item in reversed(items) if item and item[2].strip()), unit)
    parts[::2] = (f"{item[1].strip()} {item[2].strip() or unit}".strip() for item in items if item)
    return "".join(", " if part == "," else part for part in parts)


def _first_values(value: float, unit: str) -> str:
    """Half of a key's value, the value, and twice it."""
    values = (value / 2, value, 2 * value) if value else (0, 1)
    return with_units(", ".join(f"{each:.12g}" for each in values), unit)


def sweep_form(form: StudyForm) -> None:
    """The keys in [sweep] with their values, and the controllers and signals."""
    form.help = "Runs every combination of the values below. A key can be varied once it has a value."
    sweep, keys = form.table("sweep"), form.offered("keys")
    options = {*SweepKeys.declared, *HomeSweepKeys.declared}
    axes = {name: value for name, value in sweep.items() if name not in options}
    inner = {name for way in _WAYS_TO_VARY for name in way.declared}
    entries = {name_of(entry): ("sweep", *entry) for entry in entries_of(axes, inner)}
    for name, key in entries.items():
        form.item(name, form.removal(key))
        row = Listed("values", "key", keys.get(name, (0, ""))[1], "", _VALUES_HELP)
        form.add(field_of(form.view, key, row) | {"typing": {"unit": row.unit, "as": AS_TEXT}})
    others = {name: setting(("sweep", name), _first_values(*keys[name])) for name in keys}
    form.menu("Add a key to vary", {name: each for name, each in others.items() if name not in entries})
    if "samples" in sweep or any("random" in form.table(*key) for key in entries.values()):
        form.fields(("sweep",), SweepKeys, "samples", "sampling", "seed")
    if controllers := controllers_offered(form):
        form.heading("Controllers")
        form.several("Add a controller", ("sweep", "controllers"), controllers)
    form.heading("Signals for the table")
    form.several("Add a signal", ("sweep", "signals"), form.offered("signals"))
    form.require(entries or sweep.keys() & HomeSweepKeys.declared, "Add a key to vary.")


def linearize_form(form: StudyForm) -> None:
    """The arguments of `cosim.linearize`."""
    form.help = "Finds the linear model between some ports, or the gain and the margins of a loop."
    key, given = (ARGUMENTS, "linearize"), form.table(ARGUMENTS, "linearize")
    ports, signals = (
        list(dict.fromkeys([*form.offered("wired"), *form.offered("inputs")])),
        form.offered("signals"),
    )
    arguments: dict[str, Any] = {}
    if not given.get("loop"):
        form.heading("Where a small signal is added")
        arguments["inputs"] = form.several("Add an input", (*key, "inputs"), ports)
        form.heading("What is observed")
        arguments["outputs"] = form.several("Add an output", (*key, "outputs"), signals)
    if not any(arguments.values()):
        form.heading("Or the gain of a loop")
        for port in form.several(
            "Choose a port in the loop", (*key, "loop"), [] if given.get("loop") else ports
        ):
            arguments = {"loop": port}
    form.require(all(arguments.values()), "Add an input and an output, or choose a loop.")
    form.heading("The operating point")
    is_trimmed = arguments["trim"] = bool(given.get("trim"))
    form.tick("trim", "First find a steady state.", is_trimmed, setting((*key, "trim"), not is_trimmed))
    if is_trimmed:
        arguments["targets"] = _targets(form, (*key, "targets"))
    arguments["open"] = form.several("Cut the wires at a port", (*key, "open"), ports)
    for row in _LINEAR_OPTIONS:
        form.argument((*key, row.name), row)
    arguments |= {row.name: str(given[row.name]) for row in _LINEAR_OPTIONS if row.name in given}
    form.arguments = {name: value for name, value in arguments.items() if value}


def _targets(form: StudyForm, key: Key) -> dict[str, Any]:
    """The values that signals are to have in the steady state."""
    targets = form.table(*key)
    for name in targets:
        form.item(name, form.removal((*key, name)))
        form.argument(
            (*key, name), Listed("target", "key", description="The inputs are adjusted to reach this.")
        )
    others = (name for name in form.offered("signals") if name not in targets)
    form.menu("Add a target", {name: setting((*key, name), 0) for name in others})
    return {name: value if isinstance(value, int | float) else str(value) for name, value in targets.items()}


def fit_form(form: StudyForm) -> None:
    """The keys of [fit]. Its `experiments` apply too, and are written in the text."""
    form.help = "Finds the values with which signals follow a log best. It starts from the present values."
    keys, key = form.offered("keys"), ("fit", "parameters")
    form.heading("What is fitted")
    fitted = {name_of(entry): (*key, *entry) for entry in entries_of(form.table(*key), BoundKeys.declared)}
    for name, at in fitted.items():
        unit = keys.get(name, (0, ""))[1]
        form.item(name, form.removal(at))
        form.fields(at, BoundKeys, "min", "max", unit=unit, help="", typing={"unit": unit})
    form.menu("Add a key to fit", {name: setting((*key, name), {}) for name in keys if name not in fitted})
    form.require(fitted, "Add a key to fit.")

    key = ("fit", "measured")
    form.heading("What was measured")
    measured = {name_of(each): (*key, *each) for each in entries_of(form.table(*key), MeasuredKeys.declared)}
    for name, at in measured.items():
        form.item(name, form.removal(at))
        form.series(at, MeasuredKeys)
    others = (name for name in form.offered("signals") if name not in measured)
    form.menu("Add a measured signal", {name: setting((*key, name), {}) for name in others})
    form.require(measured or form.table("fit", "experiments"), "Add a measured signal.")
    form.heading("The search")
    form.fields(("fit",), FitKeys, "held_out", "starts")
