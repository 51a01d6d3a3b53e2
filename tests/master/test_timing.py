"""The timing rule, and the faults of time that other masters have had."""

import random
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import block, refusal, scenario, series_file, simulate, simulate_held
from support.foreign import fmu, two_masses

import cosim


def chain():
    blocks = {"source": block("sine", frequency="0.3 Hz", phase=20)}
    names = ["source", "m", "z", "a", "q", "b", "k"]  # so that no order by name is the signal order
    for i, name in enumerate(names[1:]):
        blocks[name] = fmu("gain", f"{names[i]}.y", {"k": i + 2}, version=2 + i % 2)
    return blocks


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_of_six_feedthrough_fmus_has_no_lag_in_any_order(seed):
    blocks = list(chain().items())
    random.Random(seed).shuffle(blocks)
    result = simulate_held(dict(blocks))
    expected = 5040 * np.sin(2 * np.pi * 0.3 * result.index + np.radians(20))
    np.testing.assert_allclose(result["k.y"], expected, rtol=1e-13)  # the first row too
    assert list(result) == [f"{name}.y" for name in ("source", "m", "z", "a", "q", "b", "k")]


def test_jacobi_delays_each_wire_by_a_step_but_starts_consistent():
    result = simulate(
        {"t": block("ramp", before=1), "a": fmu("gain", "t.y"), "b": fmu("gain", "a.y")}, method="jacobi"
    )
    np.testing.assert_allclose(result["b.y"], 1 + np.maximum(result.index - 0.2, 0))


def test_block_order_and_running_twice_change_nothing():
    blocks = two_masses() | {"sum": block("sum", {"u1": "left.x", "u2": "right.x"})}
    first = simulate(blocks)
    pd.testing.assert_frame_equal(simulate(blocks), first, check_exact=True)
    pd.testing.assert_frame_equal(simulate(dict(reversed(blocks.items()))), first, check_exact=True)


def test_in_a_cycle_only_the_wires_from_states_are_delayed():
    wires = cosim.check(scenario(two_masses() | {"watch": block("gain", "left.x")})).wires
    assert dict(zip(wires.target, wires.delayed, strict=True)) == {
        "right.other": True,
        "left.force": False,
        "watch.u": False,
    }


def test_a_feedback_loop_of_library_blocks_is_explicit_euler():
    result = simulate_held(
        {"x": block("integrator", "rate.y", initial=1), "rate": block("gain", "x.y", gain=-2)}
    )
    np.testing.assert_allclose(result["x.y"], 0.8 ** np.arange(11))
    # What is computed from the state at the step's start sits on that row.
    np.testing.assert_allclose(result["rate.y"][:-1], -2 * result["x.y"][:-1])


def test_a_mean_sits_on_the_row_where_its_step_starts_and_an_instant_on_its_own():
    file = series_file("in.csv", 1, power_kW=[3, 5, 7])
    blocks = {"in": block("series", file=file), "twice": block("gain", "in.value", gain=2)}
    result = cosim.run({"blocks": blocks | {"total": block("integrator", "twice.y")}}).timeseries
    assert list(result.index) == [0, 1, 2, 3]
    np.testing.assert_array_equal(result["twice.y"], [6, 10, 14, np.nan])
    np.testing.assert_allclose(result["total.y"], [0, 6, 16, 30], rtol=1e-13)


def test_outputs_of_a_foreign_fmu_are_instants_unless_declared_means():
    source = block("series", file=series_file("in.csv", 1, value=[3, 5]))
    blocks = {"in": source, "a": fmu("gain", "in.value"), "b": fmu("gain", "in.value", keys={"means": ["y"]})}
    result = cosim.run({"blocks": blocks}).timeseries
    np.testing.assert_array_equal(result["a.y"], [3, 3, 5])
    np.testing.assert_array_equal(result["b.y"], [3, 5, np.nan])


def test_sixty_hertz_steps_land_on_exact_times():
    result = simulate({"jump": block("step", at="0.35 s"), "f": fmu("counter")}, step="1/60 s", stop="1000 s")
    np.testing.assert_array_equal(result.index, np.arange(60_001) / 60)
    assert result["jump.y"].iloc[20:22].tolist() == [0, 1]
    assert result["f.count"].iloc[-1] == 60_000


