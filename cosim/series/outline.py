"""Finds where a table starts in lines of text, and what its columns are called."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby, takewhile

from cosim.series.dates import is_date, shape_of
from cosim.series.headings import is_unit_label

Row = list[str]
_SEPARATORS = "\t;,|"
_WIDEST = 40  # cells of a line that are looked at
_MOST_DATES = 4  # in a row; a line with more has them as headings
_FORMAT = r"(?i)^\W*$|^[\[(]|dd|yy|hh|utc|gmt|^ts$|^s$"  # what a row of units may have under the times
_TABLE = 12  # rows that no preamble has
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Outline:
    line: int  # of the first row, from 0
    separator: str
    width: int  # of most rows
    anchor: int  # a column that rows have a date in or, unless `is_dated`, a number
    is_dated: bool
    header: Row | None
    preamble: list[Row]
    numbered_rows: int  # among the lines that were seen


def cells_of(line: str, separator: str) -> Row:
    if line and '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not is_date(cell)


def could_be_header(cells: Row) -> bool:
    return sum(map(bool, cells)) > 1 and not any(is_number(cell) or is_date(cell) for cell in cells[:_WIDEST])


def _separator_of(line: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "", line)
    return next((mark for mark in _SEPARATORS if mark in unquoted), ",")


def _anchor(shapes: Iterable[str]) -> tuple[str, int, bool] | None:
    """Rows are alike in their separator, and in where they have a date or else a number."""
    dated, numeric = Counter[tuple[str, int]](), Counter[tuple[str, int]]()
    for line, count in Counter(shapes).items():
        cells = cells_of(line, separator := _separator_of(line))[:_WIDEST]
        numbers = [(separator, i) for i, cell in enumerate(cells) if is_number(cell)]
        dates = [(separator, i) for i, cell in enumerate(cells) if is_date(cell)]
        numeric.update(numbers * count)
        dated.update(dates * count * (1 + bool(numbers)) if len(dates) <= _MOST_DATES else ())
    is_dated = max(dated.values(), default=0) >= max(numeric.values(), default=1)
    votes = dated if is_dated else numeric
    return (*min(votes, key=lambda key: (-votes[key], key[1])), is_dated) if votes else None


def outline_of(lines: dict[int, str]) -> Outline:
    """`lines` are those that have text, by their numbers."""
    shapes = shape_of("\n".join(lines.values())).split("\n")
    if (found := _anchor(shapes)) is None:
        number, line = next(iter(lines.items()))
        cells = cells_of(line, separator := _separator_of(line))
        return Outline(number + 1, separator, len(cells), 0, False, cells, [], 0)
    separator, anchor, is_dated = found
    split = cache(partial(cells_of, separator=separator))
    is_row = cache(
        lambda shape: (is_date if is_dated else is_number)("".join(split(shape)[anchor : anchor + 1]))
    )
    has_numbers = cache(lambda shape: any(map(is_number, split(shape)[:_WIDEST])))
    rows = dict(zip(lines, shapes, strict=True))
    runs: list[list[int]] = [[]]
    for are_rows, numbers in groupby(rows, dict(zip(rows, map(is_row, shapes), strict=True)).get):
        if are_rows:
            runs[-1] += numbers
        elif runs[-1] and any(could_be_header(split(rows[number])) for number in numbers):
            runs.append([])

    def above(run: list[int]) -> list[Row]:
        return [split(lines[number]) for number in takewhile(run[0].__gt__, lines)]

    counts = [sum(map(has_numbers, map(rows.get, run))) for run in runs]
    sizes = counts if any(counts) else [len(run) for run in runs]
    run = next(run for run, size in zip(runs, sizes, strict=True) if size >= min(_TABLE, max(sizes)))
    width = Counter(map(len, map(split, map(rows.get, run)))).most_common(1)[0][0]
    run = next(other for other in runs if above(other)[-1:] == above(run)[-1:])  # a short first part of it
    first, before = run[0], above(run)
    # A row whose date is spoilt belongs to the data, where it will be refused.
    while is_dated and before and re.match(r"\d", "".join(before[-1][anchor : anchor + 1])):
        first = [number for number in rows if number < first][-1]
        before.pop()
    header, count = _header(before, anchor if is_dated else None)
    preamble = [cells_of(line, _separator_of(line)) for line in list(lines.values())[:count]]
    return Outline(first, separator, width, anchor, is_dated, header, preamble, max(counts))


def _is_remark(cells: Row) -> bool:
    return not any(cells[1:])


def _header(above: list[Row], dated: int | None) -> tuple[Row | None, int]:
    """And how many lines come before it. Remarks and a row of units may follow the names."""
    last = next((i for i in reversed(range(len(above))) if not _is_remark(above[i])), None)
    if last is None:
        return None, len(above)
    units = [cell for i, cell in enumerate(above[last]) if cell and i != dated]
    if units and all(cell == "-" or is_unit_label(cell) for cell in units):
        for number, names in reversed(list(enumerate(above[:last]))):
            given = [name for name in names if name]
            is_alike = len(names) == len(above[last]) and not _is_remark(names)
            is_alike &= (
                dated is None
                or not "".join(names[dated : dated + 1])
                or bool(re.search(_FORMAT, "".join(above[last][dated : dated + 1])))
            )
            if is_alike and 2 * len(set(given)) > len(given) >= len(units):
                pairs = enumerate(zip(names, above[last], strict=True))
                return [name if i == dated else _with_unit(name, unit) for i, (name, unit) in pairs], number
    return above[last], last


def _with_unit(name: str, cell: str) -> str:
    unit = cell.strip("[]()")
    return f"{name} [{unit}]" if cell.strip("-") and not name.endswith((f"[{unit}]", f"({unit})")) else name
