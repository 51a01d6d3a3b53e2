"""The changes that the fields of a form make: to a value, to the rows of a list, and to a series' file."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import reduce
from typing import Any

from cosim.drawing.level import Box, WrittenWire
from cosim.editor.change import Change, clear, replaced
from cosim.editor.copies import as_it_runs, is_shared
from cosim.editor.declared import FILE, typed_as
from cosim.editor.file_names import relocated
from cosim.editor.forms import SIMULATION, options_of, own_keys, part_keys
from cosim.editor.overriding import is_for_all, set_override
from cosim.editor.toml_lists import with_element, without_element
from cosim.editor.toml_spans import Key
from cosim.editor.typed_values import value_typed
from cosim.editor.values import spelled, unused
from cosim.errors import InputError
from cosim.inspection.tables import top_keys
from cosim.scenario.assembly import COMMON_KEYS
from cosim.scenario.files import names_in
from cosim.scenario.parameters import PARAMETERS
from cosim.scenario.plain_values import dotted, table_at, value_at
from cosim.scenario.series_keys import SeriesKeys
from cosim.scenario.table import DEEPEST

SPAN = ("start", "stop", "step")  # the keys of [simulation] that data can stand in for


def _key_of(edit: Change) -> Key:
    """Returns the key of a field or, with a `name`, one that the user has typed below it."""
    view, request = edit.view, edit.request
    owner = request.text("id", SIMULATION)
    if owner not in view.boxes and owner not in view.links and owner not in top_keys():
        raise InputError("", f'"{owner}" is no longer in the diagram')
    key: Key = tuple(request.items("key", (str, int), "a name"))  # type: ignore[arg-type]
    if "name" in request:
        key += names_in(request.text("name"), request.origin)
    if not 1 <= len(key) <= DEEPEST:
        raise request.error("key", "name the key to set")
    values = as_it_runs(view).values
    for depth, name in enumerate(key):
        is_row = isinstance(name, int) and name >= 0 and isinstance(value_at(values, key[: depth + 1]), dict)
        if isinstance(name, int) and not is_row and owner not in view.links:
            raise InputError(dotted(key[:depth]), "this row is no longer there")
    return key


def _list_around(key: Key) -> Key:
    """Returns the key of the outermost list that a key leads into, or an empty one."""
    return next((key[:depth] for depth, name in enumerate(key) if isinstance(name, int)), ())


def _is_written_here(edit: Change, key: Key) -> bool:
    """Returns whether a list is the file's own, and neither inherited nor a copy's own value."""
    running = as_it_runs(edit.view)
    return key not in running.overridden_keys and not running.is_inherited(key)


def _write(edit: Change, table: Key, values: Mapping[str, Any], spelling: str | None = None) -> None:
    """Gives keys of one table new values, and removes those with None. `spelling` is that of the first."""
    view, listed = edit.view, _list_around(table)
    if listed:  # a list is inherited or overridden as a whole
        whole = deepcopy(value_at(as_it_runs(view).values, listed))
        row = whole
        for name in table[len(listed) :]:
            row = row[name] if isinstance(name, int) else row.setdefault(name, {})
        row |= values
        for name in (name for name, value in values.items() if value is None):
            del row[name]
        if set_override(edit, listed, whole, None):
            return
        if not _is_written_here(edit, listed):
            edit.toml.set(listed, whole)
            return
    for number, (name, value) in enumerate(values.items()):
        key, spelt = (*table, name), None if number else spelling
        if not listed and set_override(edit, key, value, spelt):
            continue
        if value is None:
            clear(edit.toml, key)
        else:
            edit.toml.set(key, value, spelt)


def _displaced(edit: Change, table: Key, names: list[str]) -> dict[str, None]:
    """Returns those of these keys that the table has, each with None to remove it."""
    given = table_at(as_it_runs(edit.view).values, table)
    return dict.fromkeys(name for name in names if name in given)


def _set(edit: Change) -> None:
    """Sets a value, and removes the keys that it `displaces`. Empty text removes the value."""
    view, request, key = edit.view, edit.request, _key_of(edit)
    name = str(key[-1])
    is_unit = name.endswith("unit") or "units" in key[-2:-1]  # in which "m" is no parameter
    parameters = () if is_unit else table_at(view.values, (PARAMETERS,))
    typing = request.text("unit", ""), request.text("as", ""), parameters
    value, spelling = value_typed(request.text("text"), dotted(key), *typing)
    if link := view.links.get(request.text("id", SIMULATION)):
        _set_option(edit, link, name, value)
        return
    if not isinstance(key[-1], str):
        raise request.error("key", "name a key of this row")
    if value is None and "name" in request:
        if not request.flag("holdsTables", False):
            raise InputError(request.text("name"), "give this key a value")
        value = table_at(view.values, key)
    is_override = key in as_it_runs(view).overridden_keys
    if value is None and view.is_inherited(key) and not is_override and not _list_around(key):
        problem = "this comes from another file or site; remove it there, or give another value"
        raise InputError(dotted(key), problem)

    others = request.items("displaces", str, "a name")
    if value is None:  # how a file was read means nothing without it
        others = [*SeriesKeys.declared] if name == FILE else []
    _write(edit, key[:-1], {name: value} | _displaced(edit, key[:-1], others), spelling)
    if (box := view.boxes.get(dotted(key[:-1]))) and name in ("type", "model"):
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
    if after or now.type in part_keys(now).types:
        for name in (before & own.keys()) - after - {*COMMON_KEYS}:
            edit.toml.remove((*box.key, name))


def _is_under_headings(edit: Change, key: Key) -> bool:
    """Returns whether the list that is to be changed stands in this file as [[headings]]."""
    is_list = isinstance(value_at(edit.toml.values, key), list)
    return is_list and edit.toml.spelling(key) is None and _changes_own_list(edit, key)


def _changes_own_list(edit: Change, key: Key) -> bool:
    """Returns whether a change to a list goes to where this file has it, and not to a copy's own values."""
    is_for_file = is_for_all(edit.request) or not is_shared(edit.view)
    return is_for_file and _is_written_here(edit, _list_around(key) or key)


