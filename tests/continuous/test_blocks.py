"""Library blocks and users' own in continuous time, against closed forms."""

import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from support import block, continuous, failure, refusal, scenario, simulate
from support.dynamics import Ball, ball_height

import cosim
from fmus import Block, Input, Output, PythonBlock, State


def run(blocks, *times, **keys):
    return cosim.run(continuous(blocks, *times, **keys)).timeseries


@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1))
def test_random_linear_systems_in_a_loop_follow_the_matrix_exponential(seed):
    random = np.random.default_rng(seed)
    speeds = 10 ** random.uniform(-1, 5, (4, 1))
    a = speeds * (random.uniform(-0.3, 0.3, (4, 4)) - np.eye(4))
    start = random.uniform(-1, 1, 4)
    halves = {"one": (slice(0, 2), slice(2, 4), "two.y"), "two": (slice(2, 4), slice(0, 2), "one.y")}
    blocks = {
        name: block("state_space", source, a=a[own, own], b=a[own, other], c=np.eye(2), initial=start[own])
        for name, (own, other, source) in halves.items()
    }
    rows = run(blocks, "0.7 s", "7 s", tolerance=1e-7)
    exact = [linalg.expm(a * time) @ start for time in rows.index]
    np.testing.assert_allclose(rows[["one.y[1]", "one.y[2]", "two.y[1]", "two.y[2]"]], exact, atol=1e-7)


def test_jumps_and_kinks_are_met_exactly():
    blocks = {
        "jump": block("step", at="0.3141 s"),
        "t": block("ramp", at="0.1 s"),
        "capped": block("saturation", "t.y", upper=0.55),
        "chosen": block("switch", {"control": "t.y", "u1": "capped.y", "u2": "jump.y"}, threshold=0.4),
        "area": block("integrator", "chosen.y"),
    }
    exact = (0.5 - 0.3141) + (0.55**2 - 0.4**2) / 2 + 0.55 * 0.35
    assert run(blocks, "1 s", tolerance=1e-3)["area.y"].iloc[-1] == pytest.approx(exact, abs=1e-12)


def test_a_relay_switches_at_its_thresholds():
    blocks = {
        "relay": block("relay", "x.y", on_above=1, off_below=0, on_value=-1, off_value=1),
        "x": block("integrator", "relay.y"),
    }
    rows = run(blocks, "0.7 s", "70 s")
    np.testing.assert_allclose(rows["x.y"], 1 - np.abs(rows.index.to_numpy() % 2 - 1), atol=1e-10)
    blocks["relay"]["off_below"] = 1
    assert (
        'block "relay" failed' in (said := str(failure(continuous(blocks, stop="3 s"))))
        and "chatters at 1 s" in said
    )


@pytest.mark.slow
def test_no_switch_of_a_fast_signal_is_missed_between_rare_rows():
    blocks = {
        "wave": block("sine", frequency="50 Hz"),
        "high": block("switch", {"control": "wave.y", "u1": 1, "u2": 0}, threshold=0.5),
        "area": block("integrator", "high.y"),
    }
    assert run(blocks, "300 s", "300 s")["area.y"].iloc[-1] == pytest.approx(100, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["nonstiff", "stiff"])
def test_an_integrator_rests_on_its_limits_and_leaves_them(solver):
    blocks = {
        "wave": block("sine", frequency="0.5 Hz", amplitude=math.pi),
        "x": block("integrator", "wave.y", lower=0, upper=1),
    }
    rows = run(blocks, "0.125 s", "6 s", solver=solver)
    rising, turn = rows.index % 2 < 1, np.cos(np.pi * (rows.index % 1))
    np.testing.assert_allclose(rows["x.y"], np.clip(np.where(rising, 1 - turn, turn), 0, 1), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["held", "continuous"])
@pytest.mark.parametrize(("edge", "last"), [("rising", 2.9), ("falling", 2.4), ("either", 2.9)])
def test_an_integrator_is_reset_by_an_edge(edge, last, coupling):
    blocks = {
        "wave": block("sine", phase=36),
        "x": block("integrator", {"u": 1, "trigger": "wave.y"}, reset=edge, initial=5),
        "z": block("integrator", {"u": 1, "trigger": "wave.y", "reset_to": 0}, reset=edge, initial=5),
    }
    found = simulate(
        blocks, step="1 ms" if coupling == "held" else "3 s", stop="3 s", coupling=coupling
    ).iloc[-1]
    assert found[["x.y", "z.y"]].tolist() == pytest.approx(
        [8 - last, 3 - last], abs=2e-3 if coupling == "held" else 1e-12
    )


