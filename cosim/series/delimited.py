"""Finds the table in a CSV file, between its titles and footers."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from cosim.errors import InputError
from cosim.series.dates import is_date
from cosim.series.headings import is_unit_label
from cosim.series.sheet import Sheet
from cosim.series.text import read_utf8

_SEPARATORS = "\t;,|"
_HEAD, _FOOT = 300, 60  # lines in which the table's first and last rows are looked for


@dataclass(frozen=True)
class _Start:
    line: int  # from 0
    separator: str
    header: list[str] | None
    dated: int | None = None  # the first column with dates


def _cells(line: str, separator: str) -> list[str]:
    if line and '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except csv.Error:
        return [line]


def _separator_of(line: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "", line)
    return next((mark for mark in _SEPARATORS if mark in unquoted), ",")


def _dated_start(lines: dict[int, str]) -> _Start | None:
    """Rows of data are alike in their separator and in where their date is."""
    shapes = {}
    for number, line in lines.items():
        cells = _cells(line, separator := _separator_of(line))
        dated = next((i for i, cell in enumerate(cells[:12]) if is_date(cell)), None)
        if dated is not None:
            shapes[number] = separator, dated
    if 2 * len(shapes) < sum(bool(re.match(r"[-+]?[\d.]+\s*[,;\t]", line)) for line in lines.values()):
        return None  # the times are numbers, and only a title has a date
    if not shapes:
        return None
    usual = Counter(shapes.values()).most_common(1)[0][0]
    first, (separator, dated) = min(number for number, shape in shapes.items() if shape == usual), usual
    above = [_cells(line, separator) for number, line in lines.items() if number < first]
    # A row whose date is spoilt belongs to the data, where it will be refused.
    while above and re.match(r"\d", "".join(above[-1][dated : dated + 1])):
        first = [number for number in lines if number < first][-1]
        above.pop()
    return _Start(first, separator, _header(above, dated), dated)


def _header(above: list[list[str]], dated: int) -> list[str] | None:
    """A row of units may follow the names, also after other rows."""
    if not above:
        return None
    units = [cell for i, cell in enumerate(above[-1]) if cell and i != dated]
    if len(above) > 1 and units and all(cell == "-" or is_unit_label(cell) for cell in units):
        for names in above[-2::-1]:
            given = [name for name in names if name]
            if len(names) == len(above[-1]) and 2 * len(set(given)) > len(given) >= len(units):
                pairs = zip(names, above[-1], strict=True)
                return [
                    f"{name} [{unit.strip('[]()')}]" if unit.strip("-") and i != dated else name
                    for i, (name, unit) in enumerate(pairs)
                ]
    return above[-1]


def _plain_start(lines: dict[int, str], optional_header: bool) -> _Start:
    number, line = next(iter(lines.items()))
    cells = _cells(line, separator := _separator_of(line))
    if optional_header and any(re.match(r"[-+]?[.,]?\d", cell) for cell in cells):
        return _Start(number, separator, None)
    return _Start(number + 1, separator, cells)


def _without_footer(body: bytes, start: _Start) -> tuple[bytes, int]:
    """And how many lines that had."""
    end, dropped = len(body), 0
    while start.dated is not None and dropped < _FOOT and (begin := body.rfind(b"\n", 0, end)) >= 0:
        cells = _cells(body[begin + 1 : end].decode(), start.separator)
        date = "".join(cells[start.dated : start.dated + 1])
        if is_date(date) or re.match(r"\d+[-/.]", date):
            break
        end, dropped = begin, dropped + any(cells)
    return body[:end], dropped


class Delimited(Sheet):
    """With `optional_header`, the first row is a header only if none of its cells is a number."""

    def __init__(self, path: Path, data: bytes | None = None, *, optional_header: bool = False) -> None:
        data = read_utf8(path) if data is None else data
        head = data[: 2**21].split(b"\n", _HEAD)[:_HEAD]
        texts = enumerate(line.decode(errors="ignore") for line in head)
        lines = {number: line for number, line in texts if re.match(r"(?!#|sep=.$).*[^\s,;]", line)}
        if not lines:
            raise InputError(path, "the file is empty")
        start = _dated_start(lines) or _plain_start(lines, optional_header)
        body, footer = _without_footer(data[sum(len(line) + 1 for line in head[: start.line]) :], start)
        first = _cells(
            next((line for number, line in lines.items() if number >= start.line), ""), start.separator
        )
        self.has_header = start.header is not None
        header = start.header or [f"column {i + 1}" for i in range(len(first))]
        if first and not any(header[len(first) :] + first[len(header) :]):  # a separator ends some lines
            header = [*header, *[""] * len(first)][: len(first)]
        columns = _parse(path, body, start, len(header))
        filled = np.logical_or.reduce([pc.not_equal(column, "").to_numpy() for column in columns])
        columns = columns if filled.all() else [column.filter(filled) for column in columns]
        decimal = "," if start.separator == ";" else None
        super().__init__(path, header, columns, start.line + 1 + np.flatnonzero(filled), decimal)
        self.notes += [f"{footer} line{'s' * (footer > 1)} at its end without a date left out"] * bool(footer)


def _parse(path: Path, body: bytes, start: _Start, width: int) -> list[pa.ChunkedArray]:
    names = [str(i) for i in range(width)]
    if any(blank in body and (blank + b"\n" in body or body.endswith(blank)) for blank in (b" ", b"\t")):
        body = re.sub(rb"(?m)^[ \t]+$", b"", body)
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(body + b"\n"),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=start.separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        found = re.search(r"Row #(\d+): Expected (\d+) columns, got (\d+)", str(error))
        if not found:
            raise InputError(path, f"this is not a CSV table ({str(error)[:200]})") from None
        problem = f"this row has {found[3]} cells but the header has {found[2]}"
        advice = "quote its decimal commas" if int(found[3]) > width else "complete it, or remove it"
        raise InputError(f"{path}, line {start.line + int(found[1])}", f"{problem}; {advice}") from None
    return [pc.utf8_trim(column, ' \t\u00a0"') for column in table.columns]
