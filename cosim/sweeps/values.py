"""The values that one key of a sweep takes: a list, a range, or random draws."""

import json
import re
from contextlib import suppress
from datetime import date, time
from fractions import Fraction
from typing import Any

import numpy as np

from cosim.scenario.files import parse_value
from cosim.scenario.table import Table
from cosim.sweeps.draws import Draws
from cosim.sweeps.keys import MOST_CASES, ChoiceKeys, DrawKeys, NormalKeys, RangeKeys, UniformKeys
from fmus.declaration import Array
from fmus.errors import quoted
from fmus.units import UnitError, exact_quantity, split_quantity

_RANGE = re.compile(r"\s*(\S.*?) +to +(\S.*?) +by +(\S.*?)\s*")
_DECIMAL_COMMA = re.compile(r"\d,\d+ *[^\d\s,.]")
_DIFFERENCES = ("step", "deviation")  # to which the offset of a unit such as degC does not apply


def is_random(value: object) -> bool:
    """Whether this asks for random draws."""
    return isinstance(value, Table) and isinstance(value.get("random", None), str)


def is_leaf(value: object) -> bool:
    """Whether this gives a key's values, and is no table of further keys."""
    if not isinstance(value, Table) or is_random(value):
        return True
    return any(end in value and not isinstance(value.get(end), list | Table) for end in ("from", "to"))


def listed(table: Table, key: str) -> list[Any]:
    """The values of a key that is a list or a range, each of which may also be written as text."""
    given = table.get(key)
    if isinstance(given, str) and (found := _RANGE.fullmatch(given)):
        first, last, step = map(parse_value, found.groups())
        return _range(Table({"from": first, "to": last, "step": step}, table.origin_of(key)))
    if isinstance(given, Table):
        return _range(given)
    if isinstance(given, str) and "," in given:
        items = [item.strip() for item in given.split(",")]
        if not all(items) or _DECIMAL_COMMA.search(given):
            raise table.error(
                key, f'{quoted(given)} is not a list such as "2.5 kWh, 5 kWh"; write decimals with a point'
            )
        return [parse_value(item) for item in items]
    if not isinstance(given, list) or not given:
        advice = 'give a list, a range such as "2 kW to 8 kW by 2 kW", or random draws'
        raise table.error(key, f"{quoted(given)} is not something to vary over; {advice}")
    return list(table.only([key]).plain()[key])


def _first_unit(table: Table, *keys: str) -> str:
    """The unit of the first of these keys that has one, or ""."""
    for key in keys:
        value = table.get(key)
        if isinstance(value, str):
            with table.blaming(key):
                unit = split_quantity(value)[1]
            if unit:
                return unit
    return ""


def _exact(table: Table, key: str, unit: str) -> Fraction:
    """A key's value in `unit`, as a fraction, so that steps of 0.1 reach the end of their range."""
    unit = unit or "1"
    table.number(key, unit)  # refuses what is no such quantity
    value = table.get(key)
    with table.blaming(key):
        if not isinstance(value, str):
            return Fraction(repr(value))
        exact = exact_quantity(value, unit)
        if key in _DIFFERENCES:
            exact -= exact_quantity(f"0 {split_quantity(value)[1]}", unit)
    return exact


def _written(number: float | Fraction, unit: str, digits: int) -> Any:
    text = f"{float(number):.{digits}g}"
    return f"{text} {unit}" if unit else parse_value(text)


def _range(table: Table) -> list[Any]:
    keys = RangeKeys.checked(table)
    if ("step" in keys) == ("count" in keys):
        raise keys.error("step", "a range needs either a step or a count")
    unit = _first_unit(table, "from", "to", *table.only(["step"]))
    first = _exact(table, "from", unit)
    last = _exact(table, "to", unit)
    if "step" in keys:
        step = _exact(table, "step", unit)
        if step == 0 or not 0 <= (last - first) / step < MOST_CASES:
            raise keys.error("step", f"this step does not lead to the end in at most {MOST_CASES:,} values")
        count = (last - first) // step + 1
    else:
        count = keys.count
        step = (last - first) / (count - 1)
    return [_written(first + step * i, unit, 12) for i in range(count)]


def drawn(table: Table, name: str, draws: Draws) -> list[Any]:
    """Random values for the key `name`, from the distribution that `table` describes."""
    kind = DrawKeys(table).random
    if kind == "choice":
        values = listed(ChoiceKeys.checked(table).table, "values")
        return [values[int(share * len(values))] for share in draws.uniform(name)]
    if kind == "normal":
        return _normal(NormalKeys.checked(table), draws.normal(name))
    return _uniform(UniformKeys.checked(table), draws.uniform(name))


def _normal(keys: NormalKeys, scores: Array) -> list[Any]:
    unit = _first_unit(keys.table, "mean", "deviation")
    mean = float(_exact(keys.table, "mean", unit))
    deviation = float(_exact(keys.table, "deviation", unit))
    if deviation <= 0:
        raise keys.error("deviation", "it must be above 0")
    return _rounded(mean + deviation * scores, unit, mean / deviation)


def _uniform(keys: UniformKeys, shares: Array) -> list[Any]:
    unit = _first_unit(keys.table, "low", "high")
    low = float(_exact(keys.table, "low", unit))
    high = float(_exact(keys.table, "high", unit))
    if high <= low:
        raise keys.error("high", "it must be above low")
    if keys.random == "uniform":
        values = low + (high - low) * shares
    elif low > 0:
        values = np.exp(np.log(low) + (np.log(high) - np.log(low)) * shares)
    else:
        raise keys.error("low", "it must be above 0")
    return _rounded(values, unit, high / (high - low))


def _rounded(values: Array, unit: str, size_to_spread: float) -> list[Any]:
    """Draws have six digits, or more if they spread so little that fewer than three of those would differ."""
    shared_digits = int(np.log10(np.clip(abs(size_to_spread), 1, 1e12)))
    return [_written(value, unit, max(6, shared_digits + 4)) for value in values]


def as_column(values: list[Any]) -> tuple[list[Any], str | None]:
    """A key's values for the table, and their unit: numbers where that is possible, and otherwise text."""
    are_flags = all(isinstance(value, bool) for value in values)
    are_numbers = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    if are_flags or are_numbers:
        return values, None
    texts = [value for value in values if isinstance(value, str)]
    # Zero is the one quantity that needs no unit.
    zeros = [value for value in values if value == 0 and value is not False]
    if texts and len(texts) + len(zeros) == len(values):
        with suppress(UnitError):
            unit = split_quantity(texts[0])[1]
            if unit:
                return [0.0 if value == 0 else float(exact_quantity(value, unit)) for value in values], unit
    return [_as_text(value) for value in values], None


def _as_text(value: Any) -> str:
    if isinstance(value, str | date | time):
        return str(value)
    return json.dumps(value, default=str, ensure_ascii=False)
