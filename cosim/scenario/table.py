"""A table of a scenario, in which every value remembers where it was written."""

import math
import os
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, time
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from cosim.errors import InputError
from cosim.scenario import provenance
from fmus.calculated import for_key_in
from fmus.errors import ParameterError, choose_from, in_own_case, quoted
from fmus.units import UnitError, exact_quantity, quantity
from fmus.wording import show_number, show_share

_REQUIRED: Any = object()
DEEPEST = 32  # tables within tables


class Formula(NamedTuple):
    """A formula without its equals sign, and the prefix of the blocks in the file that it is written in."""

    text: str
    prefix: str


@dataclass(frozen=True)
class Origin:
    """Where a value was written."""

    source: str  # a file's name, or "`set`"
    folder: Path  # that paths are relative to
    key: str = ""
    loose: bool = False  # the value is dropped, not refused, where it does not apply
    overriding: bool = False  # it was set over the file, and displaces keys that say the same otherwise
    age: int = 0  # higher for a key that was inherited by `extends`, `like` or `set` than for the heir's own
    formula: Formula | None = None  # that gave the value

    def child(self, key: str) -> "Origin":
        """That of a key in the table which was written here."""
        return _child(self.source, self.folder, self.key, self.loose, self.overriding, key)

    def older_by(self, years: int) -> "Origin":
        """The same with a higher `age`. Each case of a sweep needs several, and `replace` is slow."""
        age = self.age + years
        return Origin(self.source, self.folder, self.key, self.loose, self.overriding, age, self.formula)

    def __str__(self) -> str:
        place = ": ".join(filter(None, (self.source, self.key)))
        return f"{place} ({quoted('= ' + self.formula.text)})" if self.formula else place


@lru_cache(maxsize=4096)
def _child(source: str, folder: Path, path: str, loose: bool, overriding: bool, key: str) -> Origin:
    name = key if key.replace("-", "_").isidentifier() else quoted(key)
    return Origin(source, folder, f"{path}.{name}" if path else name, loose, overriding)


Entry = tuple[Any, Origin]


