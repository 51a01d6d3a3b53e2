"""Text that was typed into the page, and is not part of the scenario yet."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from cosim.scenario.table import Table


@dataclass(frozen=True)
class TypedEntry:
    """It is still being typed, or else it was refused. Nothing is saved or run while there is one."""

    trail: list[str]  # the boxes that were opened to get to its level
    owner: str  # the id of the box, wire or note whose form it is in
    field: str
    text: str
    request: dict[str, Any]  # the edit that takes the text
    problem: str = ""  # why it was refused
    file: Path | None = None  # if it is the whole text of that file

    @classmethod
    def read(cls, table: Table, file: Path | None) -> "TypedEntry":
        return cls(
            trail=table.items("trail", str, "the id of a box"),
            owner=table.text("owner"),
            field=table.text("field"),
            text=table.text("text"),
            request=table.table("request").plain(),
            problem=table.text("problem", ""),
            file=file,
        )

    @property
    def place(self) -> Hashable:
        """Each place has at most one entry. A file's text is the same from whichever level shows it."""
        return self.file or (*self.trail, self.owner, self.field)

    def plain(self) -> dict[str, Any]:
        return asdict(self) | {"file": str(self.file or "")}
