"""The builder of linear programmes, on problems that can be solved by hand."""

import numpy as np
import pytest

from cosim.energy.linear_programme import LinearProgramme, less_previous, sums_by


def store_with_a_load(prices):
    """A load of 1 in each step, and a store that holds 1.5 and starts empty."""
    programme = LinearProgramme(len(prices))
    bought = programme.add_variables("bought", cost=prices)
    energy = programme.add_variables("energy", highest=1.5)
    programme.add_constraints(
        "balance", {bought: 1, energy: -less_previous(np.ones(len(prices)))}, equal_to=1
    )
    return programme, bought


def test_a_store_is_filled_while_energy_is_cheap():
    programme, bought = store_with_a_load([1, 3, 2])
    solution = programme.solve()
    assert bought.of(solution) == pytest.approx([2.5, 0, 0.5])
    assert programme.total({bought: 2}, solution) == pytest.approx([5, 0, 1])


def test_constraints_may_hold_in_some_steps_or_for_groups_of_them():
    programme, bought = store_with_a_load([1, 2.5, 2])
    programme.add_constraints("limit", {bought: 1}, at_most=2, where=[True, False, False])
    programme.add_constraints("nowhere", {bought: 1}, at_most=0, where=False)
    programme.add_constraints("quota", {bought: sums_by([0, 1, 1], np.ones(3), 2)}, at_least=[0, 1.5], rows=2)
    assert bought.of(programme.solve()) == pytest.approx([1.5, 0.5, 1])
    assert (
        str(programme) == "variables: bought (3), energy (3)\nconstraints: balance (3), limit (1), quota (2)"
    )


def test_a_programme_without_a_solution_gives_none():
    programme, bought = store_with_a_load([1, 3, 2])
    programme.add_constraints("limit", {bought: 1}, at_most=0.5)
    assert programme.solve() is None
