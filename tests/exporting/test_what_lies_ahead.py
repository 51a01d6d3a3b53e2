"""An exported controller under other prices, forecasts and limits than those of its scenario."""

import re
import zipfile

import fmpy
import numpy as np
import pandas as pd
import pytest
from support.exported import HOME, JUNE, MPC, Driven, assert_close, exported, in_fmpy, per_step

import cosim

slow = pytest.mark.slow
DAY = 86400
NIGHTLY = {"home.tariff.periods": [{"hours": "01:00-05:00", "buy": 0.05}], "home.tariff.buy": 0.3}
SMALL_ARRAY = {"home.pv.faces": [{"rating": "1 kW", "tilt": 30, "azimuth": 180}]}
FROM_WEATHER = {"home.forecast.pv": {"weather": "pvlib:723170TYA.CSV", "known": "24 h"}}
HOURLY = {"home.controller": {"type": "day_ahead_x", "step": "1 h", "slot_ends": ["1 h", "2 h", "4 h"]}}


def under(path):
    return {"home.controller": {"type": "fmu", "path": path}}


def bill(changes):
    return cosim.run(HOME, set=changes).summary["bill"]


@slow
@pytest.mark.parametrize(
    "timing", [{}, {"simulation.step": "5 min", "home.controller.step": "30 min"}], ids=["same", "longer"]
)
def test_under_another_tariff_it_gives_the_bill_of_the_same_mpc_unexported(timing):
    changes = MPC | SMALL_ARRAY | timing
    path = exported(HOME, blocks="controller", set=changes)
    plant = {key: value for key, value in changes.items() if not key.startswith("home.controller")}
    assert bill(plant | NIGHTLY | under(path)) == pytest.approx(bill(changes | NIGHTLY), rel=1e-9)


@slow
def test_it_follows_the_forecast_and_the_limits_of_the_home_that_it_is_put_in():
    def home(hours, azimuth):
        array = {"home.pv.faces": [{"rating": "6 kW", "tilt": 30, "azimuth": azimuth}]}
        return array | FROM_WEATHER | {"home.grid.periods": [{"hours": hours, "export_limit": "0.5 kW"}]}

    path = exported(HOME, blocks="controller", set=MPC | home("08:00-11:00", 100))
    other = home("12:00-16:00", 240)
    assert bill(JUNE | other | under(path)) == pytest.approx(bill(MPC | other), rel=1e-9)


