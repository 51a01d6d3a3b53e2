"""Finds and names the values in a scenario's plain tables, as TOML gives them."""

import json
import re
from typing import Any

Key = tuple[str | int, ...]  # the names, and the places in lists, that lead to a value


def value_at(values: Any, key: Key) -> Any:
    """Returns the value at a key, or None if there is none, which TOML cannot mean otherwise."""
    for name in key:
        if isinstance(values, dict):
            values = values.get(name)
        elif isinstance(values, list) and isinstance(name, int) and name < len(values):
            values = values[name]
        else:
            return None
    return values


def table_at(values: Any, key: Key) -> dict[str, Any]:
    """Returns the table at a key, or an empty one if anything else is there."""
    found = value_at(values, key)
    return found if isinstance(found, dict) else {}


def flattened(table: dict[str, Any], is_leaf: str = "") -> dict[str, Key]:
    """Returns the keys of the values in nested tables, by their dotted names, as `Table.flattened` does."""
    found: dict[str, Key] = {}
    for name, value in table.items():
        if isinstance(value, dict) and value and is_leaf not in value:
            found |= {f"{name}.{inner}": (name, *key) for inner, key in flattened(value, is_leaf).items()}
        else:
            found[name] = (name,)
    return found


def dotted(key: Key) -> str:
    """Spells a key as TOML does."""
    return ".".join(_spelled_name(str(name)) for name in key)


def _spelled_name(name: str) -> str:
    if re.fullmatch(r"[A-Za-z0-9_-]+", name):
        return name
    return json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f")
