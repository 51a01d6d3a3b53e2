"""Copies boxes and notes as TOML with their comments, and pastes them."""

import re
from typing import Any

from cosim.drawing.layout import DiagramLayout, layout_file, read_position
from cosim.drawing.level import BLOCK, DEVICE, INPORT, OUTPORT, PART, SITE, Box, links_of
from cosim.editor.change import Change, replaced
from cosim.editor.copies import as_it_runs
from cosim.editor.file_names import relocated
from cosim.editor.toml_spans import Key
from cosim.editor.toml_text import TomlText
from cosim.editor.values import dotted, spelled, table_at, unused, value_at
from cosim.editor.view import View
from cosim.energy.devices.catalog import STANDARD
from cosim.energy.site.keys import SiteLinkKeys
from cosim.energy.site.tables import HOME, PARTS
from cosim.errors import InputError
from cosim.scenario.files import parse_scenario

_CLIPBOARD, _BEHIND = "the clipboard", SiteLinkKeys.behind.name
# The tables of the clipboard, by the kind of box that they hold.
_HOLDERS: dict[str, Key] = {
    INPORT: ("inputs",),
    OUTPORT: ("outputs",),
    BLOCK: ("blocks",),
    SITE: ("sites",),
    DEVICE: (HOME, "devices"),
    PART: (HOME,),
}
# A scenario has no table of notes, so on the clipboard each is a comment.
_NOTE = re.compile(r'^# (notes\.[0-9]+) = (".*")$', re.MULTILINE)


def _notes(view: View, ids: list[str]) -> dict[str, str]:
    """The layout is read only if it may be needed, so that a broken one hinders no other copying."""
    if all(name in view.boxes or name in view.links for name in ids):
        return {}
    file = layout_file(view.file)
    notes = DiagramLayout(view.documents.text(file), file.name).notes
    return {name: text for name, text in notes.items() if name in ids}


def clipboard_ids(view: View, ids: list[str]) -> dict[str, str]:
    """Those of the ids that can be copied, each with the one that it has on the clipboard."""
    boxes = (box for box in view.boxes.values() if box.id in ids and box.kind in _HOLDERS)
    notes = {name: f"notes.{number}" for number, name in enumerate(_notes(view, ids), 1)}
    return {box.id: dotted((*_HOLDERS[box.kind], box.name)) for box in boxes} | notes


def copied(view: View, ids: list[str]) -> str:
    """As TOML, which can be pasted here or into a text editor. It has the values that the forms show, and
    names files as from the scenario's folder."""
    view, text = as_it_runs(view), TomlText("")
    for box in (box for box in view.boxes.values() if box.id in ids and box.kind in _HOLDERS):
        key = (*_HOLDERS[box.kind], box.name)
        value = {"type": box.type} | box.table if box.kind == DEVICE else box.value
        if box.kind == SITE:  # which has all that it inherits, and so can be pasted anywhere
            value = {name: each for name, each in box.table.items() if name != SiteLinkKeys.like.name}
        if box.kind == BLOCK and value_at(view.own.values, key) is not None:
            text.take(view.own, key)  # for its comments
        text.set(key, relocated(value, view.file.parent, view.documents.root.parent), heading=True)
    notes = enumerate(_notes(view, ids).values(), 1)
    comments = "".join(f"# notes.{number} = {spelled(note)}\n" for number, note in notes)
    return "\n".join(filter(None, [text.checked(), comments]))


def paste(edit: Change) -> None:
    """Wires among the pasted blocks follow their new names. Others stay if their source is here."""
    view, given = edit.view, edit.request.text("text").replace("\r\n", "\n")
    text, notes = TomlText(_NOTE.sub("", given), _CLIPBOARD), _NOTE.findall(given)
    holders = {} if view.site else {kind: _HOLDERS[kind] for kind in (INPORT, OUTPORT, BLOCK, SITE)}
    if view.home:
        holders[DEVICE] = (*view.home, "devices")
    boxes = [
        Box((*_HOLDERS[kind], name), kind, value)
        for kind in holders
        for name, value in table_at(text.values, _HOLDERS[kind]).items()
        if isinstance(value, dict) or kind in (INPORT, OUTPORT)
    ]
    parts = [name for name in table_at(text.values, (HOME,)) if name in PARTS and name not in STANDARD]
    if not boxes and not notes and not (parts and view.home):
        advice = "open a home or a site first" if HOME in text.values else "copy some blocks first"
        raise InputError(_CLIPBOARD, f"it has nothing for this place; {advice}")
    if view.home:
        for name in parts:
            _paste_part(edit, name, table_at(text.values, (HOME, name)))
    names = _new_names(boxes, view, holders)
    _follow_names(text, names, view)
    if boxes:
        edit.start_simulation()
    offsets = {name: read_position(at, name) for name, at in edit.request.table("offsets").plain().items()}
    for box, name in names.items():
        key = _paste_box(edit, text, box, name, holders[box.kind])
        if box.id in offsets:
            edit.place(key, offsets[box.id])
        else:
            edit.selected.append(dotted(key))
    for name, spelling in notes:
        edit.add_note(str(parse_scenario(f"note = {spelling}", _CLIPBOARD)["note"]), offsets.get(name))


