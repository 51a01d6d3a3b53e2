"""Linear programmes, or parts of them, in the solver HiGHS."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from fmus.declaration import Array


class StandardForm(NamedTuple):
    """A programme as solvers take it: the least `cost @ x` with `at_least <= matrix @ x <= at_most`."""

    cost: Array
    lowest: Array  # of each variable
    highest: Array
    is_whole: Array
    step: Array  # to which each variable belongs
    matrix: Any
    at_least: Array
    at_most: Array

    def without_fixed(self) -> "StandardForm":
        """Returns the programme of those variables whose bounds differ."""
        is_free = self.lowest != self.highest
        fixed = self.matrix @ np.where(is_free, 0, self.lowest)
        cost, lowest, highest, is_whole, step = (each[is_free] for each in self[:5])
        limits = self.at_least - fixed, self.at_most - fixed
        return StandardForm(cost, lowest, highest, is_whole, step, self.matrix[:, is_free], *limits)


class Point(NamedTuple):
    """Values of all a programme's variables, and the sum that they give in each row."""

    values: Array
    sums: Array


class Subprogramme:
    """The `variables` with these numbers, and the `rows` that they are in. The others stay as in `rest`, or
    at zero. After a change, HiGHS goes on from its last solution."""

    def __init__(self, form: StandardForm, variables: Any, rest: Point | None = None) -> None:
        columns = form.matrix[:, variables]
        self.variables = variables
        self.rows, places = np.unique(columns.indices, return_inverse=True)
        shape = len(self.rows), len(variables)
        self.matrix = sparse.csc_array((columns.data, places, columns.indptr), shape=shape)
        of_others = rest.sums[self.rows] - self.matrix @ rest.values[variables] if rest else 0
        self._cost = form.cost[variables]
        self._highs = highspy.Highs()
        self.set_options({"output_flag": False, "threads": 1})  # as its own threads would not survive a fork
        self._highs.passModel(
            len(variables),
            len(self.rows),
            columns.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            self._cost,
            form.lowest[variables],
            form.highest[variables],
            form.at_least[self.rows] - of_others,
            form.at_most[self.rows] - of_others,
            columns.indptr,
            places,
            columns.data,
            np.zeros(len(variables), np.int32),
        )

    def set_options(self, options: Mapping[str, Any]) -> None:
        """Sets options of HiGHS."""
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _places(self, rows: Any) -> Any:
        return np.searchsorted(self.rows, rows).astype(np.int32)

    def added_to(self, rows: Any, values: Array) -> Array:
        """Returns what these values of its variables add to some of the programme's rows."""
        return (self.matrix @ values)[self._places(rows)]

    def limit(self, rows: Any, at_least: Any, at_most: Any) -> None:
        """Sets new limits on what its own variables add to some of the programme's rows."""
        for place, lowest, highest in np.broadcast(self._places(rows), at_least, at_most):
            self._highs.changeRowBounds(place, lowest, highest)

    def credit(self, rows: Any, prices: Array) -> None:
        """Lets its variables earn these prices for what they add to some of the programme's rows."""
        per_row = np.zeros(len(self.rows))
        per_row[self._places(rows)] = prices
        earned = self.matrix.T @ per_row
        changed = np.flatnonzero(earned).astype(np.int32)
        self._cost -= earned
        self._highs.changeColsCost(len(changed), changed, self._cost[changed])

    def start_from(self, parts: Sequence["Subprogramme"]) -> None:
        """Has the next solve start from the last solutions of subprogrammes that it is made of."""
        of_variables = np.full(len(self.variables), highspy.HighsBasisStatus.kLower, object)
        of_rows = np.full(len(self.rows), highspy.HighsBasisStatus.kBasic, object)
        for part in parts:
            statuses = part.statuses()
            if statuses:
                of_variables[np.searchsorted(self.variables, part.variables)] = statuses[0]
                of_rows[self._places(part.rows)] = statuses[1]
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = of_variables.tolist(), of_rows.tolist()
        basis.alien = True  # so that HiGHS mends it
        self._highs.setBasis(basis)

    def statuses(self) -> tuple[Any, Any] | None:
        """Returns which of its variables and rows are at their limits, or None if HiGHS has not found out."""
        basis = self._highs.getBasis()
        return (basis.col_status, basis.row_status) if basis.valid else None

    def require_whole(self, is_whole: Any) -> None:
        """Lets those of its variables for which this is true take only whole values."""
        places = np.flatnonzero(is_whole).astype(np.int32)
        self._highs.changeColsIntegrality(len(places), places, np.ones(len(places), np.uint8))

    def has_solution(self) -> bool:
        """Returns whether the last solve found values that meet all rows, even if they are not the best."""
        return self._highs.getInfo().primal_solution_status == int(highspy.kSolutionStatusFeasible)

    def solve(self) -> float:
        """Returns the least cost, which is NaN if HiGHS finds none."""
        if self._highs.run() == highspy.HighsStatus.kError:  # as when the caller has used it on more threads
            self.set_options({"threads": 0})
            self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return np.nan
        return self._highs.getObjectiveValue()

    def values(self) -> Array:
        """Returns its variables' values in the last solution."""
        return np.array(self._highs.getSolution().col_value)

    def multipliers(self, rows: Any) -> Array:
        """Returns by how much the last solution's cost would rise with the limits of some rows."""
        return np.array(self._highs.getSolution().row_dual)[self._places(rows)]
