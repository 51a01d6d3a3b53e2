"""The same weather in several formats gives the same PV power."""

import json

import numpy as np
import pandas as pd
import pvlib
import pytest
from support import refusal, write

import cosim
from fmus.packaging.identity import package_folder

PLACE = {"latitude": 36.1, "longitude": -79.95, "altitude": "273 m"}


def home(weather, year=2025, days=365):
    pv = {"weather": weather, "rating": "4 kW", "tilt": 30, "azimuth": 180}
    simulation = {"start": f"{year}-01-01", "stop": f"{days} d", "step": "15 min", "timezone": "Etc/GMT+5"}
    return {"simulation": simulation, "home": {"load": {"yearly": "1000 kWh"}, "pv": pv}}


def power(*arguments):
    return cosim.run(home(*arguments)).timeseries["pv.power"][:-1]


def test_the_three_pvgis_formats_agree(data):
    found = [
        power(str(data / f"weather/tmy_45.000_8.000_2005_2023.{suffix}")) for suffix in ("csv", "json", "epw")
    ]
    assert [each.sum() for each in found] == pytest.approx([found[0].sum()] * 3, rel=0.005)
    for each in found:
        assert each.idxmax().floor("h") == found[0].idxmax().floor("h")
        # At 8 degrees east, the sun is highest at 11:28 UTC on average.
        hours = each.index.tz_convert("UTC")
        assert np.average(hours.hour + hours.minute / 60 + 1 / 8, weights=each) == pytest.approx(
            11.47, abs=0.25
        )


def test_a_plain_table_gives_what_its_tmy3_file_does():
    rows = pvlib.iotools.read_tmy3(package_folder("pvlib") / "data/723170TYA.CSV", coerce_year=2025)[
        0
    ].rename_axis("time")
    rows[["ghi", "dni", "dhi", "temp_air", "wind_speed"]].to_csv("all.csv")
    rows[["ghi", "temp_air", "wind_speed"]].to_csv("global.csv")
    expected, keys = power("pvlib:723170TYA.CSV"), PLACE | {"label": "end"}
    np.testing.assert_allclose(power(keys | {"file": "all.csv"}), expected, atol=1e-6)
    assert power(keys | {"file": "global.csv"}).sum() == pytest.approx(expected.sum(), rel=0.03)
    leap = power(keys | {"file": "all.csv", "typical": True}, 2028, 366)
    assert leap["2028-02-29"].sum() == pytest.approx(expected["2025-02-28"].sum(), rel=0.02)
    assert leap.sum() == pytest.approx(expected.sum(), rel=0.01)
    assert "latitude" in refusal(home({"file": "all.csv", "label": "end"}))


def test_a_pvgis_hourly_series_states_its_place_and_plane():
    rows = [
        f"20250101:{hour:02}10,{300 * (hour == 17)},{50 * (hour == 17)},{5 * (hour == 17)},3.0,1.0"
        for hour in range(24)
    ]
    rows += [row.replace("0101:", "0102:") for row in rows]
    preamble = [
        "Latitude (decimal degrees):\t36.1",
        "Longitude (decimal degrees):\t-80",
        "Radiation database:\tPVGIS-ERA5",
        "Slope: 30 deg.",
        "Azimuth: 0 deg.",
    ]
    write(
        "series.csv",
        "\n".join([*preamble, "time,Gb(i),Gd(i),Gr(i),T2m,WS10m", *rows, "", "T2m: air, in degC"]),
    )
    light = cosim.run(home("series.csv", days=1)).timeseries.filter(like="weather.irradiance").squeeze()
    assert light.sum() / 4 == pytest.approx(355) and light["2025-01-01 12:00"] == pytest.approx(355)
    assert "plane with tilt 30" in refusal(home("series.csv", days=1), set={"home.pv.tilt": 45})


@pytest.fixture(scope="module")
def greensboro():
    """With the times at the ends of the hours."""
    return pvlib.iotools.read_tmy3(package_folder("pvlib") / "data/723170TYA.CSV", coerce_year=2025)[0]


def test_an_nsrdb_typical_year_gives_what_its_tmy3_file_does(greensboro):
    middles = greensboro.index - pd.Timedelta("30min")
    rows = pd.DataFrame({"Year": 1998 + middles.month * 5 % 7})
    for name in ("Month", "Day", "Hour", "Minute"):
        rows[name] = getattr(middles, name.lower())
    names = {"DHI": "dhi", "DNI": "dni", "GHI": "ghi", "Temperature": "temp_air", "Wind Speed": "wind_speed"}
    rows = rows.assign(**{name: greensboro[own].to_numpy() for name, own in names.items()})
    facts = "Source,Latitude,Longitude,Time Zone,Elevation\nNSRDB,36.1,-79.95,-5,273\n"
    write("tmy.csv", facts + rows.to_csv(index=False))
    np.testing.assert_allclose(power("tmy.csv", 2025, 40), power("pvlib:723170TYA.CSV", 2025, 40), atol=1e-6)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_open_meteo_has_the_mean_of_the_hour_before_at_a_fixed_offset(greensboro, form):
    rows = greensboro[:48].tz_convert("+02:00")
    facts = {"latitude": 36.1, "longitude": -79.95, "elevation": 273, "utc_offset_seconds": 7200}
    facts["timezone"] = "Europe/Berlin"
    hourly = {"time": list(rows.index.strftime("%FT%R")), "snow_depth": [None] * 48}
    units = {"shortwave_radiation": "W/m²", "direct_normal_irradiance": "W/m²", "diffuse_radiation": "W/m²"}
    units |= {"temperature_2m": "°C", "wind_speed_10m": "km/h"}
    for name, own in zip(units, ("ghi", "dni", "dhi", "temp_air", "wind_speed"), strict=True):
        hourly[name] = (rows[own] * (3.6 if own == "wind_speed" else 1)).tolist()
    table = pd.DataFrame(hourly).rename(columns={name: f"{name} ({unit})" for name, unit in units.items()})
    texts = {
        "json": json.dumps(facts | {"hourly_units": units, "hourly": hourly}),
        "csv": pd.DataFrame([facts]).to_csv(index=False) + "\n" + table.to_csv(index=False),
    }
    file = str(write(f"weather.{form}", texts[form]))
    np.testing.assert_allclose(power(file, 2025, 2), power("pvlib:723170TYA.CSV", 2025, 2), atol=1e-6)
