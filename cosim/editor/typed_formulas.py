"""Reads formulas of parameters as people type them into a field: "1 / mass", or "[mass drag]" for a list."""

import re
from collections.abc import Collection
from typing import Any

from cosim.scenario.files import parse_value
from cosim.scenario.parameters import formula_in
from fmus.signals.formula import names_in


def formulas_typed(text: str, parameters: Collection[str]) -> Any:
    """Returns a formula, or a list of formulas and numbers, as a file has it, or else None.

    The equals sign may be left out where all names in a formula are among the `parameters`."""
    text = text.strip()
    is_list = text.startswith("[") and text.endswith("]")
    parts = _parts(text[1:-1] if is_list else text, ",")
    if is_list and len(parts) == 1 and not re.search(r"\s[-+*/^]\s|=", text):
        parts = _parts(text[1:-1], " ")
    values = [_value(part, parameters) for part in parts]
    if None in values or not (any(map(formula_in, values)) or (values[1:] and "," not in text)):
        return None
    return values if is_list or values[1:] else values[0]


def _parts(text: str, mark: str) -> list[str]:
    """Returns the pieces between those marks that are in no parentheses."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == mark and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts if part.strip()]


def _value(text: str, parameters: Collection[str]) -> Any:
    """Returns one formula, number or quantity, and None for anything else."""
    formula = formula_in(text)
    try:
        names = names_in(text if formula is None else formula, in_base_units=True)
    except ValueError:
        return None
    if formula is not None or (names and all(name in parameters for name in names)):
        return f"= {formula or text}"
    return None if names else parse_value(text)
