"""The names of files in a scenario, which are relative to the file that they are written in."""

import os
from pathlib import Path
from typing import Any

from cosim.scenario import provenance


def relative(path: Path, folder: Path) -> str:
    """As a scenario in the folder writes it."""
    return Path(os.path.relpath(path, folder)).as_posix()


def relocated(value: Any, old: Path, new: Path) -> Any:
    """A value from a file in the folder `old`, with its files named as from the folder `new`."""
    if isinstance(value, dict):
        return {key: relocated(each, old, new) for key, each in value.items()}
    if isinstance(value, list):
        return [relocated(each, old, new) for each in value]
    if not isinstance(value, str) or old == new:
        return value
    name = value.rpartition(":")[0] if ".py:" in value else value
    path = old / name
    is_file = os.path.isfile(path) or provenance.unsaved(path) is not None  # noqa: PTH113 (it can raise)
    if not is_file or not path.suffix or Path(name).is_absolute():
        return value
    return relative(path, new) + value.removeprefix(name)
