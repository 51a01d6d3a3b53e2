"""The nmpc and ekf blocks against do-mpc, linear theory, and linear programming."""

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.validation import validate_fmu
from scipy import linalg, optimize, signal
from support import ROOT, block, continuous, needs, refusal, scenario, series_file
from support.do_mpc_peer import cost_of, in_do_mpc
from support.exported import exported, held
from support.foreign import fmu

import cosim
from fmus import Block, Input, Parameter, State

slow = pytest.mark.slow
EXAMPLES = ROOT / "scenarios/control"


class Unstable(Block):
    rate = Parameter(2)
    u = Input()
    x, v = State(start=1, output=True), State(output=True)

    def derivatives(self):
        return {"x": self.v, "v": self.rate * self.x + self.u}


class Leaky(Block):
    u, w = Input("W"), Input(default=0)
    x = State(start=1, output=True)

    def step(self, dt):
        return {"x": 0.9 * self.x + self.u / 1000 + self.w}


class Root(Block):
    u, w = Input(), Input()
    x = State(output=True)

    def step(self, dt):
        return {"x": self.u + (self.w + 0 * self.x * self.x) ** 0.5 + 0.5 * self.x}


def sampled(rate=2):
    return signal.cont2discrete(
        (np.array([[0, 1], [rate, 0]]), np.array([[0], [1]]), np.eye(2), np.zeros((2, 1))), 0.1
    )[:2]


def regulated(**keys):
    own = {
        "plant": "plant",
        "horizon": "8 s",
        "cost": "x**2 + 0.5*plant.v**2 + 0.1*u**2",
        "controls": {"u": {"min": -50, "max": 50}},
    }
    return continuous(
        {"mpc": block("nmpc", **own | keys), "plant": block(Unstable, "mpc.u")}, stop="3 s", tolerance=1e-10
    )


@slow
@pytest.mark.parametrize("name", ["reactor", "cart"])
def test_it_reaches_the_cost_of_do_mpc_within_its_bounds(name):
    needs("do_mpc", extra="dev")
    rows = cosim.run(EXAMPLES / f"{name}.toml").timeseries
    assert cost_of(name, rows) == pytest.approx(in_do_mpc(name)[0], rel=0.01)
    assert rows["controller.fallbacks"].iloc[-1] == 0
    if name == "reactor":
        assert rows[["reactor.temperature", "reactor.a"]].max().tolist() == pytest.approx([135, 2], rel=1e-6)
        assert rows["controller.cooling"].max() == 2.4 and rows["controller.dilution"].min() >= 5
    else:
        assert rows["cart.position"].abs().max() <= 0.6 + 1e-4 and rows["controller.force"].abs().max() == 15


@slow
@pytest.mark.parametrize("version", [2, 3])
def test_exported_it_gives_the_same_inputs_in_fmpy(version):
    given = EXAMPLES / "reactor.toml"
    rows, path = cosim.run(given).timeseries, exported(given, blocks="controller", fmi=version)
    inputs = {name: rows[f"reactor.{name}"] for name in ("a", "b", "temperature", "jacket")} | {
        "goal": rows["goal.y"]
    }
    signals = held(rows.index.to_numpy(), **{name: values.to_numpy() for name, values in inputs.items()})
    alone = pd.DataFrame(fmpy.simulate_fmu(path, input=signals, output_interval=18, stop_time=1800))
    assert validate_fmu(path) == []
    for name in ("dilution", "cooling"):
        np.testing.assert_allclose(alone[name][1:], rows[f"controller.{name}"][:-1], rtol=1e-12)
    whole = pd.DataFrame(fmpy.simulate_fmu(exported(given, fmi=version)))
    np.testing.assert_allclose(whole["reactor.b"], rows["reactor.b"], atol=1e-5)


@slow
@pytest.mark.parametrize("assumed", [2, 3])
def test_without_limits_it_is_the_linear_quadratic_regulator_of_the_plant_it_assumes(assumed):
    rows, (a, b) = cosim.run(regulated(assume={"plant.rate": assumed})).timeseries, sampled(assumed)
    riccati = linalg.solve_discrete_are(a, b, np.diag([1, 0.5]), 0.1)
    gain = np.linalg.solve(0.1 + b.T @ riccati @ b, b.T @ riccati @ a)
    np.testing.assert_allclose(
        rows["mpc.u"][:-1], -(rows[["plant.x", "plant.v"]] @ gain.T)[0][:-1], atol=1e-5
    )


def stored(limit, **keys):
    own = {"plant": "store", "horizon": "1 s", "cost": "(1 + sin(9*time)/2) * u", "limits": {"x": limit}}
    own["controls"] = {"u": {"min": "0 kW", "max": "0.3 kW"}}
    return scenario(
        {
            "mpc": block("nmpc", **own | keys),
            "store": block(Leaky, {"u": "mpc.u", "w": "leak.y"}),
            "leak": block("constant", value=-0.05),
        },
        stop="2 s",
    )


