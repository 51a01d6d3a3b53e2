"""PV and inverter FMUs against pvlib's own functions, over a year."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from support import block, refusal, series_file

import cosim

TMY = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
YEAR = {"start": "2025-01-01", "stop": "2026-01-01", "timezone": "-05:00", "step": "1 h"}
CLOSE_ROOF = pvlib.temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["close_mount_glass_glass"]


def home(pv, simulation=YEAR, **tables):
    pv = {"weather": "pvlib:723170TYA.CSV", "losses": 0, **pv}
    return {"simulation": simulation, "home": {"load": {"yearly": "1000 kWh"}, "pv": pv, **tables}}


def year_of(**pv):
    rows = cosim.run(home({"tilt": 35, "azimuth": 200, **pv})).timeseries[:-1]
    weather = (rows[f"weather.{name}"] for name in ("irradiance", "air_temperature", "wind_speed"))
    temperature = pvlib.temperature.sapm_cell(*weather, **CLOSE_ROOF)
    np.testing.assert_allclose(rows["pv.cell_temperature"], temperature, atol=1e-10)
    return 1000 * rows["pv.power"], rows["weather.effective_irradiance"], temperature


def assert_close(found, expected):
    """In every hour, which is far stricter than the 0.1 % asked of the year."""
    assert np.nansum(expected) > 0
    np.testing.assert_allclose(found, np.nan_to_num(expected), rtol=1e-6, atol=1e-6)


def test_pvwatts():
    watts, light, temperature = year_of(rating="5 kWp", temperature_coefficient="-0.4 %/degC")
    assert_close(watts, pvlib.pvsystem.pvwatts_dc(light, temperature, 5000, -0.004))


@pytest.mark.parametrize("name", ["Canadian_Solar_CS5P_220M___2009_", "First_Solar_FS_272___2009_"])
def test_sandia(name):
    watts, light, temperature = year_of(model="sandia", module=name, modules=12)
    module = pvlib.pvsystem.retrieve_sam("SandiaMod")[name]
    assert_close(watts, 12 * pvlib.pvsystem.sapm(light, temperature, module)["p_mp"])


@pytest.mark.parametrize("number", [0, 2500, 5200, 9000, 17000])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_single_diode(number):
    module = pvlib.pvsystem.retrieve_sam("CECMod").iloc[:, number]
    watts, light, temperature = year_of(module=module.name, modules=12)
    keys = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
    diode = pvlib.pvsystem.calcparams_cec(light, temperature, *module[keys])
    assert_close(watts, 12 * pvlib.pvsystem.singlediode(*diode)["p_mp"])


def inverted(dc_watts, volts=0, **keys):
    file = series_file("dc.csv", 3600, dc_W=dc_watts, dc_V=volts)
    inputs = {"dc": "dc.value"} | ({"voltage": "volts.value"} if "name" in keys else {})
    blocks = {
        "dc": block("series", file=file, column="dc_W"),
        "volts": block("series", file=file, column="dc_V", interpolation="hold"),
    }
    return (
        1000
        * cosim.run({"blocks": blocks | {"i": block("pv_inverter", inputs, **keys)}}).timeseries["i.power"][
            :-1
        ]
    )


def test_inverters():
    dc = year_of(rating="7 kW")[0].to_numpy()
    assert_close(inverted(dc, rating="5 kW", efficiency=0.97), pvlib.inverter.pvwatts(dc, 5000 / 0.97, 0.97))
    assert_close(inverted(dc, model="constant", rating="5 kW", efficiency=0.9), np.minimum(0.9 * dc, 5000))
    name, volts = "SMA_America__SB5000TL_US_22__240V_", np.random.default_rng(0).uniform(250, 450, len(dc))
    parameters = pvlib.pvsystem.retrieve_sam("CECInverter")[name]
    assert_close(inverted(dc, volts, name=name), pvlib.inverter.sandia(volts, dc, parameters))


def test_two_faces_match_pvlibs_model_chain_from_the_weather_file_on():
    weather, site = pvlib.iotools.read_tmy3(TMY, coerce_year=2025)
    weather = weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]].shift(freq="-30min")
    faces = [(4, 30, 120), (2, 50, 270)]
    arrays = [
        pvlib.pvsystem.Array(
            pvlib.pvsystem.FixedMount(tilt, azimuth),
            albedo=0.2,
            module_parameters={"pdc0": rating, "gamma_pdc": -0.0037},
            temperature_model_parameters=CLOSE_ROOF,
        )
        for rating, tilt, azimuth in faces
    ]
    system = pvlib.pvsystem.PVSystem(arrays, inverter_parameters={"pdc0": 6 / 0.96})
    chain = pvlib.modelchain.ModelChain(
        system, pvlib.location.Location.from_tmy(site), aoi_model="physical", spectral_model="no_loss"
    )
    expected = chain.run_model(weather).results.ac.to_numpy()
    tables = [{"rating": f"{rating} kW", "tilt": tilt, "azimuth": azimuth} for rating, tilt, azimuth in faces]
    found = cosim.run(home({"faces": tables})).timeseries["pv_inverter.power"][:-1]
    assert found.sum() == pytest.approx(expected.sum(), rel=1e-4)
    assert np.abs(found - expected).max() < 0.01


def test_a_leap_day_repeats_the_day_before_and_shifts_nothing():
    days = YEAR | {"start": "2024-02-28", "stop": "2024-03-02"}
    found = cosim.run(home({"rating": "1 kW", "tilt": 0}, days)).timeseries["weather.air_temperature"][:-1]
    table = pd.read_csv(TMY, skiprows=1)["Dry-bulb (C)"].to_numpy().reshape(365, 24)
    np.testing.assert_array_equal(found, table[[58, 58, 59]].ravel())


def test_a_pvgis_epw_file_has_the_times_of_its_csv_twin(data):
    stem = data / "weather/tmy_45.000_8.000_2005_2023"
    rows = cosim.run(
        home(
            {"weather": f"{stem}.epw", "rating": "1 kW", "tilt": 0},
            YEAR | {"timezone": "UTC", "step": "10 min"},
        )
    )
    light, twin = (
        rows.timeseries["weather.irradiance"][:-1],
        pvlib.iotools.read_pvgis_tmy(f"{stem}.csv")[0]["ghi"],
    )
    noon = np.average(light.index.hour + (light.index.minute + 5) / 60, weights=light)
    assert noon == pytest.approx(np.average(twin.index.hour + 0.1761, weights=twin), abs=0.05)
    assert rows.summary["warnings"] == []


def test_light_at_night_is_pointed_out_and_other_files_are_refused():
    Path("shifted.csv").write_text(TMY.read_text().replace(",-5.0,", ",0.0,", 1))
    pv = {"weather": "shifted.csv", "rating": "1 kW", "tilt": 0}
    assert "while the sun is down" in cosim.check(home(pv)).warnings[0]
    assert "not a TMY3, EPW or PVGIS" in refusal(
        home(pv | {"weather": series_file("plain.csv", 1, x=[1, 2])})
    )
    assert 'did you mean "Canadian_Solar_Inc__CS6K_300MS"' in refusal(
        home(pv | {"module": "Canadian CS6K-300MS"})
    )
