"""Tariffs beyond a price per kWh, and indicators, against sums done by hand or with pandas."""

import numpy as np
import pandas as pd
import pytest
from support.homes import home, sample_days

import cosim


def idle(tariff, step="1 h"):
    """From 1 January to 11 March, with the battery idle."""
    data = sample_days(70)
    data["pv"][24 * 31 : 24 * 59] *= 3  # February has a surplus
    given = home(**data, tariff={"buy": 0.3, "sell": 0.05} | tariff, controller={"type": "none"})
    net = pd.Series(data["load"] - data["pv"], pd.date_range("2025-01-01", periods=70 * 24, freq="h"))
    return cosim.run(given, set={"simulation.step": step}).summary, net


def energy_cost(net):
    return 0.3 * net.clip(lower=0) + 0.05 * net.clip(upper=0)


def test_fixed_threshold_and_demand_charges_add_up_by_month():
    charges = {
        "daily_charge": 0.5,
        "monthly_charge": 9,
        "threshold": "2 kW",
        "threshold_price": 0.4,
        "demand_charge": 7,
    }
    summary, net = idle(charges, "20 min")
    hourly = energy_cost(net) + 0.4 * (net - 2).clip(lower=0) + (0.5 + 9 / net.index.days_in_month) / 24
    expected = hourly.resample("MS").sum() + 7 * net.resample("MS").max()
    assert summary["monthly_bills"] == pytest.approx(
        dict(zip(expected.index.strftime("%Y-%m"), expected, strict=True))
    )
    assert summary["bill"] == pytest.approx(expected.sum())


@pytest.mark.parametrize("others", [{}, {"tax": 0.1}])
def test_a_demand_charge_is_a_window_that_is_always_open(others):
    plain, _ = idle({"demand_charge": 7} | others)
    window, _ = idle({"demand": [{"price": 7}]} | others)
    assert plain["monthly_bills"] == pytest.approx(window["monthly_bills"], rel=1e-12)


def test_months_close_also_when_steps_pass_their_ends():
    summary, net = idle({"demand_charge": 7}, "7 min")
    assert summary["bill"] == pytest.approx(
        energy_cost(net).sum() + 7 * net.resample("MS").max().sum(), rel=0.01
    )


@pytest.mark.parametrize(("period", "rule"), [("month", "MS"), ("year", "YS"), ("Year", "YS")])
def test_net_metering_nets_each_period(period, rule):
    summary, net = idle({"net_metering": period})
    assert summary["bill"] == pytest.approx(energy_cost(net.resample(rule).sum()).sum())


def test_carbon_and_the_peak_to_average_ratio():
    summary, net = idle({"carbon": "400 gCO2/kWh"})
    imports = net.clip(lower=0)
    assert (summary["carbon_kg"], summary["peak_to_average"]) == pytest.approx(
        (0.4 * imports.sum(), imports.max() / imports.mean())
    )


def commanded(requests, load, pv, step="1 h"):
    given = home(load, pv, price=requests, step=step)
    given["home"]["battery"] |= {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}
    given["home"]["controller"] = {"type": "none"}
    series = {"type": "series", "file": "home.csv", "column": "price_EUR_per_kWh", "unit": "kW"}
    given["home"]["battery"]["inputs"] = {"request": "wish.value"}
    return cosim.run(given | {"blocks": {"wish": series}}).summary


def test_silvas_three_rates():
    # PV: 1 to the load, 2 stored, 1 exported. Then 3 stored from the grid. Then 1 to the load and 3 exported.
    summary = commanded([2, 3, -4], load=[1, 2, 1], pv=[4, 0, 0])
    rates = [summary[f"{name}_local_share"] for name in ("pv", "load", "battery")]
    assert rates == pytest.approx([3 / 4, 2 / 4, 3 / 9]) and summary["equivalent_cycles"] == pytest.approx(
        0.45
    )


def test_capacity_loss_at_a_constant_rate_is_wangs():
    summary = commanded(np.tile([5, 5, -5, -5], 500), load=np.zeros(2000), pv=0)
    percent = 30_000 * np.exp((-31_700 + 370.3 * 0.5) / (8.314 * 298.15)) * (2 * 500) ** 0.55
    assert (summary["equivalent_cycles"], summary["capacity_loss"]) == pytest.approx((500, percent / 100))
