"""Reuses what the scenario before made of the same keys, as from one case of a sweep to the next."""

from collections.abc import Callable, Hashable
from copy import copy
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
    if (keys := table.identity()) is None:
        return make(table, context)
    known = last_made(context, what or (make, table.origin), (keys, *map(vars(context).get, _SETTINGS)))
    if known and all(provenance.digest_of(path) == digest for path, digest in known[0].items()):
        _, made, warnings, notes, ignored = known
        context.warnings += warnings
        context.notes += notes
    else:
        alone = copy(context)
        vars(alone).pop("wiring", None)  # so that a maker which asks about other blocks fails at once
        said = (len(context.warnings), len(context.notes))
        with provenance.noted() as files, provenance.ignored() as ignored:
            made = make(table, alone)
        digests = {path: provenance.digest_of(path) for path in files}
        known.clear()
        if all(digests.values()):
            known += digests, made, context.warnings[said[0] :], context.notes[said[1] :], ignored
    for origin in ignored:
        provenance.ignore(origin)
    return made
