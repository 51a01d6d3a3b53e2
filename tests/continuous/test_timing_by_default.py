"""With no option set, nothing acts before its cause, and nothing hangs on the run's length or its rows."""

import fmpy
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import block, refusal, scenario, simulate
from support.exported import exported, in_fmpy
from support.foreign import fmu

import cosim
from fmus import Block, Input, Output, PythonBlock, State


class Total(Block):
    u = Input()
    y = State(output=True)
    echo = Output()

    def step(self, dt):
        return {"y": self.y + self.u * dt}

    def observe(self):
        return {"echo": self.u}


class PythonTotal(Total, PythonBlock):
    pass


class Jump(Block):
    y = State(output=True)

    def step(self, dt):
        return {"y": self.time + dt >= 1}


TOTALS = {
    "continuous": block("integrator", "jump.y"),
    "sampled": block("integrator", "jump.y", step="0.5 s"),
    "faster": block("integrator", "jump.y", step="0.25 s"),
    "own": block(Total, "jump.y"),
    "python": block(PythonTotal, "jump.y"),
}
JUMPS = {"continuous": block("step"), "sampled": block("step", step="0.5 s"), "own": block(Jump)}


@pytest.mark.parametrize("source", JUMPS)
def test_no_source_acts_before_it_jumps(source):
    rows = simulate({"jump": JUMPS[source], **TOTALS}, step="0.5 s", stop="2 s")
    np.testing.assert_allclose(rows[[f"{name}.y" for name in TOTALS]].T, [[0, 0, 0, 0.5, 1]] * 5, atol=1e-12)
    assert rows["own.echo"].tolist() == rows["python.echo"].tolist() == [0, 0, 1, 1, 1]


@pytest.mark.parametrize("source", JUMPS)
def test_nor_does_it_on_a_battery(source):
    battery = block("battery", {"request": "jump.y"}, model="linear", capacity="10 kWh", power="5 kW")
    rows = simulate({"jump": JUMPS[source], "battery": battery}, step="0.5 s", stop="2 s")
    np.testing.assert_allclose(rows["battery.power"][:-1], [0, 0, 1, 1], atol=1e-9)


def test_a_sampled_transfer_function_is_its_zero_order_hold_equivalent():
    lead = block("transfer_function", "wave.y", numerator=[2, 1], denominator=[1, 3], step="0.1 s")
    rows = simulate({"wave": block("sine", phase=30), "lead": lead})
    sampled = signal.cont2discrete(([2, 1], [1, 3]), 0.1)
    np.testing.assert_allclose(
        rows["lead.y"], signal.dlsim(sampled, rows["wave.y"].to_numpy())[1][:, 0], atol=1e-12
    )


def test_a_sampled_delay_of_one_step_is_one_step_in_a_loop_and_outside():
    unit = {"delay": "0.1 s", "step": "0.1 s"}
    blocks = {
        "t": block("ramp"),
        "late": block("delay", "t.y", **unit),
        "last": block("delay", "next.y", **unit),
    }
    rows = simulate(blocks | {"next": block("sum", {"u1": "last.y", "u2": 1})})
    np.testing.assert_allclose(rows["late.y"], np.maximum(rows.index - 0.1, 0), atol=1e-12)
    np.testing.assert_allclose(rows["last.y"], np.arange(11))


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_a_co_simulation_fmu_gives_what_fmpy_gives(version):
    lead = block("transfer_function", 0, numerator=[2, 1], denominator=[1, 3])
    path = exported(scenario({"lead": lead}), fmi=version, inputs="u=lead.u", outputs="y=lead.y")
    theirs = block("fmu", "wave.y", path=path, interface="co-simulation")
    rows = simulate({"wave": block("sine", phase=40), "lead": theirs}, stop="2 s")
    signals = np.rec.fromarrays([rows.index, rows["wave.y"]], names=["time", "u"])
    alone = fmpy.simulate_fmu(path, fmi_type="CoSimulation", input=signals, output_interval=0.1, stop_time=2)
    np.testing.assert_allclose(rows["lead.y"], alone["y"], atol=1e-9)


def test_a_chain_of_co_simulation_fmus_adds_no_further_lag():
    blocks = {"t": block("ramp"), "z": fmu("gain", "t.y", {"k": 2}), "m": block("gain", "z.y", gain=3)}
    rows = simulate(blocks | {"a": fmu("gain", "m.y", {"k": 5}, version=3)})
    np.testing.assert_allclose(rows["a.y"], 30 * np.maximum(rows.index - 0.1, 0), atol=1e-12)


def test_an_algebraic_loop_through_a_co_simulation_fmu_is_solved():
    blocks = {"wave": block("sine", offset=2), "sum": block("sum", {"u1": "wave.y", "u2": "back.y"})}
    rows = simulate(blocks | {"back": fmu("gain", "sum.y", {"k": -30})})
    np.testing.assert_allclose(rows["sum.y"][:-1], rows["wave.y"][:-1] / 31, atol=1e-9)
    assert "cannot roll back" in refusal(scenario(blocks | {"back": fmu("gain", "sum.y", rollback=False)}))


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("version", [2, 3])
def test_an_fmu_is_told_whether_an_earlier_state_may_be_restored(version, compiled):
    def is_final(source, keys=None, **simulation):
        blocks = {"a": fmu("promise", source, keys=keys, version=version)}
        return simulate(blocks, compiled=compiled, **simulation)["a.is_final"].iloc[-1]

    assert is_final(1) and is_final("a.y")  # a loop goes back only to the start of the step
    assert not is_final("a.y", {"max_step": "0.05 s"}) and not is_final(1, coupling="held", tolerance=1e-3)


