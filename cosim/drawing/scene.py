"""A level as it is drawn: its shapes at their places, and the ways of the wires between them."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from cosim.drawing.arranging import arrange
from cosim.drawing.layout import DiagramLayout
from cosim.drawing.lettering import shortened, width_of
from cosim.drawing.marks import FONT_SIZES, GRID, Area, Mark, Stroke, Words, around, at_least, on_grid
from cosim.drawing.ranking import ShapeLink
from cosim.drawing.routing import End, Request, routes
from cosim.drawing.schematic import Schematic, SchematicWire
from cosim.drawing.shapes import DOWN, LEFT, UP, DrawnShape, Pin, arrow, shape_of, shape_of_note
from cosim.drawing.symbols import look_of
from cosim.drawing.tracks import CLEARANCE
from cosim.scenario.plain_values import dotted
from cosim.scenario.simulation_keys import CONTINUOUS

Point = tuple[int, int]
_COLOURS = 6  # that picture.css has for steps
_WIRE_KINDS = {"delayed": "delayed by a step", "loop": "in an algebraic loop", "fixed": "wired automatically"}


@dataclass
class DrawnWire:
    """A wire as it is drawn. `joints` are where it meets an earlier wire of its signal."""

    connection: SchematicWire
    link: ShapeLink
    label: str
    points: list[Point] = field(default_factory=list)
    joints: list[Point] = field(default_factory=list)

    @property
    def signal(self) -> Hashable:
        """What the wires that may share a track have in common."""
        wire = self.connection
        return (wire.target, "<", wire.input) if wire.bus else (wire.source, wire.output)

    def kinds(self) -> list[str]:
        """Returns the classes of style that it has."""
        return [kind for kind in _WIRE_KINDS if getattr(self.connection, kind)]

    def title(self) -> str:
        """Returns its ends, and what is special about it."""
        facts = [_WIRE_KINDS[kind] for kind in self.kinds() if kind != "fixed"]
        return ", ".join([self.connection.title, *facts])

    def words(self) -> list[Words]:
        """Returns its label, which stands over its longest level stretch."""
        if not self.label:
            return []
        start, end = max(pairwise(self.points), key=lambda ends: abs(ends[1][0] - ends[0][0]))
        return [Words(self.label, "port", (start[0] + end[0]) / 2 - 2, start[1] - 9)]

    def path(self) -> str:
        """Returns its way as SVG's path data."""
        return "M" + "L".join(f"{x},{y}" for x, y in self.points)

    def marks(self) -> list[Mark]:
        """Returns what draws it."""
        across, down = self.link.target.side_of(self.link.input)
        joints = (Mark("circle", "solid", {"cx": x, "cy": y, "r": 2.8}) for x, y in self.joints)
        head = arrow(self.points[-1], (-across, -down))
        return [Stroke(self.path(), "line").mark(), head, *joints, *(words.mark() for words in self.words())]


