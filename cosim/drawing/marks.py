"""The elements that a picture is made of. The editor's page is sent them as data, and a report as SVG."""

import re
from collections.abc import Iterable, Mapping
from html import escape
from typing import NamedTuple

from cosim.drawing.lettering import width_of

GRID = 10  # pixels, on which shapes, ports and wires lie
LINE = 14  # pixels from one line of text to the next
# The size of the font for each class of text, as in picture.css.
FONT_SIZES = {"name": 12, "face": 13, "heading": 12, "port": 11, "caption": 11}
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Area(NamedTuple):
    """A rectangle, by the coordinates of its edges."""

    left: float
    top: float
    right: float
    bottom: float

    def moved(self, x: float, y: float) -> "Area":
        """Returns the same rectangle, further right by `x` and further down by `y`."""
        return Area(self.left + x, self.top + y, self.right + x, self.bottom + y)


def around(areas: Iterable[Area]) -> Area:
    """Returns the least rectangle that holds all of these."""
    lefts, tops, rights, bottoms = zip(*(list(areas) or [Area(0, 0, 0, 0)]), strict=True)
    return Area(min(lefts), min(tops), max(rights), max(bottoms))


def on_grid(pixels: float) -> int:
    """Returns the nearest line of the grid."""
    return round(pixels / GRID) * GRID


def at_least(pixels: float, pitch: int = GRID) -> int:
    """Returns the least multiple of `pitch` that is no less."""
    return int(-(-pixels // pitch)) * pitch


class Mark(NamedTuple):
    """One element of SVG. A user's text is only ever its `text`."""

    tag: str
    classes: str
    attributes: Mapping[str, float | str]
    text: str = ""

    def svg(self) -> str:
        """Returns it as SVG."""
        attributes = "".join(f' {name}="{value}"' for name, value in self.attributes.items())
        return f'<{self.tag} class="{self.classes}"{attributes}>{as_xml(self.text)}</{self.tag}>'


def as_xml(text: str) -> str:
    """Returns text that stays text in XML, also within quotes. Control characters cannot be written there."""
    return escape(_NOT_IN_XML.sub("\ufffd", text))


class Words(NamedTuple):
    """A line of text whose middle is at the height `y`. `anchor` says which part of it is at `x`."""

    text: str
    style: str  # a key of FONT_SIZES
    x: float = 0
    y: float = 0
    anchor: str = "middle"

    def area(self) -> Area:
        """Returns the room that it takes."""
        width = width_of(self.text, FONT_SIZES[self.style])
        left = self.x - width * {"start": 0, "middle": 0.5, "end": 1}[self.anchor]
        return Area(left, self.y - 6, left + width, self.y + 6)

    def mark(self, x: float = 0, y: float = 0) -> Mark:
        """Returns it as a mark, moved by so many pixels."""
        baseline = self.y + y + 0.35 * FONT_SIZES[self.style]
        place = {"x": round(self.x + x, 1), "y": round(baseline, 1)}
        return Mark("text", f"{self.style} {self.anchor}", place, self.text)


class Stroke(NamedTuple):
    """A path, as SVG's path data."""

    data: str
    style: str = "curve"

    def mark(self, x: float = 0, y: float = 0) -> Mark:
        """Returns it as a mark, moved by so many pixels."""
        shift = {"transform": f"translate({x:g} {y:g})"} if x or y else {}
        return Mark("path", self.style, {"d": self.data} | shift)
