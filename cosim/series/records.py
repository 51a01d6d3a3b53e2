"""The table in a JSON file: its longest list of records, or of equally long lists under their names."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cosim.errors import InputError
from cosim.series.sheet import Sheet

LARGEST = 2**27  # bytes
Columns = dict[str, list[Any]]


def read_json(path: Path, data: bytes) -> Sheet:
    """All single values outside the table become its preamble."""
    if len(data) > LARGEST:
        raise InputError(path, "this is more JSON than cosim reads at once; download it as CSV")
    try:
        content = json.loads(data)
        tables, preamble = list(_tables(content, {})), list(_facts(content, ""))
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


def _text(value: Any) -> str:
    return str(value).encode(errors="replace").decode() if value is not None and _is_single(value) else ""


def _tables(content: Any, units: Any) -> Iterator[Columns]:
    if isinstance(content, list) and content and all(isinstance(record, dict) for record in content):
        names = dict.fromkeys(name for record in content[:100] for name in record if _is_single(record[name]))
        yield from [{name: [record.get(name) for record in content] for name in list(names)[:200]}] * bool(
            names
        )
        yield from _tables(content[0], {})
    elif isinstance(content, dict):
        lists = {k: v for k, v in content.items() if isinstance(v, list) and v and all(map(_is_single, v))}
        if len(lists) > 1 and len({len(cells) for cells in lists.values()}) == 1:
            stated = units if isinstance(units, dict) else {}
            yield {f"{name} ({stated[name]})" if name in stated else name: v for name, v in lists.items()}
        for name, value in content.items():
            yield from _tables(value, content.get(f"{name}_units"))


def _facts(content: Any, name: str) -> Iterator[list[str]]:
    if isinstance(content, dict):
        for key, value in content.items():
            yield from () if key.endswith("_units") else _facts(value, name if key == "value" else key)
    elif _is_single(content):
        yield [_text(name), _text(content)]
