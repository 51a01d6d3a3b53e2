"""The table in a JSON file: its longest list of records, or of equally long lists under their names."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cosim.errors import InputError
from cosim.series.sheet import Sheet
from cosim.series.text import single_spaced

LARGEST = 2**27  # bytes
_MOST_COLUMNS = 200
Columns = dict[str, list[Any]]
Record = dict[str, Any]


def read_json(path: Path, data: bytes) -> Sheet:
    """Returns the longest table in JSON. All single values outside it become its preamble."""
    if len(data) > LARGEST:
        raise InputError(path, "this is more JSON than cosim reads at once; download it as CSV")
    try:
        content = json.loads(data)
        tables = list(_tables(content, {}))
        preamble = list(_facts(content, ""))
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"this is not well-formed JSON ({error}); download it again") from None
    if not tables:
        raise InputError(path, "this JSON has no list of times and values; download the data as CSV")
    columns = max(tables, key=lambda table: len(next(iter(table.values()))))
    texts = [pa.chunked_array([[_text(cell) for cell in cells]]) for cells in columns.values()]
    sheet = Sheet(path, [_text(name) for name in columns], texts, 1 + np.arange(len(texts[0])), row="record")
    sheet.preamble = preamble
    return sheet


def _is_single(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(record, dict) for record in value)


def _text(value: Any) -> str:
    if isinstance(value, str):
        return single_spaced(value).strip().encode(errors="replace").decode()
    return str(value) if value is not None and _is_single(value) else ""


def _flat(record: Record) -> Record:
    """Returns a record in which what was nested is named by its path, as "power.grid"."""
    flat: Record = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{inner}": each for inner, each in _flat(value).items()}
        else:
            flat[name] = value
    return flat


def _tables(content: Any, units: Any) -> Iterator[Columns]:
    """Yields every table in some JSON. `units` may give those of its lists, by their names."""
    if _is_records(content):
        yield from _tables_of_records(content)
    elif isinstance(content, dict):
        lists = {k: v for k, v in content.items() if isinstance(v, list) and v and all(map(_is_single, v))}
        if len(lists) > 1 and len({len(cells) for cells in lists.values()}) == 1:
            stated = units if isinstance(units, dict) else {}
            yield {f"{name} ({stated[name]})" if name in stated else name: v for name, v in lists.items()}
        if twins := _twins(content):
            yield from _tables_of_records([row | {"list": name} for name in twins for row in content[name]])
        for name, value in content.items():
            yield from _tables(value, content.get(f"{name}_units"))


def _twins(content: Record) -> list[str]:
    """Returns the names of the longest lists of records, if several are alike. Each is a channel."""
    shapes = {name: (len(value), sorted(value[0])) for name, value in content.items() if _is_records(value)}
    longest = max(shapes.values(), default=None)
    names = [name for name, shape in shapes.items() if shape == longest]
    return names if len(names) > 1 else []


def _tables_of_records(records: list[Record]) -> Iterator[Columns]:
    """Yields the table of the records, and those of the lists in them, such as one for each day."""
    rows = [_flat(record) for record in records]
    names = list(dict.fromkeys(name for row in rows for name in row if _is_single(row[name])))
    if names:
        yield {name: [row.get(name) for row in rows] for name in names[:_MOST_COLUMNS]}
    if len(records) > 1:
        for name in dict.fromkeys(name for row in rows[:100] for name in row if _is_records(row[name])):
            yield from _tables_of_records([inner for row in rows for inner in _listed(row, name)])
    yield from _tables(records[0], {})


def _listed(row: Record, name: str) -> list[Record]:
    """Returns the records in one of a row's lists, each with the row's texts, such as its day or meter."""
    if not _is_records(row.get(name)):
        return []
    texts = {key: value for key, value in row.items() if isinstance(value, str)}
    return [inner | {key: texts[key] for key in texts if key not in inner} for inner in row[name]]


def _facts(content: Any, name: str) -> Iterator[list[str]]:
    """Yields the name and the text of each single value that is in no list."""
    if isinstance(content, dict):
        for key, value in content.items():
            if not key.endswith("_units"):
                yield from _facts(value, name if key == "value" else key)
    elif _is_single(content):
        yield [_text(name), _text(content)]
