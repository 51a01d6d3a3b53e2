"""The size of each box and note, where its ports are, and the marks that draw it."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from cosim.drawing.faces import BOX, CARD, CIRCLE, PILL, TRIANGLE, BlockLook, Face, caption_lines
from cosim.drawing.lettering import shortened, width_of, wrapped
from cosim.drawing.marks import FONT_SIZES, GRID, LINE, Area, Mark, Stroke, Words, around, at_least
from cosim.drawing.schematic import Ports, SchematicBox

Direction = tuple[int, int]  # one step to the right and down
LEFT, RIGHT, UP, DOWN = (-1, 0), (1, 0), (0, -1), (0, 1)
PITCH = 20  # pixels between ports
_SUM_SIDES = (LEFT, DOWN, UP)
_SUM_SIZE, _SUM_RADIUS = 40, 15
_MOST_PORTS = 4  # on a side, unless more are wired
_CAPTION_WIDTH, _NOTE_WIDTH, _NOTE_LINES = 100, 260, 200


@dataclass(eq=False)
class Pin:
    """A port that is drawn. `side` points away from its shape, as that is when it is not flipped."""

    port: dict[str, Any]
    label: str
    is_wired: bool
    side: Direction
    level: int = 0  # pixels below the top of the shape, on its left or right side


@dataclass(eq=False)
class DrawnShape:
    """A box or a note. All of it is measured from the top left corner of its outline, at `x` and `y`."""

    id: str
    look: BlockLook
    part: SchematicBox | None = None  # which a note lacks
    inputs: dict[str, Pin] = field(default_factory=dict)
    outputs: dict[str, Pin] = field(default_factory=dict)
    folded: int = 0  # how many ports it says that it hides
    x: int = 0
    y: int = 0
    is_flipped: bool = False

    def __post_init__(self) -> None:
        self.is_round = self.look.form == CIRCLE and len(self.inputs) <= len(_SUM_SIDES)
        self._label_widths = [_widest(pins.values()) for pins in (self.inputs, self.outputs)]
        self._top = PITCH if self.look.heading else 0
        self.width, self.height = self._size()
        caption = caption_lines(self.look.caption, max(self.width, _CAPTION_WIDTH), most=2)
        self._texts = [(line, "caption") for line in caption]
        if self.part and self.look.form not in (PILL, CARD):
            self._texts.insert(0, (shortened(self.part.box.name), "name"))
        middle = (self._top + self.height - (PITCH if self.folded else 0)) // 2
        for pins in (self.inputs, self.outputs):
            for row, pin in enumerate(pins.values()):
                pin.level = middle if self.is_round else middle + PITCH * (2 * row + 1 - len(pins)) // 2
        if self.is_round:
            for pin, side in zip(self.inputs.values(), _SUM_SIDES, strict=False):
                pin.side = side

    def _size(self) -> tuple[int, int]:
        face, rows = self.look.face, max(len(self.inputs), len(self.outputs))
        if self.is_round:
            return _SUM_SIZE, _SUM_SIZE
        if self.look.form == PILL:
            return at_least(face.width + 16), PITCH
        if self.look.form == TRIANGLE and rows <= 1:
            return max(40, at_least(1.4 * face.width + 8)), 40
        width = max(
            face.width + sum(self._label_widths) + 12, width_of(self.look.heading, FONT_SIZES["heading"]) + 14
        )
        height = (
            self._top + max(PITCH * rows, at_least(face.height + 6, PITCH)) + (PITCH if self.folded else 0)
        )
        return max(70 if self.folded else 40, at_least(width)), max(40, height)

    def pins(self) -> list[Pin]:
        """Returns its inputs and then its outputs."""
        return [*self.inputs.values(), *self.outputs.values()]

    def side_of(self, pin: Pin) -> Direction:
        """Returns the direction in which a wire leaves a pin."""
        return (-pin.side[0], pin.side[1]) if self.is_flipped else pin.side

    def place_of(self, pin: Pin) -> tuple[int, int]:
        """Returns the point of the grid at which a wire meets a pin."""
        across, down = self.side_of(pin)
        return self.width * (1 + across) // 2, self.height * (1 + down) // 2 if down else pin.level

    def tip_of(self, pin: Pin) -> tuple[int, int]:
        """Returns the point at which a pin's wire touches the outline, which a circle has off the grid."""
        (x, y), (across, down) = self.place_of(pin), self.side_of(pin)
        inset = _SUM_SIZE // 2 - _SUM_RADIUS if self.is_round else 0
        return x - inset * across, y - inset * down

    def areas(self) -> list[Area]:
        """Returns the room that its outline takes, and that of each text outside it."""
        return [Area(0, 0, self.width, self.height), *(words.area() for words in self._outside())]

    def extent(self) -> Area:
        """Returns the room that it takes with its texts."""
        return around(self.areas())

    def marks(self) -> list[Mark]:
        """Returns what draws it."""
        marks = [*self._outline(), *self._inside(), *(words.mark() for words in self._outside())]
        for pin in self.pins():
            if "value" in pin.port:
                (x, y), (across, down) = self.tip_of(pin), self.side_of(pin)
                marks.append(Stroke(f"M{x} {y}l{12 * across} {12 * down}", "bar").mark())
                marks.append(arrow((x, y), (-across, -down)))
            elif not pin.is_wired:
                x, y = self.tip_of(pin)
                marks.append(Mark("circle", "pin", {"cx": x, "cy": y, "r": 2.5}))
        return marks

    def _outline(self) -> list[Mark]:
        width, height = self.width, self.height
        if self.is_round:
            return [Mark("circle", "body", {"cx": width // 2, "cy": height // 2, "r": _SUM_RADIUS})]
        if self._is_triangle():
            base, tip = (width, 0) if self.is_flipped else (0, width)
            return [Stroke(f"M{base} 0L{tip} {height // 2}L{base} {height}z", "body").mark()]
        size = {"width": width, "height": height, "rx": {PILL: height // 2, CARD: 6}.get(self.look.form, 2)}
        behind = [Mark("rect", "body", {"x": 3, "y": -3} | size)] if self.part and self.part.opens else []
        return [*behind, Mark("rect", "body", size)]

    def _is_triangle(self) -> bool:
        return self.look.form == TRIANGLE and len(self.pins()) <= 2

    def _inside(self) -> list[Mark]:
        before, after = self._label_widths
        x = (before + self.width - after) / 2
        if self._is_triangle():
            x = max(0.3 * self.width, 3 + self.look.face.width / 2)
        elif self.look.form == CARD:
            x = before + 7 + self.look.face.width / 2
        x = self.width - x if self.is_flipped else x
        y = (self._top + self.height - (PITCH if self.folded else 0)) / 2
        marks = [item.mark(x, y) for item in self.look.face.items]
        if self.look.heading:
            marks.append(Words(self.look.heading, "heading", self.width / 2, 12).mark())
        if self.folded:
            more = Words(f"{self.folded} more", "caption", self.width / 2, self.height - 10).mark()
            marks.append(more._replace(classes=f"{more.classes} more"))
        return marks + [self._label(pin).mark() for pin in self.pins() if pin.label]

    def _label(self, pin: Pin) -> Words:
        (x, y), (across, down) = self.tip_of(pin), self.side_of(pin)
        if self.is_round:
            return Words(pin.label, "port", x - 7 * across, y - 7 * down)
        return Words(pin.label, "port", x - 6 * across, y, "start" if across < 0 else "end")

    def _outside(self) -> list[Words]:
        """Returns its name and caption, and the constants that its inputs are given."""
        x, y, anchor = self._name_place()
        found = [Words(*text, x, y + (LINE - 1) * row, anchor) for row, text in enumerate(self._texts)]
        for pin in self.inputs.values():
            if "value" in pin.port:
                (x, y), (across, down) = self.tip_of(pin), self.side_of(pin)
                anchor = {-1: "end", 0: "middle", 1: "start"}[across]
                found.append(
                    Words(shortened(pin.port["value"], 20), "port", x + 15 * across, y + 20 * down, anchor)
                )
        return found

    def _name_place(self) -> tuple[float, float, str]:
        """The name is below the outline, unless a wire arrives there."""
        sides = {pin.side for pin in self.inputs.values()}
        if not self.is_round:
            return self.width / 2, self.height + 10, "middle"
        if DOWN not in sides:
            return self.width / 2, self.height + 5, "middle"
        if UP not in sides:
            return self.width / 2, -5, "middle"
        return self.width / 2 + 7, self.height + 4, "start"


def arrow(tip: tuple[int, int], heading: Direction) -> Mark:
    """Returns the head of an arrow that points this way."""
    (x, y), (across, down) = tip, heading
    back = f"{-8 * across + 3.5 * down:g} {-8 * down + 3.5 * across:g}"
    return Stroke(f"M{x} {y}l{back}l{-7 * down} {-7 * across}z", "solid").mark()


def _widest(pins: Collection[Pin]) -> float:
    return max((width_of(pin.label, FONT_SIZES["port"]) + 6 for pin in pins if pin.label), default=0)


def _shown(ports: Ports, wired: Collection[str], look: BlockLook) -> list[str]:
    """Returns the ports to draw: all that are in use and, except on a card, the first few of the others."""
    used = {name for name, port in ports.items() if name in wired or "value" in port}
    spare = [name for name in ports if name not in used and name not in look.minor]
    if look.form == CARD:
        spare = []
    elif len(used) + len(spare) > _MOST_PORTS + 1 and look.form != CIRCLE:
        spare = spare[: max(0, _MOST_PORTS - len(used))]
    shown = used.union(spare)
    return [name for name in ports if name in shown]


def shape_of(
    part: SchematicBox, look: BlockLook, wired: tuple[Collection[str], Collection[str]], *, is_unfolded: bool
) -> DrawnShape:
    """Returns the shape of a box, of whose inputs and outputs these are `wired`."""
    sides: list[dict[str, Pin]] = []
    folded, order = 0, {name: place for place, name in enumerate(look.labels)}
    for ports, used, side in zip((part.inputs, part.outputs), wired, (LEFT, RIGHT), strict=True):
        names = list(ports) if is_unfolded else _shown(ports, used, look)
        folded += len(ports.keys() - {*names, *look.minor})
        sides.append({})
        for name in sorted(names, key=lambda name: order.get(name, len(order))):
            label = look.labels.get(name, "" if name in ("u", "y") else shortened(ports[name]["label"], 22))
            if look.form == CARD and (is_unfolded or ports[name].get("fixed")):
                label = shortened(ports[name]["label"], 22) if is_unfolded else ""
            sides[-1][name] = Pin(ports[name], label, name in used, side)
    return DrawnShape(part.box.id, look, part, sides[0], sides[1], folded if look.form == BOX else 0)


def shape_of_note(name: str, text: str) -> DrawnShape:
    """Returns the shape of a note, whose lines are broken between words."""
    size, texts = FONT_SIZES["name"], []
    for paragraph in text.split("\n"):
        texts += wrapped(re.findall(r"\S{1,30}\s*", paragraph), _NOTE_WIDTH, size, _NOTE_LINES)
    width, top = max(width_of(line, size) for line in texts) + GRID, -LINE * (len(texts) - 1) / 2
    items = [Words(line, "name", 4 - width / 2, top + LINE * row, "start") for row, line in enumerate(texts)]
    return DrawnShape(name, BlockLook(Face(width, LINE * len(texts), items)))
