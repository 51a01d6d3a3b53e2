"""The command line."""

from cosim.cli.commands import main

__all__ = ["main"]
