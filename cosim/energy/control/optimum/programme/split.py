"""Solves a long run's linear programme in stretches of time, and proves that they add up to its optimum.

The simplex method's work grows with the square of a run's length. But only a few rows, the *links*, reach
across a cut between two stretches: mainly those that carry each store's energy over. So:

1. Each stretch is solved without its links.
2. The steps around each cut are solved again together. That gives a price for each link, and the share that
   each side adds to it.
3. Each stretch is solved with its links at those prices. Whatever the prices are, this Lagrangian relaxation
   costs no more than the optimum.
4. Each is held to its shares. Together those solutions meet all rows, and so cost no less than the optimum.

Where the last two differ, the cut is given up, and its two stretches are solved as one. At worst that leads
back to the one large programme.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cosim.energy.highs import Point, StandardForm, Subprogramme
from cosim.energy.linear_programme import WHOLE_RUN
from fmus.declaration import Array

_REACHES = 4  # that a stretch is long at least
_LEAST_STEPS = 750  # of a stretch
_TOLERANCE = 1e-7  # of all the money that changes hands in a stretch
_ROUNDING = 1e-9  # by which a side may miss its share
# A site's programme is well scaled and has little to presolve, and Devex pricing suits its short chains.
_QUICK = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}
_NEVER = 2**30  # the first step of a span that is empty

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # such as `map`


class Solution(NamedTuple):
    """The values of all variables, and the most by which their cost can lie above the optimum."""

    values: Array
    excess: float


class _Seam(NamedTuple):
    """What the two stretches at a cut agree on, with an entry for each link."""

    links: Any  # the numbers of their rows
    prices: Array
    earlier_shares: Array
    later_shares: Array


class _Outcome(NamedTuple):
    """A stretch's solution, unless it disagrees with some cuts."""

    values: Array
    excess: float
    bad_cuts: tuple[int, ...] = ()


def solve_in_stretches(form: StandardForm, reach: int, mapper: Mapper = map) -> Solution | None:
    """Returns the best solution with whole variables relaxed, or None if HiGHS finds none.

    `reach` is a guess of the steps over which a decision matters. It affects only the work."""
    is_free = form.lowest != form.highest
    if not is_free.any():
        return None
    found = _Split(form.without_fixed(), reach, mapper).solve()
    if found is None:
        return None
    values = form.lowest.copy()
    values[is_free] = found.values
    return Solution(values, found.excess)


