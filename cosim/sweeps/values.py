"""The values that one key of a sweep takes: a list, a range, or random draws."""

import json
import re
import zlib
from datetime import date, time
from fractions import Fraction
from typing import Any

import numpy as np

from cosim.scenario.files import parse_value
from cosim.scenario.table import Table
from fmus.errors import quoted
from fmus.units import UnitError, exact_quantity, split_quantity

MOST_CASES = 100_000
_RANGE = re.compile(r"\s*(\S.*?) +to +(\S.*?) +by +(\S.*?)\s*")
_DRAWS = {
    "uniform": ("low", "high"),
    "log_uniform": ("low", "high"),
    "normal": ("mean", "deviation"),
    "choice": ("values",),
}


def is_random(value: object) -> bool:
    return isinstance(value, Table) and isinstance(value.get("random", None), str)


def is_leaf(value: object) -> bool:
    """Whether this gives a key's values, and is no table of further keys."""
    if not isinstance(value, Table):
        return True
    return is_random(value) or any(not isinstance(value.get(end, []), list | Table) for end in ("from", "to"))


def listed(table: Table, key: str) -> list[Any]:
    given = table.get(key)
    if isinstance(given, str) and (found := _RANGE.fullmatch(given)):
        ends = dict(zip(("from", "to", "step"), map(parse_value, found.groups()), strict=True))
        return _range(Table(ends, table.origin_of(key)))
    if isinstance(given, Table):
        return _range(given)
    if isinstance(given, str) and "," in given:
        if not all(items := [item.strip() for item in given.split(",")]) or re.search(
            r"\d,\d+ *[^\d\s,.]", given
        ):
            raise table.error(
                key, f'{quoted(given)} is not a list such as "2.5 kWh, 5 kWh"; write decimals with a point'
            )
        return [parse_value(item) for item in items]
    if not isinstance(given, list) or not given:
        advice = 'give a list, a range such as "2 kW to 8 kW by 2 kW", or random draws'
        raise table.error(key, f"{quoted(given)} is not something to vary over; {advice}")
    return list(table.only([key]).plain()[key])


def _numbers(table: Table, *keys: str) -> tuple[list[Fraction], str]:
    """In the unit of the first that has one."""
    unit, numbers = "", []
    for key in keys:
        with table.blaming(key):
            unit = unit or (split_quantity(text)[1] if isinstance(text := table.get(key), str) else "")
    for key in keys:
        value = table.get(key)
        table.number(key, unit or "1")
        with table.blaming(key):
            exact = exact_quantity(value, unit or "1") if isinstance(value, str) else Fraction(repr(value))
            if key in ("step", "deviation") and isinstance(value, str):  # a difference, as of temperatures
                exact -= exact_quantity(f"0 {split_quantity(value)[1]}", unit or "1")
        numbers.append(exact)
    return numbers, unit


def _written(number: float | Fraction, unit: str, digits: int) -> Any:
    text = f"{float(number):.{digits}g}"
    return f"{text} {unit}" if unit else parse_value(text)


def _range(table: Table) -> list[Any]:
    table.allow(("from", "to", "step", "count"))
    if ("step" in table) == ("count" in table):
        raise table.error("step", "a range needs either a step or a count")
    (first, last, *steps), unit = _numbers(table, "from", "to", *["step"] * ("step" in table))
    if steps:
        if steps[0] == 0 or not 0 <= (last - first) / steps[0] < MOST_CASES:
            raise table.error("step", f"this step does not lead to the end in at most {MOST_CASES:,} values")
        step, count = steps[0], (last - first) // steps[0] + 1
    else:
        count = table.whole("count", minimum=2, maximum=MOST_CASES)
        step = (last - first) / (count - 1)
    return [_written(first + step * i, unit, 12) for i in range(count)]


def drawn(table: Table, name: str, samples: int, seed: int) -> list[Any]:
    """Each key has its own stream, so that more samples or more keys leave the earlier draws as they were."""
    kind = table.choice("random", _DRAWS)
    table.allow(("random", *_DRAWS[kind]))
    random = np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace"))])
    if kind == "choice":
        values = listed(table, "values")
        return [values[int(share * len(values))] for share in random.random(samples)]
    numbers, unit = _numbers(table, *_DRAWS[kind])
    first, second = map(float, numbers)
    if second <= (0 if kind == "normal" else first):
        raise table.error(_DRAWS[kind][1], f"it must be above {'0' if kind == 'normal' else 'low'}")
    if kind == "log_uniform" and first <= 0:
        raise table.error("low", "it must be above 0")
    if kind == "log_uniform":
        draws = np.exp(random.uniform(np.log(first), np.log(second), samples))
    else:
        draws = (random.normal if kind == "normal" else random.uniform)(first, second, samples)
    return [_written(draw, unit, 6) for draw in draws]


def as_column(values: list[Any]) -> tuple[list[Any], str | None]:
    """Numbers in one unit where that is possible, and otherwise text."""
    if (
        all(isinstance(value, int | float) for value in values)
        and len({type(v) is bool for v in values}) == 1
    ):
        return values, None
    try:
        texts = [value for value in values if isinstance(value, str)]
        unit = split_quantity(texts[0])[1] if texts else ""
        if unit and all(isinstance(value, str) or (value == 0 and value is not False) for value in values):
            return [float(exact_quantity(value, unit)) if value != 0 else 0.0 for value in values], unit
    except UnitError:
        pass
    return [
        str(v) if isinstance(v, str | date | time) else json.dumps(v, default=str, ensure_ascii=False)
        for v in values
    ], None
