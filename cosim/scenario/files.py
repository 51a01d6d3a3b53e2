"""Reads scenario files, with `extends` and overrides."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache, reduce
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError
from cosim.scenario import provenance
from cosim.scenario.context import Context
from cosim.scenario.file_keys import FORMAT, FileKeys
from cosim.scenario.limits import DEEPEST_FILES
from cosim.scenario.parameters import checked_changes
from cosim.scenario.table import Origin, Table, missing_file
from cosim.series.text import read_utf8
from fmus.errors import quoted

_KIND_KEYS = ("type", "model")
_INDEXED = re.compile(r"""((?:[^"'[]|"[^"]*"|'[^']*')+)\[([0-9]{1,9})\]((?:[.[].*)?)""")


class Assignment(NamedTuple):
    """A value for a key such as blocks.lag.denominator[1], and the table in which that key is written."""

    key: str
    value: Any
    origin: Origin


def read_scenario(path: Path, context: Context, parents: tuple[Path, ...] = ()) -> Table:
    """The tables of a TOML, SSP or FMU file. `parents` are the files that include it."""
    if problem := missing_file(path):
        raise InputError("", problem)
    provenance.note(path)
    if path.suffix.lower() in (".ssp", ".ssd"):
        from cosim.scenario.ssp import read_ssp  # which few runs need

        return read_ssp(path, context)
    if path.suffix.lower() == ".fmu":
        block = {"type": "fmu", "path": path.name, "unwired": "start"}
        name = re.sub(r"^(?=\d)|\W", "_", path.stem)
        return Table({"blocks": {name: block}}, Origin("", path.parent))
    text = provenance.unsaved(path)
    values = parse_scenario(read_utf8(path).decode() if text is None else text, path)
    return resolve(Table(values, Origin(str(path), path.parent)), context, (*parents, path.resolve()))


def parse_scenario(text: str, place: object) -> dict[str, Any]:
    """The plain values of TOML text, or an error with a hint."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(place, "values are nested too deeply") from None
    except ValueError as error:
        raise InputError(place, f"this is not valid TOML: {error}{_hint(text, str(error))}") from None


_HINTS = {  # by what is in the line at fault
    r"\\": "write paths with forward slashes",
    "\u00a0": "replace the no-break space with a plain one",
    "[\u201c\u201d\u2018\u2019]": 'use straight quotes (")',
    r"=\s*[-+.\d]+,\d": "write decimals with a point",
    r"=\s*(?!true|false)([-+.\d]+\s*)?[^\W\d]": 'put text and quantities in quotes, as in step = "15 min"',
}


def _hint(text: str, error: str) -> str:
    """What to do about the usual mistakes in TOML, as the end of a message."""
    found = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    return next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")


def resolve(table: Table, context: Context, parents: tuple[Path, ...] = ()) -> Table:
    """The table merged over the file that it extends."""
    if FileKeys(table).format > FORMAT:
        raise table.error("format", f"this version of cosim reads format {FORMAT}; upgrade it")
    if "extends" not in table:
        return table.without(*FileKeys.declared)
    path = included_file(table, "extends", parents)
    return merge(read_scenario(path, context, parents), table.without(*FileKeys.declared))


def included_file(table: Table, key: str, parents: tuple[Path, ...]) -> Path:
    """The scenario that a key names. Refuses files that nest in a circle, or too deeply."""
    path = table.path(key)
    if path.resolve() in parents:
        raise table.error(key, f"{path.name} includes itself, directly or through other files")
    if len(parents) >= DEEPEST_FILES:
        raise table.error(key, f"files are nested deeper than the limit of {DEEPEST_FILES}")
    return path


def merge(base: Table, over: Table, *, replacing: bool = True) -> Table:
    """A table that changes `type` or `model` replaces the old one. Without `replacing`, or if the old
    one left that key to its default, it keeps those of the old keys that still apply."""
    changed = [key for key in _KIND_KEYS if isinstance(over.get(key, None), str | type)]
    changed = [key for key in changed if over.get(key) != base.get(key, None)]
    if replacing and any(key in base for key in changed):
        return over
    merged = _older(base.loosened() if changed else base, over).updated(over)
    for key in over:
        old, new = base.get(key, None), over.get(key)
        if isinstance(old, Table) and isinstance(new, Table):
            at = base.origin_of(key)
            origin = at.older_by(over.origin_of(key).age - at.age)
            merged = merged.with_entry(key, merge(old, new, replacing=replacing), origin)
        elif isinstance(old, Table) and new is False:
            merged = merged.only(name for name in merged if name != key)
    return merged


def _older(base: Table, over: Table) -> Table:
    """The base with keys that are all older than those of the table that is merged over it."""
    years = 1 + max((origin.age for _, origin in over.entries().values()), default=0)
    entries = base.entries().items()
    return base.with_entries({key: (value, at.older_by(years)) for key, (value, at) in entries})


@lru_cache(maxsize=256)
def names_in(key: str, origin: Origin) -> tuple[str, ...]:
    """The parts of a dotted key such as home.battery.capacity."""
    try:
        level: Any = tomllib.loads(f"{key} = 0") if "\n" not in key else {}
    except ValueError:
        level = {}
    if not level:
        raise InputError(origin, f'"{key}" is not a key such as home.battery.capacity; quote odd names in it')
    names = []
    while isinstance(level, dict):
        name, level = next(iter(level.items()))
        names.append(name)
    return tuple(names)


def path_in(key: str, origin: Origin) -> tuple[str | int, ...]:
    """The parts of a key that may have places in lists, which count from 1, as blocks.lag.denominator[2]."""
    if found := _INDEXED.fullmatch(key.strip()):
        rest = path_in(f"_{found[3]}", origin)[1:]
        return *names_in(found[1], origin), int(found[2]), *rest
    return names_in(key, origin)


def overridden(scenario: Table, overrides: Mapping[str, Any], origin: Origin) -> Table:
    """The scenario with values overridden, each by its dotted key."""
    return with_settings(scenario, [Assignment(key, value, origin) for key, value in overrides.items()])


def with_settings(scenario: Table, settings: Iterable[Assignment]) -> Table:
    """The scenario with these values. All commands set keys through this, so all take the same keys."""
    together, in_lists = Table({}, scenario.origin), []
    for setting in settings:
        if _INDEXED.fullmatch(setting.key.strip()):
            in_lists.append(setting)
        else:
            together = combine(together, nest({setting.key: setting.value}, setting.origin))
    changed = merge(scenario, together, replacing=False) if together else scenario
    return checked_changes(scenario, reduce(_with_element, in_lists, changed))


def _with_element(scenario: Table, setting: Assignment) -> Table:
    """The scenario with one value overridden, whose key leads through a list."""
    key, value, origin = setting

    def put(old: Any, path: tuple[str | int, ...]) -> Any:
        head, rest = path[0], path[1:]
        if isinstance(head, int) and isinstance(old, list) and 1 <= head <= len(old):
            element = put(old[head - 1], rest) if rest else Table({key: value}, origin).get(key)
            return [*old[: head - 1], element, *old[head:]]
        if isinstance(head, int) or not isinstance(old, Table) or (rest and head not in old):
            raise InputError(
                origin, f"the scenario has no list with a place for {quoted(key)}; places count from 1"
            )
        if rest:
            return old.with_replaced(head, put(old.get(head), rest))
        return _older(old, Table({}, origin)).with_entry(head, value, replace(origin, key=key))

    return put(scenario, path_in(key, origin))


def nest(overrides: Mapping[str, Any], origin: Origin) -> Table:
    """A table from dotted keys."""
    table = Table({}, origin)
    for key, value in overrides.items():
        for name in reversed(names_in(key, origin)):
            value = {name: value}
        table = combine(table, Table(value, origin))
    return table


def combine(first: Table, second: Table) -> Table:
    """The keys of both, at any depth. Unlike `merge`, it gives no value a special meaning."""
    table = first.updated(second)
    for key in second:
        if isinstance(first.get(key, None), Table) and isinstance(second.get(key), Table):
            table = table.with_entry(key, combine(first.get(key), second.get(key)))
    return table


def parse_value(text: str) -> Any:
    """A value that is not TOML is text: the shell has taken its quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def parse_assignments(assignments: Iterable[str], option: str = "--set") -> dict[str, Any]:
    """The values of KEY=VALUE pairs as a command line gives them, by key."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not text.strip():
            raise InputError(option, f'"{assignment}" has no value; write it like simulation.step="15 min"')
        overrides[key.strip()] = parse_value(text)
    return overrides
