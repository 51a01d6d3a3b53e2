"""Pictures of diagrams that are not loaded, and what makes a picture tidy."""

from itertools import combinations, pairwise

from cosim.drawing.facts import Facts
from cosim.drawing.layout import DiagramLayout
from cosim.drawing.level import Level
from cosim.drawing.marks import Area
from cosim.drawing.scene import Scene
from cosim.drawing.schematic import Schematic, known_ports


def scene_of(blocks, layout=None, **tables):
    """Its blocks have only the ports that are wired."""
    level = Level({"blocks": blocks, **tables}, "", (), ())
    schematic = Schematic(level, Facts({}), lambda box: known_ports(box, level, {}) or ({}, {}))
    return Scene(schematic, layout or DiagramLayout(None))


def wired(kind, *sources, **keys):
    """A block whose inputs are the outputs `y` of these others."""
    names = ["u"] if len(sources) == 1 and kind != "sum" else [f"u{n + 1}" for n in range(len(sources))]
    return {"type": kind, "inputs": {n: f"{s}.y" for n, s in zip(names, sources, strict=True)}, **keys}


def texts_of(shape):
    return [mark.text for mark in shape.marks() if mark.text]


def overlap(a, b):
    return a.left < b.right and b.left < a.right and a.top < b.bottom and b.top < a.bottom


def stretches(line):
    return [
        Area(min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1))
        for (x0, y0), (x1, y1) in pairwise(line.points)
    ]


def require_tidy(scene):
    """No shape or name touches another's, and each wire runs square from port to port past them all."""
    areas = [
        (shape, area.moved(shape.x, shape.y)) for shape in scene.shapes.values() for area in shape.areas()
    ]
    for (one, a), (other, b) in combinations(areas, 2):
        assert one is other or not overlap(a, b), (one.id, other.id)
    for line in scene.lines:
        link = line.link
        for shape, pin, point in ((link.source, link.output, 0), (link.target, link.input, -1)):
            x, y = shape.tip_of(pin)
            assert line.points[point] == (shape.x + x, shape.y + y)
        for stretch in stretches(line):
            assert stretch.left == stretch.right or stretch.top == stretch.bottom, line.connection.title
            for shape, area in areas:
                rim = 5 if shape.is_round and shape in (link.source, link.target) else 0
                inner = Area(area.left + rim, area.top + rim, area.right - rim, area.bottom - rim)
                assert not overlap(stretch, inner), (line.connection.title, shape.id)


def shared_tracks(scene):
    """The pairs of wires of different signals that lie on each other somewhere."""

    def share(a, b):
        across, down = (
            min(a.right, b.right) - max(a.left, b.left),
            min(a.bottom, b.bottom) - max(a.top, b.top),
        )
        return min(across, down) == 0 < max(across, down)

    return [
        (one.connection.title, other.connection.title)
        for one, other in combinations(scene.lines, 2)
        if one.signal != other.signal and any(share(a, b) for a in stretches(one) for b in stretches(other))
    ]
