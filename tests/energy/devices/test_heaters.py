"""The water heater and the heat pump against closed forms, and what scheduling them saves."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from support import block, refusal, simulate
from support.devices import HEATING, TANK, TWO_MASSES, only, under

import cosim

STEPS = pytest.mark.parametrize("step", ["1 min", "15 min", "2 h"])
TANK_KWH_PER_K = 200 * 4.186 / 3600
WIDE = {"min_temperature": "11 degC", "max_temperature": "95 degC"}  # a band that is never reached


def alone(table, inputs, step, stop="12 h"):
    keys = {key: value for key, value in table.items() if key not in ("type", "draws", "outside")}
    rows = simulate({"it": block(table["type"], inputs, **keys)}, step=step, stop=stop)
    return rows.rename(columns=lambda name: name.removeprefix("it.")).set_axis(rows.index / 3600)


@STEPS
@pytest.mark.parametrize(("power", "draw", "cop"), [(0, 0, 1), (1, 0.4, 1), (0.2, 0.9, 3)])
def test_a_tank_nears_its_equilibrium_exponentially(step, power, draw, cop):
    tank = TANK | WIDE | {"heat_loss": "4 W/K", "initial_temperature": "50 degC", "cop": cop}
    rows = alone(tank, {"request": f"{power} kW", "draw": f"{draw} kW"}, step, "8 h")
    end = 18 + (cop * power - draw) / 0.004
    expected = end + (50 - end) * np.exp(-0.004 / TANK_KWH_PER_K * rows.index)
    np.testing.assert_allclose(rows["temperature"], expected, rtol=1e-11)


@STEPS
def test_a_lossless_tank_warms_at_full_power_up_to_its_setpoint(step):
    rows = alone(TANK | {"heat_loss": 0, "initial_temperature": "20 degC"}, {}, step)
    np.testing.assert_allclose(rows["temperature"], np.minimum(20 + 3 / TANK_KWH_PER_K * rows.index, 55))


def test_under_its_thermostat_a_tank_takes_its_draws_and_its_standing_loss():
    tank = cosim.run(only(days=3, tank=TANK | {"power": "6 kW"})).summary["devices"]["tank"]
    drawn = 3 * 140 * 4.186 * (40 - 10) / 3600
    assert (tank["drawn_kwh"], tank["energy_kwh"]) == pytest.approx((drawn, drawn + 0.0015 * (55 - 18) * 72))
    assert (tank["min_temperature"], tank["max_temperature"]) == pytest.approx((55, 55))


@pytest.mark.parametrize(
    ("heading", "value"), [("water_L", 5), ("water (L/min)", 1 / 6), ("heat_kW", 0.34883333)]
)
def test_draws_from_a_file_are_volumes_flows_or_heat(heading, value):
    times = pd.date_range("2025-01-01", periods=96, freq="30 min", name="time")
    pd.DataFrame({heading: value}, index=times).to_csv("draws.csv")
    tank = cosim.run(only(tank=TANK | {"draws": {"file": "draws.csv"}})).summary["devices"]["tank"]
    assert tank["drawn_kwh"] == pytest.approx(480 * 4.186 * 30 / 3600)


def test_a_tank_that_is_drained_gets_no_colder_than_the_mains_and_says_so():
    bath = [{"hours": "07:00-08:00", "volume": "900 L"}]
    summary = cosim.run(only(tank=TANK | {"draws": bath})).summary
    assert summary["devices"]["tank"]["min_temperature"] == 10
    assert 'the need of "tank" was met only in part' in summary["warnings"][0]


@STEPS
def test_a_building_of_one_mass_nears_its_equilibrium_exponentially(step):
    heating = HEATING | WIDE | {"initial_temperature": "16 degC", "gains": "0.5 kW", "cop": 3.5}
    rows = alone(heating, {"request": "2 kW", "outside": "-4 degC"}, step)
    end = -4 + (3.5 * 2 + 0.5) / 0.2
    np.testing.assert_allclose(
        rows["temperature"], end + (16 - end) * np.exp(-0.2 / 8 * rows.index), rtol=1e-11
    )


@STEPS
def test_a_building_of_two_masses_follows_the_matrix_exponential(step):
    heating = HEATING | TWO_MASSES | WIDE | {"initial_temperature": "16 degC", "cop": 3}
    rows = alone(heating, {"request": "2 kW", "outside": "0 degC"}, step)
    rates = np.array([[-1.7 / 1.5, 1.5 / 1.5], [1.5 / 12, -1.5 / 12]])
    expected = [30 + linalg.expm(rates * hours) @ [-14, -14] for hours in rows.index]
    np.testing.assert_allclose(rows.filter(like="temperature"), expected, rtol=1e-10)


@pytest.mark.parametrize(("outside", "cop"), [(-20, 2), (-5, 2.5), (0, 3), (12, 4)])
def test_holding_the_setpoint_takes_the_heat_loss_over_the_cop_at_that_weather(outside, cop):
    curve = {
        "cop": [2, 3, 4],
        "cop_temperatures": ["-10 degC", "0 degC", "10 degC"],
        "power": "5 kW",
        "outside": f"{outside} degC",
    }
    heating = cosim.run(only(heating=HEATING | curve)).summary["devices"]["heating"]
    heat = 0.2 * (21 - outside) * 48
    assert (heating["heat_kwh"], heating["energy_kwh"]) == pytest.approx((heat, heat / cop))


def test_a_heat_pump_that_is_too_small_runs_flat_out_and_the_cold_is_reported():
    small = HEATING | {"power": "0.5 kW", "cop": 3, "initial_temperature": "20 degC"}
    for controller in ("none", "optimum"):
        summary = cosim.run(under(only(heating=small), controller)).summary
        below = 10.5 * (1 - np.exp(-0.2 / 8 * np.arange(1, 49)))  # it tends to 9.5 degC
        assert summary["devices"]["heating"]["shortfall_kelvin_hours"] == pytest.approx(below.sum())
        assert summary["load_kwh"] == pytest.approx(24) and "needs more power" in summary["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "lowest", "highest"),
    [(TANK, 45, 65), (HEATING, 20, 22), (HEATING | TWO_MASSES, 20, 22)],
    ids=["tank", "one mass", "two masses"],
)
def test_on_a_time_of_use_tariff_the_mpc_pays_less_than_the_thermostat_within_the_band(
    table, lowest, highest
):
    given = only(days=7, step="30 min", load=0.3, it=table)
    runs = {name: cosim.run(under(given, name)) for name in ("none", "causal", "optimum")}
    thermostat, mpc, optimum = (run.summary["bill"] for run in runs.values())
    assert runs["optimum"].summary["lower_bound"] - 1e-6 <= optimum <= mpc
    assert thermostat - mpc > 0.9 * (thermostat - optimum) > 0.1 * thermostat
    for run in runs.values():
        assert run.timeseries["it.temperature"].between(lowest - 1e-6, highest + 1e-6).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TANK | {"setpoint": "70 degC"}, "setpoint: it must be from min_temperature to max_temperature"),
        (TANK | {"volume": "200 kWh"}, "home.devices.it.volume"),
        (TANK | {"draws": [{"hours": "7-8"}]}, 'give either a volume, such as "50 L", or an energy'),
        (TANK | {"draws": {"file": "home.csv", "column": "load_kW", "offset": "-1 kW"}}, "is negative"),
        (HEATING | {"mass_capacity": "5 kWh/K"}, "a second mass needs both"),
        (HEATING | {"cop": [2, 3]}, "give one, or one for each of cop_temperatures"),
        (HEATING | {"weather": "pvlib:723170TYA.CSV"}, "give either this or weather, not both"),
        ({key: HEATING[key] for key in HEATING if key != "outside"}, "as the site's PV has no weather"),
    ],
)
def test_mistakes_are_named(table, message):
    assert message in refusal(only(it=table))
