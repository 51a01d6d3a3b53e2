"""Time series from CSV files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import refusal, write

import cosim

PLAIN = "time,load_kW\n2025-01-01T00:00Z,1.5\n2025-01-01T00:30Z,2.5\n2025-01-01T01:00Z,0.25\n"


def home(text, simulation=None, **keys):
    Path("load.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return {
        "simulation": {"timezone": "UTC", **(simulation or {})},
        "home": {"load": {"file": "load.csv", **keys}},
    }


def load(*arguments, **keys):
    return cosim.run(home(*arguments, **keys)).timeseries["load.power"][:-1]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (PLAIN.replace("\n", "\r\n").encode("utf-8-sig"), {}),
        (PLAIN.replace(",", "\t").encode("utf-16"), {}),
        ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ",") + ";\n\n", {}),
        (PLAIN.replace(",", " , ").replace("T", " ").replace("Z", ""), {"column": "LOAD_KW"}),
        ("\n".join([PLAIN.split()[0], *PLAIN.split()[:0:-1]]), {}),
        (
            "Energy (Wh),Timestamp\n750,2025-01-01 00:30\n1250,2025-01-01 01:00\n125,2025-01-01 01:30",
            {"label": "end"},
        ),
        (
            "t,p\n2025-01-01 01:00,500\n2025-01-01 01:30,1500\n2025-01-01 02:00,-750",
            {"unit": "W", "timezone": "+01:00", "offset": "1 kW"},
        ),
    ],
)
def test_one_series_saved_in_many_ways(text, keys):
    found = load(text, **keys)
    assert found.tolist() == pytest.approx([1.5, 2.5, 0.25]) and found.index[0] == pd.Timestamp(
        "2025-01-01T00:00Z"
    )


@given(
    st.lists(st.floats(0, 9), min_size=2, max_size=30),
    st.sampled_from(["1 min", "7 min", "30 min", "45 min", "4 h"]),
)
def test_resampling_conserves_energy(powers, step):
    times = pd.date_range("2025-01-01", periods=len(powers), freq="30min", name="time")
    given = home(pd.Series(powers, times, name="load_kW").to_csv(), {"step": step})
    assert cosim.run(given).summary["load_kwh"] == pytest.approx(sum(powers) / 2, abs=1e-10)


def test_local_times_pass_through_the_repeated_autumn_hour():
    text = "time,p_kW\n" + "".join(f"2025-10-26 0{hour}:00,{i}\n" for i, hour in enumerate([1, 2, 2, 3]))
    assert load(text, {"timezone": "Europe/Berlin"}).tolist() == [0, 1, 2, 3]


GAP = PLAIN + "2025-01-01T03:00Z,4\n2025-01-01T03:30Z,\n2025-01-01T04:00Z,5\n"


def test_gaps_matter_only_inside_the_run_and_can_be_filled():
    assert load(GAP, {"stop": "90 min"}).tolist() == [1.5, 2.5, 0.25]
    assert load(GAP, gaps="hold").tolist()[2:] == [0.25, 0.25, 0.25, 0.25, 4, 4, 5]
    assert load(GAP, gaps="zero").tolist()[2:] == [0.25, 0, 0, 0, 4, 0, 5]
    assert load(GAP, gaps="zero", label="end").tolist()[2:] == [0.25, 0, 0, 0, 4, 0, 5]
    assert load(GAP, gaps="linear").tolist()[3:] == [1.1875, 2.125, 3.0625, 4, 4.5, 5]
    days = pd.Series(
        np.arange(72.0) % 24, pd.date_range("2025-01-01", periods=72, freq="h", name="time"), name="p_kW"
    )
    assert load(days.drop(days.index[30:66]).to_csv(), gaps="previous_day").sum() == pytest.approx(days.sum())


def test_a_short_gap_is_filled_and_reported():
    result = cosim.run(home(PLAIN.replace("2.5", "n/a")))
    assert result.timeseries["load.power"][:-1].tolist() == [1.5, 1.5, 0.25]
    assert "1 short gap, 30 min in all, from 2025-01-01 00:30" in result.summary["warnings"][0]
    assert "0.875 kWh, 30 min missing" in result.summary["notes"][0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GAP, 'line 4: rows are 30 min apart, but "load_kW" has no number from 2025-01-01 01:30'),
        (PLAIN.replace("2.5", "2.5x").replace("\n", "\n\n"), 'line 5: "2.5x" under "load_kW" is no number'),
        (PLAIN.replace("2.5", "inf"), "is no number"),
        (PLAIN.replace("2.5", "2,5"), "line 3: this row has 3 cells"),
        (PLAIN.replace("2.5", '"2,500"'), "may mark decimals or thousands"),
        (PLAIN.replace("00:30", "00:00"), "line 3: this row's time is repeated"),
        (PLAIN.replace("00:30Z", "00:30"), "do not both have a UTC offset"),
        (PLAIN.replace("00:30", "25:30"), "line 3"),
        (PLAIN.replace("2025-01-01T", "01/02/2025 "), "home.load.dates: the file does not show"),
        (PLAIN.replace("load_kW", "load"), "states no unit"),
        (PLAIN.replace("load_kW", "load_V"), "V is a voltage and kW is a power"),
        ("time,load_kW\n45668,1\n45668.0417,2\n", "spreadsheet's count of days"),
        (
            "Zeit;Last [W]\n01.01.2025 00:00;987\n01.01.2025 01:00;1.234\n",
            'line 3: the point in "1.234" may mark',
        ),
        ("hour,load_kW\n0,1\n1,2\n", "is not known to be time"),
        (
            "time,meter_kWh\n" + "".join(f"{i},{900 + i - 9 * (i == 9)}\n" for i in range(20)),
            "line 11: the meter reading falls",
        ),
        ("time,load_kW\n0,1\n", "at least two rows"),
        ("time,load_kW\n", "no rows"),
        ("", "empty"),
        (b"PK\3\4\0\0", "not a text file"),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    assert words in refusal(home(text))


@pytest.mark.parametrize(
    "head", ["time [min],speed_rpm", "TIME [MIN],speed_rpm", "time [min],speed (rpm)\n[min],(rpm)"]
)
def test_a_series_block_keeps_the_files_unit_and_can_hold_each_value_until_the_next(head):
    write("in.csv", f"{head}\n0,10\n1,20\n4,30\n5,0\n")
    result = cosim.run({"blocks": {"s": {"type": "series", "file": "in.csv", "interpolation": "hold"}}})
    np.testing.assert_array_equal(result.timeseries["s.value"], [10, 20, 20, 20, 30, 0, np.nan])
    assert result.units == {"s.value": "rpm"}
