"""Model Exchange FMUs under one solver, against closed forms and independent solutions."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import block, continuous, failure, scenario
from support.dynamics import oscillator_error
from support.foreign import fmu, replacing, two_masses

import cosim


@pytest.mark.parametrize("solver", ["auto", "stiff"])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9])
def test_two_masses_meet_the_tolerance_with_rows_half_a_period_apart(tolerance, solver):
    """The longest step is lifted, so that only the tolerance bounds the solver's."""
    given = continuous(two_masses(exchange=True), "3.1416 s", "63 s", tolerance=tolerance, solver=solver)
    assert oscillator_error(cosim.run(given, set={"simulation.max_step": "63 s"}).timeseries) < 10 * tolerance


@pytest.mark.parametrize("options", [{"version": 3}, {"dependencies": False}])
def test_the_rows_change_nothing_beyond_the_tolerance(options):
    blocks = two_masses(exchange=True, **options)
    few, many = (cosim.run(continuous(blocks, step, "6 s")) for step in ("3 s", "10 ms"))
    assert oscillator_error(many.timeseries) < 1e-6
    np.testing.assert_allclose(few.timeseries, many.timeseries.iloc[::300], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("keys", "size"), [({}, 0.1), ({"max_step": "20 ms"}, 0.02)])
def test_eulers_method_gives_what_fixed_step_code_would(keys, size):
    rows = cosim.run(continuous({"lag": fmu("lag", 1, exchange=True)}, solver="euler", **keys)).timeseries
    np.testing.assert_allclose(rows["lag.x"], 1 - (1 - size) ** (rows.index / size), atol=1e-14)


