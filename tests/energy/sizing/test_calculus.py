"""Sizing by stochastic network calculus. `cosim validate` compares its costs with the authors' program."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import ROOT
from support.devices import changed, solar

import cosim
from cosim.energy.sizing.calculus import mean_of_lesser


def test_the_area_under_the_lower_tail_is_the_integral():
    chances, means = np.random.default_rng(0).uniform(0.01, 1, (2, 2, 30))
    found = mean_of_lesser((chances[0], means[0]), (chances[1], means[1]))
    for area, p, mean in zip(found, chances.T, means.T, strict=True):
        assert area == pytest.approx(
            quad(lambda x, p=p, m=mean: min(p * np.exp(-x / m)), 0, 40, limit=200)[0], rel=1e-4
        )


@pytest.mark.parametrize("metric", ["lolp", pytest.param("eue", marks=pytest.mark.slow)])
def test_a_simulation_confirms_its_sizes_and_the_summary_is_the_usual_one(metric):
    given = solar(365)
    given = changed(given, pv=given["home"]["pv"] | {"rating": "4 kW"})
    sizes = {"pv": {"price": 1500, "max": "40 kW"}, "battery": {"price": 400, "max": "100 kWh"}}
    given["sizing"] = sizes | {"metric": metric, "target": 0.05, "window": "40 d"}
    usual, found = (
        cosim.size(given, set={"sizing.method": name}, out=name).summary for name in ("simulation", "snc")
    )
    assert found.keys() == usual.keys() and found["share_met"] >= 0.95 and not found["warnings"]
    assert found["cost"] == pytest.approx(usual["cost"], rel=0.3)


@pytest.mark.slow
def test_off_the_grid_a_measured_system_has_no_dead_band():
    changes = {"sizing.method": "snc", "home.battery.preset": "generic_ac"}
    assert cosim.size(ROOT / "scenarios/design/off_grid.toml", set=changes).summary["share_met"] >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize(("metric", "expected"), [("lolp", (16.57, 64.3)), ("eue", (18.4, 87.3))])
def test_the_sizes_of_the_authors_program(data, metric, expected):
    changes = {"sizing.method": "snc", "sizing.metric": metric, "sizing.battery.max": "150 kWh"}
    found = cosim.size(data.parent / "cases/sizing.toml", set=changes).summary
    assert (found["pv_kw"], found["battery_kwh"]) == pytest.approx(expected, rel=0.1)
    assert found["share_met"] >= 0.95
