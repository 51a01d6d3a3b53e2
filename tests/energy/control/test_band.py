"""Controllers give a band, and the plant follows the surplus within it and within what its site allows."""

from pathlib import Path

import numpy as np
import pytest
from support import refusal, write
from support.homes import NIGHTS, home, sample_days, spot

import cosim
from fmus.energy.band import MODES

LARGE = {"model": "linear", "capacity": "1000 kWh", "power": "5 kW"}  # and so never full or empty
SURPLUS = np.array([-4, -1, 0.5, 3] * 2)  # in each quarter of an hour
BAND = ("lowest", "highest", "import_peak", "export_peak", "curtail_above")


def steady(**outputs):
    """A user's controller that gives these outputs, and decides once an hour."""
    fields = "".join(f'    {name} = Output("kW", mean=True)\n' for name in outputs)
    code = f"from fmus import Block, Output\nclass Steady(Block):\n{fields}"
    write("steady.py", f"{code}    def observe(self):\n        return {outputs}\n")
    return {"type": "steady.py:Steady", "step": "1 h"}


def rows_under(controller, **tables):
    given = home(
        np.full(8, 4), 4 + SURPLUS, step="15 min", controller=controller, **{"battery": LARGE} | tables
    )
    return cosim.run(given).timeseries[:-1]


@pytest.mark.parametrize(
    ("outputs", "powers", "mode"),
    [
        ({"lowest": -9, "highest": 9}, [-4, -1, 0.5, 3], "self-consumption"),
        ({"lowest": 0}, [0, 0, 0.5, 3], "hold"),
        ({"lowest": 2}, [2, 2, 2, 3], "charge"),
        ({"highest": 0}, [-4, -1, 0, 0], "no charging"),
        ({"highest": -2}, [-4, -2, -2, -2], "export"),
        ({"request": 0}, [0, 0, 0, 0], "idle"),
        ({"request": 1}, [1, 1, 1, 1], "charge"),
        ({"lowest": 2, "import_peak": 2.5}, [-1.5, 1.5, 2, 3], "charge"),
        ({"highest": 0, "export_peak": 1}, [-4, -1, 0, 2], "no charging"),
    ],
)
def test_the_plant_follows_the_surplus_within_the_band_at_its_own_step(outputs, powers, mode):
    rows = rows_under(steady(**outputs))
    assert rows["battery.power"].tolist() == pytest.approx(2 * powers)
    assert set(rows["dispatch.mode"]) == {MODES.index(mode)}


@pytest.mark.parametrize(("above", "grid"), [(0, [4, 1, 0, 0]), (1, [4, 1, -0.5, -1]), (-2, [4, 2, 2, 2])])
def test_pv_is_curtailed_by_the_meter(above, grid):
    rows = rows_under(steady(lowest=0, highest=0, curtail_above=above))
    assert rows["grid.power"].tolist() == pytest.approx(2 * grid)


@pytest.mark.parametrize(
    ("request_kw", "tables", "powers"),
    [
        (2, {"grid": {"battery_import": False}}, [0, 0, 0.5, 2]),
        (-2, {"grid": {"battery_export": False}}, [-2, -1, 0, 0]),
        (5, {"battery": LARGE | {"charge_power": "1 kW"}}, [1, 1, 1, 1]),
        (-5, {"battery": LARGE | {"discharge_power": "2 kW", "charge_power": "1 kW"}}, [-2, -2, -2, -2]),
    ],
)
def test_what_the_site_allows_narrows_any_command(request_kw, tables, powers):
    rows = rows_under(steady(request=request_kw), **tables)
    assert rows["battery.power"].tolist() == pytest.approx(2 * powers)


def test_without_power_a_direction_may_be_above_the_usual_rating():
    battery = {"model": "linear", "capacity": "10 kWh", "discharge_power": "8 kW", "initial_soc": 0.9}
    given = home([9, 0], [0, 9], step="15 min", battery=battery)
    assert cosim.run(given).timeseries["battery.power"][:2].tolist() == pytest.approx([-8, 5])
    assert "at most power" in refusal(given, set={"home.battery.power": "5 kW"})


def exports_under(grid):
    pv = {"file": "home.csv", "column": "pv_kW", "rating": "10 kW"}
    given = home(np.zeros(4), np.full(4, 8), price=[5, 6, 7, 9], battery={"capacity": "0 kWh"}, grid=grid)
    given["home"]["pv"] = pv
    return (-cosim.run(given).timeseries["grid.power"][:-1]).tolist()


def test_a_limit_can_be_a_share_of_the_pv_a_series_or_by_period():
    assert exports_under({"export_limit": "60 %"}) == pytest.approx([6, 6, 6, 6])
    write("limit.csv", "time,limit_kW\n" + "".join(f"2025-01-01 0{i}:00,{5 + 2 * i}\n" for i in range(4)))
    assert exports_under({"export_limit": {"file": "limit.csv"}}) == pytest.approx([5, 7, 8, 8])
    periods = [{"hours": "1-3", "export_limit": "70 %"}, {"hours": "2-3", "export_limit": "0 kW"}]
    assert exports_under({"export_limit": "2 kW", "periods": periods}) == pytest.approx([2, 7, 0, 2])


