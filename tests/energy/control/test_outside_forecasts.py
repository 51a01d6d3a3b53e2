"""Forecasts from outside: each value is used from when it is known, and not before."""

import numpy as np
import pandas as pd
import pytest
from support import refusal, write
from support.devices import changed, solar
from support.exported import HOME, JUNE
from support.homes import NIGHTS, home, sample_days, spot

import cosim

TIMES = pd.date_range("2025-01-01", periods=96, freq="h", name="time")
ISSUES = """
    issued,time,pv (W)
    2025-01-01 06:00,2025-01-01 12:00,1000
    2025-01-01 06:00,2025-01-01 13:00,2000
    2025-01-01 06:00,2025-01-01 14:00,3000
    2025-01-01 08:30,2025-01-01 13:00,2500
    2025-01-01 08:30,2025-01-01 14:00,
    """


def ahead(forecast, name="pv", given=None, **changes):
    """A row of slots for each step, in a home without sun."""
    given = changed(given or home(np.ones(96)), forecast=forecast | {"record": [f"{name}_ahead"]})
    return cosim.run(given, set=changes).timeseries.filter(like=f"forecast.{name}_ahead").to_numpy()[:-1]


def saved(name, **columns):
    pd.DataFrame(columns, index=TIMES).to_csv(name)
    return name


def test_a_value_is_used_from_so_long_before_its_interval():
    found = ahead({"pv": {"file": saved("f.csv", pv_kW=1.0 + np.arange(96)), "known": "5 h", "scale": 2}})
    np.testing.assert_allclose(found[30], [*(2 * np.arange(31, 37)), *[0] * 18], atol=1e-9)


def test_a_table_of_issues_gives_the_latest_that_is_out():
    found = ahead({"pv": {"file": str(write("f.csv", ISSUES)), "issued": "issued"}})
    seen = [found[hour][12 - hour : 16 - hour] for hour in (5, 6, 8, 9)]
    np.testing.assert_allclose(seen, [[0] * 4, [1, 2, 3, 0], [1, 2, 3, 0], [1, 2.5, 3, 0]], atol=1e-9)


def test_day_ahead_prices_are_known_from_their_time_of_day():
    prices = 0.001 * np.arange(96.0) ** 1.2
    found = ahead({"prices": "13:00"}, "sell", home(np.ones(96), price=prices, tariff=spot()))
    np.testing.assert_allclose(found[36][:12], prices[36:48])
    assert (found[36][12:] < prices[48]).all()  # as predicted
    np.testing.assert_allclose(found[37], prices[37:61])


@pytest.mark.parametrize("coupling", ["ac", "dc"])
def test_a_forecast_of_the_true_weather_is_the_arrays_own_power(coupling):
    forecast = {"pv": {"weather": "pvlib:723170TYA.CSV", "known": "48 h"}, "record": ["pv_ahead"]}
    changes = {"simulation.step": "1 h", "home.forecast": forecast, "home.inverter.coupling": coupling}
    rows = cosim.run(HOME, set=JUNE | changes).timeseries
    np.testing.assert_allclose(
        rows.filter(like="pv_ahead").iloc[3], rows["pv_inverter.power"][3:27], atol=1e-9
    )
    assert rows["pv_inverter.power"].max() > 1


@pytest.mark.parametrize(
    ("kind", "share"), [("ridge", 0.2), pytest.param("rbf", 0.95, marks=pytest.mark.slow)]
)
def test_a_learned_forecast_gains_from_the_weather_that_drives_the_load(kind, share):
    cold = np.repeat(np.random.default_rng(0).uniform(0, 10, 120), 24)
    given = home(1 + 0.3 * cold, price=cold)
    weather = [{"file": "home.csv", "column": "price_EUR_per_kWh", "known": "48 h"}]
    errors = [
        cosim.run(
            changed(given, forecast={"type": kind, **keys}), set={"simulation.start": "2025-04-01"}
        ).summary
        for keys in ({}, {"weather": weather})
    ]
    without, found = (max(each["forecast_rmse_kw"]["load"].values()) for each in errors)
    assert found < share * without


@pytest.mark.slow
@pytest.mark.parametrize("form", ["known", "issued", "prices"])
def test_what_is_not_yet_issued_changes_no_earlier_action(form):
    """The last day's forecast comes out at 13 h on the day before, in step 11 x 24 + 13."""
    data, times = sample_days(13), pd.date_range("2025-01-01", periods=13 * 24, freq="h", name="time")

    def actions(factor):
        last = np.where(np.arange(13 * 24) < 12 * 24, 1, factor)
        table = pd.DataFrame({"pv_kW": data["pv"] * last}, index=times)
        forecast = {"pv": {"file": "f.csv", "known": "13:00"}}
        if form == "issued":
            table.insert(0, "issued", times.normalize() - pd.Timedelta("11 h"))
            forecast = {"pv": {"file": "f.csv", "issued": "issued"}}
        table.to_csv("f.csv")
        price = data["price"] * (last if form == "prices" else 1)
        tariff = spot() if form == "prices" else NIGHTS
        given = home(data["load"], data["pv"], price, tariff=tariff, controller={"type": "mpc"})
        given = changed(given, forecast={"prices": "13:00"} if form == "prices" else forecast)
        return cosim.run(given).timeseries["controller.request"].to_numpy()[:-1]

    assert 11 * 24 + 13 <= (actions(1) != actions(4)).argmax() < 12 * 24 + 8


def test_a_forecast_that_misses_the_run_is_pointed_out():
    given = solar(9, forecast={"pv": {"file": saved("f.csv", pv_kW=np.ones(96)), "known": "24 h"}})
    assert "this forecast is there for only 44% of the run" in cosim.check(given).warnings[0]


@pytest.mark.parametrize(
    ("forecast", "text", "message"),
    [
        ({"pv": {"file": "f.csv"}}, ISSUES, "home.forecast.pv.known: give either this or issued"),
        ({"pv": {"file": "home.csv", "column": "pv_kW", "known": "-1 h"}}, "", "it must be a time ahead"),
        ({"pv": {"file": "f.csv", "issued": "made"}}, ISSUES, 'has no one column "made"'),
        ({"pv": {"file": "f.csv", "issued": "issued"}}, ISSUES.replace("2500", "much"), 'line 5: "much"'),
        (
            {"pv": {"file": "f.csv", "issued": "issued"}},
            ISSUES.replace("12:00", "13:00"),
            "in this issue twice",
        ),
        ({"pv": {"file": "f.csv", "issued": "issued"}}, ISSUES.replace(" (W)", ""), "states no unit"),
        ({"pv": {"weather": "pvlib:723170TYA.CSV", "known": "1 d"}}, "", "is not modelled from weather"),
        ({"prices": "noon"}, "", 'or a time of day such as "13:00"'),
        ({"type": "perfect", "pv": {"file": "f.csv", "known": "1 h"}}, ISSUES, "home.forecast.pv"),
    ],
)
def test_mistakes_are_named(forecast, text, message):
    write("f.csv", text)
    assert message in refusal(solar(forecast=forecast))
