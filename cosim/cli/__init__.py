"""The command line."""

import sys

from cosim.cli import analysis, commands, files, modelling, operating, studies, training
from cosim.cli.options import app

__all__ = ["analysis", "app", "commands", "files", "main", "modelling", "operating", "studies", "training"]


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(
                errors="backslashreplace"
            )  # a name that the terminal cannot show is no failure
    app(prog_name="cosim")
