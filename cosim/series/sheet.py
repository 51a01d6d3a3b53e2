"""A table of text cells, and the numbers in them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.errors import InputError
from fmus.declaration import Array

_WITH_POINT = r"^[-+]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)([eE][-+]?\d+)?$"
_WITH_COMMA = r"^[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d+)?$"


def matches(texts: pa.ChunkedArray, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


class Sheet:
    """`lines` has each row's line in the file. `decimal` is the mark to assume where a column shows none."""

    def __init__(
        self,
        path: Path,
        header: Sequence[str],
        columns: Sequence[pa.ChunkedArray],
        lines: np.ndarray,
        decimal: str | None = ".",
    ) -> None:
        self.path, self.header, self.lines = path, list(header), lines
        self._columns, self._decimal = list(columns), decimal
        self.notes: list[str] = []
        if not len(lines):
            raise InputError(path, "the file has a header but no rows")

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def texts(self, column: int) -> pa.ChunkedArray:
        return self._columns[column]

    def cell(self, row: int, column: int) -> str:
        return self._columns[column][int(row)].as_py()

    def where(self, column: int, text: str) -> "Sheet":
        kept = pc.equal(self._columns[column], text).to_numpy()
        sheet = Sheet(
            self.path, self.header, [c.filter(kept) for c in self._columns], self.lines[kept], self._decimal
        )
        sheet.notes = self.notes
        return sheet

    def has_numbers(self, column: int) -> bool:
        texts, pattern = self._columns[column], f"{_WITH_POINT}|{_WITH_COMMA}"
        return bool(matches(texts[:100], pattern).any() or matches(texts, pattern).any())

    def numbers(self, column: int) -> Array:
        """NaN where a cell is not a finite number."""
        try:  # Arrow is fast but strict
            plain = None if self._decimal == "," else self._columns[column].cast(pa.float64())
        except pa.ArrowInvalid:
            plain = None
        numbers = (self._tidied(column) if plain is None else plain).to_numpy()
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def _tidied(self, column: int) -> pa.ChunkedArray:
        texts = self._columns[column]
        for old, new in (("\u2212", "-"), (r"(\d)[ \x{a0}\x{202f}'\x{2019}](\d{3})", r"\1\2")):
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
