"""Which lines of the grid are taken by shapes and wires, and so what a stretch of wire costs."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise

from cosim.drawing.marks import GRID, Area

Cell = tuple[int, int]  # a point of the grid, counted in its steps
Lines = tuple[dict[int, int], dict[int, int]]  # for each row and for each column, its cells as bits
# What a route pays, where a step along a free line costs 1.
BEND, CROSSING, OVERLAP, BLOCKED = 6, 8, 60, 10_000
_SHARED = 0.5  # a step along a wire of the same signal
CLEARANCE = 4  # pixels around a shape or a text


def _lines() -> Lines:
    return defaultdict(int), defaultdict(int)


class Tracks:
    """No cell may lie left of or above `origin`. Wires of one `signal` may share a line."""

    def __init__(self, obstacles: Iterable[Area], origin: Cell) -> None:
        self._origin, self._blocked = origin, _lines()
        self._along, self._across = (
            _lines(),
            _lines(),
        )  # the cells that wires follow, and those that they cross
        self._own: dict[Hashable, tuple[Lines, Lines]] = defaultdict(lambda: (_lines(), _lines()))
        for area in obstacles:
            left, top = (math.ceil((edge - CLEARANCE) / GRID) for edge in (area.left, area.top))
            right, bottom = (math.floor((edge + CLEARANCE) / GRID) for edge in (area.right, area.bottom))
            across, down = self._bits(0, left, right), self._bits(1, top, bottom)
            for y in range(top, bottom + 1):
                self._blocked[0][y] |= across
            for x in range(left, right + 1):
                self._blocked[1][x] |= down

    def _bits(self, axis: int, low: int, high: int) -> int:
        return ((1 << (high - low + 1)) - 1) << (low - self._origin[axis])

    def _stretch(self, start: Cell, end: Cell) -> tuple[int, int, int]:
        """Returns the axis along which a stretch runs, its line, and its cells."""
        axis = int(start[0] == end[0] and start[1] != end[1])
        low, high = (start[axis], end[axis]) if start[axis] < end[axis] else (end[axis], start[axis])
        return axis, start[1 - axis], self._bits(axis, low, high)

    def take(self, signal: Hashable, cells: Sequence[Cell]) -> None:
        """Notes that a wire of a signal runs through these corners."""
        along, across = self._own[signal]
        for start, end in pairwise(cells):
            axis, line, bits = self._stretch(start, end)
            new, mine = bits & ~along[axis][line], 1 << (line - self._origin[1 - axis])
            along[axis][line] |= bits
            self._along[axis][line] |= bits
            while new:
                place = new.bit_length() - 1
                new ^= 1 << place
                across[1 - axis][place + self._origin[axis]] |= mine
                self._across[1 - axis][place + self._origin[axis]] |= mine

    def keep_for_arrow(self, cell: Cell, axis: int) -> None:
        """Lets no wire cross or branch off at the head of an arrow that lies along an axis."""
        self._blocked[1 - axis][cell[axis]] |= self._bits(1 - axis, cell[1 - axis], cell[1 - axis])

    def is_free(self, signal: Hashable, start: Cell, end: Cell) -> bool:
        """Says whether a stretch meets no shape, and follows no wire of another signal."""
        axis, line, bits = self._stretch(start, end)
        others = self._along[axis][line] & ~self._own[signal][0][axis][line]
        return not bits & (self._blocked[axis][line] | others)

    def cost(self, signal: Hashable, start: Cell, end: Cell) -> tuple[float, float]:
        """Returns what a stretch costs for its length, and for the shapes and other wires that it meets."""
        axis, line, bits = self._stretch(start, end)
        along, across = self._own[signal]
        own, length = along[axis][line] & bits, abs(end[axis] - start[axis])
        beyond = bits ^ (1 << (start[axis] - self._origin[axis]))
        fines = BLOCKED * (self._blocked[axis][line] & bits).bit_count()
        fines += OVERLAP * (self._along[axis][line] & bits & ~own).bit_count()
        fines += CROSSING * (self._across[axis][line] & beyond & ~(across[axis][line] | own)).bit_count()
        return length - (1 - _SHARED) * (own & beyond).bit_count(), fines
