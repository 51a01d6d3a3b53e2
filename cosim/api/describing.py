"""`cosim.blocks`, `cosim.schema` and `cosim.inspect`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd


def blocks(name: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """The block types or, given a type, an FMU file or "file.py:Class", its keys and ports.

    The column `models` says to which values of `model` a row applies, unless it applies to all.
    Given the name of a Simulink block, such as "Dead Zone", the column `write` has what to write for it.
    """
    from cosim.inspection.block_types import keys_and_ports, summaries

    return summaries() if name is None else keys_and_ports(os.fspath(name))


def schema() -> dict[str, Any]:
    """The JSON Schema of scenario files, with which a text editor completes and judges their keys."""
    from cosim.inspection.schema import scenario_schema

    return scenario_schema()


def inspect(
    file: str | os.PathLike[str],
    *,
    column: str | Sequence[str] = (),
    timezone: str | None = None,
    set: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """What a file of time series holds, and how a scenario would read it.

    column: the series to look at closely; by default the first consumption or price. Several are added up.
    timezone: the simulation's. Without one, times that state no zone are taken as UTC.
    set: other keys of a series, such as "unit" or "label".

    Returns a row for each column or channel. For the one series, `attrs` has `notes`, `warnings`, `days`
    (by date, its kWh or its mean, as `daily` says), `profile` (its mean in `unit` by the hour of the day, or
    by the second if it has no dates), `columns` and `scenario` (lines of TOML). Raises InputError.
    """
    from cosim.energy.data_files import inspect_file

    keys = {"file": os.fspath(file), **(set or {})}
    if column:
        columns = [column] if isinstance(column, str) else list(column)
        keys["column"] = columns[0] if len(columns) == 1 else columns
    return inspect_file(keys, timezone)