class Table:
    """Keys and their values, which never change. The getters raise InputError with the place of the key.

    Keys that users write are declared as in keys.py, which calls these getters."""

    def __init__(self, values: Mapping[str, Any], origin: Origin, depth: int = 0) -> None:
        if depth > DEEPEST:
            raise InputError(origin.source, f"tables are nested deeper than the limit of {DEEPEST}")
        self.origin = origin
        self.taken: tuple[str, ...] = ()  # keys that the caller has dealt with, kept for suggestions
        self._entries: dict[str, Entry] = {}
        for key, value in values.items():
            child = origin.child(str(key))
            self._entries[str(key)] = _wrap(value, child, depth + 1), child

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __str__(self) -> str:
        return "a table"

    def origin_of(self, key: str) -> Origin:
        """Where the key was written or, if it is absent, where it would be."""
        return self._entries[key][1] if key in self else self.origin.child(key)

    def place(self, key: str) -> str:
        """The key's file and full name, as a message begins with them."""
        return str(self.origin_of(key))

    def error(self, key: str, problem: str) -> InputError:
        """The error to raise about a key."""
        return InputError(self.place(key), problem)

    @contextmanager
    def blaming(self, key: str = "") -> Iterator[None]:
        """Gives a place to errors from below: that of the key they name, or else `key`."""
        try:
            yield
        except ParameterError as error:
            raise self.error(error.key, error.problem) from None
        except UnitError as error:
            raise self.error(key, str(error)) from None

    # Changes. Each gives a new table.

    def entries(self) -> Mapping[str, Entry]:
        """Each key's value and where it was written."""
        return self._entries

    def with_entries(self, entries: dict[str, Entry]) -> "Table":
        """With these entries in place of all its own. Their values must be made of what getters gave."""
        table = Table({}, self.origin)
        table._entries = entries
        table.taken = self.taken
        return table

    def only(self, keys: Iterable[str]) -> "Table":
        """With those of these keys that it has."""
        wanted = set(keys)
        return self.with_entries({key: entry for key, entry in self._entries.items() if key in wanted})

    def without(self, *keys: str) -> "Table":
        """Without these keys, which still count as suggestions for a mistyped one."""
        table = self.only(self._entries.keys() - keys)
        table.taken = (*self.taken, *keys)
        return table

    def with_entry(self, key: str, value: Any, origin: Origin | None = None) -> "Table":
        """With a plain value under this key, as if it were written at `origin`."""
        origin = origin or self.origin.child(key)
        return self.with_entries(self._entries | {key: (_wrap(value, origin, 0), origin)})

    def with_replaced(self, key: str, value: Any) -> "Table":
        """With another value in the same place. It must be made of what getters gave."""
        return self.with_entries(self._entries | {key: (value, self.origin_of(key))})

    def with_defaults(self, **values: Any) -> "Table":
        """With these values for the keys that it lacks."""
        table = self
        for key, value in values.items():
            if key not in self:
                table = table.with_entry(key, value)
        return table

    def updated(self, other: "Table") -> "Table":
        """With the other's keys in place of its own."""
        return self.with_entries({**self._entries, **other.entries()})

    def loosened(self) -> "Table":
        """With keys that are dropped, and not refused, where they do not apply."""
        entries = self._entries.items()
        return self.with_entries({key: (value, replace(at, loose=True)) for key, (value, at) in entries})

    def flattened(self, is_leaf: str = "") -> "Table":
        """With dotted keys in place of nested tables, as TOML reads inertia.J = 3 as one of those.

        A table that has the key `is_leaf` is a value."""
        return self._dotted(lambda table: is_leaf not in table)

    def by_leaves(self, keys: Iterable[str]) -> "Table":
        """With dotted keys that lead to tables, each of which is told by having any of these keys."""
        wanted = set(keys)

        def is_branch(table: Table) -> bool:
            return wanted.isdisjoint(table) and all(isinstance(table.get(key), Table) for key in table)

        return self._dotted(is_branch)

    def _dotted(self, is_branch: Callable[["Table"], bool]) -> "Table":
        def leaves(table: Table, prefix: str) -> Iterator[tuple[str, Entry]]:
            for key, (value, origin) in table.entries().items():
                if isinstance(value, Table) and value and is_branch(value):
                    yield from leaves(value, f"{prefix}{key}.")
                else:
                    yield prefix + key, (value, origin)

        table = self.with_entries(dict(leaves(self, "")))
        table.taken = ()
        return table

    # Getters

    def plain(self) -> dict[str, Any]:
        """The values without their places."""
        return {key: _unwrap(value) for key, (value, _) in self._entries.items()}

    def identity(self) -> Hashable | None:
        """The same for tables with the same values and places. None if it has what no file can."""
        try:
            return _identity(self)
        except TypeError:
            return None

    def allow(self, keys: Iterable[str], warnings: list[str] | None = None) -> "Table":
        """Refuses unknown keys. Returns the table without those that were only loosely inherited."""
        known = list(keys)
        for key, (_, origin) in self._entries.items():
            if key not in known and not origin.loose:
                choices = dict.fromkeys(name for name in [*known, *self.taken] if not name.startswith("_"))
                raise self.error(key, f"unknown key; {choose_from(key, choices)}")
            if key not in known and warnings is not None:
                warnings.append(f"{origin} is ignored, as it does not apply to the new type or model")
                provenance.ignore(origin)
        return self.only(known)

    def get(self, key: str, default: Any = _REQUIRED) -> Any:
        """The value as it was written. Without a default, the key is required."""
        if key in self:
            return self._entries[key][0]
        if default is _REQUIRED:
            raise self.error(key, "this key is required")
        return default

    def _typed(self, key: str, default: Any, kind: type, expected: str) -> Any:
        value = self.get(key, default)
        if key in self and (not isinstance(value, kind) or (kind is int and isinstance(value, bool))):
            raise self.error(key, f"{quoted(value)} is not {expected}")
        return value

    def text(self, key: str, default: Any = _REQUIRED) -> str:
        return self._typed(key, default, str, "text in quotes")

    def flag(self, key: str, default: bool) -> bool:
        return self._typed(key, default, bool, "true or false")

    def whole(self, key: str, default: Any = _REQUIRED, minimum: int = 0, maximum: int = 10**9) -> int:
        """A whole number, which may be in quotes."""
        text = self.get(key, None)
        if isinstance(text, str) and re.fullmatch(r"\s*-?[0-9]{1,18}\s*", text):
            return self.with_entry(key, int(text), self.origin_of(key)).whole(key, default, minimum, maximum)
        value = self._typed(key, default, int, "a whole number")
        if key in self and not minimum <= value <= maximum:
            raise self.error(key, f"{value} is out of range; it must be from {minimum} to {maximum:,}")
        return value

    def choice(self, key: str, choices: Iterable[str], default: Any = _REQUIRED) -> str:
        """One of the choices, spelled as they are whatever case it was written in."""
        options, value = list(choices), self.text(key, default)
        if key not in self or value in options:
            return value
        value = in_own_case(value, options)
        if value not in options:
            raise self.error(key, f"{quoted(value)} is unknown; {choose_from(value, options)}")
        return value

    def table(self, key: str) -> "Table":
        """An empty one if the key is absent."""
        return self._typed(key, None, Table, "a table") if key in self else Table({}, self.origin.child(key))

    def items(self, key: str, kind: type, expected: str) -> list[Any]:
        """A list, or one value standing for a list of one."""
        value = self.get(key, [])
        values = value if isinstance(value, list) else [value]
        for item in values:
            if not isinstance(item, kind):
                raise self.error(key, f"{quoted(item)} is not {expected}")
        return values

    def number(
        self,
        key: str,
        unit: str,
        default: Any = _REQUIRED,
        lowest: float = -math.inf,
        highest: float = math.inf,
    ) -> float:
        """A quantity in `unit`. Prices, ratios and angles may be bare numbers."""
        if key not in self:
            return self.get(key, default)
        with self.blaming(key):
            given = for_key_in(unit, self.get(key))
            value = quantity(given, unit, need_unit=not unit.endswith(("/kWh", "/kW")))
        if not lowest <= value <= highest:
            limits = "above 0" if 0 < lowest < 1e-100 else f"at least {show_number(lowest)}"
            if highest < math.inf:
                limits += f" and at most {show_number(highest)}"
            suffix = "" if unit == "1" else f" {unit}"
            raise self.error(key, f"{quoted(self.get(key))} is out of range; it must be {limits}{suffix}")
        return value

    def share(self, key: str, default: Any, lowest: float, highest: float) -> float:
        """A ratio, with a hint where it looks like a percentage."""
        given = self.get(key, None)
        if type(given) in (int, float) and highest < given <= 100 * highest:
            raise self.error(
                key, f'{given} would be {show_share(given)}; write "{given} %" or {show_number(given / 100)}'
            )
        return self.number(key, "1", default, lowest, highest)

    def positive(self, key: str, unit: str, default: Any = _REQUIRED) -> float:
        return self.number(key, unit, default, lowest=1e-200)

    def duration(self, key: str, *, positive: bool = True) -> Fraction | None:
        """Exact seconds, or None if the key is absent."""
        if key not in self:
            return None
        value = self.get(key)
        with self.blaming(key):
            seconds = (
                exact_quantity(value, "s") if isinstance(value, str) else quantity(value, "s", need_unit=True)
            )
        if positive and seconds <= 0:
            raise self.error(key, f"{quoted(value)} is out of range; it must be above 0 s")
        return Fraction(seconds)

    def path(self, key: str) -> Path:
        """The file that the key names, which must exist."""
        value = self.get(key)
        return self.find_file(key, os.fspath(value) if isinstance(value, os.PathLike) else self.text(key))

    def find_file(self, key: str, name: str) -> Path:
        """A file that exists, relative to the file in which the key is written."""
        path = provenance.locate(self.origin_of(key).folder, name)
        if problem := missing_file(path):
            advice = "; write the path with forward slashes" if re.search(r"[\\\b\t\n\f\r]", name) else ""
            raise self.error(key, problem + advice)
        provenance.note(path)
        return path


