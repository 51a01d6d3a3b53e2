"""An inverter that sleeps at night leaves no numbers, and that is no gap."""

import numpy as np
import pandas as pd
import pytest
from support import refusal, write

import cosim


def sunny(zone="Europe/Madrid", minutes=15):
    """kW over six days of different lengths, and NaN in the dark."""
    times = pd.date_range("2024-10-24", "2024-10-30", freq=f"{minutes}min", tz=zone, inclusive="left")
    hours = ((times - times[0]) / pd.Timedelta("1h") + minutes / 120) % 24
    half_day = 5 + 0.3 * (times.day % 3)
    power = 3 * np.cos(np.pi / 2 * np.clip((hours - 13) / half_day, -1, 1))
    return pd.Series(power, times).round(3).where(power > 0.01)


def home(power, kind="pv", zone="UTC", **keys):
    write("pv.csv", power.rename("power_kW").rename_axis("time").to_csv(na_rep="null"))
    tables = {"load": {"yearly": "1000 kWh"}} | {kind: {"file": "pv.csv", **keys}}
    return {"simulation": {"timezone": zone}, "home": tables}


@pytest.mark.parametrize("zone", ["Europe/Madrid", "Pacific/Auckland"])
@pytest.mark.parametrize("minutes", [5, 60])
@pytest.mark.parametrize("leaves_rows_out", [False, True])
@pytest.mark.parametrize("keys", [{}, {"gaps": "hold"}])
def test_nights_are_zero(zone, minutes, leaves_rows_out, keys):
    power = sunny(zone, minutes)
    given = power.dropna() if leaves_rows_out else power
    result = cosim.run(home(given, zone=zone, label="start", **keys))
    assert result.summary["pv_kwh"] == pytest.approx(power.sum() * minutes / 60)
    assert result.timeseries.index[0] == given.index[0] and not result.summary["warnings"]


@pytest.mark.parametrize(
    ("first", "last"), [("26 11:00", "26 14:00"), ("26 15:00", "26 23:00"), ("26 00:00", "26 23:45")]
)
def test_what_is_missing_by_day_stays_a_gap(first, last):
    power = sunny()
    power[f"2024-10-{first}" : f"2024-10-{last}"] = np.nan
    assert "has no number from" in refusal(home(power))


def test_a_load_that_is_missing_at_night_has_gaps():
    assert "has no number from" in refusal(home(sunny(), "load"))
