"""What can be added to a view."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from cosim.drawing.level import BLOCK, DEVICE, INPORT, OUTPORT, PART, SITE
from cosim.editor.file_names import relative
from cosim.editor.folder import files_in, text_of
from cosim.editor.search_names import other_names
from cosim.editor.view import View
from cosim.energy.devices.catalog import DEVICE_TYPES, STANDARD
from cosim.energy.site.tables import HOME, PARTS
from cosim.scenario.equivalents import EQUIVALENTS
from cosim.scenario.setup import GENERAL
from cosim.simulation.installed import all_block_types

NOTE, _SCOPE = "note", "scope"
_OF_FILES = {".fmu": "fmu", ".mo": "modelica", ".toml": "subsystem", ".ssp": "subsystem"}


def _item(group: str, label: str, summary: str, kind: str, type: str = "", **keys: Any) -> dict[str, Any]:
    item = {"group": group, "label": label, "help": summary, "kind": kind, "type": type}
    return item | {"names": other_names(type or kind)} | keys


def palette_of(view: View) -> list[dict[str, Any]]:
    items = []
    if view.home:
        items += [
            _item("Home", kind.example.replace("_", " "), all_block_types()[name].summary, DEVICE, name)
            for name, kind in DEVICE_TYPES.items()
        ]
        absent = (name for name in PARTS if name not in STANDARD and name not in view.sources)
        items += [_item("Home", name, f"The home's {name}.", PART, name) for name in absent]
    elif not view.boxes:
        items.append(_item("Home", "solar home", "A load, PV, a battery and a tariff, to start from.", HOME))
    aids = [
        _item("Diagram", NOTE, "Text on the canvas. It changes no result.", NOTE),
        _item("Diagram", _SCOPE, "Opens the plots. A click on any wire adds its signal to them.", _SCOPE),
    ]
    if view.site:
        return [*items, *aids]
    has_sites = view.home or "sites" in view.values or not view.boxes
    about = "A further home or building, with its own meter, devices and tariff."
    if has_sites:
        items.append(_item("Home", SITE, about, SITE))
    else:
        aids.append(_item("Diagram", SITE, about, SITE))
    types = [name for name in all_block_types() if name not in _OF_FILES.values()]
    items += [
        _item("Signals", name, all_block_types()[name].summary, BLOCK, name)
        for name in types
        if name in GENERAL
    ]
    items += [
        _item("Diagram", end, f"An {end} of this file, as a subsystem or an FMU.", end)
        for end in (INPORT, OUTPORT)
    ]
    items += [*aids, *_own(view)]
    items += [
        _item("Energy blocks", n, all_block_types()[n].summary, BLOCK, n) for n in types if n not in GENERAL
    ]
    return items + [
        _item("Other names", each.name, each.written, BLOCK, each.name, names=each.other_names)
        for each in EQUIVALENTS
    ]


def _own(view: View) -> Iterator[dict[str, Any]]:
    """Models in the scenario's folder. Python files are only parsed, not run."""
    for path in files_in(view.documents.root.parent):
        name, suffix = relative(path, view.documents.root.parent), path.suffix.lower()
        if suffix == ".py":
            for kind in _classes(text_of(path, view.documents)):
                about = (ast.get_docstring(kind) or "").partition("\n")[0]
                yield _item("Your files", kind.name, f"{name}. {about}", BLOCK, f"{name}:{kind.name}")
        elif suffix == ".toml" and "outputs" not in text_of(path, view.documents):
            continue
        elif suffix in _OF_FILES and path != view.file:
            yield _item(
                "Your files",
                path.name,
                f"{name}. {all_block_types()[_OF_FILES[suffix]].summary}",
                BLOCK,
                _OF_FILES[suffix],
                path=name,
            )


def _classes(source: str) -> Iterator[ast.ClassDef]:
    bases = {"Block", "PythonBlock", "Device"}
    if "fmus" not in source:
        return
    with suppress(SyntaxError, ValueError, RecursionError):
        for node in ast.parse(source).body:
            if isinstance(node, ast.ClassDef) and bases & {
                ast.unparse(b).rpartition(".")[2] for b in node.bases
            }:
                bases.add(node.name)
                yield node