def _write_rows(edit: Change, key: Key, rows: list[Any], respelled: Callable[[str], str]) -> None:
    """Gives a list other rows. `respelled` makes that change in its text, if this file has one."""
    old, spelling = value_at(edit.toml.values, key), edit.toml.spelling(key)
    is_own = _changes_own_list(edit, key)
    if is_own and spelling and isinstance(old, list):
        spelling = respelled(spelling)
    else:
        spelling = reduce(with_element, map(spelled, rows), "[]")
    if is_own and isinstance(old, dict):
        edit.toml.remove(key)
    _write(edit, key[:-1], {str(key[-1]): rows}, spelling)


def _rows_at(edit: Change, key: Key) -> list[Any]:
    """Returns a list's tables as they run. One table stands for a list of one."""
    value = value_at(as_it_runs(edit.view).values, key)
    if isinstance(value, dict):
        return [value]
    return list(value) if isinstance(value, list) else []


def _add_row(edit: Change) -> None:
    key = _key_of(edit)
    if _is_under_headings(edit, key):
        edit.toml.append(key, {})
    else:
        _write_rows(edit, key, [*_rows_at(edit, key), {}], lambda old: with_element(old, "{}"))


def _remove_row(edit: Change) -> None:
    """With its last row a list goes too, unless it `isRequired` or an inherited one would take its place."""
    key = _key_of(edit)
    rows, number = _rows_at(edit, key), edit.request.whole("row")
    if number >= len(rows):
        raise InputError(dotted(key), "this row is no longer there")
    del rows[number]
    if not rows and _changes_own_list(edit, key):
        edit.toml.remove(key)
        if edit.request.flag("isRequired", False) or edit.inherited(key) is not None:
            edit.toml.set(key, [])
    elif _is_under_headings(edit, key):
        edit.toml.remove((*key, number))
    else:
        _write_rows(edit, key, rows, lambda old: without_element(old, number))


def _set_file(edit: Change) -> None:
    """Names a file, with its `columns` and the keys of its `reading`, in place of those of any other.

    With `isNew` the key is that of a table to add, which has the keys of `table` too."""
    view, request, key = edit.view, edit.request, _key_of(edit)
    name = relocated(request.text("file"), view.documents.root.parent, view.file.parent)
    if not request.flag("isTable", True):
        _write(edit, key[:-1], {str(key[-1]): name})
        return
    values = _reading(edit, key, name)
    displaced = request.items("displaces", str, "a name")
    given = request.table("table").plain() | {k: value for k, value in values.items() if value is not None}
    if request.flag("isNew", False):
        _add_table(edit, key, given)
    elif isinstance(value_at(as_it_runs(view).values, key), dict):
        _write(edit, key, values | _displaced(edit, key, displaced))
    else:
        _write(edit, key[:-1], {str(key[-1]): given} | _displaced(edit, key[:-1], displaced))
    if request.flag("spansRun", False):
        for each in SPAN:
            edit.toml.remove((SIMULATION, each))
    if zone := request.text("zone", ""):
        edit.toml.set((SIMULATION, "timezone"), zone)


def _reading(edit: Change, key: Key, name: str) -> dict[str, Any]:
    """Returns the keys by which a series is read. Those of the file before it are None."""
    request, old = edit.request, table_at(as_it_runs(edit.view).values, key)
    values: dict[str, Any] = {FILE: name}
    if old.get(FILE) != name:
        values |= {each: None for each in SeriesKeys.declared if each in old and each != FILE}
    if "columns" in request:
        columns = request.items("columns", str, "a heading")
        values["column"] = columns if len(columns) > 1 else next(iter(columns), None)
    values |= reading_of(request.table("reading").allow(SeriesKeys.declared).plain())
    return {each: value for each, value in values.items() if value is not None or each in old}


def reading_of(texts: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the values of a series' keys from what was typed for them, with None for no text."""
    return {
        name: value_typed(str(text), name, kind=typed_as(SeriesKeys.declared.get(name)))[0]
        for name, text in texts.items()
    }


def _add_table(edit: Change, key: Key, table: dict[str, Any]) -> None:
    """Adds a table for a series. A block gets a name that is free."""
    if key[0] == "blocks":
        key = ("blocks", unused(str(key[-1]), edit.view.sources))
    elif value_at(edit.view.values, key) is not None:
        raise InputError(dotted(key), "this is there already; choose the file in its form")
    edit.toml.set(key, table, heading=len(key) < 3)
    edit.selected.append(dotted(key[:2]))


SETTING: dict[str, Callable[[Change], None]] = {
    "set": _set,
    "add_row": _add_row,
    "remove_row": _remove_row,
    "set_file": _set_file,
}
