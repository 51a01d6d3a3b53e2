"""Arranges the shapes that the user has not placed: each cluster of them alone, and then all on the page."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from cosim.drawing.marks import GRID, Area, around, at_least, on_grid
from cosim.drawing.placing import SCREEN_RATIO, SCREEN_WIDTH, Cluster
from cosim.drawing.ranking import ShapeLink, reached
from cosim.drawing.shapes import PITCH, DrawnShape, Pin

_MOST_IN_COLUMN = 7  # of shapes on one wire
_LEAST_ROWS = 4
_MARGIN = 50  # pixels between clusters


class _Crowd:
    """Shapes that all feed one bus or read one signal, and have no other wire. They are tiled around it.

    The `first` stands in for all while their cluster is placed, and takes the `room` of all."""

    def __init__(self, members: dict[DrawnShape, Pin], *, feeds: bool) -> None:
        self.first, *self.others = members
        cell = around(shape.extent() for shape in members)
        across, down = at_least(cell.right - cell.left) + 2 * PITCH, at_least(cell.bottom - cell.top + 15)
        rows = max(_LEAST_ROWS, math.ceil(math.sqrt(len(members) * across / down / SCREEN_RATIO)))
        columns = math.ceil(len(members) / rows)
        rows = math.ceil(len(members) / columns)
        top = members[self.first].level + GRID - on_grid(cell.top) - down * math.ceil(rows / 2)
        left = -across * (columns - 1) if feeds else 0
        self._places = {
            shape: (left + across * (n // rows), top + down * (n % rows)) for n, shape in enumerate(members)
        }
        grid = around(cell.moved(*place) for place in self._places.values())
        self.room = grid._replace(left=grid.left - GRID, right=grid.right + GRID)

    def spread(self) -> None:
        """Moves them all to where the first has stood in for them."""
        x, y = self.first.x, self.first.y
        for shape, (across, down) in self._places.items():
            shape.x, shape.y = x + across, y + down


def _crowds(links: Sequence[ShapeLink]) -> dict[DrawnShape, _Crowd]:
    """Returns the crowds that are too large for one column, each by its first shape."""
    wires = Counter(shape for link in links for shape in (link.source, link.target))
    feeding: dict[Pin, dict[DrawnShape, Pin]] = defaultdict(dict)
    reading: dict[Pin, dict[DrawnShape, Pin]] = defaultdict(dict)
    for link in links:
        if link.is_bus and wires[link.source] == 1:
            feeding[link.input][link.source] = link.output
        elif wires[link.target] == 1:
            reading[link.output][link.target] = link.input
    crowds = [_Crowd(members, feeds=True) for members in feeding.values() if len(members) > _MOST_IN_COLUMN]
    crowds += (_Crowd(members, feeds=False) for members in reading.values() if len(members) > _MOST_IN_COLUMN)
    return {crowd.first: crowd for crowd in crowds}


def _pack(clusters: Iterable[Sequence[DrawnShape]]) -> None:
    """Puts clusters beside one another, and in further lines below."""
    areas = [(shapes, around(each.extent().moved(each.x, each.y) for each in shapes)) for shapes in clusters]
    total = sum((area.right - area.left + _MARGIN) * (area.bottom - area.top + _MARGIN) for _, area in areas)
    width = max(SCREEN_WIDTH, math.sqrt(SCREEN_RATIO * total))
    x = y = bottom = 0.0
    for shapes, area in areas:
        if x and x + area.right - area.left > width:
            x, y = 0, bottom + _MARGIN
        across, down = on_grid(x - area.left), on_grid(y - area.top)
        for shape in shapes:
            shape.x, shape.y = shape.x + across, shape.y + down
        x, bottom = area.right + across + _MARGIN, max(bottom, area.bottom + down)


def arrange(shapes: Sequence[DrawnShape], links: Sequence[ShapeLink]) -> None:
    """Sets the position of each shape, and flips those on the return path of a loop."""
    crowds = _crowds(links)
    rooms: dict[DrawnShape, Area] = {first: crowd.room for first, crowd in crowds.items()}
    taken = {shape for crowd in crowds.values() for shape in crowd.others}
    neighbours: dict[DrawnShape, list[DrawnShape]] = defaultdict(list)
    into: dict[DrawnShape, list[ShapeLink]] = defaultdict(list)
    for link in links:
        if link.source not in taken and link.target not in taken:
            neighbours[link.source].append(link.target)
            neighbours[link.target].append(link.source)
            into[link.target].append(link)
    written = {shape: place for place, shape in enumerate(shapes)}
    found = (
        sorted(reached(shape, neighbours.__getitem__, taken), key=written.__getitem__) for shape in shapes
    )
    clusters = list(filter(None, found))
    for cluster in clusters:
        Cluster(cluster, [link for shape in cluster for link in into[shape]], rooms).place()
        for crowd in [crowds[shape] for shape in cluster if shape in crowds]:
            crowd.spread()
            cluster.extend(crowd.others)
    _pack(clusters)