def _paste_part(edit: Change, name: str, table: dict[str, Any]) -> None:
    """A home has only one of each part, such as its tariff, so the pasted one replaces its own."""
    view, key = edit.view, (*edit.view.home, name)
    table = relocated(table, view.documents.root.parent, view.file.parent)
    edit.selected.append(dotted(key))
    if table == table_at(view.values, key):
        return
    edit.toml.set(key, table, heading=True)
    for inherited, value in (edit.inherited(key) or {}).items():
        if value == table.get(inherited):
            continue
        if inherited in table or not isinstance(value, dict | list):
            problem = (
                "this comes from another file or site, and would stay; remove it there, or copy that site"
            )
            raise InputError(dotted((*key, inherited)), problem)
        edit.toml.set((*key, inherited), [] if isinstance(value, list) else False)
    if value_at(view.values, key) is not None:
        edit.notices.append(f"The pasted {name} replaces the one that was here.")


def _paste_box(edit: Change, text: TomlText, box: Box, name: str, holder: Key) -> Key:
    """Copies one box of the clipboard's text into the table `holder`. Returns its key there."""
    view = edit.view
    if value_at(text.values, (*box.key, "inputs")) == {}:
        text.remove((*box.key, "inputs"))
    own, key = (*box.key[:-1], name), (*holder, name)
    text.rename(box.key, name)
    value = relocated(value_at(text.values, own), view.documents.root.parent, view.file.parent)
    if box.kind == DEVICE and name in STANDARD:  # such as a battery that was cut
        key = (*view.home, name)
        if value.get("type") == name:
            del value["type"]
    if box.kind == SITE and value.get(_BEHIND) not in (None, *_sites_after(edit, text)):
        text.remove((*own, _BEHIND))
        del value[_BEHIND]
    if own == key:
        edit.toml.take(text, key)  # for its comments
    edit.toml.set(key, value, heading=True)
    return key


def _sites_after(edit: Change, text: TomlText) -> list[str]:
    """Returns the names of the sites that are here or on the clipboard."""
    sites = [name for values in (edit.view.values, text.values) for name in table_at(values, ("sites",))]
    return [*sites, HOME] if edit.view.home else sites


def _new_names(boxes: list[Box], view: View, holders: dict[str, Key]) -> dict[Box, str]:
    """Blocks, devices and sites share one set of names. Inputs and outputs each have their own."""
    of_blocks = {*view.sources, *(PARTS if view.home else ())}
    taken = {
        INPORT: set[str](),
        OUTPORT: set[str](),
    }
    taken |= dict.fromkeys((BLOCK, DEVICE, SITE), of_blocks)
    for kind, holder in holders.items():
        taken[kind] |= {*table_at(view.values, holder), *table_at(view.own.values, holder)}
    names = {}
    for box in boxes:
        others = {other.name for other in boxes if other is not box and taken[other.kind] is taken[box.kind]}
        is_vacant = box.kind == DEVICE and box.name in STANDARD and box.name not in view.sources
        names[box] = box.name if is_vacant else unused(box.name, taken[box.kind] | others)
        taken[box.kind].add(names[box])
    return names


def _follow_names(text: TomlText, names: dict[Box, str], view: View) -> None:
    """Gives the wires on the clipboard the new names of their sources, and removes those that have none."""
    sources = {box.name: name for box, name in names.items() if box.kind in (BLOCK, DEVICE)}
    sources |= {f"inputs.{box.name}": f"inputs.{name}" for box, name in names.items() if box.kind == INPORT}
    sites = {box.name: name for box, name in names.items() if box.kind == SITE}
    for box in names:
        if box.kind == SITE and str(box.table.get(_BEHIND)) in sites:
            text.set((*box.key, _BEHIND), sites[box.table[_BEHIND]])
    for link in reversed([link for box in names for link in links_of(box)]):
        old, source = link.source_block, None
        if old in sources:
            source = sources[old] + link.source.removeprefix(old)
        elif old in view.sources:
            source = link.source
        value = replaced(value_at(text.values, link.key), link.within, source)
        if value is not None:
            text.set(link.key, value)
        elif link.target.kind == OUTPORT:
            text.set(link.key, [])
        else:
            text.remove(link.key)
