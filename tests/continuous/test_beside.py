"""Sampled blocks and Co-Simulation FMUs, beside the solver and among themselves."""

import numpy as np
import pytest
from support import ROOT, block, continuous, refusal, scenario, series_file
from support.dynamics import oscillator_error
from support.foreign import fmu, replacing, two_masses

import cosim

SLOPES = 'canInterpolateInputs="true" maxOutputDerivativeOrder="1"'
EVENTS = {"version": 3, "can": 'hasEventMode="true"'}


def run(blocks, *times, **keys):
    return cosim.run(continuous(blocks, *times, **keys)).timeseries


def orders(blocks, **keys):
    errors = [oscillator_error(run(blocks, f"1/{n} s", "4 s", **keys)) for n in (25, 50, 100)]
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gauss-seidel", "jacobi"])
@pytest.mark.parametrize(
    "options",
    [{}, {"version": 3}, {"rollback": False}, {"dependencies": False}],
    ids=str,
)
def test_extrapolated_co_simulation_is_of_second_order(options, method):
    assert min(orders(two_masses(**options), method=method)) > 1.9


@pytest.mark.slow
def test_so_are_the_states_of_an_fmu_that_cannot_vary_its_step():
    assert min(orders(two_masses() | {"left": two_masses(variable_step=False)["left"]})) > 1.9


def test_derivatives_are_used_where_an_fmu_has_them():
    blocks = two_masses(can=SLOPES)
    blocks["left"]["record"] = ["calls"]
    rows = run(blocks, "0.04 s", "4 s")
    assert rows["left.calls"].iloc[-1] == 100 and min(orders(blocks)) > 1.9
    assert oscillator_error(rows) < oscillator_error(run(two_masses(), "0.04 s", "4 s"))


@pytest.mark.parametrize("side", ["left", "right"])
def test_it_is_of_second_order_against_the_solver_too(side):
    assert min(orders(two_masses() | {side: two_masses(exchange=True)[side]}, tolerance=1e-9)) > 1.9


def test_extrapolation_can_be_chosen_for_each_fmu():
    def error(coupling, **keys):
        return oscillator_error(
            cosim.run(scenario(two_masses(keys=keys), "10 ms", coupling=coupling)).timeseries
        )

    assert error("continuous", extrapolate=False) == error("held") > 5 * error("continuous")
    assert error("held", extrapolate=True) == error("continuous")
    assert "only co-simulation" in refusal(scenario(two_masses(exchange=True, keys={"extrapolate": True})))


@pytest.mark.slow
def test_a_jump_is_not_overshot():
    blocks = {
        "jump": block("step", at="0.45 s"),
        "g": fmu("gain", "jump.y"),
        "area": block("integrator", "g.y"),
    }
    assert set(run(blocks)["g.y"]) == {0, 1}


@pytest.mark.parametrize("step", ["0.05 s", "0.25 s", "0.4 s", "2 s"])
def test_a_sampled_controller_acts_at_its_own_times_whatever_the_rows(step):
    """An integrator under a gain of 2, sampled every quarter second, halves its error each time."""
    blocks = {
        "error": block("sum", {"u1": 1, "u2": "plant.y"}, signs="+-"),
        "control": block("gain", "error.y", gain=2, step="0.25 s"),
        "plant": block("integrator", "control.y"),
    }
    rows = run(blocks, step, "2 s")
    samples, within = np.divmod(rows.index + 1e-12, 0.25)
    np.testing.assert_allclose(rows["plant.y"], 1 - 0.5**samples * (1 - 2 * within), atol=1e-10)


def test_two_sampled_controllers_in_cascade_act_in_the_same_instant():
    blocks = {
        "outer": block("gain", "x.y", gain=-1, step="0.1 s"),
        "error": block("sum", {"u1": "outer.y", "u2": "v.y"}, signs="+-"),
        "inner": block("gain", "error.y", gain=4, step="0.1 s"),
        "v": block("integrator", "inner.y"),
        "x": block("integrator", "v.y", initial=1),
    }
    x, v = 1, 0
    for _ in range(10):
        a = 4 * (-x - v)
        x, v = x + 0.1 * v + 0.005 * a, v + 0.1 * a
    assert run(blocks, "1 s").iloc[-1][["x.y", "v.y"]].tolist() == pytest.approx([x, v], abs=1e-12)


@pytest.mark.parametrize("step", ["0.1 s", "0.25 s", "1 s"])
def test_a_sampled_source_is_held_and_a_sampled_reader_sees_its_instant(step):
    blocks = {
        "t": block("ramp", step="0.25 s"),
        "same": block("gain", "t.y"),
        "area": block("integrator", "same.y"),
        "reader": block("gain", "area.y", step="0.5 s"),
    }
    last = run(blocks, step).iloc[-1]
    assert last[["same.y", "area.y", "reader.y"]].tolist() == pytest.approx([1, 0.375, 0.375], abs=1e-12)


def test_a_loop_through_a_sampled_block_is_read_before_it_acts():
    blocks = {
        "hold": block("gain", "sum.y", gain=0.5, step="0.1 s"),
        "sum": block("sum", {"u1": 1, "u2": "hold.y"}),
    }
    checked = cosim.check(continuous(blocks))
    assert checked.loops == [] and "sum.y -> hold.u closes a loop through a sampled block" in checked.notes[0]


def test_a_series_is_followed_between_rows():
    data = block("series", file=series_file("in.csv", 0.25, power_kW=[4, 0, 0, 8]))
    rows = run({"data": data, "lag": block("transfer_function", "data.value", denominator=[1, 1])}, "1 s")
    exact = 4 * (np.exp(-0.75) - np.exp(-1)) + 8 * (1 - np.exp(-0.25))
    assert rows["lag.y"].iloc[-1] == pytest.approx(exact, abs=1e-8) and rows["data.value"].iloc[0] == 3


