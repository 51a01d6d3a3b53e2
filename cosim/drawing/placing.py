"""Places shapes that are wired together: signals flow to the right, and feedback returns below.

Shapes that a straight wire can join form a row. The longest row comes first, and each other goes as near to
the one that it is wired to as those before it allow."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from cosim.drawing.faces import CARD
from cosim.drawing.marks import GRID, Area, around, at_least
from cosim.drawing.ranking import ShapeLink, SignalFlow
from cosim.drawing.shapes import PITCH, DrawnShape

_GAP = 14  # pixels, at least, between what stands in one column
_LANE = (-2.0, 2.0)  # the room that a wire takes above and below its line
_LONGEST_SPAN = 40  # columns, past which no room is kept for a wire
_MOST_TRACKS = 60  # for which room is kept between two columns
SCREEN_WIDTH, SCREEN_RATIO = 900, 2.0  # of the part of a laptop's screen that shows the diagram
Profile = dict[int, tuple[float, float]]  # the top and the bottom of what is in each column


@dataclass(eq=False)
class _Row:
    """Shapes with straight wires between them, each with its `y` measured from the row's."""

    shapes: list[DrawnShape]
    y: int | None = None
    links: list[ShapeLink] = field(default_factory=list)  # to other rows, and those of its own that must bend


