"""Changes that move several blocks at once, with their comments: copying, pasting and grouping."""

import re
from typing import Any

from cosim.editor.edit import Edit, replaced, require_name
from cosim.editor.layout import read_position
from cosim.editor.toml_spans import Key
from cosim.editor.toml_text import TomlText
from cosim.editor.values import dotted, table_at, unused, value_at
from cosim.editor.view import BLOCK, DEVICE, Box, View, WrittenWire, links_of
from cosim.energy.site.tables import HOME, PARTS
from cosim.errors import InputError


def _blocks(view: View, ids: list[str]) -> list[Box]:
    return [box for name, box in view.boxes.items() if name in ids and box.kind == BLOCK]


def _take(into: TomlText, view: View, box: Box) -> None:
    if value_at(view.own.values, box.key) == box.value:
        into.take(view.own, box.key)
    else:
        into.set(box.key, box.value, heading=True)


def copied(view: View, ids: list[str]) -> str:
    """As TOML, which can be pasted here or into a text editor."""
    text = TomlText("")
    for box in _blocks(view, ids):
        _take(text, view, box)
    for box in (box for name, box in view.boxes.items() if name in ids and box.kind == DEVICE):
        text.set((HOME, "devices", box.name), {"type": box.type} | box.table, heading=True)
    return text.checked()


def paste(edit: Edit) -> None:
    """Wires among the pasted blocks follow their new names. Others stay if their source is here."""
    view, text = edit.view, TomlText(edit.request.text("text").replace("\r\n", "\n"), "the clipboard")
    holders: dict[Key, Key] = {("blocks",): ("blocks",)} if not view.site else {}
    holders |= {(HOME, "devices"): (*view.home, "devices")} if view.home else {}
    boxes = [
        Box((*holder, name), BLOCK, value)
        for holder in holders
        for name, value in table_at(text.values, holder).items()
        if isinstance(value, dict)
    ]
    if not boxes:
        raise InputError("the clipboard", "it has nothing for this place; copy some blocks or devices first")
    taken, names = {*view.sources, *(PARTS if view.home else ())}, dict[str, str]()
    taken |= {name for holder in holders.values() for name in table_at(view.own.values, holder)}
    for box in boxes:
        others = {other.name for other in boxes if other is not box}
        names[box.name] = unused(box.name, taken | others | {*names.values()})
    for link in [link for box in boxes for link in links_of(box)][::-1]:
        old = link.source_block
        source = (
            names[old] + link.source[len(old) :]
            if old in names
            else link.source
            if old in view.sources
            else None
        )
        if (value := replaced(value_at(text.values, link.key), link.within, source)) is None:
            text.remove(link.key)
        else:
            text.set(link.key, value)
    edit.start_simulation()
    offsets = edit.request.table("offsets").plain()
    for box in boxes:
        if value_at(text.values, (*box.key, "inputs")) == {}:
            text.remove((*box.key, "inputs"))
        own, key = (*box.key[:-1], names[box.name]), (*holders[box.key[:-1]], names[box.name])
        text.rename(box.key, names[box.name])
        if own == key:
            edit.toml.take(text, key)
        else:
            edit.toml.set(key, value_at(text.values, own), heading=True)
        if box.name in offsets:
            edit.place(key, read_position(offsets[box.name], box.name))
        else:
            edit.selected.append(dotted(key))


def group(edit: Edit) -> None:
    """The blocks move to a new file beside this one. Each signal that crosses becomes one of its ports."""
    view, boxes, name = (
        edit.view,
        _blocks(edit.view, edit.ids()),
        require_name(edit.request.text("name").strip()),
    )
    file, key, inside = view.file.with_name(f"{name}.toml"), ("blocks", name), {box.name for box in boxes}
    if not boxes:
        raise InputError("", "only blocks can be grouped; select some first")
    if name in view.sources or view.documents.text(file) is not None:
        what = f'a block "{name}"' if name in view.sources else f"a file {file.name}"
        raise InputError("", f"there is already {what}; choose another name")
    entering: dict[str, str] = {}
    leaving: dict[str, str] = {}

    def port(link: WrittenWire, ports: dict[str, str]) -> str:
        block, _, output = link.source.partition(".")
        wanted = re.sub(r"\W+", "_", block if output in ("y", "value") else output).strip("_") or "signal"
        return ports.setdefault(link.source, unused(wanted, ports.values()))

    links = [link for link in view.links.values() if (link.target in boxes) != (link.source_block in inside)]
    edit.rewire(
        links,
        lambda link: (
            f"inputs.{port(link, entering)}" if link.target in boxes else f"{name}.{port(link, leaving)}"
        ),
    )
    inner = TomlText("")
    for holder, table in (
        ("inputs", dict.fromkeys(entering.values(), "required")),
        ("outputs", _reversed(leaving)),
    ):
        if table:
            inner.set((holder,), table)
    for box in boxes:
        if not view.is_inherited(box.key):
            inner.take(edit.toml, box.key)
        edit.toml.remove(box.key)
        if edit.inherited(box.key) is not None:
            raise InputError(box.id, "this comes from the file that this one extends; group it there")
    wires = {"inputs": _reversed(entering)} if entering else {}
    edit.toml.set(key, {"type": "subsystem", "path": file.name, **wires}, heading=True)
    edit.rename_signals({each: f"{name}/{each}" for each in inside})
    for box in boxes:
        edit.layout.forget(box.id)
    edit.place(key)
    edit.others[file] = inner.checked()


def _reversed(ports: dict[str, str]) -> dict[str, Any]:
    return {name: source for source, name in ports.items()}
