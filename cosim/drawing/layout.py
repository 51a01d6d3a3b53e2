"""How the user has arranged a diagram. It is in a file beside the scenario, and changes no result."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.scenario.table import Origin, Table

LAYOUT_FORMAT = 2
_FIRST_PARTS = ("positions", "notes")  # all that format 1 has
_PARTS = (*_FIRST_PARTS, "flipped", "unfolded", "routes", "labels")
_FARTHEST = 10**6  # pixels
_MOST_CORNERS = 100


def layout_file(scenario: Path) -> Path:
    """Returns the file that holds a scenario's layout, whether or not it exists."""
    return scenario.with_suffix(".layout.json")


def read_position(given: Any, place: object) -> list[int]:
    """Returns a point in whole pixels, or raises InputError at `place`."""
    is_pair = isinstance(given, list) and len(given) == 2
    if not is_pair or not all(type(each) in (int, float) and abs(each) <= _FARTHEST for each in given):
        raise InputError(place, f"a position is two numbers of pixels up to {_FARTHEST:,}, as [40, 120]")
    return [round(each) for each in given]


def read_route(given: Any, place: object) -> list[list[int]]:
    """Returns the corners of a wire, or raises InputError at `place`."""
    if not isinstance(given, list) or len(given) > _MOST_CORNERS:
        raise InputError(
            place, f"a route is a list of up to {_MOST_CORNERS} corners, as [[-20, 0], [-20, 60]]"
        )
    return [read_position(corner, place) for corner in given]


def _is_within(name: str, key: str) -> bool:
    """Says whether an id is `key` itself, that of something inside it, or that of a wire into it."""
    return name == key or name.startswith((f"{key}.", f"{key}<"))


class DiagramLayout:
    """Each part is by the id of a box, note or wire: `blocks.pid`, `notes.note2`, `blocks.pid.inputs.u<`.

    `routes` has the corners of the wires that were moved by hand, measured from the box that they lead to."""

    def __init__(self, text: str | None, place: object = "") -> None:
        advice = "mend it, or move it away to lay the diagram out afresh"
        try:
            self._read(json.loads(text) if text and text.strip() else {}, place)
        except InputError:
            raise
        except (ValueError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(place, f"this is no file of positions and notes ({error}); {advice}") from None
        self._text, self._stored = text, self._written()

    def _read(self, stored: Any, place: object) -> None:
        table = Table(stored, Origin(str(place), Path()))
        if table.whole("format", LAYOUT_FORMAT, minimum=1) > LAYOUT_FORMAT:
            raise InputError(place, f"this version of cosim reads format {LAYOUT_FORMAT}; upgrade it")
        if stored.keys() - {"format", *_PARTS}:  # which writing it again would lose
            raise ValueError("it has other keys too")
        positions, notes, flipped, unfolded, routes, labels = map(table.table, _PARTS)
        self.positions = {key: read_position(positions.get(key), positions.place(key)) for key in positions}
        self.notes = {key: notes.text(key) for key in notes}
        self.flipped = {key: True for key in flipped if flipped.flag(key, False)}
        self.unfolded = {key: True for key in unfolded if unfolded.flag(key, False)}
        self.routes = {key: read_route(routes.get(key), routes.place(key)) for key in routes}
        self.labels = {key: labels.text(key) for key in labels}

    def parts(self) -> dict[str, dict[str, Any]]:
        """Returns each part by its name in the file."""
        return {name: getattr(self, name) for name in _PARTS}

    def pin(self, name: str, at: Sequence[int], *, is_flipped: bool) -> None:
        """Keeps a box or a note at this position, facing this way."""
        self.positions[name] = list(at)
        self.flipped.pop(name, None)
        if is_flipped:
            self.flipped[name] = True

    def release(self, key: str) -> None:
        """Leaves a box, and the wires into it, to the automatic layout."""
        self.positions.pop(key, None)
        self.flipped.pop(key, None)
        self.routes = {name: route for name, route in self.routes.items() if not _is_within(name, key)}

    def forget(self, key: str) -> None:
        """Drops a box, a note or a wire, with all that is inside it and the wires into it."""
        self.move(key, None)

    def move(self, key: str, to: str | None) -> None:
        """Gives a box another id, which all that is inside it and the wires into it follow."""
        for part in self.parts().values():
            moved = {name: part.pop(name) for name in list(part) if _is_within(name, key)}
            if to:
                part |= {to + name[len(key) :]: value for name, value in moved.items()}

    def take(self, other: "DiagramLayout", key: str, to: str, shift: Sequence[int] = (0, 0)) -> None:
        """Copies all that a layout has on the box or note `key` to the id `to`, moved by `shift` pixels."""
        for mine, theirs in zip(self.parts().values(), other.parts().values(), strict=True):
            mine |= {to + name[len(key) :]: value for name, value in theirs.items() if _is_within(name, key)}
        if key in other.positions:
            self.positions[to] = [at + by for at, by in zip(other.positions[key], shift, strict=True)]

    def text(self) -> str | None:
        """Returns the file's text, which stays as it was unless something has changed. None means no file."""
        written = self._written()
        return self._text if written == self._stored else written

    def _written(self) -> str | None:
        """Writes a line for each entry, in order, and in the lowest format that can hold them all."""

        def lines(part: dict[str, Any]) -> str:
            pairs = (json.dumps({key: part[key]}, ensure_ascii=False)[1:-1] for key in sorted(part))
            return "{\n" + ",\n".join(f"    {pair}" for pair in pairs) + "\n  }" if part else "{}"

        if not any(self.parts().values()):
            return None
        parts = {name: lines(part) for name, part in self.parts().items() if part or name in _FIRST_PARTS}
        parts = {"format": "1" if tuple(parts) == _FIRST_PARTS else str(LAYOUT_FORMAT)} | parts
        return "{\n" + ",\n".join(f'  "{name}": {part}' for name, part in parts.items()) + "\n}\n"
