"""Puts the blocks of a subsystem in its place, with their comments, their values and their places."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from cosim.diagram.values import is_constant
from cosim.drawing.layout import layout_file
from cosim.drawing.level import BLOCK, Box, links_of
from cosim.editor.change import Change, clear
from cosim.editor.copies import WITH_PARAMETERS, copies_of, key_of, overrides_of
from cosim.editor.dependents import follow
from cosim.editor.file_names import relocated
from cosim.editor.following import Follower
from cosim.editor.regrouped_layout import spread
from cosim.editor.renaming import Renaming, of_block, with_contents
from cosim.editor.rewriting import rewrite
from cosim.editor.toml_text import TomlText
from cosim.editor.values import dotted, table_at, unused, value_at
from cosim.editor.view import View
from cosim.energy.site.tables import HOME, PARTS
from cosim.errors import InputError
from cosim.scenario.parameters import PARAMETERS, checked_changes, formula_in
from cosim.scenario.table import DEEPEST, Origin, Table


def ungroup(edit: Change) -> None:
    """Replaces the subsystem `id` by its blocks. Its file goes only if it is unsaved and has no other use."""
    view, box = edit.view, edit.view.box(edit.request.text("id"))
    inner = _level_of(box, edit)
    taken = {*view.sources, *table_at(view.values, ("sites",)), *(PARTS if view.home else ())} - {box.name}
    blocks = _new_names(table_at(inner.values, ("blocks",)), taken)
    given = _given_parameters(box, inner)
    outer = table_at(view.values, (PARAMETERS,))
    passed = {name: formula for name in given if (formula := formula_in(given[name])) in outer}
    own = [name for name in table_at(inner.values, (PARAMETERS,)) if name not in passed]
    parameters = _new_names(own, {*outer})

    text = _renamed_text(inner, blocks, parameters, passed)
    wiring = _Wiring(box, text)
    for each in blocks.values():
        wiring.connect(("blocks", each))
    # The subsystem's own table is replaced, and the wires from it at this level are changed below.
    links = [link for link in view.links.values() if link.source_block == box.name and link.target is not box]
    renaming = _renaming(box, inner, blocks, parameters, wiring)
    follow(edit, renaming, skipped={box.key, *(link.key for link in links)}, must=False)
    edit.rewire(links, lambda link: wiring.outer(link.source))

    edit.toml.remove(box.key)
    for name, new in parameters.items():
        edit.toml.set((PARAMETERS, new), given.get(name, value_at(text.values, (PARAMETERS, new))))
    _add_blocks(edit, box, inner, text, blocks)
    spread(edit, box, inner, blocks)
    edit.selected = [dotted(("blocks", name)) for name in blocks.values()]
    if inner.file.exists() or len(copies_of(view.follow([box.id])[-1])) > len(copies_of(view)):
        edit.notices.append(f"{inner.file.name} stays in the folder, as other diagrams may use it.")
    else:
        edit.others |= {inner.file: None, layout_file(inner.file): None}


def _level_of(box: Box, edit: Change) -> View:
    """Returns the inside of a subsystem, with only that box around it. Refuses one that must stay whole."""
    view, file = edit.view, edit.view.file_of(box)
    if box.kind != BLOCK or file is None:
        raise InputError(box.id, "only a subsystem that is a scenario file can be ungrouped")
    inner = View(view.documents, file, outer=(View(view.documents, view.file), box))
    if inner.fault:
        raise inner.fault
    (trial := Change(view, edit.request)).toml.remove(box.key)
    if trial.inherited(box.key) is not None:
        raise InputError(box.id, "this comes from the file that this one extends; ungroup it there")
    gates = [each.name for each in inner.boxes.values() if each.type in ("enable", "trigger")]
    if gates:
        raise InputError(box.id, f'its block "{gates[0]}" would govern all blocks here; delete that first')
    if inner.values.keys() & {HOME, "sites"}:
        raise InputError(box.id, "a subsystem with a home or sites cannot be ungrouped")
    if any(base.parent != file.parent for base in inner.bases if base.suffix == ".toml"):
        raise InputError(box.id, "a subsystem that extends a file in another folder cannot be ungrouped")
    return inner


def _new_names(names: Collection[str], taken: set[str]) -> dict[str, str]:
    """Returns a free name for each, which is its own if it can be."""
    new: dict[str, str] = {}
    for name in names:
        new[name] = unused(name, {*taken, *names, *new.values()}) if name in taken else name
    return new


def _given_parameters(box: Box, inner: View) -> dict[str, Any]:
    """Returns the values that a subsystem gives to its file's parameters, in the units declared there."""
    declared = table_at(inner.values, (PARAMETERS,))
    names = {each.name.removeprefix(f"{PARAMETERS}."): each.value for each in overrides_of(inner)}
    given = {name: value for name, value in names.items() if name in declared}
    plain = {name: value for name, value in given.items() if formula_in(value) is None}
    origin = Origin(inner.file.name, Path())
    before, after = (Table({PARAMETERS: each}, origin) for each in (declared, declared | plain))
    converted = checked_changes(before, after).table(PARAMETERS).plain()
    return given | {name: converted[name] for name in plain}


