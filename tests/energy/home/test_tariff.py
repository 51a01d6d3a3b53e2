"""Prices in local time."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import refusal, series_file, write

import cosim


def steady_home(start, stop, tariff, timezone="Europe/Berlin", step="1 h"):
    load = {"file": series_file("load.csv", 400 * 86400, load_kW=[1, 1])}
    simulation = {"start": start, "stop": stop, "timezone": timezone, "step": step}
    return {"simulation": simulation, "home": {"load": load, "tariff": tariff}}


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25), ("2025-06-01", 24)])
@pytest.mark.parametrize("step", ["1 h", "15 min", "7 min"])
def test_days_of_23_and_25_hours_bill_correctly(day, hours, step):
    tariff = {"buy": 0.3, "periods": [{"hours": "22:00-06:00", "buy": 0.1}]}
    following = (pd.Timestamp(day) + pd.Timedelta(days=1)).isoformat()
    result = cosim.run(steady_home(day, following, tariff, step=step), out="out")
    assert result.summary["bill"] == pytest.approx(16 * 0.3 + (hours - 16) * 0.1)
    times = pd.read_csv("out/timeseries.csv")["time"]
    assert pd.to_datetime(times, utc=True).tolist() == result.timeseries.index.tolist()
    assert times.iloc[-1].startswith(following)


zones = st.sampled_from(["Europe/Berlin", "Australia/Lord_Howe", "America/Santiago", "Asia/Kathmandu"])


@given(zones, st.integers(0, 365), st.integers(0, 143), st.integers(1, 143))
def test_time_of_use_matches_a_count_by_the_calendar(zone, day, first, length):
    begin, end = 10 * first, 10 * (first + length) % 1440
    hours = f"{begin // 60}:{begin % 60:02}-{end // 60}:{end % 60:02}"
    periods = [
        {"months": "nov-mar", "buy": 2},
        {"hours": hours, "weekdays": ["Fri-Sun", "tuesday"], "buy": 5},
    ]
    start = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(days=day)
    expected = 0
    for n in range(20 * 288):
        local = (start + timedelta(minutes=5 * n)).astimezone(ZoneInfo(zone))
        peak = (60 * local.hour + local.minute - begin) % 1440 < 10 * length and local.weekday() in (
            1,
            4,
            5,
            6,
        )
        expected += (5 if peak else 2 if local.month in (11, 12, 1, 2, 3) else 1) / 12
    summary = cosim.run(steady_home(start, "20 d", {"buy": 1, "periods": periods}, zone)).summary
    assert summary["bill"] == pytest.approx(expected)


def test_a_price_series_is_converted_scaled_offset_and_overridden_by_periods():
    write(
        "p.csv", "time,price_EUR_per_MWh\n2025-01-01 00:00,100\n2025-01-01 01:00,-40\n2025-01-01 02:00,60\n"
    )
    buy = {"file": "p.csv", "scale": 2, "offset": 0.05}
    tariff = {"currency": "EUR", "buy": buy, "periods": [{"hours": "2:30-3:00", "buy": "1000 EUR/MWh"}]}
    home = steady_home("2025-01-01", "3 h", tariff)
    assert cosim.run(home).timeseries["tariff.buy"].tolist()[:-1] == pytest.approx(
        [0.25, -0.03, (0.17 + 1) / 2]
    )
    assert "in EUR but the tariff is in USD" in refusal(
        home, set={"home.tariff.currency": "USD", "home.tariff.periods": []}
    )


@pytest.mark.parametrize(
    ("period", "words"),
    [
        ({"hours": "4pm-8pm", "buy": 1}, 'hours: "4pm-8pm" is not a span of hours'),
        ({"hours": "20:00-25:00", "buy": 1}, "hours:"),
        ({"weekdays": [1, 2], "buy": 1}, 'weekdays: "1" is unknown; use mon, tue'),
        ({"months": 13, "buy": 1}, "months:"),
        ({"hour": "1-2", "buy": 1}, 'hour: unknown key; did you mean "hours"'),
        ({"hours": "1-2"}, "buy: a period needs"),
    ],
)
def test_a_wrong_period_is_refused(period, words):
    assert f"home.tariff.periods[1].{words}" in refusal(
        steady_home("2025-01-01", "1 d", {"buy": 1, "periods": [period]})
    )


def test_a_currency_may_be_written_in_any_case():
    def run(currency, **prices):
        simulation = {"start": "2025-05-06", "stop": "1 d", "step": "1 h", "timezone": "UTC"}
        home = {"load": {"yearly": "4000 kWh"}, "tariff": {"currency": currency, **prices}}
        summary = cosim.run({"simulation": simulation, "home": home}).summary
        return summary["bill"], summary["currency"]

    write("prices.csv", "time,Price (Czk/MWh)\n2025-05-06 00:00,3000\n2025-05-06 12:00,3000\n")
    expected = pytest.approx(run("CZK", buy=3)[0]), "CZK"
    assert run("czk", buy="3 czk/kWh") == run("Czk", buy={"file": "prices.csv"}) == expected
    for buy in ("3 czk/kWh", {"file": "prices.csv"}):
        with pytest.raises(cosim.InputError, match="this price is in CZK but the tariff is in EUR"):
            run("eur", buy=buy)
