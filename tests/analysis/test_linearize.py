"""Linear models against closed forms, python-control, and runs of the same diagram."""

import json
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy import signal
from support import ROOT, block, continuous, needs, scenario, series_file
from support.exported import exported
from support.foreign import fmu
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from fmus import Block, Input, Output, Parameter, PythonBlock, State

slow = pytest.mark.slow
MOTOR, FREQUENCIES = ROOT / "scenarios/motor.toml", np.geomspace(0.05, 20, 9)


@pytest.fixture
def control():
    needs("control", extra="dev")
    import control

    return control


def lag(source, *denominator, **keys):
    return block("transfer_function", source, denominator=list(denominator), **keys)


def assert_same(model, expected, tolerance=1e-6):
    """`expected` is a system of python-control."""
    poles = np.log(expected.poles().astype(complex)) / expected.dt if expected.dt else expected.poles()
    assert model.dt == pytest.approx(expected.dt)
    np.testing.assert_allclose(np.poly(model.poles), np.poly(poles), rtol=tolerance, atol=1e-10)
    np.testing.assert_allclose(model.dc_gain[0, 0], expected.dcgain(), rtol=tolerance)
    points = np.exp(1j * FREQUENCIES * model.dt) if model.dt else 1j * FREQUENCIES
    np.testing.assert_allclose(
        model.frequency_response(FREQUENCIES)[:, 0, 0], expected(points), rtol=tolerance
    )


class Tank(Block):
    area, outlet = Parameter(2, "m2"), Parameter(0.5)
    inflow = Input()
    level = State("m", start=1, output=True)

    def derivatives(self):
        return {"level": (self.inflow - self.outlet * ca.sqrt(self.level)) / self.area}


class Pendulum(Block):
    torque = Input()
    angle, spin = State(start=3, output=True), State()

    def derivatives(self):
        return {"angle": self.spin, "spin": self.torque - 4 * ca.sin(self.angle) - self.spin}


class PythonLag(PythonBlock):
    u = Input()
    x = State()
    y = Output()

    def step(self, dt):
        return {"x": self.u + (self.x - self.u) * np.exp(-dt / 2)}

    def observe(self):
        return {"y": 3 * self.x + self.u**2}


def test_the_command_writes_the_motors_closed_form():
    words = ["--input", "net_voltage.u1", "--output", "rotor.y", "--set", "simulation.coupling=continuous"]
    outcome = CliRunner().invoke(app, ["linearize", str(MOTOR), *words, "--out", "linear"])
    assert outcome.exit_code == 0 and "-10.5573" in outcome.output
    summary = json.loads(Path("linear/summary.json").read_text())
    exact = [[-100 + sign * 8000**0.5, 0] for sign in (1, -1)]  # of 5e-6 s^2 + 1e-3 s + 0.01
    np.testing.assert_allclose(summary["poles"], exact, rtol=1e-12)
    a, b, c, d = (np.array(summary[key]) for key in "ABCD")
    assert (
        summary["dt"] == 0
        and summary["dc_gain"] == [[pytest.approx(10)]] == (d - c @ np.linalg.solve(a, b)).tolist()
    )
    assert {"report.html", "bode.csv"} < {file.name for file in Path("linear").iterdir()}


@slow
def test_several_ports_convert_to_scipy_and_python_control(control):
    model = cosim.linearize(
        MOTOR,
        ["inputs.voltage", "inputs.load"],
        ["speed", "current"],
        set={"simulation.coupling": "continuous"},
    )
    np.testing.assert_allclose(model.dc_gain, [[10, -100], [0, 10]], atol=1e-10)
    np.testing.assert_allclose(model.to_control().dcgain(), model.dc_gain, atol=1e-10)
    assert model.to_control().input_labels == ["inputs_voltage", "inputs_load"]
    times, steps = model.step_response(0.5)
    np.testing.assert_allclose(
        signal.lsim(model.to_scipy(), np.tile([0, 1], (len(times), 1)), times)[1], steps[..., 1], atol=1e-8
    )


def pid_loop(plant, **keys):
    pid = block(
        "pid", {"u": "goal.y", "measurement": "plant.y"}, kp=2, ki=1.5, kd=0.3, filter_time="0.05 s", **keys
    )
    return continuous({"goal": block("constant", value=1), "pid": pid, "plant": plant})