@slow
def test_a_host_sets_the_prices_ahead_on_the_slots_that_the_documentation_gives():
    path = exported(HOME, blocks="controller", set=MPC | SMALL_ARRAY)
    page = zipfile.ZipFile(path).read("documentation/index.html").decode()
    listed = re.search(r"the slots end after (.*?)\. A slot", page)[1].split(", ")
    ends = [pd.Timedelta(end.replace(" d", " days")) // pd.Timedelta("15 min") for end in listed]
    record = {"simulation.record": ["controller.*", "*.power", "battery.soc", "battery.health", "tariff.buy"]}
    rows = cosim.run(HOME, set=MPC | SMALL_ARRAY | NIGHTLY | record).timeseries
    steps = per_step(rows)
    prices = np.tile(steps["tariff.buy"][:96], 4)
    inputs = {"load": steps["load.power"], "pv": steps["pv_inverter.power"], "buy": steps["tariff.buy"]}
    inputs |= {name: rows[f"battery.{name}"].to_numpy()[:-1] for name in ("soc", "health")}
    inputs["sell"] = [0.04] * 192
    for slot, (start, end) in enumerate(zip([0, *ends], ends, strict=False), 1):
        inputs[f"buy_ahead[{slot}]"] = [prices[now + start : now + end].mean() for now in range(192)]
    expected = steps[["controller.lowest", "controller.highest"]].set_axis(["lowest", "highest"], axis=1)
    assert_close(in_fmpy(path, 900, 192, inputs), expected, 1e-6)


@slow
def test_it_learns_how_the_cold_limits_the_battery_as_the_same_mpc_unexported():
    path = exported(HOME, blocks="controller", set=MPC | {"home.battery.temperature": "20 degC"})
    cold = NIGHTLY | {"home.battery.temperature": "2 degC"}
    assert bill(JUNE | cold | under(path)) == pytest.approx(bill(MPC | cold), rel=1e-9)


def prices_ahead(path, prices, **inputs):
    """What an hourly controller is shown in each hour by a host that gives these prices."""
    host = Driven(path).begin()
    shown = []
    for price in prices:
        assert host.step(3600, buy=price, load=1, **inputs) == 0, host.log
        shown.append([host[f"shown[{slot}]"] for slot in (1, 2, 3)])
    return np.array(shown)


def slot_means(prices):
    """Over slots of one, one and two hours, for each hour of prices that repeat daily."""
    ahead = [np.roll(prices, -hours) for hours in range(4)]
    return np.column_stack([ahead[0], ahead[1], (ahead[2] + ahead[3]) / 2])


def daily(usual, special, start, end, days):
    return np.tile([special if start <= hour < end else usual for hour in range(24)], days)


@pytest.fixture
def showing():
    """A controller of two days, whose output is what it reads of the prices ahead."""
    outputs = ["request", "shown=buy_hosted.ahead"]
    return exported(HOME, blocks="controller", set=JUNE | HOURLY, outputs=outputs)


def test_stored_prices_serve_a_host_that_agrees_with_them_even_after_they_end(showing):
    prices = daily(0.14, 0.32, 16, 21, days=5)
    assert fmpy.read_model_description(showing).defaultExperiment.stopTime == str(2.0 * DAY)
    np.testing.assert_allclose(prices_ahead(showing, prices), slot_means(prices))


def test_another_tariff_is_learned_in_a_day_and_the_stored_one_is_never_shown_beside_it(showing):
    prices = daily(0.3, 0.05, 1, 5, days=4)
    shown = prices_ahead(showing, prices)
    np.testing.assert_allclose(shown[24:], slot_means(prices)[24:])
    np.testing.assert_allclose(shown[6:20], 0.3)


def test_a_tariff_that_differs_only_in_the_evening_is_not_taken_for_the_stored_one_by_day(showing):
    prices = daily(0.14, 0.5, 16, 21, days=3)
    np.testing.assert_allclose(prices_ahead(showing, prices)[24:], slot_means(prices)[24:])


def test_a_tariff_with_cheap_weekends_is_learned_in_eight_days(showing):
    prices = np.tile(np.append(daily(0.14, 0.32, 16, 21, days=5), [0.14] * 48), 3)
    np.testing.assert_allclose(prices_ahead(showing, prices)[8 * 24 :], slot_means(prices)[8 * 24 :])


def test_a_host_may_give_only_some_slots(showing):
    shown = prices_ahead(showing, [0.14], **{"buy_ahead[2]": -0.02})
    np.testing.assert_allclose(shown, [[0.14, -0.02, 0.14]])


@pytest.mark.parametrize("forecast", [FROM_WEATHER, {"home.forecast.type": "perfect"}])
def test_a_stored_forecast_of_pv_gives_way_to_the_hosts_usual_pv(forecast):
    changes = JUNE | HOURLY | forecast
    path = exported(HOME, blocks="controller", set=changes, outputs=["request", "shown=pv_hosted.ahead"])
    pv = daily(0, 2, 9, 15, days=5)
    rows = in_fmpy(path, 3600, len(pv), {"pv": pv})
    np.testing.assert_allclose(rows.filter(like="shown")[48:], slot_means(pv)[48:], atol=1e-9)


@pytest.mark.slow
def test_a_whole_home_whose_prices_the_host_gives_has_inputs_for_those_ahead():
    path = exported(HOME, set=JUNE | HOURLY, inputs="buy=tariff.buy", outputs="grid.bill")
    inputs = [v.name for v in fmpy.read_model_description(path).modelVariables if v.causality == "input"]
    assert inputs == ["buy", "buy_ahead[1]", "buy_ahead[2]", "buy_ahead[3]"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"slot_ends": ["30 min", "1 h"]}, "of which the first is 15 min"),
        ({"slot_ends": ["15 min", "20 min"]}, "rising multiples"),
        ({"slot_ends": ["15 min", "2 h", "1 h"]}, "rising multiples"),
        ({"slot_ends": ["15 min"]}, "from 2 to 500 times"),
        ({"slot_ends": ["15 min", "1 kW"]}, "slot_ends"),
        ({"slot_ends": ["15 min", "1 h"], "slots": 2}, "takes the place of slots"),
    ],
)
def test_slots_that_cannot_be_are_refused(keys, words):
    with pytest.raises(cosim.InputError, match=words):
        cosim.run(HOME, set=JUNE | {"home.controller": {"type": "day_ahead_x", **keys}})
