"""Finds where a table starts in lines of text, and what its columns are called."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial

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
    """Where a table starts, and how its lines are divided."""

    line: int  # of the first row, from 0
    separator: str
    width: int  # of most rows
    anchor: int  # a column that rows have a date in or, unless `is_dated`, a number
    is_dated: bool
    header: Row | None
    preamble: list[Row]  # the lines above the header
    numbered_rows: int  # among the lines that were seen


def cells_of(line: str, separator: str) -> Row:
    """Returns the cells of one line, without quotation marks and padding."""
    if line and '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    """Returns whether a cell is a number, with any marks for decimals and thousands."""
    return bool(_NUMBER.fullmatch(cell)) and not is_date(cell)


def could_be_header(cells: Row) -> bool:
    """Returns whether a line has several cells with text, and neither a number nor a date."""
    return sum(map(bool, cells)) > 1 and not any(is_number(cell) or is_date(cell) for cell in cells[:_WIDEST])


def _separator_of(line: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "", line)
    return next((mark for mark in _SEPARATORS if mark in unquoted), ",")


def _anchor(shapes: Iterable[str]) -> tuple[str, int, bool] | None:
    """Returns the separator of most rows, the column where they have a date, and True.

    If they have no dates it is the column of a number, and False. Returns None if they have neither.
    """
    dated, numeric = Counter[tuple[str, int]](), Counter[tuple[str, int]]()
    for line, count in Counter(shapes).items():
        separator = _separator_of(line)
        cells = cells_of(line, separator)[:_WIDEST]
        numbers = [(separator, i) for i, cell in enumerate(cells) if is_number(cell)]
        dates = [(separator, i) for i, cell in enumerate(cells) if is_date(cell)]
        numeric.update(numbers * count)
        if len(dates) <= _MOST_DATES:
            weight = 2 if numbers else 1
            dated.update(dates * count * weight)
    is_dated = max(dated.values(), default=0) >= max(numeric.values(), default=1)
    votes = dated if is_dated else numeric
    if not votes:
        return None
    separator, column = min(votes, key=lambda key: (-votes[key], key[1]))
    return separator, column, is_dated


def outline_of(lines: dict[int, str]) -> Outline:
    """Returns the outline of the first table in some lines: those that have text, by their numbers."""
    shapes = dict(zip(lines, shape_of("\n".join(lines.values())).split("\n"), strict=True))
    found = _anchor(shapes.values())
    if found is None:
        number, line = next(iter(lines.items()))
        separator = _separator_of(line)
        cells = cells_of(line, separator)
        return Outline(number + 1, separator, len(cells), 0, False, cells, [], 0)
    separator, anchor, is_dated = found
    split = cache(partial(cells_of, separator=separator))

    @cache
    def is_row(shape: str) -> bool:
        cell = _cell(split(shape), anchor)
        return is_date(cell) if is_dated else is_number(cell)

    @cache
    def has_numbers(shape: str) -> bool:
        return any(map(is_number, split(shape)[:_WIDEST]))

    def above(run: list[int]) -> list[Row]:
        return [split(line) for number, line in lines.items() if number < run[0]]

    runs = _runs_of_rows(shapes, is_row, split)
    counts = [sum(has_numbers(shapes[number]) for number in run) for run in runs]
    sizes = counts if any(counts) else [len(run) for run in runs]
    run = next(run for run, size in zip(runs, sizes, strict=True) if size >= min(_TABLE, max(sizes)))
    width = Counter(len(split(shapes[number])) for number in run).most_common(1)[0][0]
    run = next(other for other in runs if above(other)[-1:] == above(run)[-1:])  # a short first part of it
    first = run[0]
    before = above(run)
    # A row whose date is spoilt belongs to the data, where it will be refused.
    while is_dated and before and re.match(r"\d", _cell(before[-1], anchor)):
        first = max(number for number in lines if number < first)
        before.pop()
    header, count = _header(before, anchor if is_dated else None)
    preamble = [cells_of(line, _separator_of(line)) for line in list(lines.values())[:count]]
    return Outline(first, separator, width, anchor, is_dated, header, preamble, max(counts))


def _runs_of_rows(
    shapes: dict[int, str], is_row: Callable[[str], bool], split: Callable[[str], Row]
) -> list[list[int]]:
    """Returns the numbers of the lines that are rows, in a new list after each line that may be a header."""
    runs: list[list[int]] = [[]]
    for number, shape in shapes.items():
        if is_row(shape):
            runs[-1].append(number)
        elif runs[-1] and could_be_header(split(shape)):
            runs.append([])
    return runs


def _cell(cells: Row, column: int) -> str:
    """Returns a cell, which is empty beyond the end of a short row."""
    return cells[column] if column < len(cells) else ""


def _is_remark(cells: Row) -> bool:
    return not any(cells[1:])


def _header(above: list[Row], dated: int | None) -> tuple[Row | None, int]:
    """Returns the header among the lines above a table, if any, and how many lines come before it.

    Remarks and a row of units may follow the names. `dated` is the column of dates, which has no unit.
    """
    last = next((i for i in reversed(range(len(above))) if not _is_remark(above[i])), None)
    if last is None:
        return None, len(above)
    lowest = above[last]
    units = [cell for i, cell in enumerate(lowest) if cell and i != dated]
    if units and all(cell == "-" or is_unit_label(cell) for cell in units):
        for number in reversed(range(last)):
            if _names_go_with(above[number], lowest, len(units), dated):
                pairs = enumerate(zip(above[number], lowest, strict=True))
                return [name if i == dated else _with_unit(name, unit) for i, (name, unit) in pairs], number
    return lowest, last


def _names_go_with(names: Row, units: Row, unit_count: int, dated: int | None) -> bool:
    """Returns whether a line has the names of the columns, for a row of units below it."""
    if len(names) != len(units) or _is_remark(names):
        return False
    if dated is not None and _cell(names, dated) and not re.search(_FORMAT, _cell(units, dated)):
        return False
    given = [name for name in names if name]
    are_mostly_distinct = 2 * len(set(given)) > len(given)
    return are_mostly_distinct and len(given) >= unit_count


def _with_unit(name: str, cell: str) -> str:
    unit = cell.strip("[]()")
    return f"{name} [{unit}]" if cell.strip("-") and not name.endswith((f"[{unit}]", f"({unit})")) else name
