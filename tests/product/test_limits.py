"""A size that would take all memory or all time is refused before the run."""

import pytest
from support import ROOT, block, scenario
from support.foreign import fmu

import cosim

HOME = ROOT / "scenarios/home.toml"
MPC = {"home.controller.type": "mpc"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (MPC | {"home.controller.horizon": "1000 yr"}, "home.controller.horizon: .* limit of 366 d"),
        (MPC | {"home.forecast.horizon": "367 d"}, "home.forecast.horizon: .* limit of 366 d"),
        (MPC | {"home.controller.horizon": "300 d", "home.forecast.prices": "13:00"}, "limit of 50,000,000"),
        (MPC | {"simulation.step": "1 ms", "simulation.stop": "1 d"}, "limit is 40,000,000"),
        ({"home.controller.type": "optimum", "simulation.step": "1 s"}, "31,536,000 steps, and the limit"),
        ({"simulation.step": "1 ms", "simulation.stop": "2 d"}, "at most 1,000,000,000 are kept in memory"),
        ({"simulation.max_step": "1 ms"}, "simulation.max_step: .* limit is 1,000,000,000"),
    ],
)
def test_of_a_home(changes, words):
    with pytest.raises(cosim.InputError, match=words):
        cosim.run(HOME, set=changes)


def test_of_an_fmus_inner_steps():
    with pytest.raises(cosim.InputError, match=r"blocks\.theirs\.max_step: .* limit is 1,000,000,000"):
        cosim.run(scenario({"theirs": fmu("gain", 2) | {"max_step": "1e-12 s"}}))


def test_of_workers():
    with pytest.raises(cosim.InputError, match="from 1 to 512"):
        cosim.sweep(scenario({"c": block("constant")}), {"blocks.c.value": [1, 2]}, workers=100_000)