@slow
def test_a_pid_loop_its_gain_and_its_margins_match_python_control(control):
    s, given = control.tf("s"), pid_loop(lag("pid.y", 1, 3, 3, 1))
    loop = (2 + 1.5 / s + 0.3 * s / (0.05 * s + 1)) / (s + 1) ** 3
    assert_same(cosim.linearize(given, "goal.y", "plant.y"), control.feedback(loop))
    assert_same(cosim.linearize(given, "plant.u", "pid.y"), -control.feedback(loop))
    assert_same(cosim.linearize(given, "plant.u", "plant.y", open="pid.y"), 1 / (s + 1) ** 3, 1e-9)
    for port in ("pid.y", "pid.measurement"):
        summary = cosim.linearize(given, loop=port).summary
        found = [
            summary["margins"][key]
            for key in ("gain_margin", "phase_margin", "phase_crossover", "gain_crossover")
        ]
        assert found == pytest.approx(list(control.margin(loop)), rel=1e-6)
        assert summary["dc_gain"] == [[None]] and summary["stable"]


@slow
def test_a_sampled_controller_gives_the_zero_order_hold_model_wherever_the_loop_is_cut(control):
    given = pid_loop(lag("pid.y", 1, 3, 2), step="0.05 s")
    given["blocks"]["pid"]["kd"] = 0
    z = control.tf([1, 0], 1, 0.05)
    loop = (2 + 1.5 * 0.05 * z / (z - 1)) * control.c2d(control.tf(1, [1, 3, 2]), 0.05)
    assert_same(cosim.linearize(given, "goal.y", "plant.y"), control.feedback(loop))
    for port in ("pid.y", "plant.y"):
        found = cosim.linearize(given, loop=port).frequency_response(FREQUENCIES)[:, 0, 0]
        np.testing.assert_allclose(found, loop(np.exp(0.05j * FREQUENCIES)), rtol=1e-8)


def around(plant):
    error = block("sum", {"u1": 1, "u2": "sensor.y"}, signs="+-")
    return {
        "error": error,
        "gain": block("gain", "error.y", gain=4),
        "plant": plant,
        "sensor": lag("plant.x", 0.2, 1),
    }


@slow
@pytest.mark.parametrize(
    ("options", "how"),
    [
        ({"exchange": True}, "central differences"),
        ({"exchange": True, "version": 3}, "central differences"),
        ({"exchange": True, "can": 'providesDirectionalDerivative="true"'}, "directional"),
        ({"exchange": True, "version": 3, "can": 'providesDirectionalDerivatives="true"'}, "directional"),
        ({}, "step responses"),
        ({"rollback": False, "version": 3}, "step responses"),
    ],
)
def test_a_loop_around_another_tools_fmu(control, options, how):
    given, s = continuous(around(fmu("lag", "gain.y", **options))), control.tf("s")
    for keys in ({"at": "0.5 s"}, {"trim": True}):
        model = cosim.linearize(given, "error.u1", "plant.x", **keys)
        assert_same(model, control.feedback(4 / (s + 1), 1 / (0.2 * s + 1)), 1e-6)
        assert any(how in note for note in model.summary["notes"])
    assert model.summary["operating_point"]["states"]["sensor.x"] == pytest.approx(0.8)


@slow
def test_a_python_block_is_found_from_its_response():
    model = cosim.linearize(scenario({"lag": block(PythonLag, 2)}), "lag.u", "lag.y")
    assert (model.dt, model.poles, model.dc_gain) == (0.1, pytest.approx([-0.5]), pytest.approx(3 + 2 * 2))


@slow
def test_our_own_export_is_linearised_by_its_directional_derivatives(control):
    tank = continuous({"tank": block(Tank, {"inflow": "inputs.inflow"}), "sensor": lag("tank.level", 3, 1)})
    path = exported(tank | {"inputs": {"inflow": 1}})
    given = continuous({"both": {"type": "fmu", "path": path, "inputs": {"inflow": 1}}})
    model = cosim.linearize(given, "both.inflow", "both.sensor.y", trim=True)
    assert_same(model, control.tf(1, [2, 0.125]) * control.tf(1, [3, 1]))  # at a level of 4
    assert "directional" in model.summary["notes"][-1]