def robertson(**options):
    names, blocks = "abc", {}
    for i, name in enumerate(names):
        inputs = {"next": f"{names[(i + 1) % 3]}.y", "last": f"{names[(i + 2) % 3]}.y"}
        values = {"species": i, "y": int(i == 0)}
        blocks[name] = fmu("reagent", inputs, values, {"record": ["calls"]}, exchange=True, **options)
    return blocks


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"can": 'providesDirectionalDerivative="true"'},
        pytest.param({"can": 'providesDirectionalDerivatives="true"', "version": 3}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("stop", [40, 4e10])
def test_robertsons_stiff_problem_over_three_fmus(options, stop):
    def rates(_, y):
        first, third = 1e4 * y[1] * y[2] - 0.04 * y[0], 3e7 * y[1] ** 2
        return [first, -first - third, third]

    result = cosim.run(continuous(robertson(**options), f"{stop / 10} s", f"{stop} s", tolerance=1e-8))
    rows = result.timeseries
    exact = solve_ivp(rates, (0, stop), [1, 0, 0], "LSODA", rows.index, rtol=1e-12, atol=1e-22).y.T
    # A species that has all but vanished is held to the tolerance absolutely, and here to a hundredth of it.
    np.testing.assert_allclose(rows[["a.y", "b.y", "c.y"]], exact, rtol=1e-7, atol=0 if stop == 40 else 1e-10)
    assert result.summary["solver"]["steps"] < 3000
    assert (rows["b.calls"].iloc[-1] > 0) == bool(options)


@pytest.mark.slow
def test_directional_derivatives_that_are_wrong_are_given_up():
    wrong = replacing('derivative="1"', 'derivative="5"')
    result = cosim.run(
        continuous(robertson(can='providesDirectionalDerivative="true"', edit=wrong), "4 s", "40 s")
    )
    assert result.timeseries["a.y"].iloc[-1] == pytest.approx(0.7158270687, abs=1e-6)  # Hairer and Wanner
    assert result.summary["solver"]["steps"] < 1500


def test_a_ball_bounces_on_a_table_in_another_fmu():
    """Both move in closed form between impacts, which are the roots of their distance."""
    time, height, speed, impacts = 0.0, 1.0, 0.0, []

    def gap(t):
        return height + speed * (t - time) - 4.905 * (t - time) ** 2 - np.sin(5 * t) / 5

    while time < 5:
        grid = time + np.arange(1e-6, 3, 1e-4)
        after = np.argmax(gap(grid) < 0)
        hit = brentq(gap, grid[after - 1], grid[after], xtol=1e-15)
        table = np.cos(5 * hit)
        time, height, speed = hit, np.sin(5 * hit) / 5, table - 0.9 * (speed - 9.81 * (hit - time) - table)
        impacts.append(hit)

    blocks = {
        "table": fmu("table", exchange=True),
        "ball": fmu("rider", {"floor": "table.x", "speed": "table.v"}, exchange=True, version=3),
    }
    rows = cosim.run(continuous(blocks, "1.25 s", "5 s", tolerance=1e-9)).timeseries.iloc[1:]
    counts = np.searchsorted(impacts, rows.index)
    assert rows["ball.bounces"].tolist() == counts.tolist() and counts[-1] > 4
    np.testing.assert_allclose(rows["ball.impact"], np.take(impacts, counts - 1), rtol=0, atol=1e-8)


@pytest.mark.parametrize("coupling", ["held", "continuous"])
@pytest.mark.parametrize(
    ("model", "time"), [("slider", 0.25), ("ball", np.sqrt(2 / 9.81) * (1 + 0.7) / (1 - 0.7))]
)
def test_chatter_stops_the_run_and_names_block_and_time(model, time, coupling):
    blocks = {"calm": fmu("swing", exchange=True), "wild": fmu(model, exchange=True)}
    error = failure(scenario(blocks, stop="5 s", coupling=coupling))
    found = re.match(r'block "wild" failed .* chatters at (\S+) s', str(error))
    assert float(found[1]) == pytest.approx(time, abs=1e-6)
    assert error.result.timeseries.index[-1] == pytest.approx(np.floor(10 * time) / 10)


@pytest.mark.slow
def test_an_event_runs_through_several_blocks_at_one_instant():
    """The Boolean and the integer refuse to be set outside an event."""
    inputs = {"flag": "tick.ticks", "count": "tick.ticks"}
    blocks = {
        "tick": fmu("ticker", {}, {"period": 0.35}, exchange=True),
        "pass": fmu("types", inputs, keys={"unwired": "start"}, exchange=True),
        "area": block("integrator", "pass.count_out"),
    }
    rows = cosim.run(continuous(blocks, "0.5 s", record=["area.y", "pass.flag_out"])).timeseries
    assert rows["area.y"].tolist() == pytest.approx([0, 0.15, 0.35 + 2 * 0.3], abs=1e-12)
    assert rows["pass.flag_out"].tolist() == [False, True, True]


@pytest.mark.slow
def test_a_smooth_signal_reaches_a_tunable_parameter_after_each_step():
    blocks = {"t": block("ramp"), "g": fmu("gain", {"u": 2, "k": "t.y"}, tunable=["k"], exchange=True)}
    rows = cosim.run(continuous(blocks, max_step="1 ms")).timeseries
    np.testing.assert_allclose(rows["g.y"], 2 * rows.index, atol=2.1e-3)


def test_an_algebraic_loop_is_solved_inside_the_solver():
    """dx/dt = -y with y = x + y / 2, so x = exp(-2 t)."""
    blocks = {
        "x": block("integrator", "y.y", gain=-1, initial=1),
        "y": block("sum", {"u1": "x.y", "u2": "half.y"}),
        "half": fmu("gain", "y.y", {"k": 0.5}, exchange=True, rollback=False),
    }
    given = continuous(blocks, "0.5 s", "2 s", tolerance=1e-8)
    assert cosim.check(given).loops == ["half -> y -> half"]
    rows = cosim.run(given).timeseries
    np.testing.assert_allclose(rows["y.y"], 2 * np.exp(-2 * rows.index), atol=1e-8)


def test_a_state_that_grows_without_bound_is_named():
    blocks = {
        "square": block("product", {"u1": "x.y", "u2": "x.y"}),
        "x": block("integrator", "square.y", initial=1),
    }
    assert re.match(
        r'block "x" failed .* no step from (0\.9999|1\.0000)', str(failure(continuous(blocks, stop="2 s")))
    )


@pytest.mark.slow
def test_an_fmu_may_end_the_run():
    blocks = {
        "t": fmu("ticker", {}, {"period": 0.25, "most": 3}, exchange=True),
        "a": block("integrator", "t.ticks"),
    }
    result = cosim.run(continuous(blocks))
    assert result.summary["reason"] == '"t" ended the run at 0.75 s' and len(result.timeseries) == 8


def test_a_fast_state_that_follows_a_slow_signal_is_right_between_the_solvers_steps():
    blocks = {"wave": block("sine"), "lag": block("transfer_function", "wave.y", denominator=[1e-7, 1])}
    result = cosim.run(continuous(blocks, "0.01 s", "3 s", max_step="3 s"))
    rows = result.timeseries.iloc[1:]
    np.testing.assert_allclose(rows["lag.y"], np.sin(2 * np.pi * (rows.index - 1e-7)), atol=2e-6)
    assert 0 < result.summary["solver"]["stiff_steps"] <= result.summary["solver"]["steps"] < 1000


def test_a_resumed_run_equals_an_unbroken_one():
    blocks = robertson() | {
        "ball": fmu("ball", exchange=True),
        "late": block("delay", "ball.h", delay="0.3 s"),
    }
    given = continuous(blocks, stop="2 s")
    cosim.run(given, out="whole")
    cosim.run(given, out="parts", checkpoint="saved", until="0.73 s")
    assert cosim.run(given, out="parts", resume="saved").summary["log"] == []
    assert Path("parts/timeseries.csv").read_bytes() == Path("whole/timeseries.csv").read_bytes()
