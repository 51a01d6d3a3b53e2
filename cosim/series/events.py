"""A file with a row for each event, such as a trip: when it starts, when it ends, and an amount."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.series.dates import parse
from cosim.series.headings import choose, split_heading, tidy_unit
from cosim.series.meter_formats import Channels
from cosim.series.sheet import Sheet
from cosim.series.text import encoding_advice
from cosim.series.timestamps import TimeOptions
from cosim.series.zones import localized, require_zone, zone_in_heading
from fmus.declaration import Array
from fmus.errors import ParameterError, choose_from
from fmus.units import conversion, parse_unit

# For the keys of the start, the end and the amount: the heading that the user gave, and the usual ones.
Headings = Mapping[str, tuple[str | None, Sequence[str]]]


def read_events(
    path: Path, sheet: Sheet | Channels, headings: Headings, keys: TimeOptions, unit: str | None, wanted: str
) -> list[tuple[float, float, float, str]]:
    """Returns each event's start and end in seconds since 1970, its amount, and its place in the file.

    The amounts are converted to `wanted`, from `unit` if the user gave one, and else from their heading's.
    """
    if not isinstance(sheet, Sheet):
        raise InputError(path, f"this is a meter's file; give a table with the columns {', '.join(headings)}")
    first, last, column = (column_for(sheet, key, *names) for key, names in headings.items())
    starts, stops = times_in(sheet, (first, last), keys)
    stated = tidy_unit(unit) if unit else split_heading(sheet.header[column])[1]
    if stated is None:
        problem = f'the heading "{sheet.header[column]}" in {path.name} states no unit'
        raise ParameterError("unit", f'{problem}; add one, such as unit = "{wanted}" if they are in that')
    amounts = sheet.numbers(column) * conversion(parse_unit(stated), parse_unit(wanted))[0]
    refuse(sheet, column, ~(amounts >= 0), "is not a number from 0 up; correct it")
    refuse(sheet, last, stops <= starts, f'is not after "{sheet.header[first]}"; correct one of them')
    return list(zip(starts, stops, amounts, map(sheet.place, range(len(starts))), strict=True))


def column_for(sheet: Sheet, key: str, given: str | None, usual: Sequence[str]) -> int:
    """Returns the column that the user has `given` under a key, or else the first with a `usual` name."""
    names = {number: name for number, name in enumerate(sheet.header) if name}
    tried = usual if given is None else [given]
    for name in tried:
        with suppress(ParameterError):
            return choose(sheet.path, names, name)
    problem = f'{sheet.path.name} has no one column "{given or key}"'
    advice = choose_from(given or key, names.values()) + encoding_advice(sheet.assumed_encoding)
    raise ParameterError(key, f"{problem}; name it with this key; {advice}")


def times_in(sheet: Sheet, columns: Sequence[int], keys: TimeOptions) -> list[Array]:
    """Returns the dates in each of these columns, in seconds since 1970."""
    times = []
    for column in columns:
        moments = parse(sheet.texts(column), keys.dates)
        seconds = moments.seconds
        refuse(sheet, column, np.isnan(seconds), "is not a date and time such as 2024-06-30T13:00")
        if not moments.zoned.all():
            named = keys.timezone or zone_in_heading(sheet.header[column]) or keys.local
            zone = require_zone(sheet.path, named)
            seconds = np.where(moments.zoned, seconds, localized(seconds, zone))
            refuse(sheet, column, np.isnan(seconds), f"does not exist in {zone}, where the clocks skip it")
        times.append(seconds)
    return times


def refuse(sheet: Sheet, column: int, wrong: np.ndarray, problem: str) -> None:
    """Raises InputError at the first `wrong` row, if there is one, and quotes its cell."""
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            sheet.place(row), f'"{sheet.cell(row, column)}" under "{sheet.header[column]}" {problem}'
        )
