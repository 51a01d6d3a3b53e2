"""The table [parameters] of one file: named values with units, and formulas of them."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.scenario.table import Origin, Table
from fmus.errors import choose_from, quoted
from fmus.formula_units import Amount, amount_in, amount_of
from fmus.signals.formula import Numeral, is_money, names_in, steps_of
from fmus.units import UnitError, split_quantity
from fmus.wording import show_number

PARAMETERS = "parameters"


def formula_in(value: object) -> str | None:
    """Returns the formula in a value such as "= 1 / mass", and None for any other value."""
    if isinstance(value, str) and value.lstrip().startswith("="):
        return value.lstrip()[1:].strip()
    return None


@contextmanager
def blaming(origin: Origin) -> Iterator[None]:
    """Gives a place to what is wrong with a formula or a quantity."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(origin, str(error)) from None


class Parameters:
    """The checked values of a file's parameters. `known` are values that count in place of the table's.

    `amounts` has each after those that its formula reads, and `formulas` those that are calculated."""

    def __init__(self, table: Table, known: Mapping[str, Amount] | None = None) -> None:
        self.table = table
        self.amounts: dict[str, Amount] = {}
        self.formulas: dict[str, str] = {}
        reads: dict[str, list[str]] = {}
        for name in table:
            with blaming(table.origin_of(name)):
                _require_name(name)
                formula = formula_in(table.get(name))
                if formula is None:
                    typed = _typed_amount(table.get(name))
                    self.amounts[name] = typed._replace(value=(known or {}).get(name, typed).value)
                else:
                    self.formulas[name] = formula
                    reads[name] = names_in(formula, in_base_units=True)
        for name in self._in_order(reads):
            with blaming(table.origin_of(name)):
                self.amounts[name] = self.calculate(self.formulas[name])

    def calculate(self, formula: str) -> Amount:
        """Returns the result of a formula of these parameters. Raises ValueError with the reason."""
        self._require_plain_units(formula)
        amount = amount_of(formula, self._read)
        if not math.isfinite(amount.value):
            names = names_in(formula, in_base_units=True)
            values = ", ".join(f"{name} = {self.amounts[name].written()}" for name in names)
            problem = f"{quoted(formula)} gives no finite number" + (f" where {values}" if values else "")
            raise ValueError(f"{problem}; look for a division by zero, an overflow or a negative root")
        return amount

    def _require_plain_units(self, formula: str) -> None:
        """Refuses "2 mass", and "2 m" beside a parameter m, as either may be meant as a product."""
        for step in steps_of(formula):
            if not isinstance(step, Numeral):
                continue
            words = [word for word in re.findall(r"\w+", step.unit) if word == step.unit or len(word) > 2]
            clashes = [word for word in words if word in self.table]
            if clashes:
                number = show_number(step.value, grouped=False)
                problem = f'"{clashes[0]}" after {number} may be a unit or the parameter'
                raise ValueError(f"{problem}; to multiply, write *, or else rename the parameter")

    def _read(self, name: str) -> Amount:
        if name in self.amounts:
            return self.amounts[name]
        advice = choose_from(name, self.table) if self.table else f"add it under [{PARAMETERS}]"
        raise ValueError(f"there is no parameter {quoted(name)} in this file; {advice}")

    def _in_order(self, reads: Mapping[str, list[str]]) -> list[str]:
        """Returns the calculated parameters, each after those that it reads. Refuses a cycle."""
        if not reads:
            return []
        try:
            return [name for name in TopologicalSorter(reads).static_order() if name in reads]
        except CycleError as error:
            cycle = error.args[1][::-1]
            chain = " -> ".join(cycle if len(cycle) <= 12 else [*cycle[:10], "...", cycle[0]])
            problem = f"these parameters depend on one another in a cycle: {chain}"
            raise self.table.error(cycle[0], f"{problem}; give one of them a value") from None


def checked_changes(before: Table, after: Table) -> Table:
    """Returns the scenario `after`, unless a parameter that was set over `before` is unknown or unlike it.

    Nothing else would notice either, as a new parameter does no harm and some keys take any unit."""
    old, new = before.table(PARAMETERS), after.table(PARAMETERS)
    changed = [name for name in new if name not in old or new.get(name) != old.get(name)]
    for name in changed:
        if name not in old and not _is_read(name, after):
            advice = choose_from(name, old) if old else f"it has no [{PARAMETERS}]"
            raise new.error(name, f"the scenario has no parameter {quoted(name)}; {advice}")
    declared: dict[str, Amount] = {}
    if changed:
        with suppress(InputError):  # which the changes may mend
            declared = Parameters(old).amounts
    changed = [name for name in changed if name in declared]
    if not changed:
        return after
    for name in changed:
        if new.get(name) == 0 and not declared[name].unit.offset:  # which needs no unit
            new = new.with_replaced(name, declared[name]._replace(value=0.0).written())
    amounts = Parameters(new).amounts
    for name in changed:
        with blaming(new.origin_of(name)):
            value = _like(declared[name], amounts[name], new.get(name))
        new = new.with_replaced(name, value)
    return after.with_replaced(PARAMETERS, new)


def _like(declared: Amount, amount: Amount, given: object) -> object:
    """Returns a parameter's new value in the unit of its old one, as blocks may take their unit from it."""
    kind = ""
    is_alike = amount.exponents == declared.exponents or (amount.is_plain and not any(declared.exponents))
    if is_alike and (amount.unit.offset or declared.unit.offset) and amount.warmth != declared.warmth:
        is_alike, kind = False, "a temperature" if amount.warmth else "a difference of temperatures"
    if not is_alike:
        raise UnitError(
            f"{quoted(given)} is {kind or amount.kind}; expected one like {quoted(declared.written())}"
        )
    if formula_in(given) or amount.unit == declared.unit:
        return given
    return amount._replace(units=(declared.unit.name,)).written()


def _is_read(name: str, value: Any) -> bool:
    """Returns whether a formula anywhere in a value has this name."""
    if isinstance(value, Table):
        return any(_is_read(name, value.get(key)) for key in value)
    if isinstance(value, list):
        return any(_is_read(name, item) for item in value)
    return name in re.findall(r"\w+", formula_in(value) or "")


@lru_cache(maxsize=4096)
def _require_name(name: str) -> None:
    with suppress(ValueError):
        if name.isidentifier() and steps_of(name) == (name,):
            return
    advice = "use letters, digits and _, start with a letter, and avoid pi and the words of formulas"
    raise ValueError(f"{quoted(name)} cannot be a parameter's name; {advice}")


def _typed_amount(value: object) -> Amount:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        value = value.replace("\u2212", "-")  # the minus sign of typeset text
    if isinstance(value, int | float) and abs(value) < 1e300:
        return Amount(float(value))
    if isinstance(value, str) and re.match(r"\s*[-+]?[€$£¥]?[.\d]", value):
        number, unit = split_quantity(value)
        amount = amount_in("" if is_money(unit) else unit, number)
        if math.isfinite(amount.value):
            return amount
    expected = 'a number, a quantity such as "2 kg", or a formula such as "= 2 * pi"'
    raise UnitError(f"{'a table' if isinstance(value, Table) else quoted(value)} is not {expected}")
