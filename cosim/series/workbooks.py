"""Reads the table in a spreadsheet's workbook."""

import csv
import io
import re
import zipfile
import zlib
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.series.delimited import read_delimited
from cosim.series.sheet import Sheet
from cosim.series.text import LARGEST, single_spaced

_MOST_CELLS = 3 * 10**7
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, ValueError, EOFError, RuntimeError)


def read_workbook(path: Path) -> Sheet:
    """Returns the table on the sheet with the most rows. Its line numbers are those of the rows."""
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
    except (python_calamine.CalamineError, *_DAMAGE):
        problem = "this is not a text file, nor a workbook that can be read"
        raise InputError(path, f"{problem}; unpack it, or save it as CSV") from None
    _write_midnights_out(rows)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_text, row) for row in rows)
    table = read_delimited(path, io.BytesIO(single_spaced(text.getvalue()).encode()))
    if len(book.sheet_names) > 1:
        table.notes.append(f'sheet "{sheet.name}", the longest')
    return table


def _require_small(path: Path, archive: zipfile.ZipFile) -> None:
    """Refuses a huge workbook. A sheet takes memory even for empty cells, up to its last row and column."""
    if sum(member.file_size for member in archive.infolist()) > LARGEST // 4:
        problem = (
            f"unpacked, this workbook is over {LARGEST // 2**22} MiB, which is more than cosim reads at once"
        )
        raise InputError(path, f"{problem}; save its sheet as CSV")
    for name in archive.namelist():
        if re.search(r"worksheets/[^/]*\.xml$", name) and _extent(archive.read(name)) > _MOST_CELLS:
            problem = f"a sheet of this workbook spreads over more than {_MOST_CELLS:,} cells"
            raise InputError(path, f"{problem}; delete the cells far from its table, or save that as CSV")


def _extent(xml: bytes) -> int:
    """Returns about how many cells a sheet has up to its last row and column, without parsing it."""
    columns = {found[1] for found in re.finditer(rb'<c r="([A-Z]{2,})', xml)}
    width = max(map(_column_number, columns), default=26)
    last_cell = xml[max(xml.rfind(b'<c r="'), 0) :][:40]
    last_row = re.match(rb'<c r="[A-Z]+(\d{1,12})', last_cell)
    return int(last_row[1]) * width if last_row else 0


def _column_number(letters: bytes) -> int:
    """Returns 1 for the column A, and 27 for AA."""
    number = 0
    for letter in letters[:4]:
        number = 26 * number + letter - ord("A") + 1
    return number


def _write_midnights_out(rows: list[list[Any]]) -> None:
    """In a column of dates with times, a midnight comes as a date alone. This adds its time, in place."""
    timed = {i for row in rows[:300] for i, cell in enumerate(row) if isinstance(cell, datetime)}
    for row in rows:
        for i in timed:
            if type(row[i]) is date:
                row[i] = f"{row[i]} 00:00:00"


def _text(cell: Any) -> str:
    """Returns a cell as a CSV file would have it."""
    if isinstance(cell, datetime):  # a spreadsheet's times are fractions of a day, and a little off
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, timedelta):
        return _clock(cell.total_seconds())
    if isinstance(cell, time):
        return _clock(3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).split())


def _clock(seconds: float) -> str:
    hours, rest = divmod(round(seconds), 3600)
    return f"{hours}:{rest // 60:02}:{rest % 60:02}"
