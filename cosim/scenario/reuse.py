"""Reuses what the scenario before made of the same keys, as from one case of a sweep to the next."""

from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from cosim.scenario import provenance
from cosim.scenario.context import Context
from cosim.scenario.table import Table

T = TypeVar("T")
_SETTINGS = ("clock", "step", "timezone", "debug", "coupling", "shares_solver", "exporting", "linearizing")


def last_made(context: Context, what: Hashable, source: object) -> list[Any]:
    """What was last put into this list, if that was for an equal `source`. Otherwise it is empty.

    Only the last of each is kept, and only as long as the context's `files`."""
    kept: dict[Hashable, tuple[object, list[Any]]] = context.files.get(("made",), dict)
    if what not in kept or kept[what][0] != source:
        kept[what] = source, []
    return kept[what][1]


def reused(make: Callable[[Table, Context], T], table: Table, context: Context, what: Hashable = None) -> T:
    """What `make` gives, which nobody may change, with its warnings and notes. `what` may stand for `make`.

    `make` must depend on nothing but the table, the files that it names and the context's settings."""
    keys = table.identity()
    if keys is None:
        return make(table, context)
    settings = [vars(context).get(name) for name in _SETTINGS]
    known: list[_Made] = last_made(context, what or (make, table.origin), (keys, *settings))
    if known and known[0].is_current():
        made = known[0]
        context.warnings += made.warnings
        context.notes += made.notes
    else:
        made = _make_alone(make, table, context)
        known[:] = [made] if all(made.digests.values()) else []
    for origin in made.ignored:
        provenance.ignore(origin)
    return made.value


@dataclass(frozen=True)
class _Made:
    """What a maker gave, with all that it read and said."""

    value: Any
    digests: dict[Path, str | None]
    warnings: list[str]
    notes: list[str]
    ignored: set[Hashable]

    def is_current(self) -> bool:
        return all(provenance.note(path) == digest for path, digest in self.digests.items())


def _make_alone(make: Callable[[Table, Context], Any], table: Table, context: Context) -> _Made:
    alone = copy(context)
    vars(alone).pop("wiring", None)  # so that a maker which asks about other blocks fails at once
    warned, noted = len(context.warnings), len(context.notes)
    with provenance.recording() as record:
        value = make(table, alone)
    digests = {path: provenance.note(path) for path in record.files}
    return _Made(value, digests, context.warnings[warned:], context.notes[noted:], record.ignored)