def arguments_table(**arguments: Any) -> Table:
    """A function's arguments, to be read as keys are. Those that are None are absent."""
    table = Table({}, Origin("", Path()))
    for name, value in arguments.items():
        if value is not None:
            table = table.with_entry(name, value, Origin(f"`{name}`", Path()))
    return table


def missing_file(path: Path) -> str | None:
    """What is wrong, with the nearest name that exists, if `path` is not a file."""
    try:
        if path.is_file() or provenance.unsaved(path) is not None:
            return None
        if path.is_dir():
            return f"{path} is a folder, not a file"
        absent = next(part for part in [*reversed(path.parents), path] if not part.exists())
        others = sorted(entry.name for entry in absent.parent.iterdir() if not entry.name.startswith("."))
    except (OSError, ValueError, StopIteration):
        return f"there is no file {quoted(str(path))}"
    what = "" if absent == path else f' (no folder "{absent.name}")'
    return f"there is no file {path}{what}" + (f"; {choose_from(absent.name, others)}" if others else "")


def _unwrap(value: Any) -> Any:
    if isinstance(value, list):
        return [_unwrap(item) for item in value]
    return value.plain() if isinstance(value, Table) else value


def _identity(value: Any) -> Hashable:
    if isinstance(value, Table):
        return value.origin, *(
            (key, _identity(own), origin) for key, (own, origin) in value.entries().items()
        )
    if isinstance(value, list):
        return tuple(map(_identity, value))
    if isinstance(value, str | int | float | date | time | None):
        return repr(value)  # in which 1, 1.0 and True differ
    raise TypeError


def _wrap(value: Any, origin: Origin, depth: int) -> Any:
    """With tables in place of dicts, and the name of a built-in type in lower case."""
    if isinstance(value, str):
        is_type = origin.key.endswith(".type") and value.isidentifier()
        is_users_name = re.search(r"\b(parameters|inputs|outputs)\.", origin.key) if is_type else None
        return value.lower() if is_type and not is_users_name else value
    if isinstance(value, Mapping):
        return Table(value, origin, depth)
    if isinstance(value, list | tuple):
        if depth > DEEPEST:
            raise InputError(origin, f"lists are nested deeper than the limit of {DEEPEST}")
        return [
            _wrap(item, replace(origin, key=f"{origin.key}[{i + 1}]"), depth + 1)
            for i, item in enumerate(value)
        ]
    return value
