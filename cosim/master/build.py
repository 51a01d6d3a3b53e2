"""Compiles what is not in the cache, and unpacks each block's FMU."""

from collections.abc import Callable
from pathlib import Path

from cosim.errors import InputError
from cosim.fmi.xml import FormatError
from cosim.master.core import core_library
from cosim.master.plan import Plan
from fmus.packaging.compiler import build_all

# Many FMUs have global state without saying so, and a copy of the binary for each block makes them safe.
# Dozens of copies crowd the processor's caches, so beyond this number an FMU is taken at its word.
MOST_COPIES = 8


def build(plan: Plan, workspace: Path, progress: Callable[[int, int], None]) -> list[Path]:
    """Returns the folder of each member's FMU. `progress` is told how many of how many are compiled."""
    libraries = [member.node.model.library for member in plan.members]
    build_all(filter(None, [*libraries, core_library(plan)]), progress)
    folders: list[Path] = []
    copies: dict[Path, list[Path]] = {}
    for number, member in enumerate(plan.members):
        model = member.node.model
        unpacked = copies.setdefault(model.shareable, []) if model.shareable else []
        if len(unpacked) < MOST_COPIES:
            unpacked.append(workspace / f"fmu{number}")
            try:
                model.unpack(unpacked[-1])
            except FormatError as error:
                raise InputError(member.node.place, str(error)) from None
        folders.append(unpacked[-1])
    return folders
