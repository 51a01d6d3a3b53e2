"""Coupled systems against closed forms."""

import casadi as ca
import numpy as np
import pytest
from support import block, failure, held, refusal, scenario, simulate, simulate_held
from support.dynamics import oscillator_error
from support.foreign import fmu, two_masses

import cosim
from fmus import Block, Input, Output, Parameter


@pytest.mark.parametrize("method", ["gauss-seidel", "jacobi"])
@pytest.mark.parametrize("options", [{}, {"version": 3}, {"exchange": True}])
def test_two_masses_converge_at_first_order(method, options):
    blocks = two_masses(**options)
    errors = [
        oscillator_error(simulate_held(blocks, step=f"1/{n} s", stop="4 s", method=method))
        for n in (50, 100, 200)
    ]
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 1, atol=0.05)


@pytest.mark.parametrize("exchange", [False, True])
def test_fmus_that_declare_no_dependencies_are_iterated_and_converge_too(exchange):
    blocks = two_masses(dependencies=False, exchange=exchange)
    assert cosim.check(held(blocks)).loops == ["left -> right -> left"]
    errors = [oscillator_error(simulate_held(blocks, step=f"1/{n} s", stop="4 s")) for n in (50, 100)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-3])
def test_error_control_meets_its_tolerance_without_wasting_steps(tolerance):
    result = cosim.run(held(two_masses(), step="0.5 s", stop="4 s", tolerance=tolerance))
    assert list(result.timeseries.index) == list(np.arange(9) / 2)
    assert tolerance / 20 < oscillator_error(result.timeseries) < tolerance
    assert result.summary["log"] == []


def test_error_control_rolls_solvers_back():
    blocks = two_masses(exchange=True) | {"alone": fmu("swing", exchange=True)}
    rows = simulate_held(blocks, step="0.5 s", stop="4 s", tolerance=0.01)
    assert oscillator_error(rows) < 0.01 and np.abs(rows["alone.x"] - np.cos(rows.index)).max() < 1e-7


def test_error_control_finds_a_jump_between_rows():
    blocks = {"jump": block("step", at="0.3141 s"), "lag": fmu("lag", "jump.y")}
    result = cosim.run(held(blocks, step="0.1 s", tolerance=1e-4))
    exact = 1 - np.exp(-np.maximum(result.timeseries.index - 0.3141, 0))
    assert np.abs(result.timeseries["lag.x"] - exact).max() < 1e-4
    assert result.summary["inner_steps"] < 200


def test_error_control_meets_its_tolerance_when_only_positions_are_visible():
    rows = simulate_held(two_masses(), step="0.5 s", stop="4 s", tolerance=0.01, record=["*.x"])
    assert oscillator_error(rows) < 0.01
    mass = block("transfer_function", "push.y", denominator=[1, 0, 0])
    rows = simulate_held({"push": block("ramp"), "mass": mass}, step="0.5 s", tolerance=1e-3)
    assert np.abs(rows["mass.y"] - rows.index**3 / 6).max() < 1e-3


def test_error_control_is_not_stalled_by_a_state_that_follows_its_input():
    blocks = {
        "x": block("integrator", "limit.y", gain=-1, initial=1),
        "limit": block("rate_limiter", "x.y", rise=9),
    }
    result = cosim.run(held(blocks, tolerance=1e-3))
    assert np.abs(result.timeseries["x.y"] - np.exp(-result.timeseries.index)).max() < 1e-3
    assert result.summary["inner_steps"] < 10_000


def test_error_control_says_what_it_lacks():
    assert '"left" cannot roll back' in refusal(held(two_masses(rollback=False), tolerance=1e-3))
    assert '"left" cannot vary' in refusal(held(two_masses(variable_step=False), tolerance=1e-3))


@pytest.mark.parametrize("gain", [0.5, -1, -30, 7])  # plain iteration converges only for the first
@pytest.mark.parametrize("start", ["0 s", "5 s"])
def test_a_linear_loop_is_solved(gain, start):
    blocks = {
        "source": block("sine", frequency="0.4 Hz", offset=2),
        "sum": block("sum", {"u1": "source.y", "u2": "back.y"}),
        "back": fmu("gain", "sum.y", {"k": gain}, version=3),
    }
    result = simulate_held(blocks, start=start, stop="7 s")
    np.testing.assert_allclose(result["sum.y"], result["source.y"] / (1 - gain), rtol=0, atol=1e-9)


