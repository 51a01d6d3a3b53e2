"""`cosim.blocks`."""

import os
from pathlib import Path

import pandas as pd

from cosim.errors import InputError
from cosim.fmi.model import FileModel
from cosim.fmi.xml import FormatError
from cosim.scenario.catalog import plain_type
from cosim.scenario.imported import user_class
from cosim.scenario.listing import listed, listed_variables
from cosim.scenario.table import Origin, Table
from cosim.simulation.installed import all_block_types

Row = tuple[str, str, str, str, str]  # name, role, unit, default, description
_COLUMNS = ["name", "role", "unit", "default", "description"]


def blocks(name: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """The block types or, given a type, an FMU file or "file.py:Class", its keys and ports.

    The column `models` says to which values of `model` a row applies, unless it applies to all.
    """
    if name is None:
        return pd.DataFrame(
            {"description": {key: kind.summary for key, kind in all_block_types().items()}}
        ).rename_axis("type")
    table = Table({"type": os.fspath(name)}, Origin("", Path()))
    if table.text("type").lower().endswith(".fmu"):
        return (
            pd.DataFrame(_variables(table.path("type")), columns=_COLUMNS).assign(models="").set_index("name")
        )
    kind = (
        plain_type(user_class(table))
        if ".py" in table.text("type")
        else all_block_types()[table.choice("type", all_block_types())]
    )
    models: dict[Row, list[str]] = {}
    for model, recipe in kind.recipes.items():
        for row in listed(recipe):
            models.setdefault(row[:5], []).append(model)
    rows = [
        (*row, "" if len(names) == len(kind.recipes) else ", ".join(names)) for row, names in models.items()
    ]
    rows.sort(key=lambda row: ("key", "input", "output").index(row[1]))
    return pd.DataFrame(rows, columns=[*_COLUMNS, "models"]).set_index("name")


def _variables(path: Path) -> list[Row]:
    try:
        description = FileModel(path, []).description
    except FormatError as error:
        raise InputError(path, str(error)) from None
    return [row[:5] for row in listed_variables(description)]
