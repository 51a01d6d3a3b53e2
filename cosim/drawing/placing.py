"""Places the shapes that the user has not: signals flow to the right, and feedback returns below.

Shapes that a straight wire can join form a row. The longest row comes first, and each other goes as near to
the one that it is wired to as those before it allow. The work grows in proportion to the diagram."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from cosim.drawing.faces import CARD
from cosim.drawing.marks import GRID, Area, around, at_least, on_grid
from cosim.drawing.ranking import Flow, Link, reached
from cosim.drawing.shapes import PITCH, Shape

_GAP = 14  # pixels, at least, between what stands in one column
_LANE = (-2.0, 2.0)  # the room that a wire takes above and below its line
_LONGEST_SPAN = 40  # columns, past which no room is kept for a wire
_MOST_TRACKS = 8  # for which room is kept between two columns
_MOST_ON_BUS = 7  # in one column
_SCREEN_WIDTH, _SCREEN_RATIO = 920, 2.0  # of the part of a laptop's screen that shows the diagram
Profile = dict[int, tuple[float, float]]  # the top and the bottom of what is in each column


@dataclass(eq=False)
class _Row:
    """Shapes with straight wires between them, each with its `y` measured from the row's."""

    shapes: list[Shape]
    y: int | None = None
    links: list[Link] = field(default_factory=list)  # to other rows, and those of its own that must bend


