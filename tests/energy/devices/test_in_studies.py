"""Comparisons, sweeps, economics, sizing, learning and reports count a home's devices, and its neighbours."""

from pathlib import Path

import numpy as np
import pytest
from support import needs
from support.devices import ALL, CAR, WASHER, changed, only, solar
from support.homes import clockwork_home

import cosim

slow = pytest.mark.slow


def test_a_home_without_a_battery_is_compared_by_its_devices():
    rows = cosim.compare(only(washer=WASHER | {"hours": "17-24"}), ["optimum"], out="out")
    assert rows["bill"].to_dict() == pytest.approx({"none": 2 * 3 * 0.5, "optimum": 2 * 3 * 0.1})


@slow
def test_the_usual_comparison_runs_every_controller_with_the_devices():
    rows = cosim.compare(solar(devices={"car": CAR}), out="out")
    assert rows["bill"].min() >= rows["lower_bound"]["optimum"] - 1e-6
    assert rows["bill"]["mpc"] < rows["bill"]["self_consumption"] < rows["bill"]["none"]


def test_a_sweep_varies_a_device_and_has_its_figures():
    rows = cosim.sweep(only(washer=WASHER), {"home.devices.washer.power": "1 kW, 2 kW"}, workers=1)
    assert rows["devices.washer.energy_kwh"].tolist() == pytest.approx([6, 12])  # three windows open


def test_a_sweep_varies_one_of_several_sites():
    given = only(load=1)
    given["sites"] = {"a": given.pop("home"), "b": {"like": "a"}}
    rows = cosim.sweep(given, {"sites.b.load.scale": [2, 3]}, workers=1)
    found = rows[["sites.a.load_kwh", "sites.b.load_kwh", "load_kwh"]]
    np.testing.assert_allclose(found, 48 * np.array([[1, 2, 3], [1, 3, 4]]))


@slow
def test_economics_keeps_the_devices_in_the_home_that_has_no_pv_or_battery():
    """The appliance runs at night, on the grid either way."""
    terms = {"economics": {"pv": {"fixed": 5000}, "battery": {"fixed": 3000, "cycling": False}}}
    plain = clockwork_home()
    busy = changed(plain, devices={"washer": WASHER | {"hours": "2-6"}})
    without, found = (cosim.run(given | terms).summary["economics"] for given in (plain, busy))
    assert found["system"]["npv"] == pytest.approx(without["system"]["npv"]) != 0


@slow
def test_robust_sizing_counts_a_device_as_load():
    given = clockwork_home(60) | {
        "sizing": {
            "metric": "eue",
            "target": "10 %",
            "window": "10 d",
            "pv": {"price": 1000, "max": "40 kW"},
            "battery": {"price": 400, "max": "80 kWh"},
        }
    }
    always = WASHER | {"power": "1 kW", "duration": "24 h", "hours": "0-24"}
    doubled = changed(given, load=given["home"]["load"] | {"scale": 2})
    sizes = [cosim.size(each).summary for each in (changed(given, devices={"pump": always}), doubled)]
    assert [[each[key] for key in ("pv_kw", "battery_kwh")] for each in sizes[:1]] == [
        [pytest.approx(sizes[1][key]) for key in ("pv_kw", "battery_kwh")]
    ]


def test_an_agent_pays_the_bill_of_its_own_site_with_the_devices():
    needs("gymnasium")
    given = solar(devices={"car": CAR})
    bill = cosim.run(given).summary["bill"]
    given["sites"] = {"a": solar(seed=5, file="a.csv")["home"], "b": given.pop("home")}
    with cosim.environment(given, site="b", acts="correction", reward="bill", episode=None) as environment:
        environment.reset()
        steps = [environment.step(np.zeros(1, np.float32)) for _ in range(72)]
    assert -sum(step[1] for step in steps) == pytest.approx(bill)


@slow
def test_a_policy_learns_in_a_home_with_devices():
    given = solar(40, devices={"washer": WASHER})
    bills = cosim.train(changed(given, pv=given["home"]["pv"] | {"scale": 0.3}), "policy.json", effort=0.3)[
        "bill"
    ]
    assert bills["optimum"] <= bills["policy"] < bills["self_consumption"]


def test_the_report_shows_each_device():
    summary = cosim.run(solar(devices=ALL), out="out").summary
    page = Path("out/report.html").read_text(encoding="utf-8")
    section = page[page.index(">Devices<") :].partition("</table>")[0]
    for name, figures in summary["devices"].items():
        assert (
            f">{name}<" in section
            and f"{figures.get('energy_kwh', figures.get('charge_kwh')):,.1f}" in section
        )
