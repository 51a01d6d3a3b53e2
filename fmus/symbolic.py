"""CasADi, imported on first use. A run whose blocks are all in the cache never needs it."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):  # which the import system and debuggers ask of every module
        raise AttributeError(name)
    found = globals()[name] = getattr(import_module("casadi"), name)
    return found
