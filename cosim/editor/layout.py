"""Positions and notes. They are in a file beside the scenario, which no run reads."""

import json
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.scenario.table import Origin, Table

LAYOUT_FORMAT = 1
_FARTHEST = 10**6  # pixels


def layout_file(scenario: Path) -> Path:
    return scenario.with_suffix(".layout.json")


def read_position(given: Any, place: object) -> list[int]:
    is_pair = isinstance(given, list) and len(given) == 2
    if not is_pair or not all(type(each) in (int, float) and abs(each) <= _FARTHEST for each in given):
        raise InputError(place, f"a position is two numbers of pixels up to {_FARTHEST:,}, as [40, 120]")
    return [round(each) for each in given]


class DiagramLayout:
    """Both are by the dotted key of what they place, as `blocks.pid` or `notes.note2`."""

    def __init__(self, text: str | None, place: object = "") -> None:
        advice = "mend it, or move it away to lay the diagram out afresh"
        try:
            stored = json.loads(text) if text and text.strip() else {}
            table = Table(stored, Origin(str(place), Path()))
            if table.whole("format", LAYOUT_FORMAT, minimum=1) > LAYOUT_FORMAT:
                raise InputError(place, f"this version of cosim reads format {LAYOUT_FORMAT}; upgrade it")
            if stored.keys() - {"format", "positions", "notes"}:  # which writing it again would lose
                raise ValueError("it has other keys too")
            positions, notes = table.table("positions"), table.table("notes")
            self.positions = {
                key: read_position(positions.get(key), positions.place(key)) for key in positions
            }
            self.notes = {key: notes.text(key) for key in notes}
        except InputError:
            raise
        except (ValueError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(place, f"this is no file of positions and notes ({error}); {advice}") from None
        self._text, self._stored = text, self._written()

    def forget(self, key: str) -> None:
        """With all that is inside it."""
        self.move(key, None)

    def move(self, key: str, to: str | None) -> None:
        for table in (self.positions, self.notes):
            for name in [name for name in table if f"{name}.".startswith(f"{key}.")]:
                value: Any = table.pop(name)
                table |= {to + name[len(key) :]: value} if to else {}

    def text(self) -> str | None:
        return self._text if (written := self._written()) == self._stored else written

    def _written(self) -> str | None:
        """A line for each, in order, so that differences are easy to read."""

        def lines(table: dict[str, Any]) -> str:
            pairs = (json.dumps({key: table[key]}, ensure_ascii=False)[1:-1] for key in sorted(table))
            return "{\n" + ",\n".join(f"    {pair}" for pair in pairs) + "\n  }" if table else "{}"

        if not self.positions and not self.notes:
            return None
        parts = {"format": LAYOUT_FORMAT, "positions": lines(self.positions), "notes": lines(self.notes)}
        return "{\n" + ",\n".join(f'  "{name}": {part}' for name, part in parts.items()) + "\n}\n"
