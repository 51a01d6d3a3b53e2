"""Adds, changes, renames and deletes the named parameters of a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.editor.change import Change
from cosim.editor.copies import holders_of
from cosim.editor.dependents import follow
from cosim.editor.overriding import drop_overrides, set_override
from cosim.editor.parameters import present_values, unit_of
from cosim.editor.renaming import Renaming
from cosim.editor.typed_formulas import formulas_typed
from cosim.editor.values import table_at, typed, value_at
from cosim.errors import InputError
from cosim.scenario.parameters import PARAMETERS, Parameters, formula_in
from cosim.scenario.table import Origin, Table


def _declared(edit: Change) -> dict[str, Any]:
    return table_at(edit.view.values, (PARAMETERS,))


def _present_name(edit: Change) -> str:
    name = edit.request.text("id")
    if name not in _declared(edit):
        raise InputError("", f'there is no parameter "{name}" any more')
    return name


def _free_name(edit: Change) -> str:
    name = edit.request.text("name").strip()
    if not name:
        raise InputError("", "give the parameter a name, such as mass")
    if name in _declared(edit):
        raise InputError("", f'there is already a parameter "{name}"; choose another name')
    _require_valid({name: 0}, name)
    return name


def _require_valid(parameters: dict[str, Any], name: str) -> None:
    """Refuses what is wrong with this one among some parameters."""
    table = Table(parameters, Origin("", Path()))
    try:
        Parameters(table)
    except InputError as error:
        if str(error.place) == table.place(name) or "cycle" in error.problem:
            raise InputError("", error.problem) from None


def _typed_value(edit: Change, name: str, unit: str = "") -> tuple[Any, str | None]:
    """Returns the request's value and its spelling. A bare number takes `unit`."""
    text = edit.request.text("text").strip()
    if not text:
        raise InputError(name, 'give it a value such as "2 kg", or a formula such as "= 2 * pi"')
    formula = formulas_typed(text, _declared(edit))
    value, spelling = (formula, None) if formula else typed(text, name)
    if unit and type(value) in (int, float):
        value, spelling = f"{text} {unit}", None
    # Others that are at fault are left out, as they would hide a fault of this one.
    sound = present_values(edit.view)
    others = {each: given for each, given in _declared(edit).items() if each in sound}
    _require_valid(others | {name: value} if formula_in(value) else {name: value}, name)
    return value, spelling


def _add(edit: Change) -> None:
    name = _free_name(edit)
    edit.start_simulation()
    edit.toml.set((PARAMETERS, name), *_typed_value(edit, name))


def _change(edit: Change) -> None:
    """In a copy of a subsystem, a formula reads the parameters around it, and no text gives the file's."""
    name = _present_name(edit)
    key, text = (PARAMETERS, name), edit.request.text("text").strip()
    around = [each for holder, _, _ in holders_of(edit.view) for each in table_at(holder.values, key[:1])]
    formula = formulas_typed(text, [*_declared(edit), *around])
    if (formula_in(formula) or not text) and set_override(edit, key, formula, None):
        return
    value, spelling = _typed_value(edit, name, unit_of(present_values(edit.view).get(name)))
    if not set_override(edit, key, value, spelling):
        edit.toml.set(key, value, spelling)


def _require_own(edit: Change, name: str, verb: str) -> None:
    (trial := Change(edit.view, edit.request)).toml.remove((PARAMETERS, name))
    if trial.inherited((PARAMETERS, name)) is not None:
        raise InputError(name, f"this comes from the file that this one extends; {verb} it there")


def _rename(edit: Change) -> None:
    old = _present_name(edit)
    if edit.request.text("name").strip() != old:
        _require_own(edit, old, "rename")
        follow(edit, Renaming({f"{PARAMETERS}.{old}": f"{PARAMETERS}.{_free_name(edit)}"}))


def _remove(edit: Change) -> None:
    """Refuses a parameter that anything still reads or varies, and says where."""
    name = _present_name(edit)
    _require_own(edit, name, "delete")
    edit.toml.remove((PARAMETERS, name))
    if value_at(edit.toml.values, (PARAMETERS,)) == {}:
        edit.toml.remove((PARAMETERS,))
    drop_overrides(edit, [name], exactly=True)
    try:
        follow(edit, Renaming({f"{PARAMETERS}.{name}": None}))
    except InputError as error:
        raise InputError(
            error.place, f'this uses "{name}"; change it, and then delete the parameter'
        ) from None


PARAMETER_CHANGES: dict[str, Callable[[Change], None]] = {
    "add_parameter": _add,
    "change_parameter": _change,
    "rename_parameter": _rename,
    "remove_parameter": _remove,
}
