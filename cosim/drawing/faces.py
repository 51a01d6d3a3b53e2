"""What is drawn in the middle of a block, and the look that a type of block is given with it."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cosim.drawing.lettering import TIMES, shortened, show_value, width_of, wrapped
from cosim.drawing.marks import FONT_SIZES, LINE, Stroke, Words

# The forms of a block's outline. A card and a pill have their names inside, and the others below.
BOX, TRIANGLE, CIRCLE, PILL, CARD = "box", "triangle", "circle", "pill", "card"
# What a block does in a loop, from which the layout tells where the loop begins and what runs backwards.
STATIC, PLANT, CONTROLLER = "static", "plant", "controller"
AXES = "M-18 0H18M0 -13V13"
_FORMULA_WIDTH, _CARD_WIDTH = 130, 150  # pixels, past which text is broken into lines


class Face(NamedTuple):
    """Text and strokes around the point (0, 0), and the room that they take."""

    width: float = 0
    height: float = 0
    items: Sequence[Words | Stroke] = ()


BLANK = Face()


@dataclass(frozen=True)
class BlockLook:
    """How a box is drawn. A port is labelled by its name, unless that is `u` or `y` or `labels` has it."""

    face: Face = BLANK
    form: str = BOX
    caption: Sequence[str] = ()  # values to write under its name, as many as fit
    heading: str = ""  # a line above its ports
    labels: Mapping[str, str] = field(default_factory=dict)  # these ports come first, in this order
    minor: Collection[str] = ()  # ports that are shown only if they are wired
    role: str = STATIC


def lines(*texts: str, style: str = "face") -> Face:
    """Returns a face of centred lines of text."""
    pitch = FONT_SIZES[style] + 3
    items = [Words(text, style, 0, pitch * (row - (len(texts) - 1) / 2)) for row, text in enumerate(texts)]
    return Face(max(width_of(text, FONT_SIZES[style]) for text in texts), pitch * len(texts), items)


def formula(text: str) -> Face:
    """Returns a face with a formula, which is broken between its terms if it is long."""
    terms = re.findall(rf"(?:[^ /{TIMES}]|(?<=\d) (?=[A-Za-z]+/)|/(?=s\d?\b))+[ /{TIMES}]*", text)
    pieces = [shortened(term, 22) for term in terms]
    return lines(*wrapped(pieces, _FORMULA_WIDTH, FONT_SIZES["name"], most=5), style="name")


def fraction(numerator: str, denominator: str) -> Face:
    """Returns a face with one text over another."""
    above, below = (shortened(text, 30) for text in (numerator, denominator))
    width = round(max(width_of(text, FONT_SIZES["face"]) for text in (above, below))) + 2
    bar = Stroke(f"M{-width / 2:g} 0h{width}", "bar")
    return Face(width, 32, [Words(above, "face", 0, -9), bar, Words(below, "face", 0, 9)])


def curve(data: str, axes: str = "") -> Face:
    """Returns a face with a path of up to 36 by 26 pixels, in front of fainter axes."""
    return Face(36, 26, [Stroke(axes, "axis"), Stroke(data)] if axes else [Stroke(data)])


def card(icon: str, name: str, values: Sequence[str]) -> Face:
    """Returns a face with an icon of 28 by 28 pixels, and beside it a name over some values."""
    caption = caption_lines(values, _CARD_WIDTH, most=1)
    texts = [(shortened(name, 24), "face"), *((line, "caption") for line in caption)]
    width = 38 + max(width_of(text, FONT_SIZES[style]) for text, style in texts)
    left, top = round(-width / 2), -(LINE + 1) * (len(texts) - 1) / 2
    words = [Words(*text, left + 38, top + (LINE + 1) * row, "start") for row, text in enumerate(texts)]
    return Face(width, 30, [Stroke(f"M{left + 14} 0{icon}", "icon"), *words])


def caption_lines(values: Sequence[str], width: float, most: int) -> list[str]:
    """Returns values with commas between them, in at most so many lines."""
    pieces = [f"{shortened(value, 24)}, " for value in values]
    found = wrapped(pieces, width, FONT_SIZES["caption"], most) if values else []
    return [line.rstrip(",") for line in found]


def named_values(table: Mapping[str, Any], keys: Iterable[str]) -> list[str]:
    """Returns those of these keys that a table gives a simple value, each as "key value"."""
    given = ((key, table[key]) for key in keys if isinstance(table.get(key), str | int | float))
    return [f"{key} {show_value(value)}" for key, value in given]


def file_name(path: Any) -> str:
    """Returns the last part of a path, as it was written on any system."""
    return re.split(r"[/\\]", str(path))[-1]
