"""The same weather in several formats gives the same PV power."""

import json
from pathlib import Path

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


def open_meteo(columns, times):
    facts = (
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n36.1,-79.95,273,-18000,America/Panama\n\n"
    )
    table = pd.DataFrame({"time": times} | {name: np.asarray(values) for name, values in columns.items()})
    return str(write("weather.csv", facts + table.to_csv(index=False)))


@pytest.mark.parametrize("unix", [False, True])
@pytest.mark.parametrize("unused", ["shortwave_radiation_instant", "direct_radiation_instant"])
def test_open_meteos_means_stay_means_beside_instants_and_in_any_units(greensboro, unix, unused):
    rows = greensboro[:48]
    columns = {f"{unused} (W/m²)": 2 * rows["ghi"], "shortwave_radiation (W/m²)": rows["ghi"]}
    columns |= {"direct_normal_irradiance (W/m²)": rows["dni"], "diffuse_radiation (W/m²)": rows["dhi"]}
    columns["temperature_2m (°F)"] = 1.8 * rows["temp_air"] + 32
    columns["wind_speed_10m (mp/h)"] = rows["wind_speed"] / 0.44704
    file = open_meteo(columns, rows.index.as_unit("s").asi8 if unix else rows.index.strftime("%FT%R"))
    np.testing.assert_allclose(power(file, 2025, 2), power("pvlib:723170TYA.CSV", 2025, 2), atol=1e-6)


def level(file, start, stop, step="15 min", **keys):
    simulation = {"start": start, "stop": stop, "step": step, "timezone": "Etc/GMT+5"}
    block = {"type": "weather", "file": str(file), "tilt": 0, **keys}
    rows = cosim.run({"simulation": simulation, "blocks": {"w": block}}).timeseries[:-1]
    return rows.filter(like="w.irradiance").squeeze(), rows["w.air_temperature"], rows["w.wind_speed"]


@pytest.mark.parametrize(
    ("column", "first"), [("shortwave_radiation", "11:00"), ("shortwave_radiation_instant", "11:30")]
)
def test_the_column_that_is_used_says_what_its_times_mean(greensboro, column, first):
    rows = greensboro[:48]
    light = 300 * (rows.index.hour == 12)
    columns = {
        "shortwave_radiation": light,
        "shortwave_radiation_instant": light,
        "temperature_2m": light / 30,
    }
    file = open_meteo(columns, rows.index.strftime("%FT%R"))
    found = level(file, "2025-01-01T06:00", "12 h", columns={"ghi": column})
    assert [f"{each.round().idxmax():%R}" for each in found[:2]] == [first, first]


@pytest.mark.parametrize(("source", "minute"), [("TMY3", None), ("TMY3", 30), ("NSRDB", None)])
@pytest.mark.parametrize("names", ["GHI DNI DHI Tdry Wspd", "gh beam df ambient ws"])
def test_sams_format_gives_what_its_tmy3_file_does(greensboro, source, minute, names):
    starts = greensboro.index - pd.Timedelta("1h")
    year = 2025 if source == "NSRDB" else 1990
    rows = pd.DataFrame({"Year": year, "Month": starts.month, "Day": starts.day, "Hour": starts.hour})
    if minute:
        rows["Minute"] = minute
    rows[names.split()] = greensboro[["ghi", "dni", "dhi", "temp_air", "wind_speed"]].to_numpy()
    write(
        "sam.csv",
        f"Source,City,lat,lon,tz,elev\n{source},Here,36.1,-79.95,-5,273\n" + rows.to_csv(index=False),
    )
    np.testing.assert_allclose(power("sam.csv", 2025, 3), power("pvlib:723170TYA.CSV", 2025, 3), atol=1e-6)


@pytest.mark.parametrize(("per_hour", "share"), [(1, 1), (2, 1), (2, 1 / 2), (4, 1)])
def test_an_epw_file_keeps_the_parts_of_its_hours(greensboro, per_hour, share):
    hours = greensboro.iloc[np.repeat(np.arange(8760), per_hour)]
    starts, part = hours.index - pd.Timedelta("1h"), np.tile(np.arange(per_hour), 8760)
    light = hours[["ghi", "dni", "dhi"]].to_numpy() * (1 - 0.1 * part[:, None])
    rows = pd.DataFrame(0.0, range(len(hours)), range(35))
    rows[[0, 1, 2, 3, 4]] = np.c_[
        0 * part + 1999, starts.month, starts.day, starts.hour + 1, 60 * (part + 1) // per_hour
    ]
    rows[[13, 14, 15]], rows[[6, 21]] = share * light, hours[["temp_air", "wind_speed"]].to_numpy()
    head = "LOCATION,Here,NC,USA,synthetic,0,36.1,-79.95,-5,273\n" + "COMMENTS\n" * 6
    head += f"DATA PERIODS,1,{per_hour},Data,Sunday,1/1,12/31\n"
    file = write("parts.epw", head + rows.to_csv(header=False, index=False))
    found = level(file, "2025-01-02T09:00", "6 h", f"{60 // per_hour} min")[0]
    np.testing.assert_allclose(found, light[33 * per_hour : 39 * per_hour, 0])


def test_a_tmy2_file_has_hours_that_end_and_tenths():
    line = (
        " 85{0:%m%d}{1:02}00000000{2:04}?0{2:04}?0{2:04}?0"
        + "0000?0" * 4
        + "00?0" * 2
        + "{3:04}?00000?0000?0"
    )
    line += "1000?0000?0{4:03}?00000?000000?00000000000000?0000?0000?000?0"
    starts = pd.date_range("2001-01-01", periods=8760, freq="h")
    rows = [line.format(time, time.hour + 1, 400 * (time.hour == 12), -35, 42) for time in starts]
    file = Path("a.tm2")
    file.write_text("\n".join([" 13723 TWO WORDS              NC  -5 N 36  6 W  79 57   273", *rows]))
    light, temperature, wind = level(file, "2025-03-05", "1 d", "1 h")
    np.testing.assert_allclose(light, 400 * (np.arange(24) == 12))
    assert (temperature.mean(), wind.mean()) == pytest.approx((-3.5, 4.2))
    assert "TWO WORDS (36.1, -79.95)" in cosim.inspect(file).attrs["notes"][0]


def test_no_other_part_of_the_light_is_suggested_for_the_global_one():
    write("w.csv", "time,DHI,Temp2\n2025-01-01T00:00Z,0,1\n2025-01-01T01:00Z,0,1\n")
    assert "did you mean" not in refusal(home(PLACE | {"file": "w.csv"}))
