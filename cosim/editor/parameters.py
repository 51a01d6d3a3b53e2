"""A file's [parameters] in the editor: their present values, and which of them some blocks read."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.drawing.level import Box
from cosim.editor.copies import as_it_runs, overrides_of
from cosim.editor.values import shown, table_at
from cosim.editor.view import View
from cosim.errors import InputError
from cosim.scenario.calculation import Formulas, calculated
from cosim.scenario.listing import Listed
from cosim.scenario.parameters import PARAMETERS, Parameters, formula_in
from cosim.scenario.table import Origin, Table
from fmus.formula_units import Amount, amount_of
from fmus.signals.formula import names_in
from fmus.units import UnitError
from fmus.wording import show_number


def parameter_panel(view: View) -> list[dict[str, Any]]:
    """Returns a row for each parameter of the view's file, with the value that it has in this copy."""
    running, values = as_it_runs(view), present_values(view)
    rows = []
    for name, given in table_at(running.values, (PARAMETERS,)).items():
        key = (PARAMETERS, name)
        is_calculated = name in values and formula_in(given) is not None
        rows.append(
            {
                "name": name,
                "text": shown(given),
                "value": _in_words(values[name]) if is_calculated else "",
                "isOverride": key in running.overridden_keys,
                "inherited": view.is_inherited(key),
            }
        )
    return rows


def present_values(view: View) -> dict[str, Amount]:
    """Returns the value of each parameter in this copy of a file, as far as those can be calculated."""
    given = dict(table_at(view.values, (PARAMETERS,)))
    for override in overrides_of(view):
        name, formula = override.name.removeprefix(f"{PARAMETERS}."), formula_in(override.value)
        if name not in given:
            continue
        try:
            read = present_values(override.holder).__getitem__
            given[name] = amount_of(formula, read).written() if formula else override.value
        except (KeyError, ValueError):
            del given[name]
    while True:
        table = Table(given, Origin("", Path()))
        try:
            return Parameters(table).amounts
        except InputError as error:  # which the check reports
            faulty = [name for name in given if table.place(name) == str(error.place)]
            given = {name: value for name, value in given.items() if faulty and name not in faulty}


def _in_words(amount: Amount) -> str:
    try:
        unit = amount.unit
    except UnitError:
        return show_number(amount.value)
    number = show_number((amount.value - unit.offset) / unit.factor)
    return f"{number} {unit.name}" if any(amount.exponents) else number


def unit_of(amount: Amount | None) -> str:
    """Returns the unit that a bare number takes when it is typed in place of this value."""
    with suppress(UnitError):
        if amount and any(amount.exponents):
            return amount.unit.name
    return ""


def instance_rows(box: Box, view: View) -> list[Listed]:
    """Returns a row for each parameter that a subsystem declares. Any other box has none."""
    if view.file_of(box) is None:
        return []
    inner = view.follow([box.id])[-1]
    values, rows = present_values(inner), []
    declared = present_values(View(inner.documents, inner.file))
    for name, default in table_at(inner.values, (PARAMETERS,)).items():
        present = f", which is now {_in_words(values[name])}" if name in values else ""
        about = f"Its own parameter{present}."
        rows.append(Listed(name, "key", unit_of(declared.get(name)), shown(default), about))
    return rows


def parameters_read_by(boxes: Iterable[Box], view: View) -> dict[str, Any]:
    """Returns the present value of each parameter that these blocks read. Refuses a formula at fault."""
    declared = table_at(view.values, (PARAMETERS,))
    if not declared:
        return {}
    tables = {PARAMETERS: declared, "blocks": {box.name: box.value for box in boxes}}
    formulas = Formulas()
    calculated(Table(tables, Origin(view.file.name, Path())), formulas, is_signal=lambda _: True)
    read = {name for formula in formulas.results for name in names_in(formula.text, in_base_units=True)}
    parameters = formulas.files[""]
    values = {name: value for name, value in declared.items() if name in read}
    return values | {name: parameters.amounts[name].written() for name in parameters.formulas if name in read}