class Cluster:
    """Shapes that are all wired together. `extents` has the room of those that are stand-ins."""

    def __init__(
        self, shapes: Sequence[DrawnShape], links: Sequence[ShapeLink], extents: dict[DrawnShape, Area]
    ) -> None:
        self._links, self._flow = links, SignalFlow(shapes, links)
        self._columns = self._flow.columns
        self._extents = {shape: extents.get(shape) or _room_of(shape) for shape in shapes}
        self._skyline: Profile = {}
        self._straight = self._straight_links()
        self._entering = {link.target: link for link in self._straight.values()}
        self._rows = self._make_rows()

    def place(self) -> None:
        """Sets the position of each shape."""
        self._stack_rows()
        self._wrap(self._space_columns())

    def _span(self, link: ShapeLink) -> range:
        """Returns the columns that a wire passes. Feedback also passes those of its ends."""
        first, last = sorted(self._columns[shape] for shape in (link.source, link.target))
        span = range(first + 1, last)
        if link.is_feedback or link.target.is_flipped != link.source.is_flipped:
            span = range(first, last + 1)
        return span if len(span) <= _LONGEST_SPAN else range(0)

    def _straight_links(self) -> dict[DrawnShape, ShapeLink]:
        """Returns for each shape the wire that leaves it straight: in its loop, and on the longest path."""
        flow, before, after = (
            self._flow,
            defaultdict[DrawnShape, int](int),
            defaultdict[DrawnShape, float](float),
        )

        def can_be_straight(link: ShapeLink) -> bool:
            is_along = not link.is_feedback and link.source.is_flipped == link.target.is_flipped
            return is_along and abs(self._columns[link.source] - self._columns[link.target]) <= _LONGEST_SPAN

        for shape in flow.order:
            before[shape] = 1 + max(
                (before[link.source] for link in flow.into[shape] if can_be_straight(link)), default=0
            )
        for shape in reversed(flow.order):
            onward = (after[link.target] if can_be_straight(link) else 0.5 for link in flow.out_of[shape])
            after[shape] = 1 + max(onward, default=0)

        def precedence(link: ShapeLink) -> tuple[bool, float, int]:
            return not flow.is_in_loop(link), -before[link.source] - after[link.target], link.input.level

        straight: dict[DrawnShape, ShapeLink] = {}
        entered: set[DrawnShape] = set()
        candidates = filter(can_be_straight, self._links)
        for link in sorted(candidates, key=precedence):
            if link.source not in straight and link.target not in entered:
                straight[link.source] = link
                entered.add(link.target)
        return straight

    def _make_rows(self) -> dict[DrawnShape, _Row]:
        straight, rows = self._straight, dict[DrawnShape, _Row]()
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

    def _side_for(self, link: ShapeLink, new: DrawnShape) -> int:
        """Returns on which side of the rows so far a shape belongs, so that its wire crosses no other."""
        if new.is_flipped or _runs_back(link):
            return 1
        if link.is_bus or (new is link.target and new.look.form == CARD):
            return 0
        if new is link.target:
            straight = self._straight.get(link.source)
            return -1 if straight and link.output.level < straight.output.level else 1
        if link.target.is_round:
            return 0 if len(link.target.inputs) > 2 else -1
        straight = self._entering.get(link.target, link)
        return -1 if link.input.level < straight.input.level else 1

    def _needs_lane(self, link: ShapeLink) -> bool:
        """Says whether a wire runs below a row: as feedback, or past its own row's blocks into a sum."""
        if link.is_feedback:
            return not link.source.is_flipped
        return link.target.is_round and self._rows[link.source] is self._rows[link.target]

    def _urgency(self, link: ShapeLink) -> tuple[bool, int, float]:
        """Nearest to a row lie a bus, the way up into a sum, short loops, and the rows for nearer ports."""
        ends = [link.source, link.target]
        for row in (self._rows[shape] for shape in (link.source, link.target) if shape.is_flipped):
            ends += [each.target for each in self._flow.out_of[row.shapes[-1]]] + self._flow.sources(
                row.shapes[0]
            )
        columns = [self._columns[shape] for shape in ends]
        enters_sum = link.target.is_round and self._needs_lane(link)
        entering, leaving = self._entering.get(link.target, link), self._straight.get(link.source, link)
        offsets = link.input.level - entering.input.level, link.output.level - leaving.output.level
        return not (enters_sum or link.is_bus), max(columns) - min(columns), sum(map(abs, offsets))

    def _stack_rows(self) -> None:
        first = max(self._rows.values(), key=lambda row: (not row.shapes[0].is_flipped, len(row.shapes)))
        self._place_row(first, 0, 0)
        waiting, done = [(link, True) for link in self._links_by_urgency(first)], set[ShapeLink]()
        while waiting:
            link, is_of_first = waiting.pop()
            leaves, arrives = link.source.y + link.output.level, link.target.y + link.input.level
            new = next((each for each in (link.source, link.target) if self._rows[each].y is None), None)
            if new:
                wanted = arrives - leaves if new is link.source else leaves - arrives
                self._place_row(self._rows[new], wanted, self._side_for(link, new) if is_of_first else 0)
                waiting += ((each, False) for each in self._links_by_urgency(self._rows[new]))
            elif link not in done and self._needs_lane(link):
                passed = [*self._span(link), self._columns[link.target]]
                self._drop(dict.fromkeys(passed, (4, -4)), max(leaves, arrives), 1 if is_of_first else 0)
            done.add(link)

    def _links_by_urgency(self, row: _Row) -> list[ShapeLink]:
        """Returns a row's wires with the most urgent last. Those to other branches can wait."""

        def can_wait(link: ShapeLink) -> bool:
            other = self._rows[link.target if self._rows[link.source] is row else link.source]
            return other is not row and len(other.links) > 1 and not self._flow.is_in_loop(link)

        return sorted(row.links, key=lambda link: (can_wait(link), *self._urgency(link)))[::-1]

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
        width = max(SCREEN_WIDTH, math.sqrt(SCREEN_RATIO * starts[-1] * pitch))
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


def _runs_back(link: ShapeLink) -> bool:
    return link.is_feedback or link.source.is_flipped or link.target.is_flipped


def _room_of(shape: DrawnShape) -> Area:
    """Returns a shape's extent. A sum's name, or its third wire, may yet go above it or below."""
    extent = shape.extent()
    if not shape.is_round:
        return extent
    beyond = 21 if len(shape.inputs) > 2 else 11
    return extent._replace(top=min(extent.top, -beyond), bottom=max(extent.bottom, shape.height + beyond))
