"""The fields of a form, from the declarations of its keys and the values that are written.

A field's `shape` says how the page shows it. A "value" is typed or chosen. A "table" has `fields`, and so
has a "named" table, to which more can be added. "rows" are the tables of a list, and a "row" is keys of the
table around it that stand side by side."""

from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import Any

from cosim.editor.declared import (
    AS_TEXT,
    AS_TEXTS,
    FILE,
    Declared,
    form_for,
    may_be_table,
    names_file,
    row_forms,
    table_forms,
    typed_as,
)
from cosim.editor.file_names import relocated
from cosim.editor.toml_spans import Key
from cosim.editor.values import shown, spelled
from cosim.editor.view import View
from cosim.errors import InputError
from cosim.scenario import keys as declaring
from cosim.scenario.keys import TEXT, Duration, Inner, Keys, Mixed, Named
from cosim.scenario.listing import Listed, listed_key
from cosim.scenario.plain_values import table_at, value_at
from cosim.scenario.series_keys import ColumnKeys, GapKeys, SeriesKeys
from cosim.scenario.table import Origin, Table
from cosim.simulation.installed import installed
from fmus.units import split_quantity

Field = dict[str, Any]
REQUIRED = "required"  # in place of a default
_PRICES = ("/kWh", "/kW")  # how the units end in which a declared key takes a bare number


def field_of(view: View, key: Key, row: Listed) -> Field:
    """Returns the field in which a key's whole value is typed. A bare number takes the row's unit."""
    value = value_at(view.values, key)
    spelling = view.own.spelling(key) if value == value_at(view.own.values, key) else None
    is_override = key in view.overridden_keys
    return {
        "shape": "value",
        "key": key,
        "name": row.name,
        "unit": row.unit,
        "help": row.description,
        "choices": row.choices,
        "default": row.default.strip('"'),
        "text": "" if value is None else shown(value, spelling),
        "isGiven": value is not None,
        "inherited": view.is_inherited(key) and not is_override,
        "isOverride": is_override,
        "isUsual": True,
        "typing": {  # which the page sends along with the text
            "unit": "" if row.unit.endswith(_PRICES) else row.unit,
            "as": AS_TEXT if row.choices and "true" not in row.choices else "",
        },
    }


def declared_field(
    view: View, key: Key, declaration: declaring.Key[Any] | None, row: Listed | None = None
) -> Field:
    """Returns a key's field in the shape that its value has. `row` stands in for what is declared."""
    if row is None:
        row = listed_key(declaration) if declaration else Listed(str(key[-1]), "key")
    if isinstance(declaration, Duration) and not row.unit:
        unit = split_quantity(declaration.default)[1] if isinstance(declaration.default, str) else ""
        row = row._replace(unit=unit or declaration.typed_in)
    field, value = field_of(view, key, row), value_at(view.values, key)
    tables, rows = table_forms(declaration), row_forms(declaration)
    form = form_for(value, tables) if isinstance(value, dict) and tables else None

    if rows and (value is None or form in rows or _is_list_of_tables(value)):
        field |= _rows(view, key, rows)
    elif form or isinstance(declaration, Inner):
        return field | _table(view, key, form or tables[0])
    elif isinstance(value, dict) or isinstance(declaration, Named):
        return field | _named(view, key, declaration.inner() if isinstance(declaration, Named) else None)
    elif declaration:
        field |= _value(field, value, declaration)
    else:  # a block's parameter, which needs even a price's unit
        field["typing"]["unit"] = row.unit

    with_file = next((keys for keys in tables if FILE in keys.declared), None)
    if with_file and not field.get("rows"):
        field["file"] = _file(view, key, with_file)
    elif names_file(declaration):
        field["file"] = _file(view, key, None)
    elif field["shape"] == "value":
        field["mayBeTable"] = may_be_table(declaration)
    return field


def fields_of(
    view: View,
    key: Key,
    declared: Declared,
    *,
    known: Container[str] = (),
    elsewhere: Mapping[str, Key] = MappingProxyType({}),
) -> list[Field]:
    """Returns a field for each key of a table, with the usual ones first. Some may be written `elsewhere`.

    A key that is written but neither declared nor `known` gets one too, so that it can be removed."""
    table = table_at(view.values, key)
    unused = _of_other_alternatives(view, key, declared) - table.keys()
    fields = {}
    for row in (row for row in declared.rows if row.name not in unused):
        place = elsewhere.get(row.name, (*key, row.name))
        field = fields[row.name] = declared_field(view, place, declared.keys.get(row.name), row)
        field["isUsual"] = declared.usual is None or row.name in declared.usual
        if displaced := declared.displaced_by(row.name):
            field |= {"isUsual": True, "default": "", "typing": field["typing"] | {"displaces": displaced}}
            field["insteadOf"] = next((other for other in displaced if other in table), "")
    others = [name for name in table if name not in fields and name not in known]
    fields |= {name: declared_field(view, (*key, name), None) for name in others}
    if holder := next((keys for keys in declared.classes if FILE in keys.declared), None):
        fields[FILE]["file"] = _file(view, key, holder)
    order = {name: number for number, name in enumerate(declared.usual or ())}
    ordered = sorted(fields.values(), key=lambda field: order.get(field["name"], len(order)))
    return _with_rows(ordered, view, key, declared)