@pytest.mark.parametrize("start", ["-3 s", "7.25 s", "1e6 s"])
def test_a_run_may_start_at_any_time(start):
    begin = float(start.split()[0])
    blocks = {"t": block("ramp", at="-10 s"), "lag": fmu("lag", 1), "me": fmu("lag", 1, exchange=True)}
    result = simulate(blocks, start=start, stop=f"{begin + 1} s")
    np.testing.assert_allclose(result["t.y"], result.index + 10)
    for column in ("lag.x", "me.x"):
        np.testing.assert_allclose(result[column], 1 - np.exp(begin - result.index), atol=1e-6)


def test_the_last_step_is_short_where_the_fmus_allow_it():
    assert simulate({"f": fmu("counter")}, step="0.3 s")["f.size"].iloc[-1] == pytest.approx(0.1)
    assert "needs a constant step" in refusal(
        scenario({"f": fmu("counter", variable_step=False)}, step="0.3 s")
    )


def test_an_fmu_with_a_fixed_step_gets_the_same_size_to_the_last_bit():
    assert set(simulate({"f": fmu("counter", variable_step=False)}, stop="10 s")["f.size"][1:]) == {0.1}


def test_start_values_and_parameters_are_in_the_first_row():
    # The FMU refuses a parameter in initialization mode, and an input before it.
    blocks = {"a": fmu("gain", 2, {"k": 3, "part": {"bias": 1}}), "b": fmu("lag", "a.y", {"x": 4}, version=3)}
    assert simulate(blocks).iloc[0].to_dict() == {"a.y": 7, "b.x": 4}


def test_a_slow_block_holds_its_output_and_never_runs_ahead():
    blocks = {
        "t": block("ramp"),
        "slow": block("gain", "t.y", step="0.3 s"),
        "after": block("gain", "slow.y"),
    }
    expected = [0, 0, 0, 0.3, 0.3, 0.3, 0.6, 0.6, 0.6, 0.9, 1]
    np.testing.assert_allclose(simulate(blocks)["after.y"], expected)


def test_a_fast_block_takes_several_steps_in_a_row():
    assert simulate({"f": fmu("counter", keys={"step": "1/40 s"})})["f.count"].tolist() == list(
        range(0, 41, 4)
    )


def test_a_sampled_controller_acts_on_the_state_at_its_sample_time():
    blocks = {
        "x": block("integrator", "rate.y", initial=1),
        "rate": block("gain", "x.y", gain=-1, step="0.5 s"),
    }
    expected = np.interp(np.arange(11) / 10, [0, 0.5, 1], [1, 0.5, 0.25])
    np.testing.assert_allclose(simulate(blocks)["x.y"], expected)
    # A foreign one does the same, and its output shows when its step ends.
    result = simulate(blocks | {"rate": fmu("gain", "x.y", {"k": -1}, {"step": "0.5 s"})})
    np.testing.assert_allclose(result["x.y"], expected)
    np.testing.assert_allclose(result["rate.y"], [-1] * 10 + [-0.5])


steps = st.sampled_from(["1 s", "2 s", "3 s", "0.5 s", "5/3 s", "7 s"])


@given(st.lists(st.integers(-9, 9), min_size=12, max_size=12), steps, steps, steps)
def test_energy_is_conserved_between_any_rates(powers, source_step, sink_step, row_step):
    source = block("series", file=series_file("in.csv", 1, power_kW=powers), step=source_step)
    blocks = {"in": source, "total": block("integrator", "in.value", step=sink_step)}
    results = [simulate(blocks, step=row_step, stop="12 s", compiled=compiled) for compiled in (True, False)]
    pd.testing.assert_frame_equal(*results, check_exact=True)
    result = results[0]
    assert len(result) == 1 - (-12 // Fraction(row_step.split()[0]))
    assert result["total.y"].iloc[-1] == pytest.approx(sum(powers), abs=1e-11)
    assert result["in.value"].to_numpy()[:-1] @ np.diff(result.index) == pytest.approx(sum(powers), abs=1e-11)


def test_too_many_steps_are_refused():
    assert "the limit is 1,000,000,000" in refusal(scenario({"c": block("ramp")}, step="1 ns", stop="1 d"))
    assert "blocks.c.step" in refusal(scenario({"c": block("ramp", step="1e-200 s")}))