@slow
def test_the_operating_point_is_that_of_the_time_or_the_trim():
    given = continuous({"tank": block(Tank, {"inflow": 1})}, "1 s", "10 s", tolerance=1e-10)
    level = cosim.run(given).timeseries["tank.level"][7]
    for keys, expected in (
        ({}, 1),
        ({"at": "7 s"}, level),
        ({"trim": True}, 4),
        ({"targets": {"tank.level": "900 cm"}}, 9),
    ):
        model = cosim.linearize(given, "tank.inflow", "tank.level", **keys)
        assert (model.poles, model.dc_gain) == (
            pytest.approx([-0.125 / expected**0.5]),
            pytest.approx(4 * expected**0.5),
        )
    assert model.summary["operating_point"]["added_to_inputs"] == {"tank.inflow": pytest.approx(0.5)}


@slow
def test_trim_finds_an_unstable_point_and_one_behind_a_saturation():
    model = cosim.linearize(
        continuous({"p": block(Pendulum, {"torque": 0})}), "p.torque", "p.angle", trim=True
    )
    assert (
        sorted(model.poles.real) == pytest.approx(sorted(np.roots([1, 1, -4])))
        and not model.summary["stable"]
    )
    for coupling in ("held", "continuous"):
        keys = {"at": "0.11 s", "set": {"simulation.coupling": coupling}}
        model = cosim.linearize(
            ROOT / "scenarios/speed_control.toml", "motor.load", "motor.speed", trim=True, **keys
        )
        assert model.summary["operating_point"]["states"]["controller.integral"] == pytest.approx(
            0.1 * 50 * np.pi
        )
        assert model.dc_gain == pytest.approx(0, abs=1e-7)


@slow
@pytest.mark.parametrize("make", [scenario, continuous])
def test_a_trim_that_does_not_exist_names_the_state(make):
    given = make({"inflow": lag(2, 1, 1), "store": block("integrator", "inflow.y")})
    with pytest.raises(cosim.SimulationError, match=r"the state store.y will not settle"):
        cosim.linearize(given, "inflow.u", "store.y", trim=True, out="linear")
    assert not Path("linear").exists()
    assert cosim.linearize(given, "inflow.u", "store.y", targets={"store.y": 3}).summary["dc_gain"] == [
        [None]
    ]


@slow
def test_a_delay_has_its_phase():
    blocks = {"pipe": block("delay", 0, delay="0.3 s"), "plant": lag("pipe.y", 1, 1)}
    found = cosim.linearize(continuous(blocks), "pipe.u", "plant.y").frequency_response(FREQUENCIES[:-1])[
        :, 0, 0
    ]
    np.testing.assert_allclose(
        found, np.exp(-0.3j * FREQUENCIES[:-1]) / (1j * FREQUENCIES[:-1] + 1), rtol=1e-5
    )


def random_blocks(random):
    """A loop with an algebraic loop, a delay and blocks at several rates in it. Its input is error.u1."""
    steps = [
        {"step": step} if (step := random.choice(["", "", "0.05 s", "0.025 s"])) else {} for _ in range(3)
    ]
    gains = random.uniform(0.2, 1, 5).tolist()
    return {
        "error": block("sum", {"u1": 0, "u2": "plant.y", "u3": "inner.y"}, signs="+--"),
        "inner": block("gain", "error.y", gain=gains[0]),
        "pid": block("pid", "error.y", kp=gains[1], ki=gains[2], kd=0.01, **steps[0]),
        "pipe": block("delay", "pid.y", delay="0.2 s", step="0.1 s"),
        "plant": lag("pipe.y", gains[3], 1, 1, **steps[1]),
        "sensor": lag(
            {"u": {"from": "plant.y", "scale": 2, "delayed": bool(random.integers(2))}},
            gains[4],
            1,
            **steps[2],
        ),
    }


@slow
@pytest.mark.parametrize("make", [scenario, lambda *given: continuous(*given, tolerance=1e-11)])
@pytest.mark.parametrize("seed", range(6))
def test_a_sampled_model_gives_the_rows_of_a_run_that_a_series_drives(seed, make):
    random = np.random.default_rng(seed)
    blocks, drive = random_blocks(random), np.append(0, random.normal(size=39))
    blocks["source"] = block("series", file=series_file("drive.csv", 0.1, u=drive), interpolation="hold")
    blocks["error"]["inputs"]["u1"] = "source.value"
    given, outputs = make(blocks, "0.1 s", "4 s"), ["sensor.y", "pid.y", "plant.y"]
    model, rows = cosim.linearize(given, "source.value", outputs), cosim.run(given).timeseries
    np.testing.assert_allclose(signal.dlsim(model.to_scipy(), drive)[1], rows[outputs][:-1], atol=1e-7)


