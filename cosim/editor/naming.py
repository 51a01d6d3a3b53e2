"""Renames a box: a block, a port, a device or a site."""

from cosim.drawing.level import BLOCK, DEVICE, INPORT, OUTPORT, PART, SITE, Box
from cosim.editor.change import Change, require_name
from cosim.editor.dependents import follow
from cosim.editor.renaming import Renaming, of_block, with_contents
from cosim.editor.signal_names import Names
from cosim.editor.sites import sites_like
from cosim.editor.toml_spans import Key
from cosim.editor.values import dotted, table_at, value_at
from cosim.editor.view import View
from cosim.energy.components import is_users
from cosim.energy.site.tables import HOME, PARTS
from cosim.errors import InputError


def rename(edit: Change) -> None:
    """Gives a box another name, wherever it is named."""
    view, box = edit.view, edit.view.box(edit.request.text("id"))
    name = edit.request.text("name").strip()
    if name == box.name:
        return
    key = (*box.key[:-1], require_name(name))
    if box.kind == PART or (box.kind == DEVICE and box.key[:-1] == view.home):
        raise InputError(box.id, "a home knows this part by its name, so it cannot have another")
    if _is_taken(key, box, view):
        raise InputError("", f'there is already a "{name}"; choose another name')
    (trial := Change(view, edit.request)).toml.remove(box.key)
    if trial.inherited(box.key) is not None:
        raise InputError(box.id, "this comes from another file or site; rename it there")
    homes = [view.home, *sites_like(view.home, view)] if box.kind == DEVICE else []
    renaming = Renaming() if homes else _of_box(box, name)
    for home in homes:
        renaming |= _of_device(home, box.name, name, edit)
    follow(edit, renaming)
    if any((other < box.name) != (other < name) for other in _rivals(box, view)):
        edit.notices.append(f"This changes the order of names, in which {box.kind}s get scarce power.")
    edit.layout.move(box.id, dotted(key))
    for home in homes[1:]:
        edit.layout.move(dotted((*home, "devices", box.name)), dotted((*home, "devices", name)))
    edit.selected = [dotted(key)]


def _is_taken(key: Key, box: Box, view: View) -> bool:
    """Blocks, devices and sites share their names, as the signals of each begin with it."""
    if dotted(key) in view.boxes or value_at(view.own.values, key) is not None:
        return True
    if box.kind in (INPORT, OUTPORT):
        return False
    others = {*view.sources, *(PARTS if view.home and box.kind != SITE else ())}
    if not view.site:
        others |= {*table_at(view.values, ("sites",)), *([HOME] if view.home and box.kind == SITE else [])}
    return key[-1] in others


def _rivals(box: Box, view: View) -> list[str]:
    """Returns the other devices of a device's site, or the other sites behind the same one as a site."""
    table, behind = table_at(view.values, box.key[:-1]), box.table.get("behind")
    others = [name for name in table if name != box.name]
    if box.kind == SITE and behind:
        return [name for name in others if value_at(table, (name, "behind")) == behind]
    return others if box.kind == DEVICE else []


def _of_box(box: Box, name: str) -> Renaming:
    old, holder = box.name, box.key[0]
    signals: dict[str, Names] = {
        BLOCK: of_block(old, name),
        SITE: of_block(old, name),
        INPORT: {f"inputs.{old}": f"inputs.{name}"},
        OUTPORT: {old: name},
    }
    return Renaming(with_contents(f"{holder}.{old}", f"{holder}.{name}"), signals[box.kind])


def _of_device(home: Key, old: str, new: str, edit: Change) -> Renaming:
    """A site names the blocks that serve a device and its controller's ports after it, as `car_trips`."""
    values, site = edit.view.values, ".".join(map(str, home))
    devices = table_at(values, (*home, "devices"))
    if new in devices:
        raise InputError(dotted(home), f'there is already a "{new}"; choose another name')
    prefix = "" if home == (HOME,) else f"{home[1]}/"
    keys = with_contents(f"{site}.devices.{old}", f"{site}.devices.{new}")
    signals = of_block(prefix + old, prefix + new)
    stems = {f"{old}_*": f"{new}_*"}
    for other in [*devices, *table_at(values, ("blocks",))]:
        if other.startswith(f"{old}_"):
            stems |= {f"{other}{mark}*": f"{other}{mark}*" for mark in "._/"}
    signals |= {prefix + before: prefix + after for before, after in stems.items()}
    if is_users(value_at(values, (*home, "controller", "type")) or ""):
        edit.notices.append(f'The controller of {site} is your own. Rename any of its ports "{old}_…" too.')
        return Renaming(keys, signals)
    for before, after in stems.items():
        signals[f"{prefix}controller.{before}"] = f"{prefix}controller.{after}"
        keys[f"{site}.controller.inputs.{before}"] = f"{site}.controller.inputs.{after}"
    return Renaming(keys, signals)
