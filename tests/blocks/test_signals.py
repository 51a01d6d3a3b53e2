"""The signal blocks against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import signal
from support import block, refusal, scenario, simulate, simulate_held

import cosim

T = np.arange(21) / 10
WAVE = np.sin(np.pi * T)


def response(kind, inputs="wave.y", **keys):
    sources = {"wave": block("sine", frequency="0.5 Hz"), "t": block("ramp")}
    return simulate_held(sources | {"b": block(kind, inputs, **keys)}, stop="2 s")["b.y"].to_numpy()


@pytest.mark.parametrize(
    ("kind", "inputs", "keys", "expected"),
    [
        ("constant", {}, {"value": 3}, 3 + 0 * T),
        ("step", {}, {"at": "0.7 s", "before": 1, "after": -1}, np.where(T < 0.7, 1, -1)),
        ("ramp", {}, {"at": "1 s", "slope": 2, "before": 5}, 5 + 2 * np.maximum(T - 1, 0)),
        (
            "sine",
            {},
            {"amplitude": 2, "frequency": "30/min", "phase": 90, "offset": 1},
            1 + 2 * np.cos(np.pi * T),
        ),
        ("gain", "wave.y", {"gain": -2, "offset": 1}, 1 - 2 * WAVE),
        ("sum", {"u1": "wave.y", "u2": "t.y", "u3": 4}, {"signs": "+-+"}, WAVE - T + 4),
        ("product", {"u1": "wave.y", "u2": 4, "u3": "t.y"}, {"operators": "*/*"}, WAVE / 4 * T),
        ("saturation", "wave.y", {"lower": -0.2, "upper": 0.7}, np.clip(WAVE, -0.2, 0.7)),
        (
            "switch",
            {"control": "t.y", "u1": "wave.y", "u2": 9},
            {"threshold": 0.55},
            np.where(T > 0.55, WAVE, 9),
        ),
        ("relay", "wave.y", {"on_above": 0.7, "off_below": -0.7}, (T >= 0.3) & (T < 1.3)),
        ("rate_limiter", "t.y", {"rise": 0.25}, T / 4),
        (
            "lookup",
            "t.y",
            {"points": [0.5, 1, 1.5], "values": [2, 4, 1]},
            np.interp(T, [0.5, 1, 1.5], [2, 4, 1]),
        ),
        (
            "delay",
            "wave.y",
            {"delay": "0.3 s", "initial": 7},
            np.where(T < 0.3, 7, np.sin(np.pi * (T - 0.3))),
        ),
        ("integrator", 2, {"initial": 1, "upper": 4}, np.minimum(1 + 2 * T, 4)),
        ("pid", 1, {"kp": 2, "ki": 3}, 2 + 3 * T),
    ],
)
def test_against_the_closed_form(kind, inputs, keys, expected):
    np.testing.assert_allclose(response(kind, inputs, **keys), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [
        ([1], [0.5, 1]),
        ([2, 1], [1, 0.4, 9]),
        ([3, 0, 1], [2, 1, 5]),
        ([1], [1, 0, 0]),
        ([1e7], [1, 1e7 + 1, 1e7]),
    ],
)
def test_a_transfer_function_is_exact_at_any_step(numerator, denominator):
    expected = signal.step((numerator, denominator), T=T)[1]
    found = response("transfer_function", 1, numerator=numerator, denominator=denominator)
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_state_space_with_several_inputs_and_outputs():
    random = np.random.default_rng(1)
    a, b, c, d = (random.normal(size=shape) for shape in ((3, 3), (3, 2), (2, 3), (2, 2)))
    result = simulate({"s": block("state_space", [1, -2], a=a, b=b, c=c, d=d, initial=[1, 2, 3])}, stop="2 s")
    expected = signal.lsim((a, b, c, d), np.tile([1, -2], (21, 1)), T, [1, 2, 3])[1]
    np.testing.assert_allclose(result, expected, rtol=1e-10)


@pytest.mark.parametrize("filter_time", ["1 ms", "0.1 s"])
def test_the_derivative_of_a_ramp_is_its_slope(filter_time):
    assert response("pid", "t.y", kp=0, kd=3, filter_time=filter_time)[-1] == pytest.approx(3)


def test_the_integral_does_not_wind_up():
    error = block("step", at="10 s", before=1, after=-1)
    result = simulate_held({"e": error, "pid": block("pid", "e.y", kp=0.5, ki=1, upper=2)}, stop="11 s")[
        "pid.y"
    ]
    assert result[9.9] == 2 and result[10.0] == pytest.approx(0.9)  # held at 1.5, less 0.1, less 0.5


def test_a_delay_remembers_as_many_steps_as_it_needs():
    result = simulate({"t": block("ramp"), "d": block("delay", "t.y", delay="1 s")}, step="1 ms", stop="3 s")
    np.testing.assert_allclose(result["d.y"], np.maximum(result.index - 1, 0), atol=1e-12)


def test_units_and_sizes_follow_the_wires():
    blocks = {
        "a": block("constant", value=["1 kW", "2 kW"]),
        "b": block("constant", value=["500 W", "250 W"]),
        "sum": block("sum", {"u1": "a.y", "u2": "b.y"}),
        "limit": block("saturation", "sum.y", upper="2000 W"),
    }
    result = cosim.run(scenario(blocks))
    assert result.timeseries.filter(like="limit").iloc[0].tolist() == [1.5, 2]
    assert result.units["limit.y[1]"] == "kW"


def test_a_block_without_units_between_watts_and_kilowatts_is_pointed_out():
    blocks = {
        "a": block("constant", value="5 W"),
        "g": block("gain", "a.y"),
        "b": block("gain", "g.y", input_unit="kW"),
    }
    assert "nothing is converted" in cosim.check(scenario(blocks)).warnings[0]


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("lookup", {"points": [1, 1], "values": [1, 2]}, "points: each must be above"),
        ("lookup", {"points": [1, 2], "values": [1]}, "values: give one for each"),
        (
            "transfer_function",
            {"numerator": [1, 1, 1], "denominator": [1, 1]},
            "numerator: it must not be longer",
        ),
        ("state_space", {"a": [[1, 2]], "b": 1, "c": 1}, "a: it must be square"),
        ("state_space", {"a": [[1, 2], [3]], "b": 1, "c": 1}, "a: every row"),
        ("sum", {"signs": "+x"}, "signs: give one to eight"),
        ("saturation", {"lower": 2, "upper": 1}, "lower: it must not be above"),
        ("delay", {"delay": 3}, 'delay: 3 has no unit; expected a time such as "3 s"'),
    ],
)
def test_impossible_parameters_are_refused(kind, keys, words):
    assert f"blocks.b.{words}" in refusal(scenario({"b": block(kind, 0, **keys)}))
