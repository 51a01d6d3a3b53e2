"""The [sweep] table: which cases there are, and the scenario of each."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import product
from pathlib import Path
from typing import Any

from cosim.energy.comparison import variant_named
from cosim.energy.site.keys import SiteKeys
from cosim.energy.sweeps.homes import read_homes
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.files import combine, merge, names_in, nest
from cosim.scenario.table import Origin, Table
from cosim.simulation.loading import Variant
from cosim.sweeps.values import MOST_CASES, as_column, drawn, is_leaf, is_random, listed
from fmus.errors import choose_from

SWEEP_KEYS = {
    "homes": (
        "a folder, files or a pattern, with a data or scenario file for each home; "
        "or a number of synthetic ones"
    ),
    "controllers": 'names as in a comparison, such as "mpc:perfect"',
    "samples": "how often the random keys are drawn",
    "seed": "of those draws; default 0",
    "signals": "whose last, lowest, highest and mean values become columns",
    "send": "all the files that your blocks and FMUs open themselves; only then are their cases reused",
}
_TABLES = ("simulation", "home", "sites", "blocks", "inputs", "outputs", "economics")
Key = tuple[str, ...]


@dataclass(frozen=True)
class Axis:
    """For each of its steps, a value in each of `columns` and a change to the scenario."""

    columns: dict[str, list[Any]]
    changes: list[Variant]


class Design:
    """The cases are every combination of the homes and the axes' steps. The last axis changes fastest."""

    def __init__(self, base: Table, settings: Table, extra: Table, context: Context) -> None:
        """`settings` override the scenario `base`, and the keys of `extra` are added to its [sweep]."""
        self.scenario = merge(base, settings, replacing=False)
        own = self.scenario.table("sweep")
        self.options = own.updated(extra).only(SWEEP_KEYS)
        self.signals = self.options.items("signals", str, 'a signal such as "block.port"')
        self.units: dict[str, str] = {}
        self.notes: list[str] = []
        self._pinned, self._axes = [key for key, _, _ in _entries(settings, _is_value)], list[Axis]()
        self._homes: dict[str, Callable[[], Table]] = {"": lambda: self.scenario}
        self.has_homes = "homes" in self.options
        if isinstance(self.options.get("homes", None), Table):
            self._axes.append(self._named(self.options, "homes", "home"))
        elif self.has_homes:
            self._homes = read_homes(self.options, base, settings, context)
        if "controllers" in self.options:
            self._add_controllers()
        self._add_keys(own.without(*SWEEP_KEYS), extra.without(*SWEEP_KEYS))
        if not self._axes and not self.has_homes:
            raise InputError(base.origin, "there is nothing to vary; add a [sweep] table, or give `vary`")
        self.count = len(self._homes) * math.prod(len(axis.changes) for axis in self._axes)
        if self.count > MOST_CASES:
            raise InputError(own.origin, f"these are {self.count:,} cases; the limit is {MOST_CASES:,}")

    def cases(self) -> Iterator[tuple[dict[str, Any], Callable[[], Table]]]:
        """Each one's labels, and what gives its scenario or raises InputError."""
        for name, home in self._homes.items():
            for steps in product(*(range(len(axis.changes)) for axis in self._axes)):
                chosen = list(zip(self._axes, steps, strict=True))
                labels = {"home": name} if name else {}
                labels |= {column: values[i] for axis, i in chosen for column, values in axis.columns.items()}
                yield labels, partial(_applied, home, [axis.changes[i] for axis, i in chosen])

    def _add_controllers(self) -> None:
        names = self.options.items("controllers", str, "a controller's name")
        if not names:
            raise self.options.error("controllers", "the list is empty")
        self._refuse_pinned(("home", "controller", "type"), self.options, "controllers")
        named = partial(
            variant_named, listed=self.scenario.table("compare"), origin=self.options.origin_of("controllers")
        )
        self._axes.append(Axis({"controller": names}, [named(name) for name in names]))

    def _add_keys(self, *tables: Table) -> None:
        keys: dict[Key, tuple[Table, str]] = {}
        for table in tables:
            for name in table:
                if name.partition(".")[0] in _TABLES:
                    keys |= {key: (inner, last) for key, inner, last in _entries(table.only([name]), is_leaf)}
                else:
                    self._axes.append(self._named(table, name, name))
        random = {}
        for key, (table, last) in keys.items():
            name, origin = _dotted(key), table.origin_of(last)
            if self._is_pinned(key):
                self.notes.append(f"{name} is set, and so not varied")
            elif is_random(table.get(last)):
                if "samples" not in self.options:
                    raise table.error(
                        last, "say how many draws to make, as samples = 100 under [sweep] or `samples`"
                    )
                samples, seed = self.options.whole("samples", 1, 1, MOST_CASES), self.options.whole("seed", 0)
                random[name] = drawn(table.get(last), name, samples, seed), origin
            else:
                self._add_values({name: (listed(table, last), origin)})
        if random:
            self._add_values(random)
        elif "samples" in self.options and not self.notes:
            raise self.options.error(
                "samples", 'no key is random; write one as { random = "uniform", low = 1, high = 2 }'
            )

    def _add_values(self, keys: dict[str, tuple[list[Any], Origin]]) -> None:
        columns, changes = {}, []
        for name, (values, origin) in keys.items():
            columns[name], unit = as_column(values)
            self.units |= {name: unit} if unit else {}
            root = replace(origin, key="sweep" * origin.key.startswith("sweep"), overriding=True)
            changes.append([partial(_setting, name, value, root) for value in values])
        self._axes.append(Axis(columns, [partial(_all_of, own) for own in zip(*changes, strict=True)]))

    def _named(self, sweep: Table, name: str, column: str) -> Axis:
        """An axis whose steps have names, and each set any keys."""
        steps = sweep.get(name)
        if (
            not isinstance(steps, Table)
            or not steps
            or any(not isinstance(steps.get(s), Table) for s in steps)
        ):
            advice = choose_from(first := name.partition(".")[0], [*SWEEP_KEYS, *_TABLES])
            advice = f"a part of the home is named like home.{name}" if first in SiteKeys.declared else advice
            raise sweep.error(
                name, f"this is neither a scenario's key nor a table of named settings; {advice}"
            )
        changes: list[Variant] = []
        for label in steps:
            root, own = replace(steps.origin_of(label), overriding=True), []
            for key, table, last in _entries(steps.table(label), _is_value):
                self._refuse_pinned(key, sweep, name)
                own.append(partial(_setting, _dotted(key), table.plain()[last], root))
            changes.append(partial(_all_of, own))
        return Axis({column: list(steps)}, changes)

    def _is_pinned(self, key: Key) -> bool:
        return any(key[: len(pinned)] == pinned for pinned in self._pinned)

    def _refuse_pinned(self, key: Key, sweep: Table, name: str) -> None:
        if self._is_pinned(key):
            raise sweep.error(
                name, f"this varies {_dotted(key)}, which `set` fixes; leave out one of the two"
            )


def _is_value(value: object) -> bool:
    return not isinstance(value, Table) or not value


def _entries(
    table: Table, is_end: Callable[[object], bool], above: Key = ()
) -> Iterator[tuple[Key, Table, str]]:
    """Each value's full key, and where it is. At the top, a quoted key may have dots."""
    for name in table:
        key = (*above, name) if above else names_in(name, table.origin)
        if is_end(table.get(name)):
            yield key, table, name
        elif not table.table(name):
            raise table.error(name, "the table is empty")
        else:
            yield from _entries(table.table(name), is_end, key)


def _dotted(key: Key) -> str:
    return reduce(Origin.child, key, Origin("", Path())).key


def _setting(key: str, value: Any, origin: Origin) -> Table:
    return nest({key: value}, origin)


def _all_of(settings: Sequence[Callable[[], Table]], scenario: Table) -> Table:
    return merge(
        scenario, reduce(combine, (make() for make in settings), Table({}, scenario.origin)), replacing=False
    )


def _applied(home: Callable[[], Table], changes: list[Variant]) -> Table:
    return reduce(lambda table, change: change(table), changes, home()).without("sweep", "compare")