class _Cluster:
    """Places shapes that are all wired together. `extents` has the room of those that are stand-ins."""

    def __init__(self, shapes: Sequence[Shape], links: Sequence[Link], extents: dict[Shape, Area]) -> None:
        self._shapes, self._links, self._flow = shapes, links, Flow(shapes, links)
        self._columns = self._flow.columns
        self._extents = {shape: extents.get(shape) or _room_of(shape) for shape in shapes}
        self._skyline: Profile = {}
        self._rows = self._make_rows()
        self._stack_rows()
        self._wrap(self._space_columns())

    def _span(self, link: Link) -> range:
        """Returns the columns that a wire passes. Feedback also passes those of its ends."""
        first, last = sorted(self._columns[shape] for shape in (link.source, link.target))
        span = range(first + 1, last)
        if link.is_feedback or link.target.is_flipped != link.source.is_flipped:
            span = range(first, last + 1)
        return span if len(span) <= _LONGEST_SPAN else range(0)

    def _straight_links(self) -> dict[Shape, Link]:
        """Returns for each shape the wire that leaves it straight: that on the longest path through it."""
        flow, before, after = self._flow, defaultdict[Shape, int](int), defaultdict[Shape, int](int)

        def can_be_straight(link: Link) -> bool:
            is_along = not link.is_feedback and link.source.is_flipped == link.target.is_flipped
            return is_along and abs(self._columns[link.source] - self._columns[link.target]) <= _LONGEST_SPAN

        for shape in flow.order:
            before[shape] = 1 + max(
                (before[link.source] for link in flow.into[shape] if can_be_straight(link)), default=0
            )
        for shape in reversed(flow.order):
            after[shape] = 1 + max(
                (after[link.target] for link in flow.out_of[shape] if can_be_straight(link)), default=0
            )
        straight: dict[Shape, Link] = {}
        entered: set[Shape] = set()
        candidates = filter(can_be_straight, self._links)
        for link in sorted(
            candidates, key=lambda link: (-before[link.source] - after[link.target], link.input.level)
        ):
            if link.source not in straight and link.target not in entered:
                straight[link.source] = link
                entered.add(link.target)
        return straight

    def _make_rows(self) -> dict[Shape, _Row]:
        straight, rows = self._straight_links(), dict[Shape, _Row]()
        for shape in self._flow.order:
            if shape not in rows:
                rows[shape], shape.y = _Row([shape]), 0
            link = straight.get(shape)
            if link:
                link.target.y = shape.y + link.output.level - link.input.level
                rows[link.target] = rows[shape]
                rows[shape].shapes.append(link.target)
        for link in self._links:
            if straight.get(link.source) is not link:
                for row in {rows[link.source], rows[link.target]}:
                    row.links.append(link)
        self._straight = straight
        return rows

    def _profile(self, row: _Row) -> Profile:
        """Returns the room that a row takes, with the wires that run on from its shapes."""
        profile: Profile = {}
        ends = [(link, link.source.y + link.output.level) for link in self._flow.out_of[row.shapes[-1]]]
        ends += [(link, link.target.y + link.input.level) for link in self._flow.into[row.shapes[0]]]
        ends = [(link, y) for link, y in ends if row.shapes[0].is_flipped or not _runs_back(link)]
        ends += [
            (link, link.source.y + link.output.level) for link in map(self._straight.get, row.shapes) if link
        ]
        for link, y in ends:
            profile |= dict.fromkeys(self._span(link), (y + _LANE[0], y + _LANE[1]))
        for shape in row.shapes:
            extent = self._extents[shape]
            profile[self._columns[shape]] = shape.y + extent.top, shape.y + extent.bottom
        return profile

    def _drop(self, profile: Profile, wanted: int, side: int) -> int:
        """Returns the `y` that it gives a profile above (-1) or below (1) the rest, or on the nearer side."""
        shared = [(own, self._skyline[column]) for column, own in profile.items() if column in self._skyline]
        below = max([wanted, *(at_least(taken[1] + _GAP - own[0]) for own, taken in shared)])
        above = min([wanted, *(-at_least(own[1] + _GAP - taken[0]) for own, taken in shared)])
        y = above if side < 0 or (side == 0 and wanted - above < below - wanted) else below
        for column, (top, bottom) in profile.items():
            highest, lowest = self._skyline.get(column, (math.inf, -math.inf))
            self._skyline[column] = min(highest, y + top), max(lowest, y + bottom)
        return y

    def _place_row(self, row: _Row, wanted: int, side: int) -> None:
        row.y = self._drop(self._profile(row), wanted, side)
        for shape in row.shapes:
            shape.y += row.y

    def _side_for(self, link: Link, new: Shape) -> int:
        """Returns on which side of the rows so far a shape belongs, so that its wire crosses no other."""
        if new.is_flipped or _runs_back(link):
            return 1
        if link.is_bus or link.target.look.form == CARD:
            return 0
        if new is link.target:
            straight = self._straight.get(link.source)
            return -1 if straight and link.output.level < straight.output.level else 1
        if link.target.is_round:
            return 0 if len(link.target.inputs) > 2 else -1
        straight = next(
            (each for each in self._flow.into[link.target] if self._straight.get(each.source) is each), link
        )
        return -1 if link.input.level < straight.input.level else 1

    def _urgency(self, link: Link) -> tuple[bool, int, float]:
        """Nearest to a row lie the way up into a sum, short loops, and the rows for middle ports."""
        ends = [link.source, link.target]
        for row in (self._rows[shape] for shape in (link.source, link.target) if shape.is_flipped):
            ends += [each.target for each in self._flow.out_of[row.shapes[-1]]] + self._flow.sources(
                row.shapes[0]
            )
        columns = [self._columns[shape] for shape in ends]
        enters_sum = link.is_feedback and link.target.is_round and not link.source.is_flipped
        offsets = link.input.level - link.target.height / 2, link.output.level - link.source.height / 2
        return not enters_sum, max(columns) - min(columns), sum(map(abs, offsets))

    def _stack_rows(self) -> None:
        first = max(self._rows.values(), key=lambda row: (not row.shapes[0].is_flipped, len(row.shapes)))
        self._place_row(first, 0, 0)
        waiting, done = deque([first]), set[Link]()
        while waiting:
            for link in sorted(waiting.popleft().links, key=self._urgency):
                leaves, arrives = link.source.y + link.output.level, link.target.y + link.input.level
                if self._rows[link.source].y is None:
                    self._place_row(
                        self._rows[link.source], arrives - leaves, self._side_for(link, link.source)
                    )
                    waiting.append(self._rows[link.source])
                elif self._rows[link.target].y is None:
                    self._place_row(
                        self._rows[link.target], leaves - arrives, self._side_for(link, link.target)
                    )
                    waiting.append(self._rows[link.target])
                elif link not in done and link.is_feedback and not link.source.is_flipped:
                    self._drop(dict.fromkeys(self._span(link), (4, -4)), max(leaves, arrives), 1)
                done.add(link)

    def _space_columns(self) -> list[int]:
        """Sets each shape's `x`, and returns where each column begins and where the last ends."""
        count = 1 + max(self._columns.values())
        before, after, labels = [0.0] * count, [0.0] * count, [0.0] * (count + 1)
        for shape, extent in self._extents.items():
            column, middle = self._columns[shape], shape.width / 2
            before[column] = max(before[column], middle + 15, middle - extent.left + 4)
            after[column] = max(after[column], middle + 15, extent.right - middle + 4)
        tracks: list[set[object]] = [set() for _ in labels]  # the signals that bend before each column
        for link in self._links:
            leaving = self._columns[link.source] + (not link.source.is_flipped)
            labels[leaving] = max(labels[leaving], link.room - 15)
            if self._straight.get(link.source) is not link:
                signal = link.input if link.is_bus else link.output
                if not link.target.is_round:
                    tracks[self._columns[link.target] + link.target.is_flipped].add(signal)
                if link.is_feedback or link.target.is_round or self._span(link):
                    tracks[leaving].add(signal)
        gaps = [
            max(GRID * min(len(each), _MOST_TRACKS), label)
            for each, label in zip(tracks, labels, strict=True)
        ]
        starts = [0, *accumulate(at_least(gaps[n] + before[n] + after[n]) for n in range(count))]
        for shape, column in self._columns.items():
            shape.x = at_least(starts[column] + gaps[column] + before[column] - shape.width / 2 - 4)
        return starts

    def _wrap(self, starts: list[int]) -> None:
        """Breaks a long, flat diagram into lines like a text, wherever only one signal has to follow."""
        whole = around(extent.moved(shape.x, shape.y) for shape, extent in self._extents.items())
        pitch = at_least(whole.bottom - whole.top) + 2 * PITCH
        width = max(_SCREEN_WIDTH, math.sqrt(_SCREEN_RATIO * starts[-1] * pitch))
        if starts[-1] < 1.25 * width:
            return
        width = starts[-1] / math.ceil(starts[-1] / width)
        changes = [0] * (len(starts) + 1)  # in the number of wires that pass, from each gap to the next
        for link in self._links:
            first, last = sorted(self._columns[shape] for shape in (link.source, link.target))
            weight = 2 if _runs_back(link) else 1
            changes[first + 1] += weight
            changes[last + 1] -= weight
        shifts, begin, line = [], 0, 0
        for start, passing in zip(starts, accumulate(changes), strict=False):
            if passing == 1 and start - begin > 0.9 * width and starts[-1] - start > 0.25 * width:
                begin, line = start, line + 1
            shifts.append((-begin, line * pitch))
        for shape, column in self._columns.items():
            shape.x, shape.y = shape.x + shifts[column][0], shape.y + shifts[column][1]