def _of_other_alternatives(view: View, key: Key, declared: Declared) -> set[str]:
    """Returns the keys that only go with an alternative which is not chosen, apart from its first."""
    unused: set[str] = set()
    for groups in declared.alternatives():
        given = [first for first in groups if value_at(view.values, (*key, first)) is not None]
        chosen = min(given or groups, key=lambda first: view.is_inherited((*key, first)))
        unused |= set(declared.displaced_by(chosen)) - groups.keys()
    return unused


def _with_rows(fields: list[Field], view: View, key: Key, declared: Declared) -> list[Field]:
    """Returns the fields with those that stand side by side in one, at the place of the first."""
    for keys in declared.classes:
        for title, names in keys.rows.items():
            cells = [field for field in fields if field["name"] in names]
            if not cells:
                continue
            row = {"key": key, "fields": cells, "times": _times(view, key, keys)}
            joined = field_of(view, (*key, title), Listed(title, "key", description=cells[0]["help"]))
            joined |= {"shape": "row", "rows": [row], "isUsual": cells[0]["isUsual"]}
            joined["isGiven"] = any(cell["isGiven"] for cell in cells)
            fields = [joined if field is cells[0] else field for field in fields if field not in cells[1:]]
    return fields


def _value(field: Field, value: Any, declaration: declaring.Key[Any]) -> Field:
    """Returns what a declaration adds to a field that is typed."""
    added: Field = {"typing": field["typing"] | {"as": typed_as(declaration)}}
    if typed_as(declaration) == AS_TEXTS and isinstance(value, str) and ", " in value:
        added["text"] = spelled(value)
    if isinstance(declaration, Mixed):  # which takes other values too
        added |= {"choices": (), "suggestions": field["choices"]}
    return added


def _table(view: View, key: Key, keys: type[Keys]) -> Field:
    """Returns what makes a field a table with these keys."""
    return {"shape": "table", "text": "", "fields": fields_of(view, key, Declared.of(keys))}


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def _rows(view: View, key: Key, forms: Sequence[type[Keys]]) -> Field:
    """Returns what makes a field a list of rows. One table stands for a list of one."""
    value = value_at(view.values, key)
    places = [key] if isinstance(value, dict) else [(*key, number) for number in range(len(value or ()))]
    rows = []
    for place in places:
        form = form_for(table_at(view.values, place), forms)
        fields = fields_of(view, place, Declared.of(form))
        rows.append({"key": place, "fields": fields, "times": _times(view, place, form)})
    first = next(iter(forms[0].usual or forms[0].declared))
    return {"shape": "rows", "text": "", "rows": rows, "firstColumn": first}


def _named(view: View, key: Key, keys: type[Keys] | None) -> Field:
    """Returns what makes a field a table of the user's own names. `keys` are those of each entry."""
    entry = Mixed(None, [TEXT, keys], "") if keys else None
    if entry:
        entry.name = ""
    fields = [
        declared_field(view, (*key, *at), entry, Listed(".".join(at), "key"))
        for at in _entries(table_at(view.values, key), keys)
    ]
    return {"shape": "named", "text": "", "fields": fields, "holdsTables": keys is not None}


def _entries(table: Mapping[str, Any], keys: type[Keys] | None) -> Iterator[tuple[str, ...]]:
    """Yields the place of each entry. TOML reads a name with dots as tables within tables."""
    for name, value in table.items():
        if isinstance(value, dict) and value and value.keys().isdisjoint(keys.declared if keys else ()):
            yield from ((name, *inner) for inner in _entries(value, keys))
        else:
            yield (name,)


def _file(view: View, key: Key, keys: type[Keys] | None) -> dict[str, Any]:
    """Returns where a chosen file goes: into the table at `key`, or without `keys` to that key itself."""
    value = value_at(view.values, key)
    given = value if isinstance(value, dict) else {FILE: value}
    is_timed = keys is not None and issubclass(keys, ColumnKeys | GapKeys)
    reading = [name for name in SeriesKeys.declared if is_timed and keys and name in keys.declared]
    columns = given.get("column", [])
    return {
        "key": key,
        "isTable": keys is not None,
        "isTimed": is_timed,
        "name": str(relocated(given.get(FILE) or "", view.file.parent, view.documents.root.parent)),
        "columns": [*map(str, columns if isinstance(columns, list) else [columns])],
        "reading": {name: shown(given[name]) if name in given else "" for name in reading},
    }


def _times(view: View, key: Key, keys: type[Keys]) -> list[dict[str, Any]]:
    """Returns the times of the week that a table stands for, as far as an application can tell."""
    with suppress(InputError):  # which the check reports
        table = keys(Table(table_at(view.values, key), Origin("", view.file.parent)))
        return [times._asdict() for application in installed() for times in application.weekly_times(table)]
    return []
