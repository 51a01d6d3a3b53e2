"""The changes that the page can ask for."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.editor.arranging import ARRANGING
from cosim.editor.change import Change, clear, replaced
from cosim.editor.file_names import relocated
from cosim.editor.forms import SIMULATION, TYPES_OF_PART, options_of, own_keys
from cosim.editor.grouping import group
from cosim.editor.naming import rename
from cosim.editor.overriding import separate, set_override
from cosim.editor.palette import NOTE
from cosim.editor.parameter_changes import PARAMETER_CHANGES
from cosim.editor.regrouping import paste
from cosim.editor.removing import remove
from cosim.editor.sites import add_home, add_site
from cosim.editor.toml_spans import Key
from cosim.editor.ungrouping import ungroup
from cosim.editor.values import dotted, table_at, typed, unused, value_at
from cosim.editor.view import BLOCK, DEVICE, INPORT, OUTPORT, PART, SITE, Box, WrittenWire
from cosim.energy.devices.catalog import DEVICE_TYPES, STANDARD
from cosim.energy.site.tables import HOME, PARTS
from cosim.errors import InputError
from cosim.scenario.assembly import COMMON_KEYS
from cosim.scenario.equivalents import EQUIVALENTS
from cosim.scenario.files import names_in
from cosim.scenario.table import DEEPEST, Table

_PART_STARTERS: dict[str, dict[str, Any]] = {
    "tariff": {"buy": 0.15, "sell": 0.05},
    "forecast": {"type": "profile"},
}
_LONGEST_NOTE = 2000


def _add(edit: Change) -> None:
    view, request = edit.view, edit.request
    kind = request.choice(
        "kind", (BLOCK, INPORT, OUTPORT, NOTE, HOME, SITE, *((DEVICE, PART) if view.home else ()))
    )
    if kind == HOME:
        add_home(edit)
    elif kind == SITE:
        add_site(edit)
    elif kind == NOTE:
        edit.add_note("A note")
    else:
        key, value = _new(edit, kind)
        edit.start_simulation()
        edit.toml.set(key, value, heading=True)
        edit.place(key)


def _new(edit: Change, kind: str) -> tuple[Key, Any]:
    """Its key and its value. The request names files as from the scenario's folder, whatever the level."""
    view, request = edit.view, edit.request
    taken = [*view.sources, *table_at(view.values, ("sites",))]
    if kind in (INPORT, OUTPORT):
        name = unused(kind.removesuffix("put"), table_at(view.values, (f"{kind}s",)))
        return (f"{kind}s", name), 0 if kind == INPORT else []
    if kind == PART:
        name = request.choice("type", PARTS)
        return (*view.home, name), table_at(view.values, (*view.home, name)) or _PART_STARTERS.get(name, {})
    if kind == DEVICE:
        device = DEVICE_TYPES[name := request.choice("type", DEVICE_TYPES)]
        if name in STANDARD and name not in taken:
            return (*view.home, name), dict(device.starter)
        return (*view.home, "devices", unused(device.example, taken)), {"type": name, **device.starter}
    table = {"type": request.text("type")} | ({"path": request.text("path")} if "path" in request else {})
    table = relocated(table, view.documents.root.parent, view.file.parent)
    name = Path(table["path"]).stem if "path" in table else table["type"].rpartition(":")[2].lower()
    table = next((dict(each.table) for each in EQUIVALENTS if each.name == table["type"]), table)
    reserved = (*PARTS, "bus", "weather", "dispatch", "pv_inverter") if view.home else ()  # by its own blocks
    return ("blocks", unused(re.sub(r"^(?=\d)|[^\w-]", "_", name), [*taken, "inputs", *reserved])), table


def _connect(edit: Change) -> None:
    view, request = edit.view, edit.request
    name, output = request.text("source"), request.text("output")
    source = (
        view.boxes[name].output(output)
        if name in view.boxes
        else f"{names_in(name, request.origin)[-1]}.{output}"
    )
    key = view.box(request.text("target")).input_key(request.text("input"))
    old = value_at(view.values, key)
    edit.toml.set(key, old | {"from": source} if isinstance(old, dict) and "from" in old else source)


def _key_to_set(request: Table) -> Key:
    """That of a field or, with a `name`, one that the user has typed below it."""
    key: Key = tuple(request.items("key", (str, int), "a name"))  # type: ignore[arg-type]
    if "name" in request:
        if not request.text("text").strip():
            raise InputError(request.text("name"), "give this key a value")
        key += names_in(request.text("name"), request.origin)
    if not 1 <= len(key) <= DEEPEST:
        raise request.error("key", "name the key to set")
    return key


def _set(edit: Change) -> None:
    """Empty text removes the value."""
    view, request, text = edit.view, edit.request, edit.request.text("text")
    owner = request.text("id", SIMULATION)
    if owner not in (SIMULATION, *view.boxes, *view.links):
        raise InputError("", f'"{owner}" is no longer in the diagram')
    key = _key_to_set(request)
    value, spelling = typed(text, dotted(key)) if text.strip() else (None, None)
    if link := view.links.get(owner):
        _set_option(edit, link, str(key[-1]), value)
    elif not all(isinstance(name, str) for name in key):
        raise request.error("key", "a list is set as a whole")
    elif set_override(edit, key, value, spelling):
        return
    elif value is None and view.is_inherited(key):
        raise InputError(
            dotted(key), "this comes from another file or site; remove it there, or give another value"
        )
    elif value is None:
        clear(edit.toml, key)
    else:
        edit.toml.set(key, value, spelling)
    if (box := view.boxes.get(dotted(key[:-1]))) and key[-1] in ("type", "model"):
        _drop_what_no_longer_applies(edit, box)


def _set_option(edit: Change, link: WrittenWire, name: str, value: Any) -> None:
    within, options = options_of(link, edit.view)
    options = {key: each for key, each in (options | {name: value}).items() if each is not None}
    if "from" not in options:
        edit.rewire([link], lambda _: None)
        return
    wire = options if len(options) > 1 else options["from"]
    edit.toml.set(link.key, replaced(value_at(edit.view.values, link.key), within, wire))


def _drop_what_no_longer_applies(edit: Change, box: Box) -> None:
    """As --set does when it changes a type or a model."""
    own = table_at(edit.toml.values, box.key)
    now = Box(box.key, box.kind, box.table | own, box.default_type)
    before, after = ({row.name for row in own_keys(each)} for each in (box, now))
    if after or now.type in TYPES_OF_PART.get(box.name, ()):
        for name in (before & own.keys()) - after - {*COMMON_KEYS}:
            edit.toml.remove((*box.key, name))


def _write_note(edit: Change) -> None:
    name, text = edit.request.choice("id", edit.layout.notes), edit.request.text("text")
    if len(text) > _LONGEST_NOTE:
        raise InputError("", f"a note can have {_LONGEST_NOTE:,} characters; split this one")
    edit.layout.notes[name] = text


OPERATIONS: dict[str, Callable[[Change], None]] = {
    "add": _add,
    "remove": remove,
    "connect": _connect,
    "set": _set,
    "rename": rename,
    "note": _write_note,
    **ARRANGING,
    "paste": paste,
    "group": group,
    "ungroup": ungroup,
    **PARAMETER_CHANGES,
    "separate": separate,
}
