"""The command line."""

import gc
import os
import sys

from typer.models import CommandInfo

from cosim.cli import analysis, commands, downloading, files, live, modelling, studies, training
from cosim.cli.options import app

__all__ = [
    "analysis",
    "app",
    "commands",
    "downloading",
    "files",
    "live",
    "main",
    "modelling",
    "studies",
    "training",
]

# In the help, these come first.
_FIRST = (
    "init",
    "run",
    "edit",
    "check",
    "inspect",
    "blocks",
    "compare",
    "export",
    "validate",
    "sweep",
    "size",
)


def _place_in_help(command: CommandInfo) -> int:
    name = getattr(command.callback, "__name__", "")
    return _FIRST.index(name) if name in _FIRST else len(_FIRST)


app.registered_commands.sort(key=_place_in_help)


def main() -> None:
    """The program `cosim`."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A name that the terminal cannot show is no failure.
            stream.reconfigure(errors="backslashreplace")
    # OpenBLAS's idle threads would spin long after each call, and take a core from the run.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    # Imports make a few hundred thousand objects that all stay. By default Python would search them for
    # garbage again and again, and once more at the end.
    gc.set_threshold(300_000)
    try:
        app(prog_name="cosim")
    finally:
        gc.freeze()
