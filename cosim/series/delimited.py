"""Reads the tables in delimited text, between its titles, remarks and footers."""

import re
from functools import partial
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from cosim.errors import InputError
from cosim.series.dates import LIKE_DATE
from cosim.series.outline import Outline, Row, cells_of, could_be_header, outline_of
from cosim.series.sheet import Sheet, matches, picked, remembering

_HEAD = 300  # lines in which a table's first rows are looked for
_PREAMBLE = 30  # the most lines above a table that is not the first
_BLOCK = 2**22  # bytes
_MOST_TABLES = 5000
_MOST_CELLS = 10**8
_HAS_TEXT = re.compile(r"(?!#|sep=.$)[\s,;]*[^\s,;]")
_LIKE_NUMBER = r"^[-+.,]?\d"
_ISO_DATE = re.compile(rb"\d{4}-\d\d-")
_PADDING = ' \t"='
_OPEN_QUOTE = "a quotation mark opens here; close or remove it"


def read_delimited(path: Path, text: IO[bytes]) -> Sheet:
    """Returns the first table in a text, with any others in its `below`.

    `text` is single-spaced UTF-8 whose every line has a line feed.
    """
    outline = _outline(b"".join(islice(text, _HEAD)), _HEAD)
    if outline is None:
        raise InputError(path, "the file is empty")
    grid = _CellGrid(path, text, outline, 0)
    cuts = grid.headers()
    if not cuts:
        return grid.sheet()
    del grid  # so as not to hold the cells twice
    text.seek(0)
    main, *others = _tables(path, text.read(), outline, cuts)
    main.below = others
    return main


def _tables(path: Path, data: bytes, outline: Outline, cuts: list[int]) -> list[Sheet]:
    """Returns the tables in a text, given the first one's outline and the lines where others may start."""
    starts = np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1)
    first = cuts[0]
    tables = [
        (outline, [_CellGrid(path, BytesIO(data[: starts[first]]), outline, 0).sheet()])
    ]  # each in parts
    for last in [*cuts[1:], len(starts)]:
        piece = data[starts[first] : starts[last] if last < len(starts) else None]
        found = _outline(piece, 2 * _PREAMBLE)
        is_table = found and found.is_dated == outline.is_dated and (found.numbered_rows or last - first > 9)
        if found and is_table:
            sheet = _CellGrid(path, BytesIO(piece), found, first).sheet()
            earlier, parts = tables[-1]
            if _goes_on(earlier, parts[0], found, sheet):
                parts.append(sheet)
            else:
                tables.append((found, [sheet]))
        if is_table or last - first > _PREAMBLE:  # or else these lines are the next table's preamble
            first = last
    return [Sheet.joined(parts) for _, parts in tables]


def _outline(data: bytes, count: int) -> Outline | None:
    """Returns the outline of a table from its first `count` lines, or None if they have no text."""
    texts = enumerate(line.decode(errors="ignore") for line in data[:_BLOCK].split(b"\n", count)[:count])
    lines = {number: line for number, line in texts if _HAS_TEXT.match(line)}
    return outline_of(lines) if lines else None


def _goes_on(outline: Outline, first: Sheet, later: Outline, sheet: Sheet) -> bool:
    """Returns whether `sheet` goes on with the table that `first` began.

    It may do so after its header again, as in exports that were pasted together, or after a remark.
    """
    anchor = outline.anchor
    if later.anchor != anchor or len(sheet.header) != len(first.header):
        return False
    times = [i for i in range(len(first.header)) if i == anchor or ":" in first.cell(0, i)]
    starts_anew = all(sheet.cell(0, i) == first.cell(0, i) for i in times)
    return not starts_anew and (sheet.header == first.header or sheet.header[anchor] != first.header[anchor])