class _Split:
    """A programme with its cuts. A cut is named by the step after it, and a stretch by its two ends."""

    def __init__(self, form: StandardForm, reach: int, mapper: Mapper) -> None:
        self._form = form
        self._reach = reach
        self._map = mapper
        self._spans, self._row_spans = _spans(form)
        self._steps = int(self._spans.max()) + 1
        self._links = {cut: _crossing(self._row_spans, cut, cut) for cut in self._cuts()}
        self._seams: dict[int, _Seam] = {}
        self._parts: dict[tuple[int, int], Subprogramme] = {}  # that have been solved, by their stretches

    def _cuts(self) -> list[int]:
        """No cut goes through a long row, or through a variable such as a month's peak."""
        long_rows = self._row_spans[:, self._row_spans[1] - self._row_spans[0] > self._reach]
        first, last = np.hstack([long_rows, self._spans[:, self._spans[1] > self._spans[0]]])
        begun, ended = (np.bincount(each + 1, minlength=self._steps + 1).cumsum() for each in (first, last))
        length = max(_REACHES * self._reach, _LEAST_STEPS)
        cuts = [0]
        for step in np.flatnonzero(begun == ended).tolist():
            if cuts[-1] + length <= step <= self._steps - length:
                cuts.append(step)
        return cuts[1:]

    def solve(self) -> Solution | None:
        """Returns the solution, after giving up as many cuts as it takes."""
        if self._links:
            self._find_seams()
        outcomes: dict[tuple[int, int], _Outcome | None] = {}
        while True:
            stretches = list(pairwise([0, *self._seams, self._steps]))
            new = [stretch for stretch in stretches if stretch not in outcomes]
            if not new:
                break
            for stretch, outcome in zip(new, list(self._map(self._outcome, new)), strict=True):
                outcomes[stretch] = outcome
                for cut in outcome.bad_cuts if outcome else stretch:
                    self._seams.pop(cut, None)
        values, excess = np.empty(len(self._form.cost)), 0.0
        for stretch in stretches:
            outcome = outcomes[stretch]
            if outcome is None:
                return None
            values[self._variables_of(stretch)] = outcome.values
            excess += outcome.excess
        return Solution(values, excess)

    def _variables_of(self, stretch: tuple[int, int]) -> Any:
        return np.flatnonzero((self._spans[0] >= stretch[0]) & (self._spans[0] < stretch[1]))

    def _unlinked(self, stretch: tuple[int, int]) -> Subprogramme:
        part = Subprogramme(self._form, self._variables_of(stretch))
        part.set_options(_QUICK)
        for cut in stretch:
            if cut in self._links:
                part.limit(self._links[cut], -np.inf, np.inf)
        return part

    def _joined(self, stretch: tuple[int, int]) -> Subprogramme:
        """Returns a stretch's programme, which takes the place of those within it and starts from them."""
        part = self._unlinked(stretch)
        within = [each for each in sorted(self._parts.copy()) if stretch[0] <= each[0] < stretch[1]]
        if within:
            part.start_from([self._parts.pop(each) for each in within])
        self._parts[stretch] = part
        return part

    def _find_seams(self) -> None:
        """Takes the first two steps of the method."""

        def solve_alone(stretch: tuple[int, int]) -> None:
            part = self._parts[stretch] = self._unlinked(stretch)
            if np.isfinite(part.solve()):
                rough[part.variables] = part.values()

        rough = np.zeros(len(self._form.cost))
        list(self._map(solve_alone, pairwise([0, *self._links, self._steps])))
        seams = self._map(partial(self._seam, Point(rough, self._form.matrix @ rough)), self._links)
        self._seams = {cut: seam for cut, seam in zip(self._links, seams, strict=True) if seam}

    def _seam(self, rough: Point, cut: int) -> _Seam | None:
        near = _crossing(self._spans, cut - self._reach, cut + self._reach)
        part = Subprogramme(self._form, near, rough)
        part.set_options(_QUICK)
        if np.isnan(part.solve()):
            return None
        links = self._links[cut]
        values, is_earlier = part.values(), self._spans[0, near] < cut
        earlier, later = (part.added_to(links, values * side) for side in (is_earlier, ~is_earlier))
        return _Seam(links, part.multipliers(links), earlier, later)

    def _outcome(self, stretch: tuple[int, int]) -> _Outcome | None:
        """Takes the last two steps of the method. Returns None if the stretch has no solution."""
        part = self._parts.get(stretch) or self._joined(stretch)
        seams = {cut: self._seams[cut] for cut in stretch if cut in self._seams}
        for seam in seams.values():
            part.credit(seam.links, seam.prices)
        relaxed = cost = part.solve()
        if np.isnan(relaxed):
            return None
        values = part.values()
        tolerance = _TOLERANCE * (np.abs(self._form.cost[part.variables]) @ np.abs(values))
        bad_cuts = []
        for cut, seam in seams.items():
            shares = seam.later_shares if cut == stretch[0] else seam.earlier_shares
            part.limit(seam.links, shares, shares)
            if np.abs(part.added_to(seam.links, values) - shares).max(initial=0) <= _ROUNDING:
                continue
            cost = part.solve()
            if cost <= relaxed + tolerance:
                values = part.values()
            else:
                bad_cuts.append(cut)
                part.limit(seam.links, -np.inf, np.inf)
        return _Outcome(values, max(cost - relaxed, 0), tuple(bad_cuts))


def _crossing(spans: Any, start: int, stop: int) -> Any:
    """Returns the numbers of the spans that begin before the step `stop`, and end in `start` or later."""
    return np.flatnonzero((spans[0] < stop) & (spans[1] >= start))


def _spans(form: StandardForm) -> tuple[Any, Any]:
    """Returns the first and the last step of each variable, and those of each row.

    A variable that belongs to no single step spans the rows that it is in."""
    by_column = form.matrix
    by_row = by_column.tocsr()
    step = form.step.astype(np.int32)
    is_timeless = step == WHOLE_RUN
    spans = np.array([np.where(is_timeless, _NEVER, step), step])
    if is_timeless.any():
        for _ in range(2):  # as some share rows only with others of their kind
            spans[:, is_timeless] = _covering(by_column[:, is_timeless], _covering(by_row, spans))
        spans[:, spans[1] == WHOLE_RUN] = 0
    return spans, _covering(by_row, spans)


def _covering(matrix: Any, spans: Any) -> Any:
    """Returns for each row of a CSR matrix, or column of a CSC one, the span that covers its entries'."""
    has_entries = np.diff(matrix.indptr) > 0
    starts = matrix.indptr[:-1][has_entries]
    covering = np.repeat([[_NEVER], [WHOLE_RUN]], len(has_entries), axis=1)
    covering[0, has_entries] = np.minimum.reduceat(spans[0][matrix.indices], starts)
    covering[1, has_entries] = np.maximum.reduceat(spans[1][matrix.indices], starts)
    return covering
