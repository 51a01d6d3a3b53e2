"""Turns what a user typed into values for a model's variables."""

import re
from typing import Any

import numpy as np

from cosim.fmi.description import Element, Value, Variable
from cosim.fmi.units import UnitDefinitions
from fmus.calculated import for_key_in
from fmus.errors import choose_from, quoted
from fmus.units import spelling, split_quantity
from fmus.wording import show_number


def read_values(elements: list[Element], given: Any, units: UnitDefinitions) -> list[Value]:
    """Returns one value for each element, in its variable's type and unit, or raises ValueError."""
    flat = _flatten(given)
    if len(flat) != len(elements):
        noun = "value" if len(flat) == 1 else "values"
        raise ValueError(f"{len(flat)} {noun} given, but {len(elements)} needed")
    return [_read(element.variable, value, units) for element, value in zip(elements, flat, strict=True)]


def _flatten(given: Any) -> list[Any]:
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if isinstance(given, list | tuple):
        return [value for item in given for value in _flatten(item)]
    return [given]


def _read(variable: Variable, value: Any, units: UnitDefinitions) -> Value:
    if variable.kind == "binary":
        raise ValueError("binary variables are not supported")
    if variable.kind == "string":
        if not isinstance(value, str) or "\0" in value:
            raise ValueError(f"{quoted(value)} is not text; put it in quotes")
        return value
    if variable.kind == "boolean":
        if not isinstance(value, int | float) or value not in (0, 1):
            raise ValueError(f"{quoted(value)} is not true or false")
        return bool(value)
    if variable.items:
        if isinstance(value, str) and value in variable.items:
            return variable.items[value]
        if type(value) is not int or value not in variable.items.values():
            raise ValueError(f"{quoted(value)} is unknown; {choose_from(str(value), variable.items)}")
    return _number(variable, value, units)


def _number(variable: Variable, value: Any, units: UnitDefinitions) -> float | int:
    number = value = for_key_in(spelling(variable.unit), value)
    if isinstance(value, str) and variable.kind == "real":
        number = _quantity(variable, value, units)
    if isinstance(number, bool) or not isinstance(number, int | float) or not abs(number) <= 1.8e308:
        raise ValueError(f"{quoted(value)} is not a number")
    lowest, highest = variable.minimum, variable.maximum
    if variable.kind == "integer":
        if number != int(number):
            raise ValueError(f"{quoted(value)} is not a whole number")
        limits = np.iinfo("int32" if variable.type == "Integer" else variable.type.lower())
        number = int(number)
        lowest, highest = max(lowest, limits.min), min(highest, limits.max)
    if not lowest <= number <= highest:
        limits_in_words = f"{show_number(lowest)} to {show_number(highest)}"
        raise ValueError(f"{quoted(value)} is out of range; the FMU allows {limits_in_words}")
    return number


def _quantity(variable: Variable, text: str, units: UnitDefinitions) -> float:
    number, name = split_quantity(text)
    if not name:
        return number
    if variable.unit is None:
        raise ValueError(
            f"this variable declares no unit, so {quoted(text)} cannot be converted; give a number"
        )
    return units.convert(number, name, variable.unit)


def is_constant(source: Any) -> bool:
    """Says whether an input is given a value or a formula, and not the name of a port."""
    return not isinstance(source, str) or bool(re.match(r"\s*(=|[-+]?\.?\d)", source))
