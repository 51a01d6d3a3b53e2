"""Builds linear programmes over the steps of a run from named families of variables and constraints.

    programme = LinearProgramme(steps=24)
    bought = programme.add_variables("bought", cost=prices, highest=5)
    unserved = programme.add_variables("unserved", cost=100)
    programme.add_constraints("power balance", {bought: 1, unserved: 1}, equal_to=load)
    bought.of(programme.solve())

Of equally good solutions, the order in which families are added can decide which one HiGHS finds.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cosim.energy.highs import StandardForm, Subprogramme
from fmus.declaration import Array

WHOLE_RUN = -1  # stands for the step of a variable that belongs to no single one


class VariableFamily(NamedTuple):
    """Some variables of one kind, and where they are among all."""

    name: str
    first: int
    size: int

    def of(self, solution: Array) -> Array:
        """Returns their values in a solution."""
        return solution[self.first : self.first + self.size]


# A sum in each row. A family's factor is a number or has one for each row, and then multiplies the variable
# with that row's number. Or it is a sparse matrix with a column for each of the family's variables.
Terms = Mapping[VariableFamily, Any]


class _ConstraintFamily(NamedTuple):
    name: str
    entries: list[tuple[Array, Any, Any]]  # of the programme's matrix: values, their rows and their columns
    limits: Array  # a row of lower ones and a row of upper ones


class LinearProgramme:
    """A cost to minimise. By default a family has one variable, or one constraint, for each step."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self._variables: dict[VariableFamily, Array] = {}  # with rows for the first five of `StandardForm`
        self._constraints: list[_ConstraintFamily] = []
        self._width = 0
        self._height = 0

    def __str__(self) -> str:
        """Lists the families with their sizes."""
        variables = ", ".join(f"{family.name} ({family.size})" for family in self._variables)
        constraints = ", ".join(f"{family.name} ({family.limits.shape[1]})" for family in self._constraints)
        return f"variables: {variables}\nconstraints: {constraints}"

    def add_variables(
        self,
        name: str,
        *,
        cost: ArrayLike = 0,
        lowest: ArrayLike = 0,
        highest: ArrayLike = np.inf,
        is_whole: ArrayLike = False,
        steps: Any = None,
    ) -> VariableFamily:
        """Adds a variable for each step, or for each entry of `steps`, which names the step that it is of."""
        if steps is None:
            steps = np.arange(self.steps)
        family = VariableFamily(name, self._width, len(steps))
        self._variables[family] = np.array(np.broadcast_arrays(cost, lowest, highest, is_whole, steps), float)
        self._width += family.size
        return family

    def add_run_variables(
        self, name: str, count: int, *, cost: ArrayLike = 0, lowest: ArrayLike = 0
    ) -> VariableFamily:
        """Adds variables that belong to no single step, such as a peak for each month."""
        return self.add_variables(name, cost=cost, lowest=lowest, steps=np.full(count, WHOLE_RUN))

    def add_constraints(
        self,
        name: str,
        terms: Terms,
        *,
        at_least: ArrayLike = -np.inf,
        at_most: ArrayLike = np.inf,
        equal_to: ArrayLike | None = None,
        where: ArrayLike = True,
        rows: int | None = None,
    ) -> None:
        """Bounds the sum of the terms in each step, or in each of so many `rows`, `where` that is true."""
        rows = self.steps if rows is None else rows
        chosen = np.flatnonzero(np.broadcast_to(where, rows))
        if not len(chosen):
            return
        if equal_to is not None:
            at_least = at_most = equal_to
        entries = []
        for family, factor in terms.items():
            matrix = factor if sparse.issparse(factor) else sparse.diags_array(factor + np.zeros(rows))
            part = sparse.coo_array(sparse.csr_array(matrix)[chosen])
            entries.append((part.data, part.row + self._height, part.col + family.first))
        limits = np.array([np.broadcast_to(limit, rows)[chosen] for limit in (at_least, at_most)])
        self._constraints.append(_ConstraintFamily(name, entries, limits))
        self._height += len(chosen)

    def standard_form(self) -> StandardForm:
        """Returns all families as one matrix, in the order in which they were added."""
        cost, lowest, highest, is_whole, step = np.hstack(list(self._variables.values()))
        entries = [entry for family in self._constraints for entry in family.entries]
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)), shape=(self._height, self._width))
        at_least, at_most = np.hstack([family.limits for family in self._constraints])
        return StandardForm(cost, lowest, highest, is_whole, step, matrix, at_least, at_most)

    def solve(self) -> Array | None:
        """Returns the best values of all variables, or None if HiGHS finds none.

        This is the linear relaxation, in which whole variables may take any value within their bounds."""
        form = self.standard_form()
        whole = Subprogramme(form, np.arange(self._width))
        return None if np.isnan(whole.solve()) else whole.values()

    def total(self, terms: Terms, solution: Array) -> Array:
        """Returns the sum of the terms in each step of a solution."""
        total = np.zeros(self.steps)
        for family, factor in terms.items():
            values = family.of(solution)
            total += factor @ values if sparse.issparse(factor) else factor * values
        return total


def less_previous(share: Array, own: float = 1) -> Any:
    """Returns the factor for `own` times a variable, less this `share` of the one before it.

    That is a store's gain in a step. The first row has no variable before it, so its share is not used."""
    return sparse.diags_array([np.full(len(share), float(own)), -share[1:]], offsets=[0, -1])


def sums_by(group: Any, factors: Array, groups: int) -> Any:
    """Returns the factor that has a row for each group, with the weighted sum of the variables in it."""
    return sparse.csr_array((factors, (group, np.arange(len(group)))), shape=(groups, len(group)))


def negated(terms: Terms) -> dict[VariableFamily, Any]:
    """Returns the terms with the opposite sign."""
    return {family: -factor for family, factor in terms.items()}