class Kepler(Block):
    eccentricity = Parameter(0.95)
    mean_anomaly = Input()
    u = Input()
    y = Output()

    def observe(self):
        return {"y": self.mean_anomaly + self.eccentricity * ca.sin(self.u)}


def test_a_nonlinear_loop_is_solved():
    from scipy.optimize import brentq

    blocks = {"t": block("ramp", slope=6), "e": block(Kepler, {"mean_anomaly": "t.y", "u": "pass.y"})}
    result = simulate_held(blocks | {"pass": fmu("gain", "e.y")}, step="0.05 s")
    exact = [brentq(lambda e, m=m: e - 0.95 * np.sin(e) - m, -1, 8, xtol=1e-14) for m in result["t.y"]]
    np.testing.assert_allclose(result["e.y"], exact, rtol=0, atol=1e-9)


def test_a_loop_through_a_pole_at_zero_is_solved():
    blocks = {"root": block("product", {"u1": 2, "u2": "root.y"}, operators="*/")}
    np.testing.assert_allclose(simulate(blocks)["root.y"], np.sqrt(2), rtol=0, atol=1e-9)


def test_a_vector_loop_is_solved():
    a = np.array([[2.0, -3, 1], [4, 0.5, 2], [-1, 6, 3]])
    matrix = block("state_space", "sum.y", a=[[0]], b=[[0] * 3], c=[[0]] * 3, d=a.tolist())
    result = simulate({"a": matrix, "sum": block("sum", {"u1": [1, 2, 3], "u2": "a.y"})})
    expected = np.linalg.solve(np.eye(3) - a, [1, 2, 3])
    np.testing.assert_allclose(result.filter(like="sum.y"), [expected] * 11, rtol=0, atol=1e-9)


def test_iteration_does_not_advance_the_states_in_a_loop():
    # y = x + u / 2 and u = -y with dx/dt = u. Implicit Euler gives x' = x / (1 + h / 1.5).
    plant = block("state_space", "back.y", a=0, b=1, c=1, d=0.5, initial=1)
    result = simulate_held({"plant": plant, "back": block("gain", "plant.y", gain=-1)})
    np.testing.assert_allclose(result["plant.y"], (1 + 0.1 / 1.5) ** -np.arange(11.0) / 1.5, atol=1e-9)


def test_a_loop_without_a_solution_is_named():
    blocks = {"a": fmu("gain", "b.y", {"part.bias": 1}), "b": fmu("gain", "a.y")}
    message = str(failure(scenario(blocks)))
    assert "algebraic loop a -> b -> a" in message and "still differ by 1" in message


def test_a_loop_that_loses_its_solution_is_named_with_the_time():
    blocks = {
        "t": block("ramp", slope=0.45),
        "square": block("product", {"u1": "sum.y", "u2": "sum.y"}),
        "sum": block("sum", {"u1": "square.y", "u2": "t.y"}),  # y = y^2 + t has no root above t = 1/4
    }
    error = failure(scenario(blocks))
    assert "square -> sum -> square" in str(error) and "from 0.5 s" in str(error)
    rows = error.result.timeseries
    np.testing.assert_allclose(rows["sum.y"], 0.5 - np.sqrt(0.25 - rows["t.y"]), atol=1e-9)


def test_a_loop_without_rollback_is_refused_and_the_advice_works():
    blocks = {"a": fmu("gain", "b.y", {"part.bias": 1}, rollback=False), "b": fmu("gain", "a.y")}
    message = refusal(scenario(blocks))
    assert "a -> b -> a" in message and 'u = { from = "b.y", delayed = true }' in message
    blocks["a"]["inputs"] = {"u": {"from": "b.y", "delayed": True}}
    assert simulate(blocks)["b.y"].tolist() == list(range(1, 12))
