"""A table of text cells, and the numbers in them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.errors import InputError
from fmus.declaration import Array

T = TypeVar("T")
_SLICE = 2**15  # rows
_MOST_REMEMBERED = 2**22  # bytes of a column
_WITH_POINT = r"^[-+]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)([eE][-+]?\d+)?$"
_WITH_COMMA = r"^[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d+)?$"


def matches(texts: pa.ChunkedArray, pattern: str) -> np.ndarray:
    """Returns for each text whether a regular expression matches anywhere in it."""
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def picked(texts: pa.ChunkedArray, rows: np.ndarray) -> pa.ChunkedArray:
    """Returns the texts in some rows, which must rise. Arrow's own `take` first copies the whole column."""
    is_picked = np.zeros(len(texts), bool)
    is_picked[rows] = True
    return texts.filter(is_picked)


def remembering(function: Callable[..., T]) -> Callable[..., T]:
    """Keeps the last result of a function of a column, as the files of many homes often have the same times.

    The column is the first argument. Nobody may change the result.
    """
    last: tuple[pa.ChunkedArray, tuple[Any, ...], T] | None = None

    @wraps(function)
    def remembered(texts: pa.ChunkedArray, *others: Any) -> T:
        nonlocal last
        known = last  # as another thread may replace it
        if known:
            known_texts, known_others, result = known
            if known_others == others and known_texts.equals(texts):
                return result
        result = function(texts, *others)
        last = (texts, others, result) if texts.get_total_buffer_size() < _MOST_REMEMBERED else None
        return result

    return remembered


@dataclass(frozen=True)
class Places:
    """Says where in its file a row is, without holding on to the cells."""

    path: Path
    word: str  # such as "line"
    lines: np.ndarray

    def __call__(self, row: int) -> str:
        return f"{self.path}, {self.word} {self.lines[row]:.0f}"


