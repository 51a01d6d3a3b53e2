"""Reads the table of a `formula` block."""

import re
from collections.abc import Iterable
from functools import lru_cache

from cosim.scenario.catalog import BlockType, Recipe, always
from cosim.scenario.context import Context
from cosim.scenario.formula_conversions import with_conversions
from cosim.scenario.keys import REQUIRED, TEXT, Keys, Named, Text
from cosim.scenario.references import Refers
from cosim.scenario.table import Table
from cosim.scenario.temperatures import Kind, constant_term
from fmus.block import Block, summary
from fmus.errors import choose_from, quoted
from fmus.signals.calculation import Calculation, FormulaBlock, FormulaName, element_of, formula_class
from fmus.signals.formula import names_in
from fmus.units import Unit, UnitError, difference_of, parse_unit, spelling, split_quantity, unit_named

WIRED = "wired inputs"  # the entry of its table that has the name, unit and size of each


class FormulaKeys(Keys):
    """The keys of a block of the type `formula`."""

    formula = Text(
        REQUIRED,
        "The output y. Its names are parameters, constants, time in seconds, or inputs.",
        refers=Refers.FORMULAS,
    )
    unit = Text(None, "The unit of the output.", otherwise="what follows from the formula")
    constants = Named("Numbers, quantities or lists that the formula uses by name.")
    units = Named("The units in which inputs are read, by name; by default those of their sources.", TEXT)


_RECIPE = Recipe(FormulaBlock, FormulaKeys)


def typed_unit(value: object) -> str | None:
    """Returns the unit of a typed quantity, or of a list's first. A few kelvins are a difference."""
    if isinstance(value, list):
        return next(filter(None, map(typed_unit, value)), None)
    if not isinstance(value, str):
        return None
    unit = split_quantity(value)[1] or None
    return difference_of(unit) if constant_term(value).kind is Kind.DIFFERENCE else unit


def _names(keys: FormulaKeys) -> list[str]:
    """Returns the names that the formula reads, apart from the time."""
    try:
        names = names_in(keys.formula, ["time"], in_base_units=True)
    except ValueError as error:
        raise keys.error("formula", str(error)) from None
    for stem, _ in map(element_of, names):
        if stem == "y":
            raise keys.error(
                "formula", '"y" is the output; write only what it equals, and rename any input y'
            )
        if "." in stem:
            advice = f'give it a plain name, and wire that with inputs = {{ x = "{stem}" }}'
            raise keys.error("formula", f"{quoted(stem)} cannot be read directly; {advice}")
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", stem):
            raise keys.error(
                "formula", f"{quoted(stem)} has other than ASCII letters, digits and _; rename it"
            )
        if hasattr(FormulaBlock, stem):
            raise keys.error("formula", f"{quoted(stem)} is a name that every block uses itself; rename it")
    return names


def _constant(constants: Table, name: str) -> FormulaName:
    value = constants.get(name)
    with constants.blaming(name):
        return FormulaName(name, typed_unit(value), len(value) if isinstance(value, list) else 1)


def _inputs(keys: FormulaKeys, lengths: dict[str, int], wired: dict[str, FormulaName]) -> list[FormulaName]:
    """Returns the inputs. One whose wire is not known yet has the length that the formula needs."""
    names = [stem for stem in lengths if stem not in keys.constants]
    for name in keys.units:
        if name not in names:
            raise keys.units.error(name, f"the formula has no such input; {choose_from(name, names)}")
        with keys.units.blaming(name):
            parse_unit(keys.units.text(name))
    found = (wired.get(name, FormulaName(name, None, lengths[name])) for name in names)
    return [each._replace(unit=keys.units.text(each.name, each.unit)) for each in found]


def _size(keys: FormulaKeys, names: list[str], quantities: Iterable[FormulaName]) -> int:
    """Returns the length of the output, and refuses vectors that do not fit."""
    sizes = {quantity.name: quantity.size for quantity in quantities}
    for stem, index in map(element_of, names):
        if index is not None and not 1 <= index <= sizes[stem]:
            raise keys.error("formula", f"{stem} has no element {index}; count from 1 to {sizes[stem]}")
    vectors = {name: sizes[name] for name in names if sizes.get(name, 1) > 1}
    if len(set(vectors.values())) > 1:
        listing = ", ".join(f"{name} has {size}" for name, size in vectors.items())
        raise keys.error("formula", f"its vectors must have the same number of elements, but {listing}")
    return max(vectors.values(), default=1)


def _units(quantities: Iterable[FormulaName]) -> dict[str, Unit]:
    return {quantity.name: unit_named(quantity.unit) for quantity in quantities if quantity.unit}


@lru_cache(maxsize=256)
def _class_of(
    formula: str,
    inputs: tuple[FormulaName, ...],
    constants: tuple[FormulaName, ...],
    wanted: Unit | None,
    size: int,
) -> type[Block]:
    """Returns the class of block that calculates a formula. Raises UnitError if its units do not fit."""
    steps, unit = with_conversions(formula, _units(inputs), _units(constants), wanted)
    return formula_class(Calculation(steps, inputs, constants, FormulaName("y", spelling(unit), size)))


def _make(table: Table, context: Context) -> Block:
    wired = {name: FormulaName(name, unit or None, size) for name, unit, size in table.get(WIRED, ())}
    keys = FormulaKeys(_RECIPE.check(table.without(WIRED), context))
    names = _names(keys)
    lengths: dict[str, int] = {}  # that the formula needs of each name
    for stem, index in map(element_of, names):
        lengths[stem] = min(max(lengths.get(stem, 1), index or 1), 10_000)
    for name in keys.constants:
        if name not in lengths:
            raise keys.constants.error(name, f"the formula has no such name; {choose_from(name, lengths)}")
    constants = [_constant(keys.constants, name) for name in keys.constants]
    inputs = _inputs(keys, lengths, wired)
    size = _size(keys, names, [*inputs, *constants])
    with keys.table.blaming("unit"):
        wanted = parse_unit(keys.unit) if keys.unit else None
    try:
        kind = _class_of(keys.formula, tuple(inputs), tuple(constants), wanted, size)
    except UnitError as error:
        advice = "mend it, or add convert = false to a wire to take its bare number"
        raise keys.error("formula", f"its units do not fit together: {error}; {advice}") from None
    with keys.constants.blaming():
        return kind(**{name: keys.constants.get(name) for name in keys.constants})


FORMULA = BlockType(summary(FormulaBlock), _make, {"": _RECIPE}, is_self_contained=always)
