"""The copies of a subsystem: the places where a scenario uses one file.

A copy has values of its own in the `parameters` of a box around it. Those are its overrides."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from itertools import islice
from typing import Any

from cosim.drawing.level import BLOCK, SITE, Box
from cosim.editor.file_names import relocated
from cosim.editor.toml_spans import Key
from cosim.editor.values import dotted, flattened, table_at, value_at
from cosim.editor.view import View
from cosim.energy.site.tables import HOME
from cosim.scenario.assembly import COMMON_KEYS
from cosim.scenario.imported import FMU_TYPES
from cosim.scenario.limits import MOST_BLOCKS
from cosim.scenario.parameters import PARAMETERS

WITH_PARAMETERS = (*FMU_TYPES, "subsystem")  # an override reaches none of their other keys


@dataclass(frozen=True)
class Override:
    name: str  # of the value within the copy, as "rotor.gain"
    value: Any
    holder: View  # the level at which it is written
    box: Box
    way: str  # what comes before `name` there
    key: Key

    def is_within(self, name: str) -> bool:
        return f"{self.name}.".startswith(f"{name}.")


def _levels(view: View) -> Iterator[View]:
    """The view, and that of each subsystem at any depth within it."""
    if not view.site:
        yield view
    around = {view.file, *(holder.file for holder, _, _ in holders_of(view))}
    for box in view.boxes.values():
        if box.kind == SITE or view.file_of(box) not in (None, *around):
            yield from _levels(view.follow([box.id])[-1])


def copies_of(view: View) -> list[View]:
    """Each use of the view's file in the scenario, with its own."""
    if not view.outer:
        return [view]
    levels = islice(_levels(View(view.documents, view.documents.root)), MOST_BLOCKS)
    return [each for each in levels if each.file == view.file]


def is_shared(view: View) -> bool:
    return len(copies_of(view)) > 1


def holders_of(view: View) -> Iterator[tuple[View, Box, str]]:
    """Outwards: each level around it, the box there, and how that box's `parameters` lead to the view."""
    way = ""
    while view.outer:
        view, box = view.outer
        yield view, box, way
        way = f"{box.name}.{way}" if box.kind == BLOCK else f"{box.id}.parameters.{way}"


def overrides_of(view: View) -> list[Override]:
    """Of two with one name, the later counts."""
    found = []
    for holder, box, way in holders_of(view):
        given = table_at(box.table, ("parameters",))
        for name, at in flattened(given).items():
            if name.startswith(way):
                key = (*box.key, "parameters", *at)
                found.append(Override(name.removeprefix(way), value_at(given, at), holder, box, way, key))
    return found


def override_name(view: View, key: Key) -> str | None:
    """The name by which an override sets this key. None if none can, as for a block's wires or its step."""
    if key[0] in (HOME, "sites"):
        return dotted(key)
    if key[0] == PARAMETERS:
        return dotted(key[1:])
    box, within = view.boxes.get(dotted(key[:2])), [*map(str, key[2:])]
    if not box or box.kind != BLOCK or not within:
        return None
    if within[0] == "parameters":
        return ".".join([box.name, *within[1:]]) if within[1:] else None
    if within[1:] or within[0] in COMMON_KEYS or box.type in WITH_PARAMETERS:
        return None
    return f"{box.name}.{within[0]}"


def key_of(name: str, view: View) -> Key:
    """Where the form has the value that this name of an override sets."""
    if name in table_at(view.values, (PARAMETERS,)):
        return PARAMETERS, name
    block, _, rest = name.partition(".")
    box = view.boxes.get(dotted(("blocks", block)))
    if not box:
        return tuple(name.split("."))
    given = flattened(table_at(box.table, ("parameters",)))
    if rest in given or box.type in WITH_PARAMETERS:
        return (*box.key, "parameters", *given.get(rest, (rest,)))
    return (*box.key, rest)


def as_it_runs(view: View) -> View:
    """The view with its overrides in place of the file's values. It is for showing, not for editing."""
    overrides = overrides_of(view)
    if not overrides:
        return view
    values, keys = deepcopy(view.values), set()
    for override in overrides:
        key, table = key_of(override.name, view), values
        if key[0] not in values:  # which the check reports
            continue
        for name in map(str, key[:-1]):
            table[name] = table_at(table, (name,))
            table = table[name]
        table[str(key[-1])] = relocated(override.value, override.holder.file.parent, view.file.parent)
        keys.add(key)
    return view.overridden(values, keys)
