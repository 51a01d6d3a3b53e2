"""A model is compared with measurements at their own times, whatever its rows."""

import numpy as np
import pandas as pd
import pytest
import tomlkit
from support import block, scenario, write
from typer.testing import CliRunner

import cosim
from cosim.cli import app

TIMES = np.r_[0, np.sort(np.random.default_rng(5).uniform(0, 6, 120)), 6]


def ringing(step, stop="6 s", damping=0.6):
    """The step response of 25 / (s^2 + damping s + 25), with a log of it for a damping of 0.6."""
    w = np.sqrt(25 - 0.09)
    exact = 1 - np.exp(-0.3 * TIMES) * (np.cos(w * TIMES) + 0.3 / w * np.sin(w * TIMES))
    pd.DataFrame({"time": TIMES, "y": exact}).to_csv("log.csv", index=False)
    return scenario(
        {"p": block("transfer_function", 1, numerator=25, denominator=[1, damping, 25])}, step, stop
    )


def checks(given, **keys):
    write("model.toml", tomlkit.dumps(given))
    check = {"scenario": "model.toml", "signal": "p.y", "measured": "log.csv", "metric": "max", "limit": 1e-5}
    return str(write("checks.toml", tomlkit.dumps({"checks": {"one": check | keys}})))


@pytest.mark.parametrize("step", ["0.01 s", "2 s"])
def test_a_right_model_passes_and_a_wrong_one_fails(step):
    assert cosim.validate(checks(ringing(step)))["verdict"].tolist() == ["pass"]
    assert cosim.validate(checks(ringing(step, damping=0.601)))["verdict"].tolist() == ["miss"]


def test_a_run_that_leaves_out_measurements_fails_unless_the_check_allows_that():
    outcome = CliRunner().invoke(app, ["validate", checks(ringing("0.1 s", "1 s"))])
    assert outcome.exit_code == 1 and "The run covers only" in outcome.output
    assert cosim.validate(checks(ringing("0.1 s", "1 s"), coverage="10 %"))["verdict"].tolist() == ["pass"]


@pytest.mark.parametrize("step", ["0.01 s", "2 s"])
def test_a_fit_finds_the_truth(step):
    fit = {"parameters": {"blocks.p.denominator[2]": {"min": 0}}, "measured": {"p.y": {"file": "log.csv"}}}
    found = cosim.fit(ringing(step, damping=1) | {"fit": fit}).summary["parameters"]
    assert found["blocks.p.denominator[2]"] == pytest.approx(0.6, rel=1e-5)


def test_a_logged_input_drives_a_fit_without_a_lag_of_its_own():
    t = np.arange(161) / 16
    response = (np.sin(t) - 0.25 * np.cos(t) + 0.25 * np.exp(-4 * t)) * 3 / (1 + 0.25**2)
    pd.DataFrame({"time": t, "u": np.sin(t), "y": response}).to_csv("log.csv", index=False)
    blocks = {
        "u": block("series", file="log.csv", column="u"),
        "p": block("transfer_function", "u.value", denominator=[1, 1]),
    }
    keys = {"blocks.p.numerator": {"min": 0}, "blocks.p.denominator[1]": {"min": 0.01}}
    fit = {"parameters": keys, "measured": {"p.y": {"file": "log.csv", "column": "y"}}}
    found = cosim.fit(scenario(blocks, "1 s", "10 s") | {"fit": fit}).summary["parameters"]
    assert list(found.values()) == pytest.approx([3, 0.25], rel=2e-3)