class Sheet:
    """A table of text, in which the only white space within a heading or a cell is a single plain space.

    `lines` has each row's line in the file. `decimal` is the mark to assume where a column shows none.
    """

    def __init__(
        self,
        path: Path,
        header: Sequence[str],
        columns: Sequence[pa.ChunkedArray],
        lines: np.ndarray,
        decimal: str | None = ".",
        row: str = "line",
    ) -> None:
        self.path = path
        self.header = list(header)
        self.lines = lines
        self._columns = list(columns)
        self._decimal = decimal
        self._row = row  # what a message calls one
        self.has_header = True
        self.preamble: list[list[str]] = []  # the cells of the lines above it
        self.below: list[Sheet] = []  # the file's further tables
        self.notes: list[str] = []
        self.assumed_encoding: str | None = None  # if it was guessed, and is not UTF-8
        if not len(lines):
            raise InputError(path, "the file has a header but no rows")

    @property
    def place(self) -> Places:
        """A function that says where in the file a row is."""
        return Places(self.path, self._row, self.lines)

    def texts(self, column: int) -> pa.ChunkedArray:
        """Returns the cells of a column."""
        return self._columns[column]

    def cell(self, row: int, column: int) -> str:
        """Returns the text of one cell."""
        return self._columns[column][int(row)].as_py()

    def remade(self, header: Sequence[str], columns: Sequence[pa.ChunkedArray], lines: np.ndarray) -> "Sheet":
        """Returns a table of other cells, with what is known of this one's file."""
        sheet = Sheet(self.path, header, columns, lines, self._decimal, self._row)
        sheet.has_header = self.has_header
        sheet.preamble = self.preamble
        sheet.notes = self.notes
        sheet.assumed_encoding = self.assumed_encoding
        return sheet

    def taken(self, rows: np.ndarray) -> "Sheet":
        """Returns the table of these rows, in their order."""
        count = int(rows.max(initial=0)) + 1
        columns = [column[:count] for column in self._columns]  # as Arrow copies all that it takes from
        if len(rows) != count or (rows[1:] <= rows[:-1]).any():
            columns = [column.take(rows) for column in columns]
        return self.remade(self.header, columns, self.lines[rows])

    def drop_texts(self, column: int) -> None:
        """Frees the memory of a column that has been read, but for the rows at its ends."""
        texts = self._columns[column]
        count = len(texts) // _SLICE - 2
        if count > 0:
            # The ends are copied, as a slice would keep all the memory in use.
            head = pa.array(texts[:_SLICE].to_pylist())
            tail = pa.array(texts[(count + 1) * _SLICE :].to_pylist())
            blanks = [pa.repeat("", _SLICE)] * count
            self._columns[column] = pa.chunked_array([head, *blanks, tail])

    @staticmethod
    def joined(parts: Sequence["Sheet"]) -> "Sheet":
        """Returns the tables one below the other, under the first one's header."""
        first = parts[0]
        columns = ([c for part in parts for c in part.texts(i).chunks] for i in range(len(first.header)))
        lines = np.concatenate([part.lines for part in parts])
        sheet = first.remade(
            first.header, [pa.chunked_array(chunks, pa.string()) for chunks in columns], lines
        )
        if len(parts) > 1:
            sheet.notes = [*first.notes, f"{len(parts)} parts, joined"]
        return sheet

    def has_numbers(self, column: int) -> bool:
        """Returns whether any cell of a column is a number."""
        texts = self._columns[column]
        pattern = f"{_WITH_POINT}|{_WITH_COMMA}"
        if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", self.cell(0, column) or ""):
            return True
        return bool(matches(texts[:100], pattern).any() or matches(texts, pattern).any())

    def numbers(self, column: int) -> Array:
        """Returns a column as numbers, with NaN where a cell is not a finite number."""
        numbers = np.empty(len(self.lines))
        if self._decimal == "," or not _read_plain(self._columns[column], numbers):
            numbers[:] = self._tidied(column).to_numpy()
        numbers[np.isinf(numbers)] = np.nan
        return numbers

    def _tidied(self, column: int) -> pa.ChunkedArray:
        """Returns a column's numbers, whatever marks they have for decimals, thousands and the sign."""
        texts = self._columns[column]
        for old, new in (("\u2212", "-"), (r"(\d)[ '\x{2019}](\d{3})", r"\1\2")):
            if matches(texts, "[^-+.,0-9eE]").any():
                texts = pc.replace_substring_regex(texts, old, new)
        valid = matches(texts, _WITH_POINT)
        if self._decimal == "," or pc.any(pc.match_substring(texts, ",")).as_py():
            by_comma = matches(texts, _WITH_COMMA)
            if self._has_decimal_comma(column, texts, valid, by_comma):
                valid = by_comma
                texts = pc.replace_substring(pc.replace_substring(texts, ".", ""), ",", ".")
            texts = pc.replace_substring(texts, ",", "")
        return pc.if_else(valid, texts, None).cast(pa.float64())

    def _has_decimal_comma(
        self, column: int, texts: pa.ChunkedArray, by_point: np.ndarray, by_comma: np.ndarray
    ) -> bool:
        """Returns whether a column's decimal mark is the comma. Raises InputError if nothing shows it.

        `by_point` and `by_comma` say which cells are numbers with each mark. Cells such as 1,234 and 1.234
        fit both ways, and others must settle it.
        """
        point = (by_point & ~by_comma).any()  # some cell is a number only with a decimal point
        comma = (by_comma & ~by_point).any()
        commas = matches(texts, r"\d,\d") & (by_comma | by_point)
        points = matches(texts, r"\d\.\d")
        if comma and not point:
            return True
        if not commas.any():
            if point or self._decimal != "," or not points.any():
                return False
            if any(matches(other[:1000], r"^-?[\d.]+,\d+$").any() for other in self._columns):
                return True
            if not matches(texts, r"^-?\d{3}$").any():  # as "987" beside "1.234"
                return False
        elif point and not comma and (commas & ~by_comma).any():  # "2,500" beside only "1.5" may be a slip
            return False
        elif not point and self._decimal == ",":
            return True
        mark, doubtful = ("comma", commas & by_comma) if commas.any() else ("point", points)
        row = int(doubtful.argmax())
        problem = f'the {mark} in "{self.cell(row, column)}" may mark decimals or thousands'
        raise InputError(self.place(row), f"{problem}; save the numbers with a point and no grouping")


def _read_plain(texts: pa.ChunkedArray, numbers: Array) -> bool:
    """Fills `numbers` by Arrow's reader, which is fast but strict. Returns whether it took every cell."""
    try:
        for first in range(0, len(texts), _SLICE):
            numbers[first : first + _SLICE] = texts[first : first + _SLICE].cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return False
    return True
