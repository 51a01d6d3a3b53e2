"""Compiles what is not in the cache, and unpacks each block's FMU."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cosim.errors import InputError
from cosim.fmi.xml import FormatError
from cosim.master.compiled import loop_library
from cosim.master.plan import Plan
from fmus.packaging.compiler import Library


def build(plan: Plan, with_loop: bool, workspace: Path, progress: Callable[[int, int], None]) -> list[Path]:
    """Returns each member's folder."""
    libraries = [member.node.model.library for member in plan.members] + [
        loop_library() if with_loop else None
    ]
    missing = {library.path: library for library in libraries if library and not library.path.exists()}
    if missing:
        progress(0, len(missing))
        pool = ThreadPoolExecutor(os.cpu_count())
        try:
            for done, _ in enumerate(pool.map(Library.build, missing.values())):
                progress(done + 1, len(missing))
        finally:
            pool.shutdown(cancel_futures=True)
    folders = [workspace / f"fmu{number}" for number in range(len(plan.members))]
    for member, folder in zip(plan.members, folders, strict=True):
        try:
            member.node.model.unpack(folder)
        except FormatError as error:
            raise InputError(member.node.place, str(error)) from None
    return folders
