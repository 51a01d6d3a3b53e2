"""Opens a file of time series by what is in it."""

import io
import re
import tempfile
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.errors import InputError
from cosim.series.delimited import read_delimited
from cosim.series.meter_formats import Channels, read_green_button, read_nem12
from cosim.series.records import read_json
from cosim.series.sheet import Sheet
from cosim.series.text import LARGEST, SPACES, read_bytes, read_text, require_size, single_spaced
from cosim.series.workbooks import read_workbook

LONG = 2**26  # bytes of a file whose text is not kept in memory
_PIECE = 2**18  # bytes that are tidied and written at a time


def _signature(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def is_binary(path: Path) -> bool:
    """Returns whether a file is a workbook or Parquet, by its first bytes."""
    return _signature(path) in _READERS


def open_series(path: Path, encoding: str | None = None) -> Sheet | Channels:
    """Returns a file's table, or its channels if it is in a standard for meters.

    `encoding` is that of a text file, which is otherwise guessed.
    """
    if reader := _READERS.get(_signature(path)):
        require_size(path, path.stat().st_size)
        return reader(path)
    data, assumed = read_text(path, encoding)
    if re.match(rb"\s*<", data[:100]):
        return read_green_button(path, read_bytes(path))
    if re.search(rb"(?m)^\W*(100\W+NEM12|200\W.*\n\W*300\W+\d{8}\W)", data[:500]):
        return read_nem12(path, data)
    if re.match(rb'\s*(\{\s*"|\[\s*\{)', data[:100]):
        table = read_json(path, data)
    else:
        with tempfile.TemporaryFile() if len(data) > LONG else io.BytesIO() as text:
            _write_lines(data, text)
            del data  # so as not to hold it twice
            table = read_delimited(path, text)
    for sheet in (table, *table.below):
        sheet.assumed_encoding = assumed
    return table


def _write_lines(data: bytes, file: IO[bytes]) -> None:
    """Writes the text into a file as `read_delimited` wants it, and goes back to the file's start."""
    start = 0
    while start < len(data):
        stop = data.find(b"\n", start + _PIECE) + 1 or len(data)
        piece = data[start:stop]
        is_space = np.frombuffer(piece, np.uint8) == ord(" ")  # faster than searching the bytes for two
        if not piece.isascii() or (is_space[1:] & is_space[:-1]).any():
            piece = single_spaced(piece.decode()).encode()
        file.write(piece)
        start = stop
    if not data.endswith(b"\n"):
        file.write(b"\n")
    file.seek(0)


def open_table(path: Path, encoding: str | None = None) -> Sheet:
    """Returns a file's table, and refuses a file that is in a standard for meters."""
    file = open_series(path, encoding)
    if not isinstance(file, Sheet):
        raise InputError(path, "this is a meter's file; give a table")
    return file


def _parquet(path: Path) -> Sheet:
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(path) as file:
            require_size(path, LARGEST * file.metadata.num_rows * file.metadata.num_columns // 10**8)
            table = file.read()
        table = table.select(
            [i for i, field in enumerate(table.schema) if not pa.types.is_nested(field.type)]
        )
        columns = [_as_texts(column) for column in table.columns]
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            path, f"this Parquet file cannot be read ({str(error)[:200]}); save it again"
        ) from None
    header = [single_spaced(name) for name in table.column_names]
    return Sheet(path, header, columns, 1 + np.arange(len(table)), row="row")


def _as_texts(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Returns a column of any type as single-spaced text, with zoned times in UTC."""
    if getattr(column.type, "tz", None):
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    texts = column.cast(pa.string()).fill_null("")
    if pa.types.is_primitive(column.type):
        return texts
    return pc.replace_substring_regex(texts, f"[ {SPACES}]+", " ")


# By the first bytes of a file.
_READERS = {b"PAR1": _parquet, b"PK\3\4": read_workbook, b"\xd0\xcf\x11\xe0": read_workbook}
