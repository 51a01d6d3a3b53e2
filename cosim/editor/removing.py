"""Deletes boxes, wires and notes, with what only named them."""

from cosim.drawing.level import BLOCK, DEVICE, OUTPORT, PART, SITE, Box
from cosim.editor.change import Change
from cosim.editor.overriding import drop_overrides
from cosim.editor.sites import release_sites, spare_heirs
from cosim.editor.toml_spans import Key
from cosim.editor.values import dotted, value_at
from cosim.energy.site.tables import HOME
from cosim.errors import InputError

_RECORD = ("simulation", "record")


def remove(edit: Change) -> None:
    """Deletes what the request's ids name, and the wires from it."""
    view, ids = edit.view, set(edit.ids())
    boxes = [box for name, box in view.boxes.items() if name in ids]
    gone = {name for name, box in view.sources.items() if box.id in ids}
    links = (link for link in view.links.values() if link.id in ids or link.source_block in gone)
    edit.rewire([link for link in links if link.target.id not in ids], lambda _: None)
    release_sites(edit, [box for box in boxes if box.kind == SITE])
    signals = [box.name for box in boxes if box.kind in (BLOCK, SITE)]
    for box in boxes:
        if box.kind in (DEVICE, PART):
            signals += _leave_sites(edit, box)
        edit.toml.remove(box.key)
        if (inherited := edit.inherited(box.key)) is not None:
            if not isinstance(inherited, dict):
                raise InputError(box.id, "this comes from the file that this one extends; remove it there")
            edit.toml.set(box.key, False)
    stems = tuple(name + mark for name in signals for mark in "./")
    outputs = [box.name for box in boxes if box.kind == OUTPORT]
    if _drop_from_list(edit, _RECORD, stems, outputs) == []:
        edit.toml.remove(_RECORD)
        if edit.inherited(_RECORD) is not None:
            edit.toml.set(_RECORD, [])
    drop_overrides(edit, [box.name if box.kind == BLOCK else box.id for box in boxes])
    for name in ids:
        edit.layout.forget(name)


def _leave_sites(edit: Change, box: Box) -> list[str]:
    """Takes a device from the sites that lose it. Returns what its signals there begin with."""
    sites = spare_heirs(edit, box)
    for site in sites:
        if site == edit.view.home or not edit.view.is_inherited((*site, "controller", "devices")):
            _drop_from_list(edit, (*site, "controller", "devices"), (), [box.name])
        edit.layout.forget(dotted((*site, *box.key[len(edit.view.home) :])))
    return [box.name if site == (HOME,) else f"{site[1]}/{box.name}" for site in sites]


def _drop_from_list(edit: Change, key: Key, stems: tuple[str, ...], names: list[str]) -> list[str] | None:
    """Removes from a list these names, and those with these beginnings. Returns the rest, if any went."""
    given = value_at(edit.toml.values, key) or value_at(edit.view.values, key)
    old = [each for each in (given if isinstance(given, list) else [given]) if isinstance(each, str)]
    new = [each for each in old if not each.startswith(stems) and each not in names]
    if new == old:
        return None
    edit.toml.set(key, new)
    return new
