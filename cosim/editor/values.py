"""Plain values of a scenario: finding them, and spelling them."""

import re
import tomllib
from collections.abc import Iterable
from datetime import date, time
from pathlib import Path
from typing import Any

import tomlkit

from cosim.editor.toml_spans import Key, sections_of
from cosim.errors import InputError
from cosim.scenario.files import parse_scenario, parse_value


def value_at(values: Any, key: Key) -> Any:
    """None if there is none, which TOML cannot mean otherwise."""
    for name in key:
        if isinstance(values, dict):
            values = values.get(name)
        elif isinstance(values, list) and isinstance(name, int) and name < len(values):
            values = values[name]
        else:
            return None
    return values


def table_at(values: Any, key: Key) -> dict[str, Any]:
    found = value_at(values, key)
    return found if isinstance(found, dict) else {}


def nested(key: Key, value: Any) -> Any:
    for name in reversed(key):
        value = {name: value}
    return value


def flattened(table: dict[str, Any], is_leaf: str = "") -> dict[str, Key]:
    """The keys of the values in nested tables, by their dotted names. As `Table.flattened`."""
    found: dict[str, Key] = {}
    for name, value in table.items():
        if isinstance(value, dict) and value and is_leaf not in value:
            found |= {f"{name}.{inner}": (name, *key) for inner, key in flattened(value, is_leaf).items()}
        else:
            found[name] = (name,)
    return found


def unused(name: str, taken: Iterable[str]) -> str:
    names, stem, number = set(taken), re.sub(r"(?<=\D)\d+$", "", name), 1
    while name in names:
        number += 1
        name = f"{stem}{number}"
    return name


def dotted(key: Key) -> str:
    return ".".join(
        name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else spelled(name) for name in map(str, key)
    )


def spelled(value: Any) -> str:
    """As TOML, on one line."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{dotted((name,))} = {spelled(each)}" for name, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(spelled, value))}]"
    text = tomlkit.item(value if isinstance(value, int | float | date | time) else str(value)).as_string()
    return re.sub(r"(\\\\)|\\e", lambda found: found[1] or "\\u001b", text)  # which only TOML 1.1 has


def shown(value: Any, spelling: str | None = None) -> str:
    """As a user would type it in a form: text needs no quotes unless it looks like something else."""
    value = str(value) if isinstance(value, Path) else value  # from an SSP file
    is_bare = isinstance(value, str) and value.isprintable() and value[:1] not in ("", *"[{\"'")
    return value if is_bare and parse_value(value) == value else spelling or spelled(value)


def typed(text: str, place: str) -> tuple[Any, str | None]:
    """The value that a user typed, and its spelling if that can be kept. As for --set, but brackets and
    quotes must be TOML."""
    line = f"value = {text.strip()}"
    try:
        values = parse_scenario(line, place) if text.strip()[:1] in "[{\"'" else tomllib.loads(line)
    except InputError:
        raise
    except (ValueError, RecursionError):
        return text.strip(), None
    if sections_of(line)[0].entries[0].end == len(line):
        return values["value"], text.strip()
    if text.strip()[0] in "[{\"'":
        raise InputError(place, "there is more after the value; remove that")
    return text.strip(), None