def test_a_pid_loop_follows_its_transfer_function():
    from scipy import signal

    blocks = {
        "goal": block("step", at="1 s"),
        "pid": block(
            "pid", {"u": "goal.y", "measurement": "plant.y"}, kp=3, ki=2, kd=0.5, filter_time="0.05 s"
        ),
        "plant": block("transfer_function", "pid.y", denominator=[1, 2, 1]),
    }
    rows = run(blocks, "0.5 s", "6 s", tolerance=1e-8).iloc[2:]
    top = np.polyadd(np.polymul([3, 2], [0.05, 1]), [0.5, 0, 0])
    exact = signal.step((top, np.polyadd(top, np.polymul([0.05, 1, 0], [1, 2, 1]))), T=rows.index - 1)[1]
    np.testing.assert_allclose(rows["plant.y"], exact, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_anti_windup_slides_along_its_limit_as_the_sampled_controller_does(sign):
    blocks = {
        "pid": block("pid", {"u": sign, "measurement": "plant.y"}, kp=1, ki=4, lower=-1.2, upper=1.2),
        "plant": block("transfer_function", "pid.y", denominator=[1, 1]),
    }
    result = cosim.run(continuous(blocks, "0.5 s", "5 s"))
    fine = simulate(blocks, step="0.05 ms", stop="5 s")["plant.y"].iloc[::10_000]
    np.testing.assert_allclose(result.timeseries["plant.y"], fine, atol=1e-4)
    assert result.timeseries["pid.y"].abs().max() == 1.2 and result.summary["solver"]["steps"] < 2000


@pytest.mark.slow
def test_a_rate_limiter_ramps_and_then_follows():
    blocks = {"jump": block("step", at="0.25 s"), "slow": block("rate_limiter", "jump.y", rise=2)}
    rows = run(blocks)
    np.testing.assert_allclose(rows["slow.y"], np.clip(2 * (rows.index - 0.25), 0, 1), atol=1e-6)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-9])
def test_a_delay_in_a_loop_meets_the_tolerance(tolerance):
    """dx/dt = -x(t - 1) from a past of 1 is a polynomial in each second."""
    blocks = {
        "x": block("integrator", "late.y", gain=-1, initial=1),
        "late": block("delay", "x.y", delay="1 s", initial=1),
    }
    rows = run(blocks, "0.7 s", "14 s", tolerance=tolerance, max_step="14 s")
    exact = sum((-1) ** k * np.maximum(rows.index - k + 1, 0) ** k / math.factorial(k) for k in range(16))
    np.testing.assert_allclose(rows["x.y"], exact, rtol=0, atol=10 * tolerance)


@pytest.mark.slow
def test_a_delay_passes_jumps_kinks_and_fast_signals():
    blocks = {
        "jump": block("step", at="0.3141 s"),
        "lag": block("transfer_function", "jump.y", denominator=[0.02, 1]),
        "wave": block("sine", frequency="20 Hz"),
        **{f"late_{name}": block("delay", f"{name}.y", delay="0.77 s") for name in ("jump", "lag", "wave")},
        "area": block("integrator", "late_jump.y"),
    }
    rows = run(blocks, "7 ms", "7 s")
    since = np.maximum(rows.index - 0.77 - 0.3141, 0)
    np.testing.assert_allclose(rows["area.y"], since, atol=1e-12)
    np.testing.assert_allclose(rows["late_lag.y"], 1 - np.exp(-since / 0.02), atol=1e-5)
    np.testing.assert_allclose(
        rows["late_wave.y"], np.sin(40 * np.pi * np.maximum(rows.index - 0.77, 0)), atol=1e-5
    )


def charger(**keys):
    """Fills to a level, rests for a time, and drains."""
    states = {"fill": {"flow": "2 kW"}, "rest": {"flow": 0}, "drain": {"flow": "-rate / 2"}}
    transitions = [
        {"from": "fill", "to": "rest", "when": "level >= full"},
        {"from": "rest", "to": "drain", "after": "0.25 s"},
        {"from": "drain", "to": "fill", "when": "not level > 0 and elapsed > 0.1"},
    ]
    own = {"states": states, "transitions": transitions, "constants": {"full": 1, "rate": 2}} | keys
    return {"m": block("state_machine", {"level": "tank.y"}, **own), "tank": block("integrator", "m.flow")}


