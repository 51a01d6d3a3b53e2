"""`cosim.init`."""

import json
import os
from pathlib import Path

from cosim.api.schema import schema
from cosim.errors import InputError
from cosim.results.store import write_files

SCHEMA = "cosim.schema.json"
STARTER = Path(__file__).with_name("starter.toml")


def init(out: str | os.PathLike[str] = "home.toml") -> Path:
    """Write a commented scenario to start from, and beside it a JSON schema for editors."""
    path = Path(out)
    if path.suffix.lower() != ".toml":
        raise InputError(path, "a scenario's name ends in .toml")
    if os.path.lexists(path):
        raise InputError(path, "this exists already, and is left as it is; choose another name")
    starter = STARTER.read_bytes()
    write_files(path.parent, {path.name: starter, SCHEMA: json.dumps(schema(), indent=1) + "\n"})
    return path