@slow
def test_a_linear_cost_gives_the_linear_programmes_first_step():
    rows, steps = cosim.run(stored({"min": 0.9, "max": 1.2})).timeseries, np.arange(10)
    effect = np.tril(0.9 ** (steps[:, None] - steps))
    for time, row in rows[:-1].iterrows():
        free = 0.9 ** (steps + 1) * row["store.x"] - 0.05 * effect.sum(axis=1)
        prices = 1 + np.sin(9 * (time + 0.1 * (steps + 1))) / 2
        best = optimize.linprog(
            prices, np.vstack([effect, -effect]), np.append(1.2 - free, free - 0.9), bounds=(0, 0.3)
        )
        assert row["mpc.u"] == pytest.approx(best.x[0], abs=1e-5)
    assert rows["mpc.fallbacks"].iloc[-1] == 0


@slow
def test_a_limit_out_of_reach_is_counted_if_hard_and_given_up_at_its_price_if_soft():
    hard, dear, cheap = (
        cosim.run(stored({"min": 2} | keys)).timeseries for keys in ({}, {"soft": 10}, {"soft": 0.01})
    )
    short = hard["store.x"][0.05:] < 2 - 1e-4
    assert (
        5 < short.sum() == hard["mpc.fallbacks"].iloc[-1] < 20
        and (hard["mpc.u"][: short.sum() / 10 - 0.05] == 0.3).all()
    )
    np.testing.assert_allclose(dear["store.x"], hard["store.x"], atol=1e-4)
    assert dear["mpc.fallbacks"].iloc[-1] == cheap["mpc.fallbacks"].iloc[-1] == cheap["mpc.u"].max() == 0


@slow
def test_while_its_model_fails_it_plays_out_its_last_plan_and_then_rests():
    keys = {
        "plant": "plant",
        "horizon": "0.4 s",
        "cost": "(x - 4)**2",
        "controls": {"u": {"min": 0, "max": 3, "initial": 0.25}},
    }
    sensor = block("series", file=series_file("w.csv", 0.1, w=[1] * 5 + [-1] * 7 + [1] * 3))
    blocks = {
        "mpc": block("nmpc", {"one_y": "sensor.value"}, **keys),
        "plant": block(Root, {"u": "mpc.u", "w": "one.y"}),
    }
    rows = cosim.run(
        scenario(blocks | {"sensor": sensor, "one": block("constant", value=1)}, stop="1.5 s")
    ).timeseries
    assert rows["mpc.u"].iloc[4:12].tolist() == pytest.approx([1] * 5 + [0.25] * 3, abs=1e-5)
    assert rows["mpc.fallbacks"].iloc[-1] == 7 and rows["plant.x"].iloc[-1] == pytest.approx(4)


@slow
@pytest.mark.parametrize("coupling", ["held", "continuous"])
def test_it_drives_a_subsystem_whose_hidden_state_a_filter_supplies(coupling):
    keys = {"plant": "motor", "step": "10 ms"}
    blocks = {
        "goal": block("constant", value="1000 rpm"),
        "mpc": block(
            "nmpc",
            {"goal": "goal.y"},
            **keys,
            estimator="filter",
            horizon="0.1 s",
            cost="(speed - goal)**2",
            units={"goal": "rad/s"},
            controls={"voltage": {"min": "-24 V", "max": "24 V", "move": 0.1}},
            limits={"current": {"min": "-5 A", "max": "5 A"}},
        ),
        "filter": block(
            "ekf", **keys, measured={"speed": "0.1 rad/s"}, states={"winding.x": {"drift": 0.01}}
        ),
        "motor": block("subsystem", {"voltage": "mpc.voltage"}, path=str(ROOT / "scenarios/motor.toml")),
    }
    rows = cosim.run(scenario(blocks, "1 ms", "0.6 s", coupling=coupling)).timeseries[::10]
    assert rows["motor.current"].max() == pytest.approx(5, abs=2e-3) and rows["mpc.fallbacks"].iloc[-1] == 0
    assert rows["motor.speed"].iloc[-1] == pytest.approx(1000 * np.pi / 30, rel=1e-4)


@slow
def test_on_a_linear_plant_the_filter_is_kalmans():
    random, (a, b) = np.random.default_rng(0), sampled(-3)
    u, y = random.normal(size=(2, 30))
    path, states = (
        series_file("log.csv", 0.1, u=u, y=y),
        {"x": {"initial": 0.5, "deviation": 2, "drift": 0.1}, "v": {"deviation": 1, "drift": 0.3}},
    )
    blocks = {name: block("series", file=path, column=name) for name in "uy"} | {
        "plant": block(Unstable, "u.value", rate=-3)
    }
    blocks["filter"] = block(
        "ekf", {"measured_x": "y.value"}, plant="plant", measured={"x": 0.2}, states=states, substeps=20
    )
    rows, x, p = cosim.run(continuous(blocks, stop="3 s")).timeseries, np.array([0.5, 0]), np.diag([4.0, 1])
    for k in range(30):
        found = rows.iloc[k][["filter.x", "filter.v", "filter.x_sd", "filter.v_sd"]]
        np.testing.assert_allclose(found, [*x, *np.sqrt(np.diag(p))], atol=1e-8)
        gain = p[:, 0] / (p[0, 0] + 0.04)
        x, p = (
            a @ (x + gain * (y[k] - x[0])) + b[:, 0] * u[k],
            a @ (p - np.outer(gain, p[0])) @ a.T + np.diag([0.01, 0.09]),
        )