@pytest.mark.parametrize(
    ("coupling", "step", "error"), [("continuous", "0.4 s", 1e-12), ("held", "0.1 ms", 2e-3)]
)
def test_a_state_machine_follows_its_guards_and_timers(coupling, step, error):
    result = cosim.run(scenario(charger(), step, "4 s", coupling=coupling))
    rows = result.timeseries
    exact = np.interp(rows.index % 1.75, [0, 0.5, 0.75, 1.75], [0, 1, 1, 0])
    np.testing.assert_allclose(rows["tank.y"], exact, atol=error)
    assert rows["m.state"].loc[0.4 - 1e-9 :].iloc[0] == 1 and rows["m.state"].loc[1.2:].iloc[0] == 3


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["held", "continuous"])
def test_the_first_transition_wins_and_states_may_be_passed_through(coupling):
    moves = [("a", "b"), ("a", "d"), ("b", "c")]
    transitions = [{"from": source, "to": target, "when": "time >= 0.5"} for source, target in moves]
    machine = block("state_machine", states={name: {} for name in "abcd"}, transitions=transitions)
    assert simulate({"m": machine}, step="0.25 s", coupling=coupling)["m.state"].tolist() == [1, 1, 3, 3, 3]


def moving(**transition):
    return {"transitions": [{"from": "fill", "to": "rest"} | transition]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (moving(when="__import__('os').system('x')"), "is not allowed in a formula"),
        (moving(when="level > 19 degC"), "give units under the key units"),
        (moving(when="level.real > 1"), "not allowed"),
        (moving(when="level > 1", to="rset"), 'did you mean "rest"'),
        (moving(when="level > 1 and levle > 1"), 'the input "levle" is not wired'),
        (moving(when="flow > 1"), "is an output"),
        (moving(when="step > 1"), "a name that the machine uses itself"),
        (moving(when="(" * 400 + "1" + ")" * 400), "no formula"),
        (moving(after="-1 s"), "after"),
        (moving(), "needs a guard"),
        ({"states": {"fill": {"flow": 1}, "rest": {}}}, "every state must give every output"),
        ({"states": {}}, "from 1 to 50 states"),
        ({"units": {"levl": "m"}}, 'did you mean "level"'),
        ({"initial": "full"}, "initial"),
    ],
)
def test_a_faulty_state_machine_is_refused_with_its_place(keys, words):
    message = refusal(scenario(charger(**keys)))
    assert "blocks.m" in message and words in message


@pytest.mark.parametrize("coupling", ["held", "continuous"])
def test_a_users_block_has_derivatives_and_zero_crossings(coupling):
    rows = simulate({"ball": block(Ball)}, step="0.25 s", stop="3 s", coupling=coupling)
    np.testing.assert_allclose(rows["ball.h"], ball_height(rows.index), atol=1e-10)


class Awkward(Block):
    """A tank that runs dry, a pulse train and a staircase."""

    level = State(start=1, output=True)
    pulses = State(output=True)
    stairs = State(output=True)

    def derivatives(self):
        return {
            "level": -ca.sqrt(ca.fmax(self.level, 0)),
            "pulses": ca.fmod(self.time, 0.1) < 1e-5,
            "stairs": ca.floor(self.time**2) * ca.sign(2.5 - self.time),
        }


@pytest.mark.slow
def test_every_switch_in_a_users_equations_is_an_event():
    last = run({"a": block(Awkward)}, "1.5 s", "3 s", tolerance=1e-8).iloc[1:]
    stairs = sum(2.5 - math.sqrt(k) for k in range(1, 7)) - 6 * 0.5 - sum(3 - math.sqrt(k) for k in (7, 8))
    assert last["a.level"].tolist() == pytest.approx([0.25**2, 0], abs=1e-8)
    assert last[["a.pulses", "a.stairs"]].iloc[-1].tolist() == pytest.approx([30e-5, stairs], abs=1e-11)


class Helped(Block):
    """Uses the new methods' names for its own ends."""

    zero_crossings = State(output=True)
    u = Input(default=1)

    def derivatives(self, x):
        return self.u - x

    def step(self, dt):
        return {"zero_crossings": self.zero_crossings + dt * self.derivatives(self.zero_crossings)}


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["held", "continuous"])
def test_a_block_with_fields_and_helpers_of_those_names_stays_sampled(coupling):
    assert simulate({"a": block(Helped)}, coupling=coupling).iloc[-1].item() == pytest.approx(1 - 0.9**10)


def test_faulty_continuous_blocks_are_refused():
    def refused(base=Block, **methods):
        kind = type("Own", (base,), {"x": State(output=True), **methods})
        return refusal(scenario({"a": block(kind)}))

    assert "only a Block can have derivatives" in refused(PythonBlock, derivatives=lambda self: {"x": 1})
    assert 'cannot return "z"' in refused(derivatives=lambda self: {"z": 1})
    assert "one condition and a dict" in refused(zero_crossings=lambda self: [self.x])
    assert 'observe must return the output "y"' in refused(derivatives=lambda self: {}, y=Output())
