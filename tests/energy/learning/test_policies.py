"""Policy files, and the FMU that runs one."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import refusal, write
from support.homes import home, sample_days
from support.policies import NEURAL, action_of, random_policy, seen_and_done

import cosim
from fmus.energy.neural.action import MostPowers, actions_for, band_for
from fmus.energy.neural.network import Shape

BAND = Shape("outlook", "band", (5, 3))
SHAPES = [
    Shape("outlook", "correction", (5, 3)),
    Shape("present", "power", quadratic=True),
    Shape("calendar", "power", (2, 2), "tanh", skips=True),
]


@pytest.mark.parametrize("shape", [*SHAPES, BAND], ids=lambda shape: f"{shape.observes}-{shape.acts}")
def test_the_fmu_acts_as_the_files_numbers_say(shape):
    random_policy(shape)
    seen, done = seen_and_done(home(**sample_days(3), controller=NEURAL))
    assert np.ptp(done) > 0.05
    np.testing.assert_allclose(done, action_of("policy.json", seen), atol=1e-9)


@pytest.mark.parametrize("shape", [SHAPES[0], BAND], ids=lambda shape: shape.acts)
def test_a_home_three_times_the_size_on_dearer_power_gets_the_same_actions(shape):
    random_policy(shape)
    days, actions = sample_days(3), []
    for size in (1, 3):
        scenario = home(size * days["load"], size * days["pv"], controller=NEURAL)
        scenario["home"]["battery"] |= {"capacity": f"{10 * size} kWh", "power": f"{5 * size} kW"}
        periods = [{"hours": "17-20", "buy": 0.5 * size}]
        scenario["home"]["tariff"] = {"buy": 0.2 * size, "sell": 0.05 * size, "periods": periods}
        actions.append(seen_and_done(scenario)[1])
    np.testing.assert_allclose(*actions, atol=1e-9)


def test_a_policy_does_not_see_the_future():
    random_policy(SHAPES[0])
    days = sample_days(4)
    before = seen_and_done(home(**days, controller=NEURAL))[0]
    days["load"][60:] += 2
    after = seen_and_done(home(**days, controller=NEURAL))[0]
    assert np.array_equal(before[:60], after[:60]) and not np.array_equal(before[60], after[60])


def test_no_correction_is_self_consumption():
    policy = random_policy(SHAPES[0])
    write("policy.json", policy.with_weights(0 * policy.weights).to_json())
    bills = [
        cosim.run(home(**sample_days(3), **keys)).summary["bill"] for keys in ({}, {"controller": NEURAL})
    ]
    assert bills[0] == pytest.approx(bills[1], abs=1e-9)


def test_a_band_is_given_before_its_step_is_measured():
    random_policy(BAND)
    days = sample_days(4)
    before = seen_and_done(home(**days, controller=NEURAL))[0]
    days["load"][60:] += 2
    after = seen_and_done(home(**days, controller=NEURAL))[0]
    assert np.array_equal(before[:61], after[:61]) and not np.array_equal(before[61], after[61])


def constant_policy(shape, action):
    policy = random_policy(shape)
    weights = np.append(np.zeros(len(policy.weights) - 1), action)
    write("policy.json", policy.with_weights(weights).to_json())


def grid_powers(load, pv, **tables):
    """Of half-hourly steps under hourly decisions, with a battery that neither fills nor empties."""
    battery = {"model": "linear", "capacity": "100 kWh", "power": "5 kW", "charge_power": "4 kW"}
    scenario = home(load, pv, step="30 min", battery=battery, controller=NEURAL | {"step": "1 h"}, **tables)
    return cosim.run(scenario).timeseries["grid.power"].to_numpy()[:-1]


@pytest.mark.parametrize(
    ("action", "lowest", "highest"),
    [(0, -5, 4), (0.25, -1.25, 4), (0.5, 0, 4), (0.8, 2, 4), (-0.25, -5, 1), (-0.5, -5, 0), (-0.8, -5, -2.5)],
)
def test_the_battery_follows_the_meter_within_the_actions_band(action, lowest, highest):
    constant_policy(BAND, action)
    load, pv = np.array([3.0, 1, 0.5, 2]), np.array([0.0, 4, 0, 2.5])
    expected = load - pv + np.clip(pv - load, lowest, highest)
    np.testing.assert_allclose(grid_powers(load, pv), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("action", "tables", "expected"),
    [
        (0.5, {"tariff": {"buy": 0.3, "threshold": "2 kW", "threshold_price": 1}}, [2, 0]),
        (-0.5, {"grid": {"export_limit": "1 kW"}}, [0, -1]),
        (-0.5, {"tariff": {"buy": 0.3, "sell": -0.1}}, [0, 0]),
        (1, {"tariff": {"buy": -0.1, "sell": -0.2}}, [7, 5]),
    ],
    ids=["threshold", "export limit", "exports cost", "imports earn"],
)
def test_peaks_and_curtailing_follow_from_the_tariff_and_the_grid(action, tables, expected):
    constant_policy(BAND, action)
    np.testing.assert_allclose(
        grid_powers(np.array([3.0, 1]), np.array([0.0, 4]), **tables), expected, atol=1e-6
    )


def test_a_file_of_the_first_format_holds_the_power_of_its_steps_start():
    constant_policy(SHAPES[0], 0)
    write("policy.json", json.dumps(json.loads(Path("policy.json").read_text()) | {"format": 1}))
    np.testing.assert_allclose(grid_powers(np.array([3.0, 1]), np.zeros(2)), [0, -2], atol=1e-6)


@given(st.floats(-5, 4), st.floats(-8, 8), st.booleans())
def test_every_band_with_one_closed_side_has_an_action(power, surplus, is_lower):
    most = MostPowers(charging=4, discharging=5)
    lowest, highest = (power, np.inf) if is_lower else (-np.inf, power)
    sides = (np.array([each]) for each in (lowest, highest, 9 - surplus, 9))
    action = actions_for(*sides, most).item()
    assert abs(action) <= 1 + 1e-12
    found = np.clip(float(band_for(action, most).power(surplus)), -5, 4)
    assert found == pytest.approx(np.clip(np.clip(surplus, lowest, highest), -5, 4), abs=0.0501)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"simulation.step": "30 min"}, ["steps of 1 h, not 30 min", "home.controller.step"]),
        ({"home.controller.horizon": "12 h"}, ["24 slots over 1 d, not 12 slots over 12 h"]),
        ({"home.controller.policy": "polcy.json"}, ["polcy.json", "policy.json"]),
        ({"home.controller.policy": "exampel"}, ["example"]),
        ({"home.controller": {"type": "neural"}}, ["home.controller.policy", "cosim train"]),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(changes, words):
    random_policy(SHAPES[0])
    message = refusal(
        home(**sample_days(2), controller={"type": "none"}), set={"home.controller": NEURAL} | changes
    )
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda fields: fields.update(format=3), "upgrade"),
        (lambda fields: fields["inputs"].pop(), "its inputs are not"),
        (lambda fields: fields["layers"].pop(), "do not fit together"),
        (lambda fields: fields["layers"][0]["biases"].__setitem__(0, float("nan")), "a number is missing"),
        (lambda fields: fields.update(activation="os.system"), "does not know"),
        (lambda fields: fields.clear(), "not a policy file"),
    ],
)
def test_a_spoilt_file_is_refused(spoil, words):
    fields = json.loads(random_policy(SHAPES[0]).to_json())
    spoil(fields)
    Path("policy.json").write_text(json.dumps(fields))
    assert words in refusal(home(**sample_days(2), controller=NEURAL))


def test_a_policy_trained_with_foresight_warns_without_it():
    write("policy.json", replace(random_policy(SHAPES[0]), training={"foresight": True}).to_json())
    assert "true future" in cosim.check(home(**sample_days(2), controller=NEURAL)).warnings[0]


def test_compare_takes_a_policy_by_its_file():
    random_policy(SHAPES[0])
    scenario = home(**sample_days(3))
    rows = cosim.compare(scenario, ["policy.json"])
    assert rows["bill"]["policy.json"] == cosim.run(scenario, set={"home.controller": NEURAL}).summary["bill"]
