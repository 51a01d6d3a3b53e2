"""`cosim.blocks`."""

import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from cosim.errors import InputError
from cosim.fmi.model import FileModel
from cosim.fmi.xml import FormatError
from cosim.scenario.catalog import Recipe, plain_type
from cosim.scenario.imported import user_class
from cosim.scenario.table import Origin, Table
from cosim.site.catalog import CATALOG
from fmus.declaration import Input, Output, Parameter, State
from fmus.errors import quoted
from fmus.library.arithmetic import UNLIMITED
from fmus.library.signals.base import NO_LIMIT

Row = tuple[str, str, str, str, str]  # name, role, unit, default, description
_COLUMNS = ["name", "role", "unit", "default", "description"]


def blocks(name: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """The block types or, given a type, an FMU file or "file.py:Class", its keys and ports.

    The column `models` says to which values of `model` a row applies, unless it applies to all.
    """
    if name is None:
        return pd.DataFrame(
            {"description": {key: kind.summary for key, kind in CATALOG.items()}}
        ).rename_axis("type")
    table = Table({"type": os.fspath(name)}, Origin("", Path()))
    if table.text("type").lower().endswith(".fmu"):
        return (
            pd.DataFrame(_variables(table.path("type")), columns=_COLUMNS).assign(models="").set_index("name")
        )
    kind = (
        plain_type(user_class(table))
        if ".py" in table.text("type")
        else CATALOG[table.choice("type", CATALOG)]
    )
    models: dict[Row, list[str]] = {}
    for model, recipe in kind.recipes.items():
        for row in _rows(recipe):
            models.setdefault(row, []).append(model)
    rows = [
        (*row, "" if len(names) == len(kind.recipes) else ", ".join(names)) for row, names in models.items()
    ]
    rows.sort(key=lambda row: ("key", "input", "output").index(row[1]))
    return pd.DataFrame(rows, columns=[*_COLUMNS, "models"]).set_index("name")


def _rows(recipe: Recipe) -> Iterator[Row]:
    def unit(field: object) -> str:
        name = getattr(field, "unit", None)
        return name if isinstance(name, str) and name != "1" else ""

    for key, doc in recipe.keys.items():
        yield key, "key", "", "", doc
    for field in recipe.own_fields():
        default = "" if field.default is None else quoted(field.default)
        if isinstance(field, Parameter):
            default = "none" if field.default in (UNLIMITED, NO_LIMIT, -NO_LIMIT) else default or recipe.unset
            yield field.name, "key", unit(field), default, "; ".join(filter(None, (field.doc, field.range)))
        else:
            yield field.name, "key", "", default, field.doc
    if recipe.kind:
        for port in recipe.kind.fields(Input):
            default = (
                ""
                if port.default is None
                else "none"
                if port.default in (UNLIMITED, NO_LIMIT)
                else f"{port.default:g}"
            )
            yield port.name, "input", unit(port), default, port.doc
        for output in [
            *(state for state in recipe.kind.fields(State) if state.output),
            *recipe.kind.fields(Output),
        ]:
            yield output.name, "output", unit(output), "", output.doc


def _variables(path: Path) -> list[Row]:
    try:
        description = FileModel(path, []).description
    except FormatError as error:
        raise InputError(path, str(error)) from None
    return [
        (name, v.causality, v.unit.name if v.unit else "", " ".join(map(str, v.start or ()))[:40], v.doc)
        for name, v in description.variables.items()
    ]
