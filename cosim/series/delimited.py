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
_ISO_DATE = re.compile(rb"\d{4}-\d\d-")
_PADDING = ' \t"='


def read_delimited(path: Path, text: IO[bytes]) -> Sheet:
    """The first table, with any others in `below`. `text` is single-spaced UTF-8 whose every line has
    a line feed."""
    if (outline := _outline(b"".join(islice(text, _HEAD)), _HEAD)) is None:
        raise InputError(path, "the file is empty")
    grid = _Grid(path, text, outline, 0)
    if not (cuts := grid.headers()):
        return grid.sheet()
    del grid
    text.seek(0)
    data = text.read()
    starts = np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8) == 10) + 1)
    tables, first = [(outline, [_Grid(path, BytesIO(data[: starts[cuts[0]]]), outline, 0).sheet()])], cuts[0]
    for last in [*cuts[1:], len(starts)]:
        piece = data[starts[first] : starts[last] if last < len(starts) else None]
        found = _outline(piece, 2 * _PREAMBLE)
        is_table = found and found.is_dated == outline.is_dated and (found.numbered_rows or last - first > 9)
        if found and is_table:
            sheet = _Grid(path, BytesIO(piece), found, first).sheet()
            if _goes_on(*tables[-1], found, sheet):
                tables[-1][1].append(sheet)
            else:
                tables.append((found, [sheet]))
        if is_table or last - first > _PREAMBLE:
            first = last
    main, *main.below = (Sheet.joined(parts) for _, parts in tables)
    return main


def _outline(data: bytes, count: int) -> Outline | None:
    texts = enumerate(line.decode(errors="ignore") for line in data[:_BLOCK].split(b"\n", count)[:count])
    lines = {number: line for number, line in texts if _HAS_TEXT.match(line)}
    return outline_of(lines) if lines else None


def _goes_on(outline: Outline, parts: list[Sheet], later: Outline, sheet: Sheet) -> bool:
    """After its header again, as in exports that were pasted together, or after a remark."""
    first, anchor = parts[0], outline.anchor
    if later.anchor != anchor or len(sheet.header) != len(first.header):
        return False
    times = [i for i in range(len(first.header)) if i == anchor or ":" in first.cell(0, i)]
    starts_anew = all(sheet.cell(0, i) == first.cell(0, i) for i in times)
    return not starts_anew and (sheet.header == first.header or sheet.header[anchor] != first.header[anchor])


def _trimmed(cells: pa.Array) -> pa.Array:
    """The same array where there is nothing to trim, which leaves no holes in the memory."""
    _, offsets, text = cells.buffers()
    if not text:
        return cells
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    # The first and the last byte of each cell are looked at, which takes far less time than trimming.
    outer = (
        np.frombuffer(text, np.uint8)
        .take(np.concatenate([starts[:-1], starts[1:] - 1]), mode="clip")
        .tobytes()
    )
    return pc.ascii_trim(cells, _PADDING) if any(mark in outer for mark in _PADDING.encode()) else cells


@remembering
def _has_only_iso_dates(texts: pa.ChunkedArray) -> bool:
    starts = pc.unique(pc.binary_slice(texts.cast(pa.binary()), 0, 8))  # far fewer than there are rows
    return len(starts) < 2000 and all(map(_ISO_DATE.match, starts.to_pylist()))


