"""Forecasts, and that causal control cannot see the future."""

import numpy as np
import pytest
from support import ROOT, refusal
from support.homes import NIGHTS, home, sample_days, spot

import cosim

CAUSAL = ["profile", "persistence", "rbf", "ridge", "tree", "forest"]
RULES = ["self_consumption", "tou_arbitrage", "off_on", "static_x", "day_ahead_x", "static_y", "backup"]


def ahead(given, name="load", **overrides):
    """A row of slots for each step."""
    rows = cosim.run(given, set={"home.forecast.record": [f"{name}_ahead"]} | overrides).timeseries
    return rows.filter(like=f"forecast.{name}_ahead").to_numpy()[:-1]


def actions(data, controller, forecast, tariff):
    given = home(**data, step="30 min", controller=controller, forecast=forecast, tariff=tariff)
    rows = cosim.run(given, set={"simulation.start": "2025-01-10"}).timeseries
    return rows[["controller.request", "controller.pv_limit"]].to_numpy()[:-1]


def first_difference(controller, forecast, tariff=NIGHTS, changed=("load", "pv")):
    """The first step whose action changes when the data does from step 111 on, in mid-hour."""
    data, other = (sample_days(13, seed, per_hour=2) for seed in (0, 1))
    later = data | {
        name: np.append(data[name][: 9 * 48 + 111], other[name][9 * 48 + 111 :] + 0.1) for name in changed
    }
    differs = (
        actions(data, controller, forecast, tariff) != actions(later, controller, forecast, tariff)
    ).any(axis=1)
    return differs.argmax() if differs.any() else len(differs)


@pytest.mark.slow
@pytest.mark.parametrize("kind", CAUSAL)
def test_changing_later_data_changes_no_earlier_action_of_the_mpc(kind):
    assert 111 <= first_difference({"type": "mpc"}, {"type": kind}) < 130
    everything = {"tariff": spot(), "changed": ("load", "pv", "price")}
    assert 111 <= first_difference({"type": "mpc"}, {"type": kind, "prices": "predicted"}, **everything) < 130


@pytest.mark.parametrize("kind", RULES)
@pytest.mark.slow
def test_changing_later_data_changes_no_earlier_action_of_a_rule(kind):
    controller = {"type": kind} | ({"level": "tuned"} if kind.startswith("static") else {})
    assert first_difference(controller, {}, NIGHTS | {"threshold": "1 kW", "threshold_price": 1}) >= 111


@pytest.mark.slow
def test_that_check_catches_foresight():
    assert first_difference({"type": "mpc"}, {"type": "perfect"}) < 111


def test_a_perfect_forecast_is_the_mean_over_each_slot_and_has_no_error():
    load = sample_days(3)["load"]
    given = home(load, forecast={"type": "perfect", "horizon": "7 h", "slots": 3})
    np.testing.assert_allclose(ahead(given)[5], [load[5], load[6:8].mean(), load[8:12].mean()])
    assert max(cosim.run(given).summary["forecast_rmse_kw"]["load"].values()) < 1e-12


def test_a_perfect_forecast_of_pv_from_weather_is_what_the_plant_then_gives():
    overrides = {"simulation.stop": "3 d", "simulation.step": "1 h", "home.forecast.type": "perfect"}
    actual = cosim.run(ROOT / "scenarios/home.toml", set=overrides).timeseries["pv_inverter.power"].to_numpy()
    np.testing.assert_allclose(
        ahead(ROOT / "scenarios/home.toml", "pv", **overrides)[30], actual[30:54], atol=1e-12
    )


@pytest.mark.parametrize(("keys", "expected"), [({"load_error": "0.3 kW"}, 0.3), ({"error": "10 %"}, 0.2)])
def test_a_noisy_forecast_has_the_error_that_was_set(keys, expected):
    given = home(np.full(24 * 100, 2.0), forecast={"type": "noisy", **keys})
    errors = ahead(given) - 2
    assert abs(errors.mean()) < 0.01 and abs(np.corrcoef(errors[:-1, 1], errors[1:, 0])[0, 1]) < 0.1
    reported = list(cosim.run(given).summary["forecast_rmse_kw"]["load"].values())
    assert reported == pytest.approx([expected] * 3, rel=0.03)


@pytest.mark.parametrize("start", ["2025-01-01T00:00", "2025-01-04T07:00"])
@pytest.mark.parametrize(
    ("keys", "days"), [({"type": "persistence"}, 1), ({"days": 3, "load_memory": "0 h"}, 3)]
)
def test_a_profile_is_the_mean_of_the_last_days_before_or_within_the_run(keys, days, start):
    load = sample_days(6)["load"]
    now = 24 * 4 + 9
    found = ahead(home(load, forecast=keys), **{"simulation.start": start})[now - len(load)]
    expected = load[now - 24 * days : now].reshape(days, 24).mean(axis=0)
    np.testing.assert_allclose(found[1:], expected[1:])


def test_the_latest_error_corrects_the_profile_and_fades():
    found = ahead(home(np.append(np.ones(48), 3), forecast={}))[-1]
    np.testing.assert_allclose(found, 1 + 2 * np.exp(-np.arange(24) / 2))


@pytest.mark.parametrize(
    "forecast",
    [
        {"type": "rbf"},
        {"type": "tree"},
        {"type": "sklearn", "regressor": "KNeighborsRegressor", "options": {"n_neighbors": 30}},
    ],
)
def test_learned_forecasts_beat_persistence_on_a_noisy_daily_pattern(forecast):
    load = 2 + np.sin(np.arange(24 * 60) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.3, 24 * 60)
    summary = cosim.run(home(load, forecast=forecast), set={"simulation.start": "2025-02-10"}).summary
    # The noise alone is 0.3, and persistence would have 0.42.
    assert all(0.27 < error < 0.38 for error in summary["forecast_rmse_kw"]["load"].values())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"regressor": "Ridg"}, "did you mean"),
        ({"options": {"alpa": 1}}, "options:"),
        ({"options": {"alpha": "x"}}, "options:"),
    ],
)
def test_a_wrong_regressor_is_refused(keys, words):
    assert words in refusal(home(np.ones(24 * 12), forecast={"type": "sklearn", **keys}))
