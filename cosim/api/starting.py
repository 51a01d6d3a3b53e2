"""`cosim.init`."""

import json
import os
from pathlib import Path

from cosim.api.describing import schema
from cosim.errors import InputError
from cosim.results import kinds
from cosim.results.destination import Destination, FileKind

SCHEMA = "cosim.schema.json"
STARTER = Path(__file__).with_name("starter.toml")


def init(out: str | os.PathLike[str] = "home.toml") -> Path:
    """Write a commented scenario to start from, and beside it a JSON schema for editors."""
    path = Path(out)
    if path.suffix.lower() != ".toml":
        raise InputError(path, "a scenario's name ends in .toml")
    if os.path.lexists(path):
        raise InputError(path, "this exists already, and is left as it is; choose another name")
    own = {path.name: FileKind("a new file", lambda _: False), SCHEMA: kinds.SCHEMA}
    files = {path.name: STARTER.read_text(encoding="utf-8"), SCHEMA: json.dumps(schema(), indent=1) + "\n"}
    Destination(path.parent, own).write(files)
    return path
