"""Finds each wire's way, in straight stretches that go around shapes. Only wires of one signal share a track.

Most wires have a plain way of a few bends. For the others A* searches, on ever more lines of the grid."""

import heapq
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice, pairwise
from typing import NamedTuple

from cosim.drawing.marks import GRID, Area
from cosim.drawing.tracks import BEND, BLOCKED, CROSSING, OVERLAP, Cell, Tracks

MOST_SEARCHED = 2000  # wires in a picture, past which each takes its plain way whatever is in it
# The visits of all searches for one picture, past which a way is kept that crosses wires, that runs along
# another signal's, or that passes under a shape.
_PATIENCE = {CROSSING: 10_000, OVERLAP: 50_000, BLOCKED: 200_000}
_FARTHEST_LANE = 60  # steps of the grid beyond a wire's ends
_OVERHEAD = 0.4  # what a step costs more where feedback returns above its ends
_MOST_TRACKS = 20  # that a wire tries between two columns before it searches
_HEADINGS = ((1, 0), (0, 1), (-1, 0), (0, -1))


class _SearchLimits(NamedTuple):
    reach: int  # how many lines on either side of each end it uses
    boldness: float  # how far it trusts its estimate of the rest; a bolder search is narrower
    visits: int
    least_flaw: int  # of the best way so far, for which it is worth making


_ATTEMPTS = (
    _SearchLimits(3, 1.2, 400, CROSSING),
    _SearchLimits(12, 1.5, 3000, OVERLAP),
    _SearchLimits(40, 3, 20_000, OVERLAP),
)


class End(NamedTuple):
    """Where a wire meets a shape, which way it leaves, and in how many steps it is `clear` of its texts."""

    cell: Cell
    side: Cell
    clear: int
    depth: int  # pixels from the top or the bottom of its shape, whichever is nearer

    def out(self, steps: int) -> Cell:
        """Returns the cell so many steps away from the shape."""
        return self.cell[0] + steps * self.side[0], self.cell[1] + steps * self.side[1]


class Request(NamedTuple):
    """A wire to route. `corners` are those that the user gave it, if any."""

    signal: Hashable
    start: End
    goal: End
    corners: tuple[Cell, ...]
    fans_out: bool  # so that it bends late, and the next wires from its shape need not cross it


def _corners(cells: Sequence[Cell]) -> list[Cell]:
    """Returns a way's ends and the cells at which it bends."""
    kept: list[Cell] = []
    for x, y in cells:
        while len(kept) > 1 and (kept[-2][0] == kept[-1][0] == x or kept[-2][1] == kept[-1][1] == y):
            kept.pop()
        if not kept or kept[-1] != (x, y):
            kept.append((x, y))
    return kept


def _fits(way: Sequence[Cell], wire: Request) -> bool:
    """Says whether a way has only right angles, and leaves and arrives as its ports face."""

    def leads(end: End, to: Cell) -> bool:
        steps = abs(to[0] - end.cell[0]) + abs(to[1] - end.cell[1])
        return end.out(steps) == to

    is_square = all(a[0] == b[0] or a[1] == b[1] for a, b in pairwise(way))
    return len(way) > 1 and is_square and leads(wire.start, way[1]) and leads(wire.goal, way[-2])


def _through(wire: Request, lane: int) -> list[Cell]:
    """Returns the way that gets clear of both shapes, and runs across at the height `lane`."""
    first, last = wire.start.out(wire.start.clear), wire.goal.out(max(2, wire.goal.clear))
    return _corners([wire.start.cell, first, (first[0], lane), (last[0], lane), last, wire.goal.cell])


def _levels(wire: Request) -> tuple[int, int]:
    """Returns the heights of a wire's goal and its start."""
    return wire.goal.out(2)[1], wire.start.cell[1]


def _steps(wire: Request) -> Iterator[list[Cell]]:
    """Yields the ways with one step up or down between two ports that face each other, the best first."""
    across = wire.start.side[0]
    if not across or wire.goal.side[0] != -across:
        return
    columns = range(wire.start.out(1)[0], wire.goal.out(1)[0], across)
    for x in islice(reversed(columns) if wire.fans_out else columns, _MOST_TRACKS):
        yield _corners([wire.start.cell, (x, wire.start.cell[1]), (x, wire.goal.cell[1]), wire.goal.cell])


