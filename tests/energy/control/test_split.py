"""The programme in stretches against the one large programme, and its bound against controllers."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from scipy import optimize
from support.random_sites import random_site

import cosim
from cosim.energy.control.optimum.programme import site, split
from cosim.energy.linear_programme import LinearProgramme, less_previous, sums_by

RULES = ("none", "self_consumption", "static_x", "tou_arbitrage")


@pytest.fixture(autouse=True)
def short_stretches(monkeypatch):
    """So that runs of a few weeks have several cuts."""
    monkeypatch.setattr(split, "_LEAST_STEPS", 1)


def at_once(form):
    """The least cost of the one large programme, by SciPy."""
    found = optimize.milp(
        form.cost,
        constraints=optimize.LinearConstraint(form.matrix, form.at_least, form.at_most),
        bounds=optimize.Bounds(form.lowest, form.highest),
    )
    assert found.success
    return found.fun


def assert_is_optimal(form, solution):
    sums = form.matrix @ solution.values
    assert (form.at_least - 1e-6 <= sums).all() and (sums <= form.at_most + 1e-6).all()
    assert (form.lowest - 1e-6 <= solution.values).all() and (solution.values <= form.highest + 1e-6).all()
    assert form.cost @ solution.values == pytest.approx(at_once(form), rel=1e-6, abs=1e-5)
    assert 0 <= solution.excess < 1e-4


def random_store(seed):
    """A leaking store for hours or for a season, perhaps with a charge on peaks or a quota on all imports."""
    random = np.random.default_rng(seed)
    steps = 600
    programme = LinearProgramme(steps)
    prices = 2 + np.sin(np.arange(steps) / 4) + random.normal(0, 0.8, steps).round(seed % 2)
    bought = programme.add_variables("bought", cost=prices, highest=4)
    energy = programme.add_variables("energy", highest=random.choice([2, 10, 300]))
    gain = less_previous(np.full(steps, random.choice([1, 0.99])))
    programme.add_constraints("balance", {bought: 1, energy: -gain}, equal_to=random.uniform(0, 2, steps))
    if seed % 3 == 1:
        peak = programme.add_run_variables("peak", 6, cost=random.uniform(1, 30))
        own = sums_by(np.arange(steps) // 100, np.ones(steps), 6).T
        is_charged = np.arange(steps) % 100 < (100 if seed < 6 else 9)
        programme.add_constraints("demand", {bought: 1, peak: -own}, at_most=0, where=is_charged)
    if seed % 6 == 2:
        total = sums_by(np.zeros(steps, int), (prices < 1).astype(float), 1)
        programme.add_constraints("quota", {bought: total}, at_most=100, rows=1)
    return programme.standard_form()


@pytest.mark.parametrize("reach", [1, 12])
@pytest.mark.parametrize("seed", range(12))
def test_stretches_give_the_optimum_however_bad_the_guess_of_the_reach_is(seed, reach):
    form = random_store(seed)
    assert_is_optimal(form, split.solve_in_stretches(form, reach))


def test_a_small_store_is_never_solved_at_once(monkeypatch):
    programme = LinearProgramme(2400)
    bought = programme.add_variables("bought", cost=2 + np.sin(np.arange(2400) / 4))
    energy = programme.add_variables("energy", highest=3)
    programme.add_constraints("balance", {bought: 1, energy: -less_previous(np.ones(2400))}, equal_to=1)
    sizes = []
    solve = split.Subprogramme.solve
    monkeypatch.setattr(split.Subprogramme, "solve", lambda part: sizes.append(len(part.rows)) or solve(part))
    form = programme.standard_form()
    assert_is_optimal(form, split.solve_in_stretches(form, 30))
    assert max(sizes) < 300


def test_stretches_that_cannot_be_joined_give_no_solution():
    programme = LinearProgramme(100)
    bought = programme.add_variables("bought", cost=1, highest=0.9)
    energy = programme.add_variables("energy", highest=50)
    load = np.append(-5, np.ones(99))  # the store's first 5 last for half of the run
    programme.add_constraints("balance", {bought: 1, energy: -less_previous(np.ones(100))}, equal_to=load)
    assert split.solve_in_stretches(programme.standard_form(), 2) is None


def test_a_program_that_has_used_highs_on_several_threads_still_gets_solutions():
    def after_its_own_use():
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 2)
        own.minimize(own.addVariable(lb=1))
        return split.solve_in_stretches(random_store(0), 12)

    with ThreadPoolExecutor() as thread:  # as HiGHS keeps its threads for each of Python's
        assert_is_optimal(random_store(0), thread.submit(after_its_own_use).result())


def assert_bound_holds(seed, monkeypatch, tariff):
    """Four weeks of a random site, with each programme solved both ways."""
    forms = []

    def compared(form, _, mapper):
        solution = split.solve_in_stretches(form, 24, mapper)
        assert_is_optimal(form, solution)
        forms.append(form)
        return solution

    monkeypatch.setattr(site, "solve_in_stretches", compared)
    given = random_site(seed).scenario
    given["home"]["tariff"] |= tariff
    optimum = cosim.run(given, set={"home.controller.type": "optimum"}).summary
    rules = [cosim.run(given, set={"home.controller.type": rule}).summary["bill"] for rule in RULES]
    assert forms and optimum["lower_bound"] <= min(optimum["bill"], *rules) + 1e-6


def test_no_controller_beats_the_bound_of_a_random_site(monkeypatch):
    assert_bound_holds(1, monkeypatch, {})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 18))
def test_no_controller_beats_the_bound_of_any_random_site(seed, monkeypatch):
    tiers = {"tiers": [{"above": "100 kWh", "buy": 0.5}], "tax": "7 %"}
    has_spot_prices = "periods" not in random_site(seed).scenario["home"]["tariff"]
    others = [{}, {"threshold": "1.5 kW", "threshold_price": 0.2}, {"net_metering": "month"}, tiers]
    assert_bound_holds(seed, monkeypatch, {} if has_spot_prices else others[(seed + seed // 8) % 4])