def test_a_limit_that_begins_within_a_step_holds_for_all_of_it():
    periods = [{"hours": "01:30-02:15", "export_limit": "1 kW"}]
    assert exports_under({"periods": periods}) == pytest.approx([8, 1, 1, 8])


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"export_limit": "60 %"}, "home.grid.export_limit: a share needs the rating"),
        ({"periods": [{"hours": "1-2"}]}, "a period needs this key, or import_limit"),
        ({"periods": [{"hours": "1-2", "export_limit": "-1 kW"}]}, "out of range"),
        ({"periods": [{"hours": "1-2", "export_limit": "1 kWh"}]}, "is an energy"),
        ({"battery_import": "never"}, "home.grid.battery_import"),
    ],
)
def test_a_wrong_limit_is_refused(grid, words):
    assert words in refusal(home(np.ones(4), np.ones(4), grid=grid))


@pytest.mark.parametrize("model", ["linear", "pi", "clc", "two_rc"])
def test_only_an_outage_goes_below_the_reserve_which_is_then_restored(model):
    battery = {"model": model, "capacity": "10 kWh", "power": "4 kW", "reserve": 0.5, "initial_soc": 0.7}
    grid = {"outages": [{"start": "6 h", "duration": "3 h"}]}
    result = cosim.run(home(np.ones(14), battery=battery, grid=grid))
    soc = result.timeseries["battery.soc"].to_numpy()
    assert soc[3:7] == pytest.approx(0.5) and result.summary["unserved_kwh"] < 1e-6
    assert soc[9] < 0.22 and soc[-3:] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("controller", ["mpc", "optimum"])
def test_without_a_battery_a_planner_still_curtails(controller):
    data = sample_days(3)
    given = home(
        **data, tariff=spot(margin=0.5), battery={"capacity": "0 kWh"}, controller={"type": controller}
    )
    net = data["load"] - data["pv"]
    least = (data["price"] + 0.5) @ np.maximum(net, 0) + np.maximum(data["price"], 0) @ np.minimum(net, 0)
    assert (data["price"][net < 0] < 0).any() and cosim.run(given).summary["bill"] == pytest.approx(least)


@pytest.mark.slow
@pytest.mark.parametrize(
    "controller", [{"type": "day_ahead_x"}, {"type": "mpc"}, {"type": "mpc", "method": "deterministic"}]
)
def test_a_band_does_not_depend_on_the_step_that_it_is_for(controller):
    def bands(data):
        given = home(**data, controller=controller | {"record": list(BAND)})
        rows = cosim.run(given).timeseries
        return rows[[f"controller.{name}" for name in BAND]].to_numpy()

    data = sample_days(4)
    usual = bands(data)
    for step in (50, 60, 67):
        changed = {name: np.where(np.arange(96) < step, values, values + 2) for name, values in data.items()}
        differs = (bands(changed | {"pv": data["pv"]}) != usual).any(axis=1)
        assert not differs[: step + 1].any() and differs.any()


@pytest.mark.slow
def test_the_optimum_cycles_less_where_wear_has_a_price():
    def cycles(price):
        controller = {"type": "optimum", "ageing_price": price}
        return cosim.run(home(**sample_days(3), tariff=NIGHTS, controller=controller)).summary

    free, dear = cycles(0), cycles(1e5)
    assert dear["equivalent_cycles"] < 0.01 < 1 < free["equivalent_cycles"]
    assert dear["lower_bound"] == pytest.approx(free["bill"])


def bill_of(cases, name, **overrides):
    keys = {f"home.{key.replace('__', '.')}": value for key, value in overrides.items()}
    return cosim.run(cases.parent / f"faults/sites/{name}.toml", set=keys).summary


@pytest.mark.parametrize(
    ("name", "bill"),
    [("no_battery_import", 49.20643), ("no_battery_export", 4.22866), ("midday_limit", -33.23969)],
)
def test_the_optimum_under_a_sites_rules_is_that_of_a_separate_programme(cases, name, bill):
    assert bill_of(cases, name)["bill"] == pytest.approx(bill, abs=1e-4)


@pytest.mark.slow
def test_half_hourly_decisions_over_five_minute_measurements(cases):
    assert bill_of(cases, "held_power")["bill"] <= 34.2
    assert bill_of(cases, "held_power", controller__type="optimum")["bill"] == pytest.approx(31.21, abs=0.005)
    assert bill_of(cases, "held_power", tariff__periods=[])["bill"] <= 1.002 * 47.07


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["self_consumption", "static_x", "mpc", "optimum"])
def test_every_controller_keeps_the_reserve_for_the_outage(cases, controller):
    summary = bill_of(cases, "outage_reserve", controller__type=controller)
    assert summary["unserved_kwh"] == pytest.approx(8 - 5 * 0.95)


@pytest.mark.slow
def test_no_controller_beats_the_optimum_in_the_cold(cases):
    rule = bill_of(cases, "cold_battery", controller__type="static_x", controller__level=1)
    mpc, optimum = (bill_of(cases, "cold_battery", controller__type=name) for name in ("mpc", "optimum"))
    assert optimum["lower_bound"] <= optimum["bill"] < min(rule["bill"], mpc["bill"])


def test_the_report_maps_the_modes_unless_there_is_only_one():
    for controller, has_map in (("static_x", True), ("self_consumption", False)):
        cosim.run(home(**sample_days(2), controller={"type": controller}), out=controller)
        assert ('id="modes"' in Path(controller, "report.html").read_text(encoding="utf-8")) == has_map


@pytest.mark.slow
def test_the_mpc_gives_no_stored_energy_away():
    data = sample_days(14)
    given = home(data["load"], 3 * data["pv"], tariff={"buy": 0.3, "sell": 0}, controller={"type": "mpc"})
    assert MODES.index("export") not in set(cosim.run(given).timeseries["dispatch.mode"])
