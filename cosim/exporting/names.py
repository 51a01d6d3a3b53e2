"""Turns the names in a diagram into ones that other tools accept."""

import re
import unicodedata
from collections.abc import Sequence


def identifier(name: str) -> str:
    """The name as C and Modelica take it: without accents, and with an underscore for anything else."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    plain = re.sub(r"[^A-Za-z0-9_]", "_", letters)
    return plain if re.match(r"[A-Za-z_]", plain) else f"_{plain}"


def structured(name: str) -> str:
    """The name in FMI's structured convention, in which dots also lead into subsystems."""
    return ".".join(map(identifier, re.split(r"[./]", name)))


def numbered(name: str, items: Sequence[object]) -> list[str]:
    """A name for each item: this one if there is only one, and else name[1], name[2] and so on."""
    if len(items) == 1:
        return [name]
    return [f"{name}[{i + 1}]" for i in range(len(items))]


class VariableNames:
    """Hands out the names of one FMU's variables."""

    def __init__(self) -> None:
        self._taken = {"time"}

    def take(self, wanted: str) -> str:
        """A structured name like this one, with underscores before any index until it is new."""
        found = re.search(r"\[[0-9]+(,[0-9]+)*\]\Z", wanted)
        index = found[0] if found else ""
        stem = structured(wanted.removesuffix(index))
        while stem + index in self._taken:
            stem += "_"
        self._taken.add(stem + index)
        return stem + index