@pytest.mark.slow
def test_only_what_follows_from_means_alone_is_a_mean():
    states = {"on": {"y": "u"}, "off": {"y": 0}}
    timer = block(
        "state_machine",
        "data.value",
        states=states,
        transitions=[{"from": "on", "to": "off", "after": "0.75 s"}],
    )
    data = block("series", file=series_file("in.csv", 0.5, value=[4, 2]), interpolation="hold")
    rows = run({"data": data, "timer": timer, "twice": block("gain", "data.value", gain=2)}, "0.5 s")
    np.testing.assert_array_equal(rows[["twice.y", "timer.y"]].T, [[8, 4, np.nan], [4, 4, 0]])


def test_a_mean_is_integrated_by_the_solver_for_the_blocks_that_follow():
    blocks = {
        "lag": fmu("lag", 1, keys={"means": ["x"]}, exchange=True),
        "twice": block("gain", "lag.x", gain=2),
        "sampled": block("integrator", "twice.y", step="1 s"),
        "smooth": block("integrator", "twice.y"),
    }
    rows = run(blocks, "1 s", "3 s", tolerance=1e-9)
    for name in ("sampled.y", "smooth.y"):
        np.testing.assert_allclose(rows[name], 2 * (rows.index - 1 + np.exp(-rows.index)), atol=1e-8)


@pytest.mark.slow
def test_a_home_has_the_same_bill():
    home, week = ROOT / "scenarios/home.toml", {"simulation.stop": "7 d"}
    bills = [
        cosim.run(home, set=week | {"simulation.coupling": c}).summary["bill"] for c in ("held", "continuous")
    ]
    assert bills[1] == pytest.approx(bills[0], rel=1e-9)


def test_an_early_return_carries_an_events_time_to_the_solver():
    def area(**keys):
        stair = fmu("stair", {}, {"period": 0.3}, keys, **EVENTS)
        return run({"stair": stair, "area": block("integrator", "stair.count")}, "0.5 s")["area.y"].iloc[-1]

    assert area() == pytest.approx(0.3 + 2 * 0.3 + 3 * 0.1, abs=1e-12)
    assert area(extrapolate=False) == pytest.approx(0.5, abs=1e-12)


@pytest.mark.slow
def test_an_fmu_that_refuses_the_event_mode_it_declares_runs_without():
    assert run({"lag": fmu("lag", 1, **EVENTS)})["lag.x"].iloc[-1] == pytest.approx(1 - np.exp(-1))


@pytest.mark.parametrize("coupling", ["held", "continuous"])
@pytest.mark.parametrize("options", [EVENTS, {"version": 3, "exchange": True}], ids=["cs", "me"])
def test_a_periodic_clock_ticks_between_rows(options, coupling):
    shifted = replacing('intervalDecimal="0.25"', 'intervalDecimal="0.25" shiftDecimal="0.1"')
    blocks = {"two": block("constant", value=2), "s": fmu("sampler", "two.y", edit=shifted, **options)}
    rows = cosim.run(scenario(blocks, "0.5 s", coupling=coupling)).timeseries
    np.testing.assert_allclose(rows[["s.sum", "s.ticks", "s.last"]], [[0, 0, 0], [4, 2, 0.35], [8, 4, 0.85]])


@pytest.mark.slow
def test_a_clocked_fmu_samples_a_continuous_signal_at_its_ticks():
    blocks = {"t": block("ramp"), "s": fmu("sampler", "t.y", version=3, exchange=True)}
    assert run(blocks, "1 s")["s.sum"].iloc[-1] == pytest.approx(0.25 + 0.5 + 0.75 + 1)


@pytest.mark.slow
def test_a_tunable_clock_is_asked_for_its_interval_and_shift():
    tunable = replacing('"constant" intervalDecimal="0.25"', '"tunable"')
    rows = run({"s": fmu("sampler", 1, {"growth": 2}, edit=tunable, **EVENTS)}, "1 s", "2 s")
    assert rows["s.last"].tolist() == [0, 0.125 + 0.25 + 0.5, 0.125 + 0.25 + 0.5 + 1]


def test_clocks_that_cannot_be_served_are_refused():
    triggered = replacing('"constant" intervalDecimal="0.25"', '"triggered"')
    assert "is a triggered clock" in refusal(scenario({"s": fmu("sampler", 1, edit=triggered, **EVENTS)}))
    assert "no event mode" in refusal(scenario({"s": fmu("sampler", 1, version=3)}))


def test_check_says_which_blocks_the_tolerance_does_not_cover():
    def notes(blocks):
        return " ".join(cosim.check(scenario(blocks)).notes)

    assert notes(two_masses(exchange=True)) == ""
    assert "tolerance does not cover: left, right" in notes(two_masses() | {"wave": block("sine")})
    assert "continuous" not in " ".join(cosim.check(ROOT / "scenarios/home.toml").notes)


def test_a_run_says_which_block_needs_python_and_why():
    summary = cosim.run(scenario({"a": fmu("types", {}, {}, {"unwired": "start"})})).summary
    assert summary["loop"] == "python" and "it passes strings" in summary["notes"][0]
    for blocks in (
        two_masses(exchange=True),
        two_masses(dependencies=False),
        two_masses(keys={"max_step": "1 ms"}),
    ):
        assert cosim.run(scenario(blocks)).summary["loop"] == "compiled"
