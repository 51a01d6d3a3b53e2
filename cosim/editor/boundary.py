"""Which files the page may reach: those under the scenario's folder, and those that its files name."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.scenario.provenance import locate
from fmus.errors import quoted


class Forbidden(InputError):
    """A request for a file that the page may not reach."""


def paths_in(value: Any, folder: Path) -> Iterator[tuple[str, Path]]:
    """Any text might name a file. `folder` and the paths are without links."""
    if isinstance(value, dict):
        for key, each in value.items():
            if not (key == "operators" and isinstance(each, str) and set(each) <= set("*/")):
                yield from paths_in(each, folder)
    elif isinstance(value, list):
        for each in value:
            yield from paths_in(each, folder)
    elif isinstance(value, str) and "\0" not in value:
        if "," in value:  # at which a sweep splits its text into values
            yield from paths_in([part.strip() for part in value.split(",")], folder)
        name = value.rpartition(":")[0] if ".py:" in value else value
        path = locate(folder, name)
        is_plain = not re.search(r"[/\\:~]|\.\.", name) and not os.path.islink(path)  # noqa: PTH114 (it can raise)
        yield value, path if is_plain else Path(os.path.realpath(path))


class EditorBoundary:
    def __init__(self, folder: Path) -> None:
        self.folder, self._named = folder, set[Path]()

    def trust(self, values: Any, folder: Path) -> None:
        """What a file already names was put there by other means than the page."""
        self._named.update(path for _, path in paths_in(values, folder))

    def require(self, values: Any, folder: Path) -> None:
        for text, path in paths_in(values, folder):
            if not path.is_relative_to(self.folder) and path not in self._named:
                advice = (
                    "copy the file into that folder, or write its name into the scenario with a text editor"
                )
                raise Forbidden("", f"{quoted(text)} is outside the scenario's folder; {advice}")
