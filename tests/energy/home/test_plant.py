"""What is always true of a home, and homes with a user's own parts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, block, refusal, series_file
from support.foreign import fmu

import cosim
from fmus import Block, Input, Output, PythonBlock

HOME = ROOT / "scenarios/home.toml"
INVERTERS = [{}, {"model": "constant", "standby": "15 W"}, {"name": "SMA America: SB3000TL-US-22 [240V]"}]


class Puppet(Block):
    wish = Input("kW")
    cap = Input("kW")
    request = Output("kW")
    pv_limit = Output("kW")

    def observe(self):
        return {"request": self.wish, "pv_limit": self.cap}


def random_home(seed, inverter=None, **tables):
    random = np.random.default_rng(seed)
    load, pv, wish, cap = random.exponential(2, (4, 300)) * random.choice([0, 0.01, 1, 1], (4, 300))
    signs = np.repeat(random.choice([-1, 1], 30), 10)
    file = series_file("home.csv", 1800, load_kW=load, pv_kW=pv, wish_kW=wish * signs, cap_kW=cap * 3)
    home = {
        "load": {"file": file, "column": "load_kW"},
        "pv": {"file": file, "column": "pv_kW", "side": "dc"},
        "battery": {"capacity": "6 kWh", "power": "4 kW"},
        "inverter": {"rating": "3 kW", **(inverter or {})},
        "tariff": {"buy": 0.3, "sell": 0.1},
    }
    blocks = {name: block("series", file=file, column=f"{name}_kW") for name in ("wish", "cap")}
    return {"home": home | tables, "blocks": blocks}


@settings(max_examples=30)
@given(
    st.integers(0, 999),
    st.sampled_from(INVERTERS),
    st.sampled_from(["ac", "dc"]),
    st.sampled_from([0, 1.5, 99]),
    st.sampled_from([0, 1, 99]),
)
def test_under_random_commands_energy_balances_and_no_limit_is_exceeded(
    seed, inverter, coupling, most_in, most_out
):
    controller = {"type": Puppet, "inputs": {"wish": "wish.value", "cap": "cap.value"}}
    grid = {"import_limit": f"{most_in} kW", "export_limit": f"{most_out} kW"}
    result = cosim.run(random_home(seed, inverter | {"coupling": coupling}, controller=controller, grid=grid))
    rows, summary = result.timeseries[:-1], result.summary
    assert summary["balance_error_kwh"] < 1e-12
    assert rows["grid.power"].between(-most_out - 1e-12, most_in).all()
    assert rows.filter(regex="loss|curtailed|unserved").min().min() > -1e-12
    assert (rows["inverter.curtailed"] <= rows["pv.power"] + 1e-12).all()
    converted = rows["inverter.power"] if coupling == "dc" else rows["battery.power"] + rows["inverter.loss"]
    assert converted.abs().max() <= 3 + 1e-12
    assert (rows["battery.power"] * rows["wish.value"] >= 0).all()
    assert (rows["grid.unserved"] <= rows["load.power"] + 0.031).all()  # standby may go unserved too
    assert summary["bill"] == pytest.approx(
        0.3 * summary["import_kwh"] - 0.1 * summary["export_kwh"], abs=1e-9
    )


@given(st.integers(0, 999), st.sampled_from(INVERTERS), st.sampled_from(["ac", "dc"]))
def test_self_consumption_keeps_the_grid_at_zero_while_the_battery_has_room(seed, inverter, coupling):
    rows = cosim.run(random_home(seed, inverter | {"coupling": coupling})).timeseries
    roomy = rows["battery.soc"].between(0.02, 0.98) & rows["battery.soc"].shift(-1).between(0.02, 0.98)
    free = roomy & (rows["controller.request"].abs().between(1e-9, 3)) & (rows["load.power"] < 3)
    if coupling == "dc":
        free &= rows["battery.power"].abs() < 3.99
    assert free.sum() > 10 and rows["grid.power"][free].abs().max() < 1e-12


@given(st.integers(0, 999), st.sampled_from(["pi", "linear"]))
def test_at_a_flat_price_without_pv_a_battery_saves_nothing(seed, model):
    controller = {"type": Puppet, "inputs": {"wish": "wish.value", "cap": 0}}
    given = random_home(seed, controller=controller, tariff={"buy": 0.3, "sell": 0.3})
    summary = cosim.run(given, set={"home.pv": False, "home.battery.model": model}).summary
    assert summary["bill"] - 0.3 * summary["stored_kwh"] > 0.3 * summary["load_kwh"]


def small_home(**tables):
    file = series_file("home.csv", 3600, load_kW=[1, 5, 1], pv_kW=[4, 0, 2])
    series = {name: {"file": file, "column": f"{name}_kW"} for name in ("load", "pv")}
    return {"home": series | {"tariff": {"buy": 0.3, "sell": 0.1}} | tables}


def test_measured_pv_pays_no_inverter_loss_and_limits_curtail_or_leave_load_unserved():
    summary = cosim.run(small_home(grid={"import_limit": "3 kW", "export_limit": "2000 W"})).summary
    names = ("pv", "export", "curtailed", "import", "unserved", "inverter_loss")
    assert [summary[f"{name}_kwh"] for name in names] == [6, 3, 1, 3, 2, 0]
    assert (summary["bill"], summary["self_consumption"], summary["self_sufficiency"]) == pytest.approx(
        (0.6, 2 / 6, 2 / 7)
    )


def test_a_dc_coupled_battery_catches_what_the_inverter_would_clip():
    tables = {
        "battery": {"model": "linear", "capacity": "20 kWh"},
        "inverter": {"model": "constant", "efficiency": 0.8, "rating": "2 kW"},
    }
    first = {
        coupling: cosim.run(
            small_home(**tables), set={"home.pv.side": "dc", "home.inverter.coupling": coupling}
        )
        .timeseries["battery.power"]
        .iloc[0]
        for coupling in ("ac", "dc")
    }
    assert first == pytest.approx({"ac": (2 - 1) * 0.8, "dc": 4 - 1 / 0.8})
    assert "needs the PV array's DC power" in refusal(
        small_home(**tables), set={"home.inverter.coupling": "dc"}
    )


def test_only_the_load_is_required():
    summary = cosim.run({"home": {"load": small_home()["home"]["load"]}}).summary
    assert (summary["import_kwh"], summary["bill"], summary["self_consumption"]) == (7, 0, None)


class Rule(PythonBlock):
    load = Input("W")
    pv = Input("W")
    request = Output("W", mean=True)

    def step(self, dt):
        return {"request": self.pv - self.load}


def test_a_users_controller_fits_the_slot():
    battery = {"capacity": "9 kWh"}
    expected = cosim.run(small_home(battery=battery)).summary["bill"]
    assert cosim.run(small_home(battery=battery, controller={"type": Rule})).summary["bill"] == pytest.approx(
        expected
    )
    foreign = fmu(
        "gain",
        "load.power",
        {"k": -1},
        {"outputs": {"request": "y"}},
        units={"u": "W", "y": "W"},
        rollback=False,
    )
    rows = cosim.run(small_home(battery=battery, controller=foreign)).timeseries
    assert rows["controller.y"].tolist()[:-1] == [-1000, -5000, -1000] and rows["battery.power"].iloc[0] < -1
    del foreign["outputs"]
    assert 'needs the output "request"' in refusal(small_home(battery=battery, controller=foreign))


def test_every_part_can_be_an_fmu_file(tmp_path):
    from cosim.simulation.loading import load

    days = {"simulation.stop": "3 d", "home.pv": False}
    with load(HOME, days) as loaded:
        files = {
            name: node.model.package.write(tmp_path / f"{name}.fmu")
            for name, node in loaded.setup.diagram.nodes.items()
        }
    expected = cosim.run(HOME, set=days).summary
    for part in ("load", "battery", "grid", "tariff", "controller"):
        replaced = {"extends": HOME, "home": {part: {"type": "fmu", "path": files[part]}}}
        summary = cosim.run(replaced, set=days | {"home.inverter.rating": "5 kW"}).summary
        assert (
            summary["bill"] == pytest.approx(expected["bill"], rel=1e-12)
            and summary["balance_error_kwh"] < 1e-12
        )


def test_the_controller_may_be_slower_than_the_plant():
    overrides = {"simulation.stop": "2 d", "simulation.step": "5 min", "home.controller.step": "1 h"}
    result = cosim.run(HOME, set=overrides)
    assert np.ptp(result.timeseries["controller.request"].to_numpy()[:-1].reshape(48, 12), axis=1).max() == 0
    assert result.summary["balance_error_kwh"] < 1e-12


def test_a_synthetic_load_is_seeded_scaled_and_the_same_in_any_span():
    def load(**overrides):
        return cosim.run(HOME, set={"home.pv": False} | overrides).timeseries["load.power"][:-1]

    year = load()
    assert year.sum() / 4 == pytest.approx(7000) and year.min() > 0
    summer = load(**{"simulation.start": "2025-07-01", "simulation.stop": "9 d"})
    assert summer.equals(year[summer.index]) and not load(**{"home.load.seed": 1}).equals(year)
