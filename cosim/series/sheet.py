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
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def picked(texts: pa.ChunkedArray, rows: np.ndarray) -> pa.ChunkedArray:
    """`rows` rise. Arrow's own `take` first copies the whole column."""
    is_picked = np.zeros(len(texts), bool)
    is_picked[rows] = True
    return texts.filter(is_picked)


def remembering(function: Callable[..., T]) -> Callable[..., T]:
    """Keeps the last result of a function of a column, as the files of many homes often have the same times.

    The column is the first argument. Nobody may change the result."""
    last: list[Any] = [None]

    @wraps(function)
    def remembered(texts: pa.ChunkedArray, *others: Any) -> T:
        if (known := last[0]) and known[1] == others and known[0].equals(texts):
            return known[2]
        result = function(texts, *others)
        last[0] = (texts, others, result) if texts.get_total_buffer_size() < _MOST_REMEMBERED else None
        return result

    return remembered


@dataclass(frozen=True)
class Places:
    """Says where in its file a row is, without holding on to the cells."""

    path: Path
    word: str
    lines: np.ndarray

    def __call__(self, row: int) -> str:
        return f"{self.path}, {self.word} {self.lines[row]:.0f}"


class Sheet:
    """`lines` has each row's line in the file. `decimal` is the mark to assume where a column shows none.

    The only white space within a heading or a cell is a single plain space."""

    def __init__(
        self,
        path: Path,
        header: Sequence[str],
        columns: Sequence[pa.ChunkedArray],
        lines: np.ndarray,
        decimal: str | None = ".",
        row: str = "line",
    ) -> None:
        self.path, self.header, self.lines = path, list(header), lines
        self._columns, self._decimal, self._row = list(columns), decimal, row
        self.has_header = True
        self.preamble: list[list[str]] = []  # the cells of the lines above it
        self.below: list[Sheet] = []  # the file's further tables
        self.notes: list[str] = []
        self.assumed_encoding: str | None = None  # if it was guessed, and is not UTF-8
        if not len(lines):
            raise InputError(path, "the file has a header but no rows")

    @property
    def place(self) -> Places:
        return Places(self.path, self._row, self.lines)

    def texts(self, column: int) -> pa.ChunkedArray:
        return self._columns[column]

    def cell(self, row: int, column: int) -> str:
        return self._columns[column][int(row)].as_py()

    def remade(self, header: Sequence[str], columns: Sequence[pa.ChunkedArray], lines: np.ndarray) -> "Sheet":
        sheet = Sheet(self.path, header, columns, lines, self._decimal, self._row)
        sheet.has_header, sheet.preamble, sheet.notes = self.has_header, self.preamble, self.notes
        sheet.assumed_encoding = self.assumed_encoding
        return sheet

    def taken(self, rows: np.ndarray) -> "Sheet":
        count = int(rows.max(initial=0)) + 1
        columns = [column[:count] for column in self._columns]  # as Arrow copies all that it takes from
        if len(rows) != count or (rows[1:] <= rows[:-1]).any():
            columns = [column.take(rows) for column in columns]
        return self.remade(self.header, columns, self.lines[rows])

    def drop_texts(self, column: int) -> None:
        """Frees the memory of a column that has been read, but for the rows at its ends."""
        texts, blank = self._columns[column], pa.repeat("", _SLICE)
        if (count := len(texts) // _SLICE - 2) > 0:
            ends = (pa.array(part.to_pylist()) for part in (texts[:_SLICE], texts[(count + 1) * _SLICE :]))
            self._columns[column] = pa.chunked_array([next(ends), *[blank] * count, next(ends)])

    @staticmethod
    def joined(parts: Sequence["Sheet"]) -> "Sheet":
        """One below the other, under the first one's header."""
        first = parts[0]
        columns = ([c for part in parts for c in part.texts(i).chunks] for i in range(len(first.header)))
        lines = np.concatenate([part.lines for part in parts])
        sheet = first.remade(
            first.header, [pa.chunked_array(chunks, pa.string()) for chunks in columns], lines
        )
        sheet.notes = first.notes + [f"{len(parts)} parts, joined"] * (len(parts) > 1)
        return sheet

    def has_numbers(self, column: int) -> bool:
        texts, pattern = self._columns[column], f"{_WITH_POINT}|{_WITH_COMMA}"
        if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", self.cell(0, column) or ""):
            return True
        return bool(matches(texts[:100], pattern).any() or matches(texts, pattern).any())

    def numbers(self, column: int) -> Array:
        """NaN where a cell is not a finite number."""
        texts, numbers = self._columns[column], np.empty(len(self.lines))
        is_plain = self._decimal != ","
        try:  # Arrow is fast but strict
            for first in range(0, len(texts), _SLICE) if is_plain else ():
                numbers[first : first + _SLICE] = texts[first : first + _SLICE].cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            is_plain = False
        if not is_plain:
            numbers[:] = self._tidied(column).to_numpy()
        numbers[np.isinf(numbers)] = np.nan
        return numbers

    def _tidied(self, column: int) -> pa.ChunkedArray:
        texts = self._columns[column]
        for old, new in (("\u2212", "-"), (r"(\d)[ '\x{2019}](\d{3})", r"\1\2")):
            if matches(texts, "[^-+.,0-9eE]").any():
                texts = pc.replace_substring_regex(texts, old, new)
        valid = matches(texts, _WITH_POINT)
        if self._decimal == "," or pc.any(pc.match_substring(texts, ",")).as_py():
            by_comma = matches(texts, _WITH_COMMA)
            if self._has_decimal_comma(column, texts, valid, by_comma):
                valid, texts = by_comma, pc.replace_substring(pc.replace_substring(texts, ".", ""), ",", ".")
            texts = pc.replace_substring(texts, ",", "")
        return pc.if_else(valid, texts, None).cast(pa.float64())

    def _has_decimal_comma(
        self, column: int, texts: pa.ChunkedArray, by_point: np.ndarray, by_comma: np.ndarray
    ) -> bool:
        """Cells such as 1,234 and 1.234 fit both ways, and others must settle it."""
        point, comma = (by_point & ~by_comma).any(), (by_comma & ~by_point).any()
        commas, points = matches(texts, r"\d,\d") & (by_comma | by_point), matches(texts, r"\d\.\d")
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
        row = int((commas & by_comma if commas.any() else points).argmax())
        problem = (
            f'the {"comma" if commas.any() else "point"} in "{self.cell(row, column)}" may mark '
            "decimals or thousands"
        )
        raise InputError(self.place(row), f"{problem}; save the numbers with a point and no grouping")
