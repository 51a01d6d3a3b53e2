"""Changes inside a subsystem, which apply to that copy alone unless the user has chosen all."""

import re
from itertools import count
from typing import Any

from cosim.drawing.layout import layout_file
from cosim.editor.change import Change, clear
from cosim.editor.copies import Override, copies_of, holders_of, is_shared, override_name, overrides_of
from cosim.editor.file_names import relative, relocated
from cosim.editor.toml_spans import Key
from cosim.editor.values import dotted
from cosim.editor.view import View
from cosim.errors import InputError
from cosim.scenario.parameters import PARAMETERS, formula_in
from cosim.scenario.plain_values import table_at
from cosim.scenario.table import Table
from fmus.signals.formula import with_texts


def is_for_all(request: Table) -> bool:
    return request.flag("forAll", False)


def shared_error(view: View) -> InputError:
    problem = f"this would change all {len(copies_of(view))} copies"
    return InputError(view.file.name, f'{problem}; choose "All copies", or give this copy its own file')


def set_override(edit: Change, key: Key, value: Any, spelling: str | None) -> bool:
    """Gives this copy the value, or for None the shared one again. False if its file is to be changed."""
    view, name = edit.view, override_name(edit.view, key)
    if name is None or (isinstance(value, dict) and key[0] == "blocks"):
        return False
    if is_for_all(edit.request):
        drop_overrides(edit, [name])
        return False
    present = [each for each in overrides_of(view) if each.is_within(name)]
    own = [each for each in present if not is_shared(each.holder)]
    if value is None and not own:
        if present:
            raise shared_error(view)
        return False
    if not own and not is_shared(view):
        return False
    for override in own:
        if value is None or override.name != name:
            _remove(edit, override)
    if value is not None:
        holder, place = _place_for(name, view, own)
        _require_outer_names(value, view, holder)
        moved = relocated(value, view.file.parent, holder.file.parent)
        edit.toml_of(holder).set(place, moved, spelling if moved == value else None)
    return True


def _require_outer_names(value: Any, view: View, holder: View) -> None:
    """A copy's own value is written in the file around it, and so reads that file's parameters."""
    inner, outer = (table_at(each.values, (PARAMETERS,)) for each in (view, holder))
    for each in value if isinstance(value, list) else [value]:
        for name in re.findall(r"\w+", formula_in(each) or ""):
            if name in inner and name not in outer and with_texts(each, {name: ""}) != each:
                problem = (
                    f'the own value of a copy reads the parameters of {holder.file.name}, and not "{name}"'
                )
                raise InputError("", f'{problem}; choose "All copies", or give this copy its own file')


def _place_for(name: str, view: View, own: list[Override]) -> tuple[View, Key]:
    """That of the override that counts, or else one at the nearest level that no other copy shares."""
    for override in reversed(own):
        if override.name == name:
            return override.holder, override.key
    holder, box, way = next(each for each in holders_of(view) if not is_shared(each[0]))
    return holder, (*box.key, "parameters", way + name)


def _remove(edit: Change, override: Override) -> None:
    if override.holder.is_inherited(override.key):
        problem = f"this comes from the file that {override.holder.file.name} extends; change it there"
        raise InputError(dotted(override.key), problem)
    clear(edit.toml_of(override.holder), override.key)


def drop_overrides(edit: Change, names: list[str], *, exactly: bool = False) -> None:
    """Removes from every copy the overrides within these names, or only those with `exactly` such a name."""
    for copy in copies_of(edit.view):
        for override in overrides_of(copy):
            if override.name in names or (not exactly and any(map(override.is_within, names))):
                _remove(edit, override)


def separate(edit: Change) -> None:
    """Gives this copy a file of its own, beside the one that it shared."""
    view, documents = edit.view, edit.view.documents
    if not view.outer:
        raise InputError("", "only a subsystem can be given its own file; open one first")
    holder, box = view.outer
    if is_shared(holder):
        raise InputError(
            holder.file.name, "this has copies too; go up a level, and give it its own file first"
        )
    files = (view.file.with_stem(f"{view.file.stem}{number}") for number in count(2))
    file = next(
        each for each in files if documents.text(each) is None and documents.text(layout_file(each)) is None
    )
    edit.others |= {file: view.text, layout_file(file): documents.text(layout_file(view.file))}
    edit.toml_of(holder).set((*box.key, "path"), relative(file, holder.file.parent))