def _ways_along(wire: Request, lanes: Iterable[int]) -> list[list[Cell]]:
    """Returns those of the ways along these lanes that fit the wire's ports."""
    return [way for way in (_through(wire, lane) for lane in lanes) if _fits(way, wire)]


def _plain_way(wire: Request) -> list[Cell]:
    """Returns a way of few bends, without a look at what is in it."""
    below = max(_levels(wire)) + 7
    fitting = _ways_along(wire, _levels(wire))
    return min(fitting, key=len) if fitting else _through(wire, below)


def _users_way(wire: Request) -> list[Cell]:
    """Returns the way through the user's corners, of which the outer two follow the ports."""
    corners = list(wire.corners)
    for place, end in ((0, wire.start), (-1, wire.goal)):
        x, y = corners[place]
        corners[place] = (x, end.cell[1]) if end.side[0] else (end.cell[0], y)
    return _corners([wire.start.cell, *corners, wire.goal.cell])


class _Router:
    def __init__(self, obstacles: Sequence[Area], wires: Sequence[Request]) -> None:
        cells = [cell for wire in wires for cell in (wire.start.cell, wire.goal.cell, *wire.corners)]
        cells += [(int(area.left // GRID), int(area.top // GRID)) for area in obstacles]
        left, top = (min(each) - 2 * _FARTHEST_LANE for each in zip(*cells, strict=True))
        self._tracks, self._visits = Tracks(obstacles, (left, top)), 0
        for wire in wires:  # so that no other signal runs in front of a port
            self._tracks.take(wire.signal, [wire.start.cell, wire.start.out(1)])
            self._tracks.take(wire.signal, [wire.goal.cell, wire.goal.out(2)])
            self._tracks.keep_for_arrow(wire.goal.out(1), axis=abs(wire.goal.side[1]))
            if wire.goal.side[1]:  # which is reached from the side
                x, y = wire.goal.out(2)
                self._tracks.take(wire.signal, [(x - 1, y), (x + 1, y)])

    def route(self, wire: Request) -> list[Cell]:
        """Returns a wire's corners, and keeps later wires off its way."""
        way = _users_way(wire) if wire.corners else []
        if not _fits(way, wire) or self._price(wire, way)[1] >= BLOCKED:
            way = self._best_way(wire)
        self._tracks.take(wire.signal, way)
        return way

    def _best_way(self, wire: Request) -> list[Cell]:
        plain = _ways_along(wire, _levels(wire))
        clean = next((way for way in _steps(wire) if not self._price(wire, way)[1]), None)
        if clean:
            plain.insert(0, clean)
        ways = {tuple(way): self._price(wire, way) for way in plain}
        if all(fines for _, fines in ways.values()):
            ways |= {tuple(way): self._price(wire, way) for way in _ways_along(wire, self._lanes(wire, 1))}
        ways = ways or {tuple(_plain_way(wire)): (math.inf, math.inf)}
        for attempt in _ATTEMPTS:
            _, fines = min(ways.values(), key=sum)
            flaws = (flaw for flaw in _PATIENCE if attempt.least_flaw <= flaw <= fines)
            if all(self._visits > _PATIENCE[flaw] for flaw in flaws):
                break
            found = self._search(wire, attempt)
            if found:
                ways[tuple(found)] = self._price(wire, found)
        return list(min(ways, key=lambda way: sum(ways[way])))

    def _stretch_price(self, wire: Request, start: Cell, end: Cell) -> tuple[float, float]:
        length, fines = self._tracks.cost(wire.signal, start, end)
        if end[0] < start[0] and end[1] < min(_levels(wire)):
            length += _OVERHEAD * (start[0] - end[0])
        return length, fines

    def _price(self, wire: Request, way: Sequence[Cell]) -> tuple[float, float]:
        """Returns what a way costs for its length and bends, and for what it meets."""
        inner = [wire.start.out(1), *way[1:-1], wire.goal.out(1)]
        prices = [self._stretch_price(wire, a, b) for a, b in pairwise(inner) if a != b]
        return BEND * len(way) + sum(length for length, _ in prices), sum(fines for _, fines in prices)

    def _lanes(self, wire: Request, axis: int) -> Iterator[int]:
        """Yields the nearest rows (axis 1) or columns (axis 0) that are free between a wire's ends."""
        first, last = wire.start.out(1), wire.goal.out(2)

        def is_free(line: int) -> bool:
            ends = [(cell[0], line) if axis else (line, cell[1]) for cell in (first, last)]
            return self._tracks.is_free(wire.signal, *ends)

        low, high = sorted((first[axis], last[axis]))
        between = range(low + 1, min(high, low + _FARTHEST_LANE))
        for lines in (range(high, high + _FARTHEST_LANE), range(low, low - _FARTHEST_LANE, -1), between):
            yield from islice(filter(is_free, lines), 2)

    def _search(self, wire: Request, attempt: _SearchLimits) -> list[Cell] | None:
        """Returns the cheapest way that it finds along the lines near the wire's ends and the free lanes."""
        start, goal = wire.start.out(1), wire.goal.out(2)
        neighbours = []  # for each axis, the lines before and after each line
        for axis in (0, 1):
            near = (
                cell[axis] + step
                for cell in (start, goal)
                for step in range(-attempt.reach, attempt.reach + 1)
            )
            lines = sorted({*near, *self._lanes(wire, axis)})
            neighbours.append({1: dict(pairwise(lines)), -1: dict(pairwise(reversed(lines)))})
        arriving = (-wire.goal.side[0], -wire.goal.side[1])
        queue = [(0.0, 0.0, start, wire.start.side, (wire.start.cell, wire.start.side))]
        before: dict[tuple[Cell, Cell], tuple[Cell, Cell]] = {}
        while queue and len(before) < attempt.visits:
            _, spent, cell, heading, previous = heapq.heappop(queue)
            if (cell, heading) in before:
                continue
            before[cell, heading] = previous
            self._visits += 1
            if cell == goal and heading != wire.goal.side:
                return _corners([wire.goal.cell, *_traced(before, (cell, heading))])[::-1]
            for turn in _HEADINGS:
                axis = abs(turn[1])
                line = neighbours[axis][turn[axis]].get(cell[axis])
                if line is None or turn == (-heading[0], -heading[1]):
                    continue
                to = (cell[0], line) if axis else (line, cell[1])
                price = math.inf if (to, turn) in before else sum(self._stretch_price(wire, cell, to))
                if price < BLOCKED:
                    price += spent + (BEND if turn != heading else 0)
                    rest = attempt.boldness * _estimate(to, turn, goal, arriving)
                    heapq.heappush(queue, (price + rest, price, to, turn, (cell, heading)))
        return None


def _traced(before: dict[tuple[Cell, Cell], tuple[Cell, Cell]], visit: tuple[Cell, Cell]) -> Iterator[Cell]:
    """Yields the cells of a search, back from its last visit to the port that it began at."""
    while visit in before:
        yield visit[0]
        visit = before[visit]
    yield visit[0]


def _estimate(cell: Cell, heading: Cell, goal: Cell, arriving: Cell) -> float:
    """Returns the least that is left to pay: the distance, and a bend for each further heading."""
    across, down = goal[0] - cell[0], goal[1] - cell[1]
    needed = {heading, arriving}
    if across:
        needed.add((1 if across > 0 else -1, 0))
    if down:
        needed.add((0, 1 if down > 0 else -1))
    bends = len(needed) if heading == arriving and len(needed) > 1 else len(needed) - 1
    return abs(across) + abs(down) + BEND * bends


def _turn(wire: Request) -> tuple[bool, bool, float, int, int]:
    """The user's routes come first, then the straightest wires, and last the loops from the inside out."""
    across, down = (wire.goal.cell[axis] - wire.start.cell[axis] for axis in (0, 1))
    is_backwards = across * wire.start.side[0] < 0
    length = abs(across) if is_backwards else abs(across) / 10 + abs(down)
    return not wire.corners, is_backwards, length, wire.goal.depth, -wire.start.cell[1]


@lru_cache(maxsize=2)  # as the editor draws again after each change, most of which move nothing
def routes(obstacles: tuple[Area, ...], wires: tuple[Request, ...]) -> list[list[Cell]]:
    """Returns the corners of each wire, from its start to its goal. `obstacles` are in pixels."""
    if not wires or len(wires) > MOST_SEARCHED:
        return [_plain_way(wire) for wire in wires]
    router = _Router(obstacles, wires)
    ways = {wire: router.route(wire) for wire in sorted(wires, key=_turn)}
    return [ways[wire] for wire in wires]
