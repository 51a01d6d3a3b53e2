"""`nmpc` and `ekf` predict accurately wherever the plant goes, and say when they do not."""

import casadi as ca
import numpy as np
import pytest
from support import block, refusal, scenario

import cosim
from fmus import Block, Input, Parameter, State

pytestmark = pytest.mark.slow


class Radiator(Block):
    """Its time constant falls from infinity at the start to a hundredth of a second at x = 2."""

    loss = Parameter(3)
    u = Input()
    x = State(output=True)

    def derivatives(self):
        return {"x": self.u - self.loss * self.x**4}


class Funnel(Block):
    """It empties in a finite time, and then its outflow has no slope."""

    first = Parameter(0)
    inflow = Input()
    level = State(output=True)

    def start(self):
        return {"level": self.first}

    def derivatives(self):
        return {"level": self.inflow - 0.3 * ca.sqrt(ca.fmax(self.level, 0))}


def heated(**keys):
    control = {"horizon": "2 s", "cost": "(x - 2)**2", "controls": {"u": {"min": 0, "max": 100}}}
    return {"plant": block(Radiator, "mpc.u"), "mpc": block("nmpc", plant="plant", **control, **keys)}


def filled(first, goal=0.64):
    control = {"horizon": "20 s", "cost": f"(level - {goal})**2", "controls": {"q": {"min": 0, "max": 1}}}
    plant = block(Funnel, {"inflow": "mpc.q"}, first=first)
    return cosim.run(
        scenario({"plant": plant, "mpc": block("nmpc", plant="plant", **control)}, "1 s", "12 s")
    )


def test_a_plant_that_stiffens_reaches_its_goal():
    result = cosim.run(scenario(heated(), "0.5 s", "5 s"))
    row = result.timeseries.iloc[-2]
    assert row[["plant.x", "mpc.u"]].tolist() == pytest.approx([2, 3 * 2**4], rel=1e-4)
    assert row["mpc.fallbacks"] == row["mpc.mismatches"] == 0 and not result.summary["warnings"]


def test_a_filter_follows_it():
    keys = {"measured": {"x": 0.01}, "states": {"x": {"deviation": 0.1, "drift": 1e-4}}}
    blocks = {"plant": block(Radiator, 48), "filter": block("ekf", plant="plant", **keys)}
    rows = cosim.run(scenario(blocks, "0.5 s", "5 s")).timeseries
    np.testing.assert_allclose(rows["filter.x"], rows["plant.x"], atol=1e-4)
    assert rows[["filter.fallbacks", "filter.mismatches"]].max().tolist() == [0, 0]


@pytest.mark.parametrize("first", [0, 0.1, 0.64])
def test_a_plan_that_would_empty_a_tank_is_left_for_one_with_a_slope(first):
    row = filled(first).timeseries.iloc[-2]
    assert row[["plant.level", "mpc.q"]].tolist() == pytest.approx([0.64, 0.3 * 0.8], rel=1e-3)
    assert row["mpc.fallbacks"] == (first == 0)  # from an empty tank, no first step has a slope


def test_a_plan_without_a_slope_is_never_called_optimal():
    result = filled(0, goal=-1)
    assert result.timeseries["mpc.fallbacks"].iloc[-1] == 12
    assert result.timeseries["plant.level"].max() < 1e-3
    assert any("mpc.fallbacks is 12," in warning for warning in result.summary["warnings"])


def test_a_wrong_model_is_counted_and_reported():
    result = cosim.run(scenario(heated(assume={"plant.loss": 4}), "0.5 s", "5 s", record=["plant.x"]))
    assert any("mpc.mismatches is 9," in warning for warning in result.summary["warnings"])


def test_so_is_one_in_a_filter():
    keys = {"measured": {"x": 0.001}, "states": {"x": {"drift": 1e-4}}, "assume": {"plant.loss": 4}}
    blocks = {"plant": block(Radiator, 48), "filter": block("ekf", plant="plant", **keys)}
    [warning] = cosim.run(scenario(blocks, "0.5 s", "5 s")).summary["warnings"]
    assert "filter.mismatches is 9," in warning


def test_a_plant_with_events_is_refused():
    relay = block("relay", "plant.x", on_above=1, off_below=0.5)
    blocks = heated() | {"relay": relay}
    blocks["mpc"] |= {"plant": ["plant", "relay"], "cost": "(plant.x - 2)**2 + relay.y"}
    assert 'the events of "relay"' in refusal(scenario(blocks, "0.5 s", "5 s"))