def _trimmed(cells: pa.Array) -> pa.Array:
    """Returns the cells without padding. If they have none it is the same array, which saves memory."""
    _, offsets, text = cells.buffers()
    if not text:
        return cells
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    # The first and the last byte of each cell are looked at, which takes far less time than trimming.
    ends = np.concatenate([starts[:-1], starts[1:] - 1])
    outer = np.frombuffer(text, np.uint8).take(ends, mode="clip").tobytes()
    return pc.ascii_trim(cells, _PADDING) if any(mark in outer for mark in _PADDING.encode()) else cells


@remembering
def _has_only_iso_dates(texts: pa.ChunkedArray) -> bool:
    starts = pc.unique(pc.binary_slice(texts.cast(pa.binary()), 0, 8))  # far fewer than there are rows
    return len(starts) < 2000 and all(map(_ISO_DATE.match, starts.to_pylist()))


class _CellGrid:
    """All the lines from a table's first row on, as cells. `offset` lines of the file come before `text`."""

    def __init__(self, path: Path, text: IO[bytes], outline: Outline, offset: int) -> None:
        self._path = path
        self._outline = outline
        self._first = offset + outline.line + 1  # the line of row 0 in the file, from 1
        self._width = len(outline.header) if outline.header else outline.width
        text.seek(0)
        start = sum(len(text.readline()) for _ in range(outline.line))
        count = sum(
            np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))
            for block in iter(partial(text.read, _BLOCK), b"")
        )
        if not count:
            raise InputError(path, "the file has a header but no rows")
        if count * max(self._width, outline.width) > _MOST_CELLS:
            raise InputError(path, f"this is over {_MOST_CELLS:,} cells; keep only the columns that you need")
        self._ragged: dict[int, Row] = {}  # the rows with more or fewer cells than most
        text.seek(start)
        self._columns = self._parse(text)
        if text.tell() > _BLOCK:
            pa.default_memory_pool().release_unused()
        if len(self._columns[0]) < count:
            self._require_closed_quotes()
        self._strays = self._rows_without_data()

    def _require_closed_quotes(self) -> None:
        """Refuses a cell that has swallowed the rows below it."""
        for column in self._columns:
            spans_rows = matches(column, rf"\n.*{re.escape(self._outline.separator)}")
            if spans_rows.any():
                raise self._error(int(spans_rows.argmax()), _OPEN_QUOTE)

    def _error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self._first + row}", problem)

    def _parse(self, body: IO[bytes]) -> list[pa.ChunkedArray]:
        """Returns the cells of the rows, as columns."""
        separator, width = self._outline.separator, self._outline.width
        block = max(2**17, 200 * width)  # bytes; Arrow reads many ahead, and no row may be longer
        names = [str(i) for i in range(width)]
        unclosed = []

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            if "\n" in row.text.rstrip():
                unclosed.append(row.number - 1)
            self._ragged[row.number - 1] = cells_of(row.text, separator)
            return "skip"

        try:
            batches = arrow_csv.open_csv(
                body,
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
                arrow_csv.ParseOptions(
                    delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside
                ),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
            chunks = [[_trimmed(column) for column in batch.columns] for batch in batches]
        except pa.ArrowInvalid as error:
            raise InputError(self._path, f"this is not a CSV table ({str(error)[:200]})") from None
        if unclosed:
            raise self._error(unclosed[0], _OPEN_QUOTE)
        columns = [pa.chunked_array([chunk[i] for chunk in chunks], pa.string()) for i in range(width)]
        columns += [pa.chunked_array([pa.repeat("", len(columns[0]))]) for _ in range(width, self._width)]
        return self._with_ragged_rows(columns) if self._ragged else columns

    def _with_ragged_rows(self, columns: list[pa.ChunkedArray]) -> list[pa.ChunkedArray]:
        """Puts the rows that were set aside back in their places, and returns the columns."""
        is_ragged = np.zeros(len(columns[0]) + len(self._ragged), bool)
        is_ragged[list(self._ragged)] = True
        order = np.where(is_ragged, len(columns[0]) + is_ragged.cumsum(), (~is_ragged).cumsum()) - 1
        for i, column in enumerate(columns):
            cells = ["".join(cells[i : i + 1]).strip(_PADDING) for cells in self._ragged.values()]
            columns[i] = pa.chunked_array([*column.chunks, pa.array(cells, pa.string())]).take(order)
        return columns

    def _any(self, rows: np.ndarray, pattern: str) -> np.ndarray:
        """Returns for each of these rows whether any of its cells matches."""
        if not len(rows):
            return np.empty(0, bool)
        return np.logical_or.reduce([matches(picked(column, rows), pattern) for column in self._columns])

    def _rows_without_data(self) -> np.ndarray:
        """Returns the rows of titles, remarks and totals. A spoilt row is not one, and is refused later."""
        anchor = self._columns[self._outline.anchor]
        if not self._outline.is_dated:
            if not self._outline.numbered_rows:
                return np.empty(0, int)
            rows = np.flatnonzero(~matches(anchor, _LIKE_NUMBER))
            return rows[~self._any(rows, _LIKE_NUMBER)]
        if _has_only_iso_dates(anchor):
            return np.empty(0, int)
        is_dated = matches(anchor, LIKE_DATE)
        rows = np.flatnonzero(~is_dated)
        last = len(is_dated) - is_dated[::-1].argmax()
        is_spoilt = matches(picked(anchor, rows), r"^\d|\d:\d\d") & (rows < last)
        has_a_time = self._any(rows, rf"{LIKE_DATE}|^\d\d?:\d\d")
        is_timed_elsewhere = matches(picked(anchor, rows), "^$") & has_a_time
        return rows[~is_spoilt & ~is_timed_elsewhere]

    def _cells(self, row: int) -> Row:
        return self._ragged.get(row) or [column[row].as_py() for column in self._columns]

    def headers(self) -> list[int]:
        """Returns the lines, from 0, at which other tables may start."""
        rows = self._strays[self._any(self._strays, ".")].tolist()
        if len(rows) > _PREAMBLE * _MOST_TABLES:
            raise self._error(rows[0], f"this line and {len(rows) - 1:,} more are no rows; keep one table")
        found = [self._first - 1 + row for row in rows if could_be_header(self._cells(row))]
        if len(found) > _MOST_TABLES:
            raise self._error(rows[0], f"over {_MOST_TABLES:,} tables start from here on; keep one header")
        return found

    def sheet(self) -> Sheet:
        """Returns the table, without the lines that hold no data."""
        outline = self._outline
        is_data = np.ones(len(self._columns[0]), bool)
        is_data[self._strays] = False
        self._require_headings(is_data)
        columns = self._columns[: self._width]
        lines = np.arange(self._first, self._first + len(is_data), dtype=np.int32)
        if len(self._strays):
            columns = [column.filter(is_data) for column in columns]
            lines = lines[is_data]
        header = outline.header or [f"column {i + 1}" for i in range(self._width)]
        sheet = Sheet(self._path, header, columns, lines, "," if outline.separator == ";" else None)
        sheet.preamble = outline.preamble
        sheet.has_header = outline.header is not None
        left_out = self._strays[self._any(self._strays, ".")]
        if len(left_out):
            count = "1 line" if len(left_out) == 1 else f"{len(left_out)} lines"
            sheet.notes.append(f"{count} of other text left out, from line {self._first + left_out[0]} on")
        return sheet

    def _require_headings(self, is_data: np.ndarray) -> None:
        """Refuses a row of data that has text beyond the last heading."""
        too_long = [row for row, cells in self._ragged.items() if any(cells[self._width :]) and is_data[row]]
        for column in self._columns[self._width :]:
            too_long += np.flatnonzero(matches(column, ".") & is_data)[:1].tolist()
        if too_long:
            problem = f"this row has {len(self._cells(min(too_long)))} cells but the header has {self._width}"
            advice = "head every column"
            if self._outline.separator == ",":
                advice = f"quote any decimal commas; if there are none, {advice}"
            raise self._error(min(too_long), f"{problem}; {advice}")
