"""Joins two changes that were made to one text."""

from difflib import SequenceMatcher
from itertools import pairwise
from typing import NamedTuple


class _Hunk(NamedTuple):
    """The lines from `start` up to `end` become `lines`."""

    start: int
    end: int
    lines: tuple[str, ...]

    @property
    def is_line_for_line(self) -> bool:
        return self.end - self.start == len(self.lines)


class Clash(Exception):
    """Both changes concern the same lines."""


def _hunks(old: list[str], text: str) -> set[_Hunk]:
    new = text.split("\n")
    return {
        _Hunk(start, end, tuple(new[first:last]))
        for kind, start, end, first, last in SequenceMatcher(None, old, new, autojunk=False).get_opcodes()
        if kind != "equal"
    }


def with_both(original: str | None, one: str | None, other: str | None) -> str | None:
    """The original with the changes of both its versions. None is a file that does not exist.

    Changes that only touch clash too, unless both replace line for line: a key that is added to a table
    would otherwise end up in the table above when its own is removed."""
    if other in (original, one):
        return one
    if one == original:
        return other
    if original is None or one is None or other is None:
        raise Clash
    lines = original.split("\n")
    hunks = sorted(_hunks(lines, one) | _hunks(lines, other))
    for upper, lower in pairwise(hunks):
        may_touch = upper.is_line_for_line and lower.is_line_for_line
        if upper.end > lower.start or (upper.end == lower.start and not may_touch):
            raise Clash
    for hunk in reversed(hunks):
        lines[hunk.start : hunk.end] = hunk.lines
    return "\n".join(lines)