@slow
@pytest.mark.parametrize("make", [scenario, continuous])
@pytest.mark.parametrize(
    ("plant", "crossover"), [([1, 1], 2), ([1, 3, 2], 3), ([-1, -2, 0], 2), ([1, -1], 4)]
)
def test_the_proposed_pid_has_the_crossover_and_the_margin_in_a_real_loop(make, plant, crossover):
    blocks = {"plant": lag(0, *plant)}
    gains = cosim.linearize(
        make(blocks, "0.02 s"), "plant.u", "plant.y", bandwidth=f"{crossover} rad/s"
    ).summary["pid"]
    gains = {
        key: f"{value} s" if key == "filter_time" else value
        for key, value in gains.items()
        if key != "margins"
    }
    blocks = {"plant": lag("pid.y", *plant), "pid": block("pid", {"u": 0, "measurement": "plant.y"}, **gains)}
    summary = cosim.linearize(make(blocks, "0.02 s"), loop="pid.y").summary
    assert summary["stable"] and summary["margins"]["gain_crossover"] == pytest.approx(crossover)
    assert summary["margins"]["phase_margin"] == pytest.approx(60)


@slow
def test_a_battery_has_the_integrator_of_its_energy():
    given = scenario(
        {"b": block("battery", {"request": "2 kW"}, capacity="10 kWh", model="linear")}, "1 min", "1 h"
    )
    model, rows = cosim.linearize(given, "b.request", "b.energy"), cosim.run(given).timeseries["b.energy"]
    assert (model.C @ model.B)[0, 0] == pytest.approx((rows[60] - rows[0]) / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            "--input net_voltge.u1 --output rotor.y",
            'there is no port "net_voltge.u1"; did you mean "net_voltage.u1"',
        ),
        ("--input inputs.load --output rotor.z", '"rotor" has no variable "z"'),
        ("--input inputs.load --output nothing.y", 'there is no signal "nothing.y"'),
        ("--input inputs.load", "give --input and --output"),
        ("--loop inputs.load", "there is nothing to open"),
        ("--input inputs.load --output speed --at 1h", "the run lasts from 0 s to 0.5 s"),
        ("--input inputs.load --output speed --bandwidth 3", '"3" could be misread'),
        ("--input inputs.load --output speed --target speed=2V", "--target"),
        ("--input inputs.load --output current --open back_emf.y", "no wire leads from inputs.load"),
        pytest.param(
            "--input inputs.voltage --output speed --bandwidth 200Hz --phase-margin 100", "no PID", marks=slow
        ),
    ],
)
def test_bad_requests_are_refused(words, message):
    outcome = CliRunner().invoke(app, ["linearize", str(MOTOR), *words.split(), "--out", "linear"])
    assert outcome.exit_code == 2 and message in outcome.output and not Path("linear").exists()


@slow
def test_an_fmu_that_crashes_is_a_failure_and_not_the_end_of_python():
    given = scenario(
        {"bad": fmu("faulty", parameters={"how": 3}), "sum": block("sum", {"u1": "bad.y", "u2": 0})}
    )
    with pytest.raises(cosim.SimulationError, match="crashed"):
        cosim.linearize(given, "sum.u2", "sum.y", at="0.9 s")


def test_the_states_come_in_the_same_order_every_time():
    path = ROOT / "scenarios/control/motor_tuning.toml"
    orders = {tuple(cosim.linearize(path, loop="controller.y").states) for _ in range(6)}
    assert len(orders) == 1


@pytest.mark.parametrize("port", ["controller.request", "dispatch.request"])
def test_a_homes_meter_follows_the_power_asked_of_its_battery(port):
    changes = {"simulation.start": "2025-06-02", "simulation.stop": "1 d", "home.battery.initial_soc": 0.5}
    model = cosim.linearize(ROOT / "scenarios/home.toml", inputs=port, outputs="grid.power", set=changes)
    assert model.D.item() == pytest.approx(1)
