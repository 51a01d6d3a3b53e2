"""Opens a file of time series by what is in it."""

import csv
import io
import re
import tempfile
import zipfile
import zlib
from datetime import date, datetime, time, timedelta
from functools import reduce
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.errors import InputError
from cosim.series.delimited import read_delimited
from cosim.series.meter_formats import Channels, read_green_button, read_nem12
from cosim.series.records import read_json
from cosim.series.sheet import Sheet
from cosim.series.text import LARGEST, SPACES, read_bytes, read_text, require_size, single_spaced

LONG = 2**26  # bytes of a file whose text is not kept in memory
_PIECE = 2**18  # bytes that are tidied and written at a time
_MOST_CELLS = 3 * 10**7  # of a workbook


def _signature(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def is_binary(path: Path) -> bool:
    return _signature(path) in _READERS


def open_series(path: Path, encoding: str | None = None) -> Sheet | Channels:
    """`encoding` is that of a text file, which is otherwise guessed."""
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
    """Leaves the text in the file as `read_delimited` wants it."""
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
    if not isinstance(file := open_series(path, encoding), Sheet):
        raise InputError(path, "this is a meter's file; give a table")
    return file


def _text(cell: Any) -> str:
    if isinstance(cell, datetime):  # a spreadsheet's times are fractions of a day, and a little off
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, timedelta | time):
        seconds = (
            cell.total_seconds()
            if isinstance(cell, timedelta)
            else 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
        )
        return "{}:{:02}:{:02}".format(round(seconds) // 3600, *divmod(round(seconds) % 3600, 60))
    return " ".join(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).split())


def _require_small(path: Path, archive: zipfile.ZipFile) -> None:
    """A sheet takes memory for every cell up to its last row and column, even an empty one."""
    if sum(member.file_size for member in archive.infolist()) > LARGEST // 4:
        problem = (
            f"unpacked, this workbook is over {LARGEST // 2**22} MiB, which is more than cosim reads at once"
        )
        raise InputError(path, f"{problem}; save its sheet as CSV")
    for name in (name for name in archive.namelist() if re.search(r"worksheets/[^/]*\.xml$", name)):
        xml = archive.read(name)
        columns = {found[1] for found in re.finditer(rb'<c r="([A-Z]{2,})', xml)}
        width = max(
            (reduce(lambda n, letter: 26 * n + letter - 64, name[:4], 0) for name in columns), default=26
        )
        last = re.match(rb'<c r="[A-Z]+(\d{1,12})', xml[max(xml.rfind(b'<c r="'), 0) :][:40])
        if last and int(last[1]) * width > _MOST_CELLS:
            problem = f"a sheet of this workbook spreads over more than {_MOST_CELLS:,} cells"
            raise InputError(path, f"{problem}; delete the cells far from its table, or save that as CSV")


def _workbook(path: Path) -> Sheet:
    """The sheet with the most rows. Its line numbers are the rows'."""
    import python_calamine

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                _require_small(path, archive)
        with path.open("rb") as file:
            book = python_calamine.CalamineWorkbook.from_filelike(file)
            sheet = max(map(book.get_sheet_by_name, book.sheet_names), key=lambda each: each.height)
            rows = sheet.to_python(skip_empty_area=False)
    except InputError:
        raise
    except (
        python_calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        ValueError,
        EOFError,
        RuntimeError,
    ):
        raise InputError(
            path, "this is not a text file, nor a workbook that can be read; unpack it, or save it as CSV"
        ) from None
    # In a column of dates with times, a midnight comes as a date alone.
    timed = {i for row in rows[:300] for i, cell in enumerate(row) if isinstance(cell, datetime)}
    for row, i in ((row, i) for row in rows for i in timed if type(row[i]) is date):
        row[i] = f"{row[i]} 00:00:00"
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_text, row) for row in rows)
    table = read_delimited(path, io.BytesIO(single_spaced(text.getvalue()).encode()))
    table.notes += [f'sheet "{sheet.name}", the longest'] * (len(book.sheet_names) > 1)
    return table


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
    if getattr(column.type, "tz", None):
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    texts = column.cast(pa.string()).fill_null("")
    if pa.types.is_primitive(column.type):
        return texts
    return pc.replace_substring_regex(texts, f"[ {SPACES}]+", " ")


_READERS = {b"PAR1": _parquet, b"PK\3\4": _workbook, b"\xd0\xcf\x11\xe0": _workbook}
