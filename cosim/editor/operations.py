"""The changes that the page can ask for."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.api.starting import STARTER
from cosim.editor.arranging import ARRANGING
from cosim.editor.change import NEW_SIMULATION, Change, clear, replaced, require_name
from cosim.editor.file_names import relocated
from cosim.editor.forms import SIMULATION, TYPES_OF_PART, options_of, own_keys
from cosim.editor.overriding import move_overrides, separate, set_override
from cosim.editor.palette import NOTE
from cosim.editor.regrouping import group, paste
from cosim.editor.toml_spans import Key
from cosim.editor.values import dotted, table_at, typed, unused, value_at
from cosim.editor.view import BLOCK, DEVICE, INPORT, OUTPORT, PART, SITE, Box, WrittenWire
from cosim.energy.devices.catalog import DEVICE_TYPES, STANDARD
from cosim.energy.site.keys import SiteLinkKeys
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
        "kind", (BLOCK, INPORT, OUTPORT, NOTE, HOME, *((DEVICE, PART) if view.home else ()))
    )
    if kind == HOME:
        starter = tomllib.loads(STARTER.read_text(encoding="utf-8"))
        given = table_at(view.values, (SIMULATION,))
        for name, value in starter[SIMULATION].items():
            if name not in given or given == NEW_SIMULATION:  # the user's own values stay
                edit.toml.set((SIMULATION, name), value)
        for name, table in starter[HOME].items():
            edit.toml.set((HOME, name), table, heading=True)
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


def _remove(edit: Change) -> None:
    view, ids = edit.view, set(edit.ids())
    boxes = [box for name, box in view.boxes.items() if name in ids]
    gone = {name for name, box in view.sources.items() if box.id in ids}
    links = (link for link in view.links.values() if link.id in ids or link.source_block in gone)
    edit.rewire([link for link in links if link.target.id not in ids], lambda _: None)
    for box in boxes:
        edit.toml.remove(box.key)
        if (inherited := edit.inherited(box.key)) is not None:
            if not isinstance(inherited, dict):
                raise InputError(box.id, "this comes from the file that this one extends; remove it there")
            edit.toml.set(box.key, False)
    edit.rename_signals(dict.fromkeys(box.name for box in boxes if box.kind not in (INPORT, OUTPORT)))
    move_overrides(edit, {_override_stem(box): None for box in boxes})
    for name in ids:
        edit.layout.forget(name)


def _override_stem(box: Box) -> str:
    """What the names of the overrides of its values start with."""
    return box.name if box.kind == BLOCK else box.id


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


def _rename(edit: Change) -> None:
    view, box = edit.view, edit.view.box(edit.request.text("id"))
    name = edit.request.text("name").strip()
    if name == box.name:
        return
    require_name(name)
    key = (*box.key[:-1], name)
    if box.kind == PART or (box.kind == DEVICE and box.key[:-1] == view.home):
        raise InputError(box.id, "a home knows this part by its name, so it cannot have another")
    is_taken = dotted(key) in view.boxes or (box.kind in (BLOCK, DEVICE) and name in view.sources)
    if is_taken or value_at(view.own.values, key) is not None:
        raise InputError("", f'there is already a "{name}"; choose another name')
    (trial := Change(view, edit.request)).toml.remove(box.key)
    if trial.inherited(box.key) is not None:
        raise InputError(box.id, "this comes from another file or site; rename it there")
    old, new = (each.output("").removesuffix(".") for each in (box, Box(key, box.kind, None)))
    links = [link for link in view.links.values() if view.sources.get(link.source_block) is box]
    edit.rewire(links, lambda link: new + link.source[len(old) :])
    if box.kind == SITE:
        for site, table in table_at(view.own.values, ("sites",)).items():
            for link in (link for link in SiteLinkKeys.declared if value_at(table, (link,)) == box.name):
                edit.toml.set(("sites", site, link), name)
    edit.toml.rename(box.key, name)
    edit.rename_signals({box.name: name} if box.kind not in (INPORT, OUTPORT) else {})
    move_overrides(edit, {_override_stem(box): _override_stem(Box(key, box.kind, None))})
    edit.layout.move(box.id, dotted(key))
    edit.selected = [dotted(key)]


def _write_note(edit: Change) -> None:
    name, text = edit.request.choice("id", edit.layout.notes), edit.request.text("text")
    if len(text) > _LONGEST_NOTE:
        raise InputError("", f"a note can have {_LONGEST_NOTE:,} characters; split this one")
    edit.layout.notes[name] = text


OPERATIONS: dict[str, Callable[[Change], None]] = {
    "add": _add,
    "remove": _remove,
    "connect": _connect,
    "set": _set,
    "rename": _rename,
    "note": _write_note,
    **ARRANGING,
    "paste": paste,
    "group": group,
    "separate": separate,
}