class Drain(Block):
    u = Input()
    x = State(output=True)

    def step(self, dt):
        return {"x": self.x + self.u - 0.1 * self.x**0.5}


@slow
def test_where_the_equations_have_no_slope_the_filter_says_so_and_recovers():
    keys = {"plant": "tank", "measured": {"x": 0.1}, "states": {"x": {"deviation": 1, "drift": 0.1}}}
    rows = cosim.run(scenario({"tank": block(Drain, 1), "filter": block("ekf", **keys)})).timeseries
    assert rows["filter.fallbacks"].tolist() == [0] + [1] * 10 and rows["filter.x_sd"].min() > 0.1
    np.testing.assert_allclose(rows["filter.x"], rows["tank.x"])


@slow
def test_the_examples_estimate_what_they_do_not_measure():
    room, battery = (cosim.run(EXAMPLES / f"{name}.toml").timeseries for name in ("room", "state_of_charge"))
    assert (room["filter.room_wall"] - room["room.wall"]).abs().iloc[[0, -1]].tolist() == pytest.approx(
        [4, 0], abs=1e-3
    )
    assert (
        room["room.air"].loc[7200:].between(20 - 1e-3, 24 + 1e-3).all()
        and room["controller.fallbacks"].iloc[-1] == 0
    )
    assert (
        np.average(room["price.y"][:-1], weights=room["controller.heat"][:-1]) < 0.25
    )  # the mean price is 0.3
    errors = (battery["filter.soc"] - battery["battery.soc"]).abs()
    assert errors.iloc[0] > 0.35 and errors.loc[600:].max() < 0.01


@slow
def test_the_filter_finds_a_real_cells_charge_from_its_measured_voltage(cases, data):
    """The reference is the same cell counted from its known start."""
    log = block("series", file=str(data / "pi-cells/lto_profile.csv"), column="voltage_V")
    states = {"energy": {"initial": "50 Wh", "deviation": "30 Wh", "drift": "0.001 Wh", "min": "0 Wh"}}
    keys = {"plant": "battery", "measured": {"voltage": "20 mV"}, "states": states, "estimate": ["soc"]}
    blocks = {"log": log, "filter": block("ekf", {"measured_voltage": "log.value"}, **keys)}
    rows = cosim.run({"extends": str(cases / "lto-profile.toml"), "blocks": blocks}).timeseries
    errors = (rows["filter.soc"] - rows["battery.soc"]).abs()
    print(
        "error in the state of charge:",
        errors.iloc[0],
        errors.loc[600:].mean(),
        errors.loc[600:].max(),
        errors.iloc[-1],
    )
    assert errors.iloc[0] > 0.5 and errors.loc[600:].mean() < 0.03 and errors.iloc[-1] < 0.02


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plant": "plnt"}, 'there is no other block "plnt"; did you mean "plant"'),
        ({"cost": "(xx - 1)**2"}, '"xx" is unknown'),
        ({"cost": "__import__('os')"}, "is not allowed in a formula"),
        ({"cost": "u**2"}, "depend on 0 states"),
        ({"horizon": "1 h"}, "it is 36,000 steps of 0.1 s"),
        ({"controls": {"u": {"min": 1, "max": 0}}}, "it must be below max"),
        ({"controls": {"u": {"min": 0}}}, "controls.u.max: this key is required"),
        (
            {"controls": {"u": {"min": 0, "max": 1}, "w": {"min": 0, "max": 1}}},
            "this control reaches no input",
        ),
        ({"limits": {"y": {"max": 1}}}, "the plant has no such output or state"),
        ({"constants": {"x": 1}}, "the plant has a signal of this name"),
        ({"constants": {"fallbacks": 1}}, "would name two things"),
        ({"assume": {"plant.rat": 1}}, 'did you mean "rate"'),
    ],
)
def test_a_bad_controller_is_refused(keys, message):
    assert message in refusal(regulated(**keys))


def test_a_plant_must_have_equations_and_states_that_can_be_known():
    given = regulated(cost="y**2")
    given["blocks"]["plant"] = block("transfer_function", "mpc.u", denominator=[1, 1])
    assert 'its state "x" is no output' in refusal(given)
    given["blocks"]["filter"] = block("ekf", plant="plant", measured={"y": 0.1})
    given["blocks"]["mpc"]["estimator"] = "filter"
    assert "no state is uncertain" in refusal(given)
    given["blocks"]["plant"] = fmu("lag", "mpc.u")
    assert '"plant" is no FMU for Model Exchange' in refusal(given)
