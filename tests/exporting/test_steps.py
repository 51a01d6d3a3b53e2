"""An exported FMU at steps of the host's choosing, in both kinds."""

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from support import ROOT, block, scenario
from support.exported import HOME, JUNE, Driven, assert_close, exported, in_fmpy, reference

WARNING = 1
LINEAR = JUNE | {"home.battery": {"model": "linear", "charge_efficiency": 0.9, "self_discharge": "1 %/h"}}


def test_a_plant_block_follows_the_closed_form_at_random_steps():
    battery = Driven(exported(HOME, blocks="battery", set=LINEAR)).begin(start=1000, capacity=40)
    for size in 10 ** np.random.default_rng(0).uniform(-3, 3.7, 60):
        assert battery.step(size, request=1) == 0
        decay = np.exp(-0.01 * (battery.time - 1000) / 3600)
        assert (battery["energy"], battery["power"]) == pytest.approx(
            (20 * decay + 90 * (1 - decay), 1), rel=1e-11
        )
    assert battery.log == []


@pytest.mark.parametrize("seconds", [60, 300])
def test_at_a_shorter_step_the_plant_follows_the_host_and_the_controller_keeps_its_sample_time(seconds):
    expected = reference(HOME, JUNE | {"simulation.step": f"{seconds} s", "home.controller.step": "15 min"})
    assert_close(in_fmpy(exported(HOME, set=JUNE), seconds, len(expected)), expected)


def test_at_a_longer_step_means_are_averaged_and_nothing_else_changes():
    expected, rows = reference(HOME, JUNE), in_fmpy(exported(HOME, set=JUNE), 7200, 24)
    grouped = expected.groupby(np.arange(len(expected)) // 8)
    assert_close(rows, grouped.mean().filter(like=".power"))
    assert_close(rows, grouped.last()[["grid.bill", "battery.soc"]])


def test_at_random_steps_a_home_balances_and_its_bill_hardly_moves():
    home, expected = Driven(exported(HOME, set=JUNE)).begin(), reference(HOME, JUNE)
    times = np.sort(np.random.default_rng(1).uniform(0, 2 * 86400, 300))
    loads = []
    for size in np.diff([0, *times, 2 * 86400]):
        assert home.step(size) == 0
        assert home["grid.power"] + home["inverter.power"] == pytest.approx(home["load.power"], abs=1e-12)
        loads.append(home["load.power"] * size / 3600)
    assert sum(loads) == pytest.approx(expected["load.power"].sum() / 4, rel=1e-12)
    assert home["grid.bill"] == pytest.approx(expected["grid.bill"].iloc[-1], abs=0.01)


def test_a_controller_holds_its_decision_and_warns_of_a_step_that_hides_a_sample():
    path = exported(HOME, blocks="controller", set=JUNE)
    controller, requests = Driven(path).begin(), []
    for minute in range(0, 45, 5):
        assert controller.step(300, pv=minute, load=1) == 0
        requests.append(controller["request"])
    assert requests == [-1] * 3 + [14] * 3 + [29] * 3 and controller.log == []
    assert [controller.step(size) for size in (600, 600, 600, 1800)] == [0, WARNING, 0, WARNING]
    assert [(status, "controller samples every 900 s" in text) for status, text in controller.log] == [
        (WARNING, True)
    ]

    quicker = Driven(path).begin(sample_time=300)
    assert [(quicker.step(300, pv=pv), quicker["request"]) for pv in (1, 2)] == [(0, 1), (0, 2)]


def test_sample_times_survive_a_host_that_adds_up_time_in_floating_point():
    blocks = {
        "t": block("ramp"),
        "hold": block("gain", "t.y", step="0.3 s"),
        "sum": block("integrator", "hold.y"),
    }
    given = scenario(blocks, stop="900 s")
    fmu, expected = Driven(exported(given)).begin(), reference(given)
    found = [(fmu.step(0.1), fmu["hold.y"])[1] for _ in range(9000)]
    np.testing.assert_allclose(found, expected["hold.y"], rtol=1e-9)


def tangled(seed):
    """Random rates, a state in a cycle, a delayed wire, means, and a nonlinear algebraic loop."""
    random = np.random.default_rng(seed)
    blocks = {
        "wave": block("sine", frequency="0.7 Hz"),
        "error": block("sum", {"u1": "wave.y", "u2": "lag.y"}, signs="+-"),
        "pid": block("pid", "error.y", ki=1),
        "lag": block("transfer_function", "pid.y", denominator=[1, 1]),
        "old": block("gain", {"u": {"from": "lag.y", "delayed": True, "scale": 2, "offset": 1}}),
        "area": block("integrator", "old.y"),
    }
    for table in blocks.values():
        if random.random() < 0.4:
            table["step"] = random.choice(["0.05 s", "0.1 s", "0.25 s", "0.3 s"]).item()
    blocks["x"] = block("sum", {"u1": "area.y", "u2": "bent.y"}, signs="+-")
    blocks["bent"] = block("lookup", "x.y", points=[0, 0.2, 1], values=[0, 3, 4])
    return scenario(blocks, stop="2 s", method=["gauss-seidel", "gauss-seidel", "jacobi"][seed % 3])


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(s, marks=pytest.mark.slow) for s in range(3, 20))]
)
def test_a_diagram_with_several_rates_and_loops_gives_the_masters_numbers(seed):
    expected = reference(tangled(seed))
    assert_close(in_fmpy(exported(tangled(seed)), 0.1, 20), expected)