class Scene:
    """Shapes that the layout does not place are arranged below those that it does."""

    def __init__(self, schematic: Schematic, layout: DiagramLayout) -> None:
        self.shapes = {shape.id: shape for shape in _shapes(schematic, layout)}
        self.lines = [self._line(wire, layout.labels.get(wire.id, "")) for wire in schematic.connections]
        self._even_out_cards()
        self._place(layout)
        self._turn_sums()
        self._route(layout)
        steps = Counter(part.step for part in schematic.parts.values() if part.step)
        ranked = sorted(steps, key=lambda step: (step != CONTINUOUS, -steps[step]))
        self._colours = {step: f"step{rank % _COLOURS}" for rank, step in enumerate(ranked)}

    def classes(self, shape: DrawnShape) -> str:
        """Returns a shape's classes of style: its kind, and the colour of its step."""
        if shape.part is None:
            return "shape note"
        return f"shape {shape.part.box.kind} {self._colours.get(shape.part.step or '', '')}".strip()

    def bounds(self) -> Area:
        """Returns the room that all of it takes."""
        areas = [shape.extent().moved(shape.x, shape.y) for shape in self.shapes.values()]
        for line in self.lines:
            areas += (Area(x, y, x, y) for x, y in line.points)
            areas += (words.area() for words in line.words())
        return around(areas)

    def legend(self) -> tuple[list[tuple[str, list[Mark]]], int]:
        """Returns the classes and the marks of each entry of a legend 20 pixels high, and its width."""
        entries = [
            (colour, step if step == CONTINUOUS else f"steps of {step}")
            for step, colour in self._colours.items()
        ]
        kinds = {kind for line in self.lines for kind in line.kinds()}
        entries += [(kind, text) for kind, text in _WIRE_KINDS.items() if kind in kinds]
        found, x = [], 1
        for classes, text in entries:
            sample = (
                Stroke(f"M{x} 5h16v10h-16z", "body")
                if classes in self._colours.values()
                else Stroke(f"M{x} 10h16", "line")
            )
            words = Words(text, "caption", x + 21, 10, "start")
            found.append((f"key {classes}", [sample.mark(), words.mark()]))
            x = round(words.area().right) + 14
        return found, x

    def _line(self, wire: SchematicWire, label: str) -> DrawnWire:
        source, target, label = self.shapes[wire.source], self.shapes[wire.target], shortened(label, 60)
        room = width_of(label, FONT_SIZES["port"])
        link = ShapeLink(
            source, source.outputs[wire.output], target, target.inputs[wire.input], wire.bus, room
        )
        return DrawnWire(wire, link, label)

    def _even_out_cards(self) -> None:
        """Makes the cards on one bus equally wide, so that a column of them has straight edges."""
        buses: dict[Pin, list[DrawnShape]] = defaultdict(list)
        for link in (line.link for line in self.lines if line.link.is_bus):
            buses[link.input].append(link.source)
        for cards in buses.values():
            width = max(card.width for card in cards)
            for card in cards:
                card.width = width

    def _place(self, layout: DiagramLayout) -> None:
        placed = [shape for shape in self.shapes.values() if shape.id in layout.positions]
        for shape in placed:
            shape.x, shape.y = map(on_grid, layout.positions[shape.id])
            shape.is_flipped = shape.id in layout.flipped
        loose = [shape for shape in self.shapes.values() if shape.id not in layout.positions]
        links = [line.link for line in self.lines]
        arrange(
            loose, [each for each in links if not {each.source.id, each.target.id} & layout.positions.keys()]
        )
        if placed:
            taken = around(shape.extent().moved(shape.x, shape.y) for shape in placed)
            for shape in loose:
                shape.x, shape.y = shape.x + on_grid(taken.left), shape.y + at_least(taken.bottom) + 5 * GRID

    def _turn_sums(self) -> None:
        """Gives each input of a round sum the side that faces its source, once all of them are in use."""
        offsets: dict[
            Pin, tuple[int, int]
        ] = {}  # how far each one's source lies before the sum, and below it
        for link in (line.link for line in self.lines if line.link.target.is_round):
            source, target = link.source, link.target
            x, y = source.place_of(link.output)
            ahead = (target.x - source.x - x) * (-1 if target.is_flipped else 1)
            offsets[link.input] = ahead, source.y + y - target.y - link.input.level
        for shape in (shape for shape in self.shapes.values() if shape.is_round):
            pins = [pin for pin in shape.inputs.values() if pin in offsets or "value" in pin.port]
            if len(pins) < len(shape.inputs):
                continue
            ahead_of = [pin for pin in pins if pin in offsets and offsets[pin][0] > 0] or pins[:1]
            first = min(ahead_of, key=lambda pin: abs(offsets.get(pin, (0, 0))[1]), default=None)
            others = sorted(
                (pin for pin in pins if pin is not first), key=lambda pin: offsets.get(pin, (0, -1))[1]
            )
            is_above = len(others) > 1 or any(offsets.get(pin, (0, -1))[1] < 0 for pin in others)
            for pin, side in zip(
                [first, *others], (LEFT, UP, DOWN) if is_above else (LEFT, DOWN), strict=False
            ):
                if pin:
                    pin.side = side

    def _route(self, layout: DiagramLayout) -> None:
        areas = {shape: shape.areas() for shape in self.shapes.values()}
        extents = {shape: around(own) for shape, own in areas.items()}
        requests = []
        for line in self.lines:
            link, target = line.link, line.link.target
            given = layout.routes.get(line.connection.id, ())
            corners = tuple((on_grid(target.x + x) // GRID, on_grid(target.y + y) // GRID) for x, y in given)
            start, goal = (
                _end(link.source, link.output, extents[link.source]),
                _end(target, link.input, extents[target]),
            )
            requests.append(
                Request(line.signal, start, goal, corners, len(link.source.outputs) > len(target.inputs))
            )
        obstacles = tuple(area.moved(shape.x, shape.y) for shape, own in areas.items() for area in own)
        signals: dict[Hashable, list[DrawnWire]] = defaultdict(list)
        for line, way in zip(self.lines, routes(obstacles, tuple(requests)), strict=True):
            corners_in_pixels = [(GRID * x, GRID * y) for x, y in way[1:-1]]
            link = line.link
            line.points = [_tip(link.source, link.output), *corners_in_pixels, _tip(link.target, link.input)]
            signals[line.signal].append(line)
        for lines in signals.values():
            if len(lines) > 1:
                _find_joints(lines)


def _shapes(schematic: Schematic, layout: DiagramLayout) -> Iterator[DrawnShape]:
    wired: dict[str, tuple[set[str], set[str]]] = {name: (set(), set()) for name in schematic.parts}
    for wire in schematic.connections:
        wired[wire.target][0].add(wire.input)
        wired[wire.source][1].add(wire.output)
    for name, part in schematic.parts.items():
        looks = (extension.look(part.box) for extension in schematic.level.extensions)
        look = next(filter(None, looks), None) or look_of(part.box)
        yield shape_of(part, look, wired[name], is_unfolded=name in layout.unfolded)
    scope = dotted(schematic.level.scoped("notes")) + "."
    yield from (shape_of_note(name, text) for name, text in layout.notes.items() if name.startswith(scope))


def _end(shape: DrawnShape, pin: Pin, extent: Area) -> End:
    (x, y), side = shape.place_of(pin), shape.side_of(pin)
    overhang = {-1: -extent.left, 0: 0, 1: extent.right - shape.width}[side[0]]
    cell = (shape.x + x) // GRID, (shape.y + y) // GRID
    return End(cell, side, 1 + int(overhang + CLEARANCE) // GRID, min(y, shape.height - y))


def _tip(shape: DrawnShape, pin: Pin) -> Point:
    x, y = shape.tip_of(pin)
    return shape.x + x, shape.y + y


def _find_joints(lines: Sequence[DrawnWire]) -> None:
    """Marks the corners from which the wires of one signal go three or four ways."""
    spans: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)  # by axis and line
    for line in lines:
        for start, end in pairwise(line.points):
            axis = int(start[0] == end[0])
            spans[axis, start[1 - axis]].append((min(start[axis], end[axis]), max(start[axis], end[axis])))
    for key, given in spans.items():
        merged = spans[key] = []
        for low, high in sorted(given):
            if merged and low <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(merged[-1][1], high)
            else:
                merged.append((low, high))
    corners = {point: line for line in lines for point in line.points[1:-1]}
    for point, line in corners.items():
        arms = sum(
            (low < point[axis] <= high) + (low <= point[axis] < high)
            for axis in (0, 1)
            for low, high in spans[axis, point[1 - axis]]
        )
        if arms > 2:
            line.joints.append(point)
