"""Gradients against closed forms, and against central differences of ordinary runs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, block, continuous, scenario, series_file
from support.dynamics import Ball
from support.foreign import fmu
from typer.testing import CliRunner

import cosim
from cosim.cli import app

slow = pytest.mark.slow
HOME = ROOT / "scenarios/home.toml"


def assert_like_differences(given, of=None, by=(), overrides=None, share=1e-6):
    overrides = overrides or {}
    table = cosim.gradient(given, of, by, set=overrides)
    assert table.attrs["blocked_by"] == {} and not any(
        "equations" in line for line in table.attrs["warnings"]
    )

    def result(key, value):
        run = cosim.run(
            given, set=overrides | {key: f"{value!r} {table.unit[key]}" if table.unit[key] else value}
        )
        signal = run.timeseries[of] if of else None
        return run.summary["bill"] if not of else signal.iloc[-1] if signal.notna().all() else signal.mean()

    for key, value in table["value"].items():
        step = share * (abs(value) or 1)
        expected = (result(key, value + step) - result(key, value - step)) / (2 * step)
        rounding = 1e-13 * abs(table.attrs["result"]) / step
        assert table.gradient[key] == pytest.approx(expected, rel=1e-5, abs=rounding), key
    return table


@slow
@pytest.mark.parametrize("make", [scenario, continuous])
def test_a_lag_has_the_gradient_of_its_closed_form(make):
    given = make({"lag": block("transfer_function", 3, numerator=2, denominator=[0.5, 1])})
    table, rest = cosim.gradient(given, "lag.y"), np.exp(-2)
    expected = {
        "inputs.u": 2 * (1 - rest),
        "numerator": 3 * (1 - rest),
        "denominator[1]": -24 * rest,
        "denominator[2]": -6 + 18 * rest,
    }
    assert table.gradient.to_dict() == pytest.approx(
        {f"blocks.lag.{key}": x for key, x in expected.items()}, rel=1e-7
    )
    assert table.attrs["runs"] == 2 and table.attrs["result"] == pytest.approx(6 * (1 - rest))


@slow
@pytest.mark.parametrize("coupling", ["held", "continuous"])
def test_a_saturating_loop_at_two_rates_in_a_subsystem(coupling):
    overrides = {"simulation.stop": "1.1 s", "simulation.coupling": coupling}
    overrides |= {"simulation.tolerance": 1e-11} if coupling == "continuous" else {}
    keys = ["blocks.controller.k*", "blocks.*.after", 'blocks.motor.parameters."rotor.gain"']
    assert (
        len(
            assert_like_differences(
                ROOT / "scenarios/speed_control.toml", "motor.speed", keys, overrides, 1e-5
            )
        )
        == 5
    )


@slow
@pytest.mark.parametrize("make", [scenario, lambda blocks: continuous(blocks, tolerance=1e-11)])
def test_a_mean_behind_an_algebraic_loop_a_series_and_another_tools_source(make):
    blocks = {
        "data": block("series", file=series_file("u.csv", 0.25, u=[1, 3, -2, 0.5]), scale=1.5, offset=0.25),
        "other": fmu("borrower", parameters={"amount": 2}, keys={"extrapolate": False}),
        "sum": block("sum", {"u1": "data.value", "u2": "square.y", "u3": "lag.y"}, signs="+--"),
        "square": block("product", {"u1": "small.y", "u2": "sum.y"}),
        "small": block("gain", "sum.y", gain=0.02),
        "lag": block("transfer_function", "sum.y", denominator=[0.3, 1]),
        "both": block("product", {"u1": "lag.y", "u2": "other.total"}),
    }
    for of in ("both.y", "sum.y"):
        assert len(assert_like_differences(make(blocks), of, share=1e-4)) == 6


@slow
@pytest.mark.parametrize(
    "battery",
    [
        {},
        {"ageing": True, "temperature": "30 degC"},
        {"model": "two_rc"},
        {"model": "clc"},
        {"model": "internal_resistance"},
    ],
    ids=str,
)
def test_the_bill_of_a_home(battery):
    overrides = {"simulation.stop": "10 d"} | {f"home.battery.{key}": value for key, value in battery.items()}
    keys = [
        "home.battery.capacity",
        "home.battery.power",
        "home.pv.faces[1].rating",
        "home.battery.initial_soc",
    ]
    keys += [] if battery else ["home.tariff*", "home.pv.faces[2].tilt", "home.load.yearly"]
    table = assert_like_differences(HOME, None, keys, overrides, 1e-7)
    assert table.attrs["result"] == pytest.approx(cosim.run(HOME, set=overrides).summary["bill"])


@slow
def test_a_home_with_all_devices_under_their_own_rules():
    overrides = {"simulation.stop": "3 d", "home.controller.type": "self_consumption"}
    table = assert_like_differences(
        ROOT / "scenarios/all_electric.toml", None, "home.devices.*.power", overrides, 1e-7
    )
    assert table.gradient.abs().max() > 0.01


@slow
def test_the_command_says_what_a_kwh_and_a_kw_are_worth_and_prices_cost_one_run_together():
    outcome = CliRunner().invoke(
        app, ["gradient", str(HOME), "--set", "simulation.stop=7 d", "--out", "worth"]
    )
    assert outcome.exit_code == 0 and "USD per kWh" in outcome.output and "USD per kW\n" in outcome.output
    assert "home.battery.capacity" in pd.read_csv("worth/gradient.csv")["key"].tolist()
    periods = [{"hours": f"{hour}:00-{hour + 1}:00", "buy": 0.2} for hour in range(23)]
    overrides = {"simulation.stop": "7 d", "home.tariff.periods": periods}
    table, grid = (
        cosim.gradient(HOME, by="home.tariff.periods", set=overrides),
        cosim.run(HOME, set=overrides).timeseries["grid.power"],
    )
    bought = grid.clip(lower=0).groupby(grid.index.hour).sum() / 4
    assert table.gradient.tolist() == pytest.approx(bought[:23].tolist()) and table.attrs["runs"] == 2


@slow
def test_a_block_that_blocks_them_is_named_and_differences_stand_in():
    table = cosim.gradient(scenario({"plant": fmu("lag", 2)}), "plant.x")
    assert (
        table.attrs["blocked_by"] == {"plant": "is an FMU file"}
        and '"plant" is an FMU' in table.attrs["warnings"][0]
    )
    assert table.gradient.tolist() == pytest.approx([1 - np.exp(-1)])
    table = cosim.gradient(continuous({"ball": block(Ball, e=0.7)}, stop="0.6 s", tolerance=1e-10), "ball.h")
    assert table.attrs["blocked_by"] == {"ball": "has events"}
    assert table.gradient.tolist() == pytest.approx([(2 * 9.81) ** 0.5 * (0.6 - (2 / 9.81) ** 0.5)], rel=1e-5)
    table = cosim.gradient(
        HOME, by="home.battery.capacity", set={"simulation.stop": "2 d", "home.controller.type": "mpc"}
    )
    assert (
        table.attrs["blocked_by"] == {"controller": "solves an optimisation problem"}
        and table.gradient.iloc[0] < 0
    )


@slow
def test_a_key_that_moves_an_event_has_the_slope_of_the_closed_form():
    """The relay goes on at `at` + `on_above` / `after`, and the timer runs from then until the stop."""
    blocks = {"step": block("step", at="0.23 s", after=2), "total": block("integrator", "step.y")}
    blocks |= {"relay": block("relay", "total.y", on_above=0.7, off_below=0.1)}
    blocks |= {"timer": block("integrator", "relay.y")}
    keys = ["blocks.step.at", "blocks.step.after", "blocks.relay.on_above"]
    table = cosim.gradient(continuous(blocks), "timer.y", keys)
    assert table.gradient.tolist() == pytest.approx([-1, 0.7 / 2**2, -1 / 2], rel=1e-4)


@slow
def test_a_result_that_jumps_itself_has_its_slope_beside_the_jump():
    blocks = {"step": block("step", at="0.5 s"), "total": block("integrator", "step.y")}
    table = cosim.gradient(
        continuous(blocks, stop="0.499999 s", step="0.499999 s"), "step.y", "blocks.step.at"
    )
    assert table.gradient.tolist() == [0] and "jumps" in table.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("of", "by", "message"),
    [
        (None, (), "no bill, so name a signal"),
        ("gain.z", (), '"gain" has no variable "z"'),
        ("gain.y", "blocks.gain.gian", 'no value for "blocks.gain.gian".*did you mean "blocks.gain.gain"'),
        ("gain.y", "blocks.gain.type", "is not a number"),
        ("gain.y", "simulation.step", "is no parameter of the model"),
        ("gain.y", "home.*", "no number in the scenario matches"),
    ],
)
def test_bad_requests_are_refused(of, by, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.gradient(scenario({"gain": block("gain", 1, gain=2)}), of, by, out="worth")
    assert not Path("worth").exists()


def test_set_reaches_into_lists():
    given = scenario({"k": block("constant", value=[1, 2])})
    assert cosim.run(given, set={"blocks.k.value[2]": 5}).timeseries.iloc[0].tolist() == [1, 5]
    for key in ("blocks.k.value[0]", "blocks.k.value[3]", "blocks.k.type[1]", "blocks.j.value[1]"):
        with pytest.raises(cosim.InputError, match="places count from 1"):
            cosim.check(given, set={key: 5})
