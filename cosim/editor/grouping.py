"""Moves blocks into a new subsystem, with their comments and their places."""

import re
from collections.abc import Iterable
from typing import Any

from cosim.drawing.layout import layout_file
from cosim.drawing.level import BLOCK, Box, WrittenWire, links_of
from cosim.editor.change import Change, require_name
from cosim.editor.dependents import boxes_in, follow
from cosim.editor.following import Follower
from cosim.editor.parameters import parameters_read_by
from cosim.editor.regrouped_layout import gathered
from cosim.editor.renaming import Renaming, of_block, with_contents
from cosim.editor.rewriting import rewrite
from cosim.editor.toml_text import TomlText
from cosim.editor.values import table_at, unused
from cosim.editor.view import View
from cosim.errors import InputError
from cosim.scenario.assembly import COMMON_KEYS
from cosim.scenario.parameters import PARAMETERS


def group(edit: Change) -> None:
    """Moves the request's blocks to a new file beside this one.

    It has a port for each signal that crosses, and declares each parameter that they read."""
    view, ids, name = edit.view, edit.ids(), require_name(edit.request.text("name").strip())
    boxes = [box for each, box in view.boxes.items() if each in ids and box.kind == BLOCK]
    file, key, inside = view.file.with_name(f"{name}.toml"), ("blocks", name), {box.name for box in boxes}
    if not boxes:
        raise InputError("", "only blocks can be grouped; select some first")
    is_named = name in view.sources or name in table_at(view.values, ("sites",))
    if is_named or view.documents.text(file) is not None:
        what = f'a block "{name}"' if is_named else f"a file {file.name}"
        raise InputError("", f"there is already {what}; choose another name")

    incoming = [link for box in boxes for link in links_of(box) if link.source_block not in inside]
    entering, leaving = _ports(incoming), _ports(_outgoing(view, boxes))
    edit.rewire(incoming, lambda link: f"inputs.{entering[link.source]}")
    parameters, inner = parameters_read_by(boxes, view), TomlText("")
    inputs = dict.fromkeys(entering.values(), "required")
    for holder, table in ((PARAMETERS, parameters), ("inputs", inputs), ("outputs", _reversed(leaving))):
        if table:
            inner.set((holder,), table)
    for box in boxes:
        if not view.is_inherited(box.key):
            inner.take(edit.toml, box.key)
        edit.toml.remove(box.key)
        if edit.inherited(box.key) is not None:
            raise InputError(box.id, "this comes from the file that this one extends; group it there")
    _require_self_contained(inner, view, inside)

    follow(edit, _renaming(name, inside, leaving), must=False)
    wires = {"inputs": _reversed(entering)} if entering else {}
    passed = {PARAMETERS: {each: f"= {each}" for each in parameters}} if parameters else {}
    edit.toml.set(key, {"type": "subsystem", "path": file.name, **passed, **wires}, heading=True)
    edit.others[file] = inner.checked()
    fed = {entering[link.source]: link.target.name for link in reversed(incoming)}
    giving = {port: source.partition(".")[0] for source, port in leaving.items()}
    edit.others[layout_file(file)] = gathered(edit, boxes, fed, giving).text()
    edit.place(key)


def _outgoing(view: View, boxes: list[Box]) -> list[WrittenWire]:
    """Returns the wires from these blocks to any other box of the file, also to those in its sites."""
    ids, names = {box.id for box in boxes}, {box.name for box in boxes}
    return [
        link
        for level, box in boxes_in(view)
        for link in links_of(box)
        if box.id not in ids and link.source_block in names
        if not (level.site and link.source_block in level.sources)
    ]


def _ports(links: Iterable[WrittenWire]) -> dict[str, str]:
    """Returns the name of a port for the source of each of these wires."""
    ports: dict[str, str] = {}
    for link in links:
        block, _, output = link.source.partition(".")
        wanted = re.sub(r"\W+", "_", block if output in ("y", "value") else output).strip("_") or "signal"
        ports.setdefault(link.source, unused(wanted, ports.values()))
    return ports


def _reversed(ports: dict[str, str]) -> dict[str, Any]:
    return {name: source for source, name in ports.items()}


def _require_self_contained(inner: TomlText, view: View, inside: set[str]) -> None:
    """Refuses blocks that name one outside by other means than a wire, as a controller names its plant."""
    outside = [name for name in view.sources if name not in inside and not name.startswith("inputs.")]
    lost = {old: new for name in outside for old, new in of_block(name, None).items()}
    try:
        rewrite(inner, Follower(Renaming(signals=lost), view.values).setting, view.file.name)
    except InputError as error:
        raise InputError(error.place, f"{error.problem}; select that too") from None


def _renaming(name: str, inside: set[str], leaving: dict[str, str]) -> Renaming:
    """The keys of a grouped block become `parameters` of the subsystem, as far as those can hold them."""
    keys: dict[str, str | None] = {}
    signals: dict[str, str | None] = {}
    for block in inside:
        old, new = f"blocks.{block}", f"blocks.{name}.{PARAMETERS}.{block}"
        keys |= {old: None, f"{old}.*": f"{new}.*", f"{old}.{PARAMETERS}.*": f"{new}.*"}
        for common in (*COMMON_KEYS, "path"):
            keys |= with_contents(f"{old}.{common}", None)
        signals |= of_block(block, f"{name}/{block}")
    return Renaming(keys, signals, {source: f"{name}.{port}" for source, port in leaving.items()})