def test_a_loop_without_a_solution_is_an_error_that_names_it():
    blocks = {
        "t": block("step", at="0.15 s"),
        "x": block("sum", {"u1": "t.y", "u2": "same.y"}),
        "same": block("gain", "x.y"),
    }
    fmu = Driven(exported(scenario(blocks))).begin()
    fmu.step(0.1)
    with pytest.raises(FMICallException):
        fmu.step(0.1)
    assert "no solution was found for the algebraic loop same -> x" in fmu.log[0][1]


def test_rolling_back_and_resetting_repeat_a_run_exactly():
    home = Driven(exported(HOME, set=JUNE)).begin()

    def morning():
        home.time = 1000
        return [(home.step(4000), home["grid.bill"], home["battery.soc"]) for _ in range(10)]

    home.step(1000)
    saved, first = home.fmu.serializeFMUstate(home.fmu.getFMUstate()), morning()
    home.fmu.setFMUstate(home.fmu.deSerializeFMUstate(saved))
    assert morning() == first
    home.fmu.reset()
    home.begin().step(1000)
    assert morning() == first


def test_an_instant_follows_a_new_input_at_once_and_reading_it_changes_nothing():
    blocks = {"pid": block("pid", "inputs.target", kp=2, ki=1), "twice": block("gain", "pid.y", gain=2)}
    fmu = Driven(exported(scenario(blocks) | {"inputs": {"target": 0}})).begin(target=1)
    assert fmu["twice.y"] == 4
    fmu.set(target=100)
    assert fmu["twice.y"] == 400
    fmu.step(1, target=1)
    assert fmu["twice.y"] == pytest.approx(2 * (2 + 1))


def exchanging(**options):
    return Driven(exported(HOME, **{"set": JUNE} | options), "ModelExchange")


def test_in_model_exchange_a_controller_answers_at_its_sample_without_delay():
    controller = exchanging(blocks="controller").begin()
    assert controller.event(0, pv=3, load=1) == 900 and controller["request"] == 2
    assert controller.event(400, pv=5) == 900 and controller["request"] == 2
    assert controller.event(900) == 1800 and controller["request"] == 4


def test_in_model_exchange_a_plant_takes_up_an_input_event_between_its_own():
    lossless = {"model": "linear", "charge_efficiency": 1, "discharge_efficiency": 1}
    battery = exchanging(blocks="battery", set=JUNE | {"home.battery": lossless}).begin()
    battery.event(0, request=4)
    assert (battery["power"], battery["energy"]) == (4, 5)
    assert battery.event(360, request=-2) == 900
    assert (battery["power"], battery["energy"]) == pytest.approx((-2, 5.4))
    battery.event(900)
    assert battery["energy"] == pytest.approx(5.4 - 2 * 540 / 3600)
    battery.event(3600)
    assert (
        battery["energy"] == pytest.approx(5.4 - 2 * 3240 / 3600)
        and "missed the time event" in battery.log[0][1]
    )


def test_model_exchange_takes_the_calls_in_the_order_of_openmodelicas_wrapper():
    """It sets parameters after initialization, meets events a little late, and sets inputs outside them."""
    battery = exchanging(blocks="battery", set=LINEAR).begin()
    battery.set(capacity=40, step=60, self_discharge=0)
    assert battery["energy"] == 20
    time = 0
    for _ in range(60):
        time = battery.event(time + 1e-7)
        battery.set(request=1 + time / 3600)
        assert battery["power"] == 1 + time / 3600
    battery.event(time + 1e-7)
    assert battery["energy"] == pytest.approx(20 + 0.9 * (1 + 61 / 120), rel=1e-12) and battery.log == []


def test_the_end_of_the_data_is_an_error_only_for_a_host_that_goes_past_it():
    home = exchanging().begin()
    for step in range(193):
        home.event(900 * step)
    assert home["grid.bill"] == pytest.approx(reference(HOME, JUNE)["grid.bill"].iloc[-1], abs=1e-9)
    home.fmu.setTime(900 * 192 + 10)
    with pytest.raises(FMICallException):
        home["grid.bill"]
    assert "covers 0 s to 172800 s" in home.log[0][1]


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_an_exported_battery_takes_the_place_of_the_built_in_one(version, interface):
    path = exported(HOME, blocks="battery", set=JUNE, fmi=version)
    own = {
        "home.battery": {"type": "fmu", "path": path, "interface": interface},
        "home.inverter.rating": "5 kW",
    }
    names = ["grid.bill", "battery.power", "battery.soc"]
    assert_close(reference(HOME, JUNE | own), reference(HOME, JUNE | {"home.inverter.rating": "5 kW"})[names])


def test_the_shipped_diagrams_run_as_they_do_here():
    for name, step, count in (("speed_control", 0.001, 2000), ("motor", 0.001, 500)):
        expected = reference(ROOT / f"scenarios/{name}.toml").rename(columns=lambda c: c.replace("/", "."))
        if name == "motor":
            expected = expected[["rotor.y", "winding.y"]].set_axis(["speed", "current"], axis=1)
        assert_close(in_fmpy(exported(ROOT / f"scenarios/{name}.toml"), step, count), expected)
