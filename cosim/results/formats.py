"""Writes summaries as JSON, and tables as CSV or Parquet, a chunk at a time, and reads those back."""

import csv
import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from cosim.clock import wall_clock

FORMATS = ("csv", "parquet")
# A spreadsheet would run text that starts like a formula. An apostrophe keeps it text.
_FORMULA = "^([-=+@\t\r'])"


def summary_text(summary: Mapping[str, Any]) -> str:
    """The content of a summary.json."""
    return json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def csv_text(table: pd.DataFrame, units: Mapping[str, str] | None = None) -> str:
    """A small table, with its index if that has a name."""

    def guarded(value: Any) -> Any:
        return re.sub(_FORMULA, r"'\1", value) if isinstance(value, str) else value

    table, units = table.reset_index(drop=table.index.name is None), units or {}
    table = table.assign(**{name: table[name].map(guarded) for name in table.select_dtypes(exclude="number")})
    headings = [guarded(f"{name} [{units[name]}]" if name in units else name) for name in table]
    return table.to_csv(header=headings, index=False, lineterminator="\n")


def open_writer(path: Path, file_format: str, schema: pa.Schema) -> Any:
    """An object with `write_table` and `close`."""
    if file_format == "csv":
        return _CsvWriter(path, schema)
    from pyarrow import parquet

    return parquet.ParquetWriter(path, schema, use_dictionary=False)


class _CsvWriter:
    def __init__(self, path: Path, schema: pa.Schema) -> None:
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(schema.names)
        self._file = path.open("wb")
        self._file.write(header.getvalue().encode())
        quoting = "needed" if pa.string() in schema.types else "none"
        self._options = arrow_csv.WriteOptions(include_header=False, quoting_style=quoting, batch_size=8192)
        self._fractions, kind = False, schema.types[0]
        self._zone = pa.scalar(0, kind).as_py().tzinfo if pa.types.is_timestamp(kind) else None

    def write_table(self, table: pa.Table) -> None:
        columns = [
            pc.replace_substring_regex(column, _FORMULA, r"'\1") if column.type == pa.string() else column
            for column in table.columns
        ]
        if pa.types.is_timestamp(columns[0].type):
            columns[0] = self._iso_8601(columns[0].cast(pa.int64()).to_numpy())
        arrow_csv.write_csv(pa.table(columns, names=table.column_names), self._file, self._options)

    def _iso_8601(self, microseconds: np.ndarray) -> pa.Array:
        ahead = wall_clock(microseconds // 10**6, self._zone) - microseconds // 10**6
        local = (microseconds + ahead * 10**6).astype("datetime64[us]")
        self._fractions |= bool((local != local.astype("datetime64[s]")).any())
        plain = pa.array(local if self._fractions else local.astype("datetime64[s]")).cast(pa.string())
        offsets, which = np.unique(ahead // 60, return_inverse=True)
        suffixes = pa.array([f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in offsets])
        return pc.binary_join_element_wise(pc.replace_substring(plain, " ", "T"), suffixes.take(which), "")

    def close(self) -> None:
        self._file.close()


def read_table(path: Path, schema: pa.Schema) -> pa.Table:
    if path.suffix == ".parquet":
        from pyarrow import parquet

        return parquet.read_table(path)
    table = arrow_csv.read_csv(
        path,
        parse_options=arrow_csv.ParseOptions(newlines_in_values=pa.string() in schema.types),
        convert_options=arrow_csv.ConvertOptions(column_types=schema),
    )
    columns = [
        pc.replace_substring_regex(column, "^'", "") if column.type == pa.string() else column
        for column in table.columns
    ]
    return pa.table(columns, names=table.column_names)
