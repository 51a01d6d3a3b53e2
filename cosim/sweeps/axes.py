"""The directions in which a sweep varies its scenario."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from cosim.scenario.context import Context
from cosim.scenario.files import Assignment, path_in, with_settings
from cosim.scenario.plain_values import dotted
from cosim.scenario.table import Origin, Table
from cosim.simulation.loading import Variant
from cosim.sweeps.jobs import KeyPath
from cosim.sweeps.values import as_column

NOT_AN_AXIS = "this is neither a scenario's key nor a table of named settings"
_QUANTITY = re.compile(r"[-+]?[.\d][-+.\deE/]* (?!.*\.[a-z]{2,}\b)\S+")  # and not "2024 home.csv"


@dataclass(frozen=True)
class Axis:
    """For each of its steps, a value in each of `columns` and a change to the scenario.

    The steps of an axis that `has_members` are things that exist side by side, such as the homes of a street.
    Cases that differ only along it form a group. If its changes only give numbers to some keys, `numbers` has
    those for each step."""

    columns: dict[str, list[Any]]
    changes: list[Variant]
    units: dict[str, str] = field(default_factory=dict)
    has_members: bool = False
    numbers: Sequence[Sequence[Assignment]] = ()


class AxisEntry(NamedTuple):
    """A value somewhere in nested tables. It is `name` in `table`."""

    path: KeyPath
    table: Table
    name: str

    @property
    def key(self) -> str:
        """Its full name, with dots."""
        return _dotted(self.path)


class VariedKey(NamedTuple):
    """A scenario's key with the values that it takes, and where those are written."""

    key: str
    values: list[Any]
    origin: Origin


class SweepRequest:
    """What a sweep was asked for. `scenario` is `base` with the user's `settings` over it, and `table` is its
    [sweep] with the `extra` entries that were passed as arguments."""

    def __init__(self, base: Table, settings: Table, extra: Table, context: Context) -> None:
        self.base = base
        self.context = context
        entries = list(entries_in(settings, _is_value))
        self._set_paths = [entry.path for entry in entries]
        self._settings = [
            Assignment(each.key, each.table.get(each.name), settings.origin) for each in entries
        ]
        self.scenario = self.with_settings(base)
        self.table = self.scenario.table("sweep").updated(extra)

    def with_settings(self, scenario: Table) -> Table:
        """Returns a scenario with the user's settings over it."""
        return with_settings(scenario, self._settings)

    def is_set(self, path: KeyPath) -> bool:
        """Whether the settings fix this key, or a table that holds it."""
        return any(path[: len(fixed)] == fixed for fixed in self._set_paths)

    def refuse_if_set(self, path: KeyPath, sweep: Table, name: str) -> None:
        """Raises InputError about the entry `name` of `sweep`, if the key that it varies is fixed."""
        if self.is_set(path):
            raise sweep.error(
                name, f"this varies {_dotted(path)}, which `set` fixes; leave out one of the two"
            )

    def named_axis(self, sweep: Table, name: str, column: str) -> Axis:
        """The axis of an entry for which `has_named_steps` holds. Each step sets any keys."""
        steps = sweep.table(name)
        changes: list[Variant] = []
        for label in steps:
            origin = replace(steps.origin_of(label), overriding=True)
            settings = []
            for entry in entries_in(steps.table(label), _is_value):
                self.refuse_if_set(entry.path, sweep, name)
                settings.append(Assignment(entry.key, entry.table.plain()[entry.name], origin))
            changes.append(partial(with_settings, settings=settings))
        return Axis({column: list(steps)}, changes)


def has_named_steps(value: object) -> bool:
    """Whether an entry of [sweep] is a table of tables."""
    if not isinstance(value, Table) or not value:
        return False
    return all(isinstance(value.get(label), Table) for label in value)


def axis_of_values(keys: Sequence[VariedKey]) -> Axis:
    """An axis along which these keys change together. They have equally many values."""
    columns = {}
    units = {}
    settings = []
    for key, values, origin in keys:
        columns[key], unit = as_column(values)
        if unit:
            units[key] = unit
        root = replace(origin, key="sweep" if origin.key.startswith("sweep") else "", overriding=True)
        settings.append([Assignment(key, value, root) for value in values])
    steps = list(zip(*settings, strict=True))
    changes: list[Variant] = [partial(with_settings, settings=step) for step in steps]
    is_numeric = all(_is_number(value) for key in keys for value in key.values)
    return Axis(columns, changes, units, numbers=steps if is_numeric else ())


def _is_number(value: object) -> bool:
    """Whether it is a number or a quantity such as "2 kg", and so names no file and no kind of block."""
    return type(value) in (int, float) or (type(value) is str and bool(_QUANTITY.fullmatch(value)))


def entries_in(table: Table, is_end: Callable[[object], bool], above: KeyPath = ()) -> Iterator[AxisEntry]:
    """The values in nested tables for which `is_end` holds. At the top, a quoted key may have dots."""
    for name in table:
        path = (*above, name) if above else path_in(name, table.origin)
        if is_end(table.get(name)):
            yield AxisEntry(path, table, name)
        elif not table.table(name):
            raise table.error(name, "the table is empty")
        else:
            yield from entries_in(table.table(name), is_end, path)


def _is_value(value: object) -> bool:
    return not isinstance(value, Table) or not value


def _dotted(path: KeyPath) -> str:
    key = ""
    for word in path:
        key += f"[{word}]" if isinstance(word, int) else f".{dotted((word,))}"
    return key.removeprefix(".")