@pytest.mark.parametrize("level", [0.9, 0.9999])
@pytest.mark.parametrize(("step", "stop"), [("0.05 s", 30), ("0.05 s", 900), ("900 s", 900), ("7 s", 3003)])
def test_no_pulse_is_missed_by_an_indicator_that_shows_only_its_sign(level, step, stop):
    blocks = {
        "wave": block("sine", frequency="2 Hz"),
        "m": fmu("peaks", "wave.y", {"level": level}, exchange=True),
    }
    above = simulate(blocks, step=step, stop=f"{stop} s")["m.above"].iloc[-1]
    assert above == pytest.approx(stop * np.arccos(level) / np.pi, rel=1e-6)


ECHO = {"wave": block("sine", frequency="80 Hz"), "late": block("delay", "wave.y", delay="6.002 s")}


@pytest.mark.parametrize("step", ["0.7 ms", "0.31 s"])
def test_a_delay_remembers_hundreds_of_periods(step):
    rows = simulate(ECHO, step=step, stop="8 s")
    exact = np.sin(160 * np.pi * np.maximum(rows.index - 6.002, 0))
    np.testing.assert_allclose(rows["late.y"], exact, atol=1e-5)


def test_a_delay_follows_a_burst_that_starts_after_a_long_calm():
    burst = block("product", {"u1": "wave.y", "u2": "gate.y"})
    blocks = ECHO | {
        "gate": block("step", at="20 s"),
        "burst": burst,
        "late": ECHO["late"] | {"inputs": {"u": "burst.y"}},
    }
    rows = simulate(blocks, step="0.0931 s", stop="27 s")
    exact = np.sin(160 * np.pi * (rows.index - 6.002)) * (rows.index > 26.002)
    np.testing.assert_allclose(rows["late.y"], exact, atol=1e-4)


def test_a_long_memory_is_kept_by_a_checkpoint():
    given = scenario(ECHO, "0.31 s", "8 s")
    cosim.run(given, checkpoint="saved", until="5 s")
    pd.testing.assert_frame_equal(cosim.run(given, resume="saved").timeseries, cosim.run(given).timeseries)


@pytest.mark.slow
def test_and_by_an_export_that_is_rolled_back():
    given = scenario(ECHO, "0.31 s", "7.75 s")
    path, exact = exported(given), np.sin(160 * np.pi * np.maximum(0.31 * np.arange(1, 26) - 6.002, 0))
    np.testing.assert_allclose(in_fmpy(path, 0.31, 25)["late.y"], exact, atol=1e-5)
    again = given | {"blocks": {"all": block("fmu", path=path, interface="co-simulation")}}
    cosim.run(again, checkpoint="saved", until="5 s")
    np.testing.assert_allclose(
        cosim.run(again, resume="saved").timeseries["all.late.y"][1:], exact, atol=1e-5
    )


def test_the_last_row_is_at_the_stop_in_a_diagram_without_states():
    blocks = {"t": block("ramp"), "clip": block("saturation", "t.y", upper=100)}
    for stop in (0.95, 7.01, 31.337):
        assert simulate(blocks, step="11 ms", stop=f"{stop} s").iloc[-1].tolist() == pytest.approx(
            [stop] * 2, abs=1e-12
        )


def test_a_derivative_is_not_lost_between_rows():
    slope = block("transfer_function", "t.y", numerator=[1, 0], denominator=[0.002, 1])
    assert simulate({"t": block("ramp", slope=3), "d": slope}, step="0.25 s")["d.y"].iloc[
        -1
    ] == pytest.approx(3)


@pytest.mark.parametrize("goal", ["36 km/h", "10 m/s"])
def test_a_pid_in_a_loop_reads_in_the_unit_of_its_measurement(goal):
    blocks = {
        "goal": block("constant", value=goal),
        "pid": block("pid", {"u": "goal.y", "measurement": "v.y"}),
    }
    rows = simulate(blocks | {"v": block("integrator", "pid.y", unit="m/s")})
    np.testing.assert_allclose(rows["v.y"], 10 - 10 * np.exp(-rows.index), atol=1e-6)


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-6])
def test_a_rate_limiter_passes_what_it_can_follow_on_any_time_scale(scale):
    blocks = {"wave": block("sine", frequency=f"{1 / scale} Hz")}
    blocks |= {"limiter": block("rate_limiter", "wave.y", rise=7 / scale, fall=7 / scale)}
    times = {"step": f"{0.02 * scale:g} s", "stop": f"{3 * scale:g} s"}
    rows = cosim.run({"simulation": times, "blocks": blocks}).timeseries
    np.testing.assert_allclose(rows["limiter.y"], rows["wave.y"], atol=5e-6)


@pytest.mark.parametrize("rows", ["1 s", "0.25 s", "0.05 s", "1/28 s"])
def test_a_sampled_block_reads_the_start_of_its_own_step_whatever_the_rows(rows):
    """A sampled integrator of the time sums 0, 1/4, 2/4 and so on, each for a quarter of a second."""
    blocks = {"time": block("ramp"), "total": block("integrator", "time.y", step="0.25 s")}
    found = cosim.run({"simulation": {"step": rows, "stop": "2 s"}, "blocks": blocks}).timeseries
    assert found["total.y"].iloc[-1] == pytest.approx(sum(range(8)) / 16)
