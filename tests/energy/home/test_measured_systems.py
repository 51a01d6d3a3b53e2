"""Measured systems against bslib's own simulation, and round trips from a data sheet."""

import numpy as np
import pandas as pd
import pytest
from bslib import bslib
from support import refusal
from support.devices import changed, solar
from support.homes import home, sample_days

import cosim
from cosim.energy.checks.homes import BSLIB, made_up_year

IN_BSLIB = {"generic_ac": "SG1", "siemens_junelight": "S2", "kostal_5.5_byd": "S3", "kostal_10_byd": "S4"}
BUY, SELL = 0.3, 0.08


def by_bslib(name, load, pv, seconds):
    """Losses and bill, from kW in each interval. bslib needs short steps, and leaves the peripherals' own
    consumption to its caller."""
    parameters, soc, grid = bslib.load_parameters(name), 0.5, []
    sizes = {"p_inv_custom": 4000, "e_bat_custom": 8} if name == "SG1" else {}
    is_ac = parameters["Type"] == "AC"
    model = (bslib.ACBatMod if is_ac else bslib.DCBatMod)(name, **sizes)
    for used, made in zip(
        *(np.repeat(1000 * each, seconds // 60).tolist() for each in (load, pv)), strict=True
    ):
        if is_ac:
            drawn, _, soc = model.simulate(p_load=made - used, soc=soc, dt=60)
            grid.append(used - made + drawn)
        else:
            given, _, soc = model.simulation(p_load=used, p_pv=made, soc=soc, dt=60)
            grid.append(used - given)
    grid = (np.array(grid) + parameters["P_PERI_AC"]) / 60_000
    stored = (soc - 0.5) * (8 if sizes else parameters["E_BAT"])
    return grid.sum() + (pv - load).sum() * seconds / 3600 - stored, grid @ np.where(grid > 0, BUY, SELL)


def by_cosim(preset, load, pv, seconds):
    battery = {"preset": preset} | ({"capacity": "8 kWh"} if preset == "generic_ac" else {})
    given = home(
        load, pv, step=f"{seconds}s", battery=battery, inverter={}, tariff={"buy": BUY, "sell": SELL}
    )
    given["simulation"]["step"] = f"{seconds} s"
    pv = given["home"]["pv"] | {"side": "dc" if "kostal" in preset else "ac"}
    summary = cosim.run(changed(given, pv=pv)).summary
    assert summary["balance_error_kwh"] < 1e-9
    return summary["battery_loss_kwh"] + summary["inverter_loss_kwh"] + summary["curtailed_kwh"], summary[
        "bill"
    ]


def year_of(data, name):
    file, scale, seconds = {
        "ausgrid": ("ausgrid/customer12_2011-2012.csv", 4, 1800),
        "another ausgrid": ("ausgrid/customer1_2010-2013.csv", 1, 1800),
        "german": ("enphase-home/home_2023.csv", 1, 3600),
    }[name]
    rows = pd.read_csv(data / file).head(365 * 86400 // seconds).fillna(0)
    return rows["load_kW"].to_numpy(), scale * rows["pv_kW"].to_numpy(), seconds


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ausgrid", "another ausgrid", "german"])
@pytest.mark.parametrize("preset", IN_BSLIB)
def test_a_measured_homes_year_has_bslibs_losses_and_bill(data, preset, name):
    """The presets were not fitted on the last two."""
    series = year_of(data, name)
    assert by_cosim(preset, *series) == pytest.approx(by_bslib(IN_BSLIB[preset], *series), rel=0.015)


@pytest.mark.parametrize("preset", IN_BSLIB)
def test_a_synthetic_month_has_bslibs_losses_and_bill(preset):
    days = sample_days(30)
    series = days["load"], days["pv"], 3600
    assert by_cosim(preset, *series) == pytest.approx(by_bslib(IN_BSLIB[preset], *series), rel=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("preset", IN_BSLIB)
def test_the_figures_that_validation_keeps_are_bslibs(preset):
    assert BSLIB[preset] == pytest.approx(by_bslib(IN_BSLIB[preset], *made_up_year(), 3600), abs=0.06)


def cycled(battery, **tables):
    """By turns, two hours with 2 kW of surplus and two hours that lack as much."""
    sunny = np.arange(400) % 4 < 2
    battery = {"capacity": "8 kWh", "power": "4 kW", "initial_soc": 0.2} | battery
    return changed(home(2.0 * ~sunny, 2.0 * sunny), battery=battery, **{"inverter": {}} | tables)


@pytest.mark.parametrize("wanted", [0.8, 0.95])
@pytest.mark.parametrize("keys", [{}, {"model": "linear"}, {"cell": "lto"}])
def test_at_half_power_the_round_trip_is_the_data_sheets(keys, wanted):
    summary = cosim.run(cycled(keys | {"round_trip": wanted, "initial_soc": 0})).summary
    assert summary["export_kwh"] < 1e-6 and summary["balance_error_kwh"] < 1e-9
    assert 1 - summary["import_kwh"] / summary["load_kwh"] == pytest.approx(wanted, abs=0.003)
    assert summary["round_trip"] == pytest.approx(wanted, abs=0.003)


def test_the_round_trip_achieved_counts_standby_and_allows_for_what_is_left():
    battery = {"model": "linear", "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    lossless = {"model": "constant", "efficiency": 1}
    given = changed(solar(3), battery=battery | {"capacity": "60 kWh"}, inverter=lossless)
    assert cosim.run(given).summary["round_trip"] == pytest.approx(0.81)
    given = changed(given, battery=battery | {"capacity": "2 kWh"}, inverter=lossless | {"standby": "20 W"})
    assert cosim.run(given).summary["round_trip"] < 0.75


def test_the_optimum_plans_for_the_round_trip():
    """Nights at 0.25 and days at 0.3 pay above 83 %."""
    tariff = {"buy": 0.3, "periods": [{"hours": "0-6", "buy": 0.25}]}
    for round_trip, pays in ((0.8, False), (0.88, True)):
        battery = {"capacity": "8 kWh", "power": "4 kW", "initial_soc": 0, "round_trip": round_trip}
        given = home(np.full(48, 2.0), battery=battery, inverter={}, tariff=tariff)
        summary = cosim.run(changed(given, controller={"type": "optimum"})).summary
        assert (summary["battery_charge_kwh"] > 1) == pays


def test_an_ac_coupled_system_leaves_the_arrays_inverter_alone():
    pv = solar()["home"]["pv"] | {"side": "dc", "rating": "4 kW"}
    powers = [
        cosim.run(changed(solar(), pv=pv, battery=battery, inverter={})).timeseries["pv_inverter.power"]
        for battery in ({"preset": "siemens_junelight"}, {"capacity": "5 kWh"})
    ]
    pd.testing.assert_series_equal(*powers)


@pytest.mark.parametrize(
    ("battery", "inverter", "message"),
    [
        ({"preset": "siemens"}, {}, 'did you mean "siemens_junelight"'),
        ({"preset": "generic_ac", "model": "pi"}, {}, "a measured system is a linear battery"),
        ({"preset": "generic_ac", "round_trip": 0.8}, {}, "give either preset or round_trip"),
        (
            {"preset": "generic_ac"},
            {"efficiency": 0.9},
            "inverter.efficiency: the battery's preset has its own",
        ),
        ({"preset": "kostal_10_byd"}, {}, "DC coupling needs the PV array's DC power"),
        ({"round_trip": 85}, {}, 'write "85 %"'),
        ({"round_trip": 0.9}, {"efficiency": 0.9}, "its inverter alone returns only 8"),
    ],
)
def test_mistakes_are_named(battery, inverter, message):
    assert message in refusal(cycled(battery, inverter=inverter))