def _renamed_text(
    inner: View, blocks: dict[str, str], parameters: dict[str, str], passed: dict[str, Any]
) -> TomlText:
    """Returns the subsystem's text with the names that its blocks and parameters are to have outside."""
    text = TomlText(inner.text)
    for name in ("extends", "simulation", "sweep", "fit"):
        text.remove((name,))
    for holder in ("blocks", "inputs", "outputs", PARAMETERS):
        if table := table_at(inner.values, (holder,)):
            text.set((holder,), table)
    for name in passed:
        text.remove((PARAMETERS, name))
    renaming = Renaming(
        {f"{PARAMETERS}.{old}": f"{PARAMETERS}.{new}" for old, new in (parameters | passed).items()}
    )
    for old, new in blocks.items():
        renaming |= Renaming(with_contents(f"blocks.{old}", f"blocks.{new}"), of_block(old, new))
    rewrite(text, Follower(renaming, inner.values).setting, inner.file.name)
    return text


class _Wiring:
    """Leads wires past the ports of a subsystem, whose `text` has its new names."""

    def __init__(self, box: Box, text: TomlText) -> None:
        self._box, self._text = box, text
        self.outputs = table_at(text.values, ("outputs",))

    def connect(self, key: tuple[str, str]) -> None:
        """Gives the inputs of one of its blocks their sources outside."""
        block = Box(key, BLOCK, value_at(self._text.values, key))
        for at in {link.key for link in links_of(block)}:
            wire = self.inner(value_at(self._text.values, at))
            if wire is None:
                clear(self._text, at)
            else:
                self._text.set(at, wire)

    def inner(self, wire: Any, depth: int = 0) -> Any:
        """Returns what a value that is wired inside stands for, or None for an input without a wire."""
        if depth > DEEPEST:
            raise InputError(self._box.id, "its ports are wired to one another in a circle")
        if not isinstance(wire, str):
            return self._each(wire, self.inner, depth)
        if not wire.strip().startswith("inputs."):
            return wire
        name, _, index = wire.strip().removeprefix("inputs.").partition("[")
        given = value_at(self._box.table, ("inputs", name))
        if given is not None:
            return _element(self.outer(given, depth + 1), index)
        default = value_at(self._text.values, ("inputs", name))
        if default in ("start", "required", None):
            return [] if default == "start" else None
        return _element(self.inner(default, depth + 1), index)

    def outer(self, wire: Any, depth: int = 0) -> Any:
        """Returns what a value that is wired outside stands for, or None for an output that is not there."""
        if not isinstance(wire, str):
            return self._each(wire, self.outer, depth)
        if not wire.strip().startswith(f"{self._box.name}."):
            return wire
        name, _, index = wire.strip().partition(".")[2].partition("[")
        return _element(self.inner(self.outputs.get(name), depth + 1), index)

    def _each(self, wire: Any, resolve: Callable[[Any, int], Any], depth: int) -> Any:
        if isinstance(wire, list):
            return [source for each in wire if (source := resolve(each, depth)) is not None]
        if isinstance(wire, dict):
            source = resolve(wire.get("from"), depth)
            return None if source is None else wire | {"from": source}
        return wire


def _element(wire: Any, index: str) -> Any:
    """Returns one element of what is wired. `index` is the rest after a bracket, as "2]", or else empty."""
    if not index or wire is None:
        return wire
    if isinstance(wire, dict):
        return wire | {"from": _element(wire["from"], index)}
    if isinstance(wire, list) and len(wire) == 1:
        return _element(wire[0], index)
    if isinstance(wire, list):
        return dict(enumerate(wire, 1)).get(int(index[:-1]) if index[:-1].isdecimal() else 0)
    return wire if is_constant(wire) else f"{wire.strip()}[{index}"


def _renaming(
    box: Box, inner: View, blocks: dict[str, str], parameters: dict[str, str], wiring: _Wiring
) -> Renaming:
    """The `parameters` of the subsystem become keys of its blocks. Nothing else of it is left."""
    held = f"blocks.{box.name}.{PARAMETERS}"
    keys, signals = with_contents(f"blocks.{box.name}", None), of_block(box.name, None)
    for old, new in blocks.items():
        has_parameters = inner.box(dotted(("blocks", old))).type in WITH_PARAMETERS
        keys[f"{held}.{old}.*"] = f"blocks.{new}.{PARAMETERS}.*" if has_parameters else f"blocks.{new}.*"
        signals |= of_block(f"{box.name}/{old}", new)
    for old, new in parameters.items():
        keys |= dict.fromkeys((f"{held}.{old}", f"{held}.{PARAMETERS}.{old}"), f"{PARAMETERS}.{new}")
    for name in wiring.outputs:
        source = wiring.outer(f"{box.name}.{name}")
        if isinstance(source, str) and not is_constant(source):
            signals[f"{box.name}.{name}"] = source
    return Renaming(keys, signals)


def _add_blocks(edit: Change, box: Box, inner: View, text: TomlText, blocks: dict[str, str]) -> None:
    """Adds the blocks with the step and the values that the subsystem gave them."""
    for name in blocks.values():
        key = ("blocks", name)
        text.set(key, relocated(value_at(text.values, key), inner.file.parent, edit.view.file.parent))
        if "step" in box.table and value_at(text.values, (*key, "step")) is None:
            text.set((*key, "step"), box.table["step"])
        edit.toml.take(text, key)
    for override in overrides_of(inner):
        place = key_of(override.name, inner)
        if place[0] == "blocks" and place[2:]:
            edit.toml.set(("blocks", blocks[str(place[1])], *place[2:]), override.value)
