"""The battery models."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import batteries, block, refusal, scenario
from support.batteries import drive

import cosim
from fmus.energy.battery.cell import built_in

MODELS = [{"cell": "lfp"}, {"cell": "lto"}, {"model": "linear", "self_discharge": "1 %/h", "leakage": "20 W"}]
models = st.sampled_from(MODELS)
shares = st.floats(0, 1)


@given(
    models,
    shares,
    st.sampled_from([1, 60, 900, 3600]),
    st.sampled_from([3, 10, 60]),
    st.booleans(),
    st.integers(0, 999),
)
def test_random_requests_break_no_limit_and_create_no_energy(model, soc, seconds, rating, windowed, seed):
    random = np.random.default_rng(seed)
    requests = np.repeat(random.normal(size=100) * rating * random.choice([0, 0.01, 1, 9], 100), 5)
    low, high = (0.2, 0.9) if windowed else (0, 1)
    sizes = {
        "capacity": "10 kWh",
        "power": f"{rating} kW",
        "initial_soc": soc,
        "min_soc": low,
        "max_soc": high,
    }
    rows = drive(requests, seconds, **sizes, **model)
    power, change = rows["power"].to_numpy()[:-1], np.diff(rows["energy"])
    assert (np.abs(power) <= np.minimum(np.abs(requests), rating) * (1 + 1e-12)).all() and (
        power * requests >= 0
    ).all()
    assert rows["soc"].between(0, max(high, soc) + 1e-15).all()
    assert (power[rows["soc"].to_numpy()[1:] < low - 1e-12] >= 0).all()
    assert (change <= power * seconds / 3600 + 1e-12).all() and rows["loss"].min() >= 0
    np.testing.assert_allclose(change, (power - rows["loss"][:-1]) * seconds / 3600, atol=1e-11)
    if "cell" in model:
        cell = built_in(model["cell"])
        amperes = rows["current"][:-1] / (10_000 / cell.energy)
        assert amperes.between(
            -cell.max_discharge_current * (1 + 1e-12), cell.max_charge_current * (1 + 1e-12)
        ).all()
        assert rows["voltage"][:-1].between(*{"lfp": (1.99, 3.61), "lto": (1.49, 2.71)}[model["cell"]]).all()


@given(models, shares, st.floats(-60, 60))
def test_an_hour_in_1_4_or_60_steps_ends_alike(model, soc, request):
    sizes = {"capacity": "10 kWh", "power": "40 kW", "initial_soc": soc}
    ends = [drive([request], 3600, step, **sizes, **model)["soc"].iloc[-1] for step in (3600, 900, 60)]
    assert np.ptp(ends) < 0.005


def test_a_feasible_request_is_met_exactly():
    assert drive([1.234, -2.5, 1e-6], 600, capacity="10 kWh")["power"].tolist()[:-1] == [1.234, -2.5, 1e-6]


def test_the_linear_model_follows_its_differential_equation():
    keys = {
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.8,
        "self_discharge": "5 %/h",
        "leakage": "0.1 kW",
    }
    rows = drive([2, -1], 3600, model="linear", capacity="10 kWh", **keys)
    energy = [5.0]
    for stored in (2 * 0.9, -1 / 0.8):
        solution = solve_ivp(
            lambda t, e, p=stored: p - 0.05 * e - 0.1, (0, 1), energy[-1:], rtol=1e-11, atol=1e-12
        )
        energy.append(solution.y[0, -1])
    np.testing.assert_allclose(rows["energy"], energy, rtol=1e-9)


@pytest.fixture
def straight_cell():
    return batteries.straight_cell()


@pytest.mark.parametrize("watts", [30, -35, 0.1])
def test_the_pi_model_follows_a_cell_with_a_closed_form(straight_cell, watts):
    def current(ah):
        return (np.sqrt((3 + ah / 10) ** 2 + 0.04 * watts) - (3 + ah / 10)) / 0.02

    ah = solve_ivp(lambda t, ah: current(ah), (0, 0.25), [5], rtol=1e-10).y[0, -1]
    rows = drive([watts / 1000], 900, 1, cells=1, cell=straight_cell, initial_energy="16.25 Wh")
    assert 1000 * rows["energy"].iloc[-1] == pytest.approx(3 * ah + ah**2 / 20, rel=1e-3)
    assert rows["voltage"].iloc[-2] == pytest.approx(watts / current(ah), abs=0.004)


def test_at_a_limit_the_bms_gives_the_largest_feasible_power(straight_cell):
    rows = drive([-1], 2400, 1, cells=1, cell=straight_cell, initial_energy="16.25 Wh")[:-1]
    assert rows["current"].iloc[0] == pytest.approx(-20, rel=1e-3)  # first the current limit binds
    tapering = rows[rows["current"].between(-18, -1)]  # then the cut-off voltage
    assert len(tapering) > 500 and np.abs(tapering["voltage"] - 3).max() < 0.005
    np.testing.assert_allclose(-tapering["power"], tapering["discharge_limit"], rtol=0.01)


def test_voltage_stays_smooth_where_the_cell_gives_the_most_it_can():
    rows = drive([-40], 900, 2, cell="lto", capacity="10 kWh", power="40 kW", initial_soc=0.5)[:-1]
    assert rows["voltage"].diff().abs().quantile(0.98) < 0.01 and rows["power"].is_monotonic_increasing


def test_a_pack_is_so_many_cells():
    one = drive([0.002, -0.003], 600, cells=1)
    many = drive([3.2, -4.8], 600, cells=1600, cells_in_series=16)
    np.testing.assert_allclose(
        many[["soc", "voltage", "current"]], one[["soc", "voltage", "current"]] * [1, 16, 100]
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"capacity": "10 mAh"}, "but the capacity is 0.01 Ah"),
        ({"resistance": "10 ohm"}, "check its unit"),
        ({"charge_curves": "drawn.csv"}, "does not rise with Ah"),
        ({"charge_curves": "blank.csv"}, "blank.csv, line 3"),
        ({"charge_curves": "first.csv"}, "first.csv, line 1"),
    ],
)
def test_curves_that_cannot_be_right_are_refused(straight_cell, change, words):
    pd.DataFrame([("n/a", 0, 3), (1, 1, 3), (1, 9, 4)]).to_csv("first.csv", header=False, index=False)
    pd.DataFrame([(1, 0, 4), (1, 9, 3)]).to_csv("drawn.csv", header=False, index=False)
    pd.DataFrame([(1, 0, 3), (1, None, 3.5), (1, 9, 4)], columns=["C", "Ah", "V"]).to_csv(
        "blank.csv", index=False
    )
    assert words in refusal(
        scenario({"b": block("battery", {"request": 0}, cells=1, cell=straight_cell | change)})
    )


def test_extrapolation_and_power_beyond_the_cells_are_pointed_out(straight_cell):
    battery = block(
        "battery", {"request": 0}, cells=1, power="9 kW", cell=straight_cell | {"max_charge_current": "50 A"}
    )
    warnings = cosim.check(scenario({"b": battery})).warnings
    assert "extrapolated" in warnings[0] and "give at most" in warnings[1]