class _Grid:
    """All the lines from a table's first row on, as cells. `offset` lines of the file come before `text`."""

    def __init__(self, path: Path, text: IO[bytes], outline: Outline, offset: int) -> None:
        self._path, self._outline, self._first = path, outline, offset + outline.line + 1
        self._width = len(outline.header) if outline.header else outline.width
        text.seek(0)
        start = sum(len(text.readline()) for _ in range(outline.line))
        count = sum(
            np.count_nonzero(np.frombuffer(block, np.uint8) == 10)
            for block in iter(partial(text.read, _BLOCK), b"")
        )
        if not count:
            raise InputError(path, "the file has a header but no rows")
        if count * max(self._width, outline.width) > _MOST_CELLS:
            raise InputError(path, f"this is over {_MOST_CELLS:,} cells; keep only the columns that you need")
        self._ragged: dict[int, Row] = {}
        text.seek(start)
        self._columns = self._parse(text)
        if text.tell() > _BLOCK:
            pa.default_memory_pool().release_unused()
        for column in self._columns if len(self._columns[0]) < count else ():
            if (open_quote := matches(column, rf"\n.*{re.escape(outline.separator)}")).any():
                raise self._error(int(open_quote.argmax()), "a quotation mark opens here; close or remove it")
        self._strays = self._rows_without_data()

    def _error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self._path}, line {self._first + row}", problem)

    def _parse(self, body: IO[bytes]) -> list[pa.ChunkedArray]:
        separator, width = self._outline.separator, self._outline.width
        block = max(2**17, 200 * width)  # bytes; Arrow reads many ahead, and no row may be longer
        names, unclosed = [str(i) for i in range(width)], []

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            unclosed.extend([row.number - 1] * ("\n" in row.text.rstrip()))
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
        for row in unclosed:
            raise self._error(row, "a quotation mark opens here; close or remove it")
        columns = [pa.chunked_array([chunk[i] for chunk in chunks], pa.string()) for i in range(width)]
        columns += [pa.chunked_array([pa.repeat("", len(columns[0]))]) for _ in range(width, self._width)]
        if not self._ragged:
            return columns
        is_ragged = np.zeros(len(columns[0]) + len(self._ragged), bool)
        is_ragged[list(self._ragged)] = True
        order = np.where(is_ragged, len(columns[0]) + is_ragged.cumsum(), (~is_ragged).cumsum()) - 1
        for i, column in enumerate(columns):
            cells = ["".join(cells[i : i + 1]).strip(_PADDING) for cells in self._ragged.values()]
            columns[i] = pa.chunked_array([*column.chunks, pa.array(cells, pa.string())]).take(order)
        return columns

    def _any(self, rows: np.ndarray, pattern: str) -> np.ndarray:
        if not len(rows):
            return np.empty(0, bool)
        return np.logical_or.reduce([matches(picked(column, rows), pattern) for column in self._columns])

    def _rows_without_data(self) -> np.ndarray:
        """Titles, remarks and totals. What looks like a spoilt row stays, and is refused later."""
        anchor = self._columns[self._outline.anchor]
        if not self._outline.is_dated:
            rows = np.flatnonzero(~matches(anchor, r"^[-+.,]?\d"))
            return rows[~self._any(rows, r"^[-+.,]?\d")] if self._outline.numbered_rows else rows[:0]
        if _has_only_iso_dates(anchor):
            return np.empty(0, int)
        is_dated = matches(anchor, LIKE_DATE)
        rows, last = np.flatnonzero(~is_dated), len(is_dated) - is_dated[::-1].argmax()
        is_spoilt = matches(picked(anchor, rows), r"^\d|\d:\d\d") & (rows < last)
        is_timed_elsewhere = matches(picked(anchor, rows), "^$") & self._any(
            rows, rf"{LIKE_DATE}|^\d\d?:\d\d"
        )
        return rows[~is_spoilt & ~is_timed_elsewhere]

    def _cells(self, row: int) -> Row:
        return self._ragged.get(row) or [column[row].as_py() for column in self._columns]

    def headers(self) -> list[int]:
        """The lines, from 0, at which other tables may start."""
        rows = self._strays[self._any(self._strays, ".")].tolist()
        if len(rows) > _PREAMBLE * _MOST_TABLES:
            raise self._error(rows[0], f"this line and {len(rows) - 1:,} more are no rows; keep one table")
        found = [self._first - 1 + row for row in rows if could_be_header(self._cells(row))]
        if len(found) > _MOST_TABLES:
            raise self._error(rows[0], f"over {_MOST_TABLES:,} tables start from here on; keep one header")
        return found

    def sheet(self) -> Sheet:
        outline, columns = self._outline, self._columns
        kept = np.ones(len(columns[0]), bool)
        kept[self._strays] = False
        too_long = [row for row, cells in self._ragged.items() if any(cells[self._width :]) and kept[row]]
        for column in columns[self._width :]:
            too_long += np.flatnonzero(matches(column, ".") & kept)[:1].tolist()
        if too_long:
            problem = f"this row has {len(self._cells(min(too_long)))} cells but the header has {self._width}"
            advice = "head every column"
            if outline.separator == ",":
                advice = f"quote any decimal commas; if there are none, {advice}"
            raise self._error(min(too_long), f"{problem}; {advice}")
        left_out = self._strays[self._any(self._strays, ".")]
        columns = [column.filter(kept) if len(self._strays) else column for column in columns[: self._width]]
        header = outline.header or [f"column {i + 1}" for i in range(self._width)]
        lines = np.arange(self._first, self._first + len(kept), dtype=np.int32)
        lines = lines[kept] if len(self._strays) else lines
        sheet = Sheet(self._path, header, columns, lines, "," if outline.separator == ";" else None)
        sheet.preamble, sheet.has_header = outline.preamble, outline.header is not None
        if len(left_out):
            what = f"{len(left_out)} line{'s' * (len(left_out) > 1)} of other text"
            sheet.notes.append(f"{what} left out, from line {self._first + left_out[0]} on")
        return sheet
