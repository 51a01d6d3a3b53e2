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
from cosim.scenario.plain_values import dotted as dotted
from cosim.scenario.plain_values import flattened as flattened
from cosim.scenario.plain_values import table_at as table_at
from cosim.scenario.plain_values import value_at as value_at


def nested(key: Key, value: Any) -> Any:
    for name in reversed(key):
        value = {name: value}
    return value


def unused(name: str, taken: Iterable[str]) -> str:
    names, stem, number = set(taken), re.sub(r"(?<=\D)\d+$", "", name), 1
    width = len(name) - len(stem)  # so that home03 follows home02
    while name in names:
        number += 1
        name = f"{stem}{number:0{width}}"
    return name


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