def _runs_back(link: Link) -> bool:
    return link.is_feedback or link.source.is_flipped or link.target.is_flipped


def _room_of(shape: Shape) -> Area:
    """Returns a shape's extent. A sum's name may yet go above it or below."""
    extent = shape.extent()
    return (
        extent._replace(top=min(extent.top, -11), bottom=max(extent.bottom, 51)) if shape.is_round else extent
    )


def _crowds(shapes: Sequence[Shape], links: Sequence[Link]) -> list[list[Shape]]:
    """Returns the groups of shapes that feed one bus and nothing else, and are too many for one column."""
    wires = dict.fromkeys(shapes, 0)
    for link in links:
        wires[link.source] += 1
        wires[link.target] += 1
    buses: dict[object, list[Shape]] = defaultdict(list)
    for link in links:
        if link.is_bus and wires[link.source] == 1:
            buses[link.input].append(link.source)
    return [crowd for crowd in buses.values() if len(crowd) > _MOST_ON_BUS]


def _tile(crowd: list[Shape]) -> tuple[dict[Shape, tuple[int, int]], Area]:
    """Returns the places of shapes in a grid, and its room, as seen from a stand-in on the bus's line."""
    across, down = (
        max(shape.width for shape in crowd) + 2 * PITCH,
        max(shape.height for shape in crowd) + PITCH,
    )
    rows = max(5, math.ceil(math.sqrt(len(crowd) * across / down / _SCREEN_RATIO)))
    columns = math.ceil(len(crowd) / rows)
    rows = math.ceil(len(crowd) / columns)
    top = next(iter(crowd[0].outputs.values())).level + GRID - down * math.ceil(rows / 2)
    left = crowd[0].width + 2 * PITCH - across * columns
    places = {
        shape: (left + across * (n // rows + 1) - 2 * PITCH - shape.width, top + down * (n % rows))
        for n, shape in enumerate(crowd)
    }
    return places, Area(left, top, crowd[0].width + GRID, top + down * rows - PITCH)


def _pack(clusters: Iterable[Sequence[Shape]]) -> None:
    """Puts groups of shapes beside one another, and in further lines below."""
    areas = [(shapes, around(each.extent().moved(each.x, each.y) for each in shapes)) for shapes in clusters]
    total = sum((area.right - area.left + 40) * (area.bottom - area.top + 40) for _, area in areas)
    width = max(_SCREEN_WIDTH, math.sqrt(_SCREEN_RATIO * total))
    x = y = bottom = 0.0
    for shapes, area in areas:
        if x and x + area.right - area.left > width:
            x, y = 0, bottom + 40
        across, down = on_grid(x - area.left), on_grid(y - area.top)
        for shape in shapes:
            shape.x, shape.y = shape.x + across, shape.y + down
        x, bottom = area.right + across + 50, max(bottom, area.bottom + down)


def arrange(shapes: Sequence[Shape], links: Sequence[Link]) -> None:
    """Sets the position of each shape, and flips those on the return path of a loop."""
    tiles = {crowd[0]: _tile(crowd) for crowd in _crowds(shapes, links)}
    tiled = {shape for first, (places, _) in tiles.items() for shape in places if shape is not first}
    extents = {first: room for first, (_, room) in tiles.items()}
    neighbours: dict[Shape, list[Shape]] = defaultdict(list)
    into: dict[Shape, list[Link]] = defaultdict(list)
    for link in (link for link in links if link.source not in tiled):
        neighbours[link.source].append(link.target)
        neighbours[link.target].append(link.source)
        into[link.target].append(link)
    written, clusters = {shape: place for place, shape in enumerate(shapes)}, []
    for shape in shapes:
        own = sorted(reached(shape, neighbours.__getitem__, tiled), key=written.__getitem__)
        if own:
            _Cluster(own, [link for each in own for link in into[each]], extents)
            clusters.append(
                own
                + [member for first in own if first in tiles for member in _spread(first, tiles[first][0])]
            )
    _pack(clusters)


def _spread(first: Shape, places: dict[Shape, tuple[int, int]]) -> list[Shape]:
    """Moves a crowd to where its first shape has stood in for it, and returns the others."""
    x, y = first.x, first.y
    for shape, (across, down) in places.items():
        shape.x, shape.y = x + across, y + down
    return [shape for shape in places if shape is not first]
