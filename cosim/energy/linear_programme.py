"""A mixed-integer linear programme over the steps of a run, for HiGHS."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from fmus.declaration import Array

_WINDOW_OPTIONS = {"mip_rel_gap": 1e-4, "node_limit": 50}  # a limit on time would make results vary


class Columns(NamedTuple):
    """Where some variables are among all."""

    first: int
    size: int

    def of(self, solution: Array) -> Array:
        return solution[self.first : self.first + self.size]


Terms = Mapping[Columns, Any]  # each with a number, a number for each step, or a matrix with a row for each


class LinearProgramme:
    def __init__(self, steps: int) -> None:
        self.steps, self._size, self._height = steps, 0, 0
        self._columns: list[Array] = []  # cost, bounds, whether whole, and step
        self._limits: list[Array] = []
        self._entries: list[tuple[Array, Any, Any]] = []

    def add(self, cost: Any, lowest: Any, highest: Any, *, whole: Any = False, steps: Any = None) -> Columns:
        """A variable for each step, or for each of `steps`. One at step -1 belongs to the whole run."""
        steps = np.arange(self.steps) if steps is None else steps
        self._columns.append(np.array(np.broadcast_arrays(cost, lowest, highest, whole, steps), float))
        self._size += len(steps)
        return Columns(self._size - len(steps), len(steps))

    def require(self, lowest: Any, terms: Terms, highest: Any, where: Any = True) -> None:
        """Bounds the sum of the terms in each step, or in those `where` is true."""
        chosen = np.flatnonzero(np.broadcast_to(where, self.steps))
        for columns, factor in terms.items() if len(chosen) else ():
            matrix = factor if sparse.issparse(factor) else sparse.diags_array(factor + np.zeros(self.steps))
            part = sparse.coo_array(sparse.csr_array(matrix)[chosen])
            self._entries.append((part.data, part.row + self._height, part.col + columns.first))
        self._limits.append(
            np.array([np.broadcast_to(limit, self.steps)[chosen] for limit in (lowest, highest)])
        )
        self._height += len(chosen)

    def _matrix(self) -> Any:
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csc_array((values, (rows, columns)), shape=(self._height, self._size))

    def solve(self, *, relaxed: bool) -> Array | None:
        cost, lowest, highest, whole, _ = np.hstack(self._columns)
        found = optimize.milp(
            cost,
            constraints=optimize.LinearConstraint(self._matrix(), *np.hstack(self._limits)),
            bounds=optimize.Bounds(lowest, highest),
            integrality=whole * (not relaxed),
            options={"mip_rel_gap": 1e-6},
        )
        return found.x if found.success else None

    def make_whole(self, relaxed: Array, length: int, overlap: int) -> Array:
        """Relax and fix: settles the integers of `length` steps at a time. The next `overlap` steps may give
        way, and all else stays as it is, so the work grows only with the run's length."""
        (cost, lowest, highest, whole, step), matrix = np.hstack(self._columns), self._matrix()
        limits, solution = np.hstack(self._limits), relaxed.copy()
        for first in range(0, self.steps, length):
            is_due = (whole > 0) & (step >= first) & (step < first + length)
            if np.abs(solution - solution.round())[is_due].max(initial=0) < 1e-7:
                continue
            free = np.flatnonzero((step < 0) | ((step >= first) & (step < first + length + overlap)))
            rows = np.unique((part := matrix[:, free]).indices)
            fixed = (matrix @ solution - part @ solution[free])[rows]
            found = optimize.milp(
                cost[free],
                constraints=optimize.LinearConstraint(part[rows], *(limits[:, rows] - fixed)),
                bounds=optimize.Bounds(lowest[free], highest[free]),
                integrality=is_due[free],
                options=dict(_WINDOW_OPTIONS),
            )
            if found.x is not None:  # or else the devices round what they are asked for
                solution[free] = found.x
        return solution
