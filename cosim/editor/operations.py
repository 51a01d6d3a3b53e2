"""The changes that the page can ask for."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cosim.drawing.level import BLOCK, DEVICE, INPORT, OUTPORT, PART, SITE
from cosim.editor.arranging import ARRANGING
from cosim.editor.change import Change
from cosim.editor.clipboard import paste
from cosim.editor.file_names import relocated
from cosim.editor.grouping import group
from cosim.editor.naming import rename
from cosim.editor.overriding import separate
from cosim.editor.palette import NOTE
from cosim.editor.parameter_changes import PARAMETER_CHANGES
from cosim.editor.removing import remove
from cosim.editor.setting import SETTING
from cosim.editor.sites import add_home, add_site
from cosim.editor.toml_spans import Key
from cosim.editor.ungrouping import ungroup
from cosim.editor.values import table_at, unused, value_at
from cosim.energy.devices.catalog import DEVICE_TYPES, STANDARD
from cosim.energy.site.tables import HOME, PARTS
from cosim.errors import InputError
from cosim.scenario.equivalents import EQUIVALENTS
from cosim.scenario.files import names_in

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


def _write_note(edit: Change) -> None:
    name, text = edit.request.choice("id", edit.layout.notes), edit.request.text("text")
    if len(text) > _LONGEST_NOTE:
        raise InputError("", f"a note can have {_LONGEST_NOTE:,} characters; split this one")
    edit.layout.notes[name] = text


OPERATIONS: dict[str, Callable[[Change], None]] = {
    "add": _add,
    "remove": remove,
    "connect": _connect,
    **SETTING,
    "rename": rename,
    "note": _write_note,
    **ARRANGING,
    "paste": paste,
    "group": group,
    "ungroup": ungroup,
    **PARAMETER_CHANGES,
    "separate": separate,
}
