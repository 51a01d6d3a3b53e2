"""Corners of the FMI standard in which an importer can give a wrong answer without a word."""

from pathlib import Path

import numpy as np
import pytest
from support import block, failure, refusal, scenario, simulate
from support.dynamics import oscillator_error
from support.foreign import HOW, fmu, replacing

import cosim

both_versions = pytest.mark.parametrize("version", [2, 3])
both_loops = pytest.mark.parametrize("compiled", [False, True])
TOTAL = "static double total; double add_to_total(double amount) { return total += %d * amount; }"


def experiment(attributes):
    return replacing("<ModelVariables>", f"<DefaultExperiment {attributes}/><ModelVariables>")


def test_libraries_that_are_bundled_under_one_name_are_kept_apart():
    blocks = {name: fmu("borrower", library=TOTAL % factor) for name, factor in {"a": 2, "b": 7}.items()}
    assert simulate(blocks).iloc[-1].tolist() == [20, 70]


@pytest.mark.slow
def test_fmus_in_processes_of_their_own_share_a_solver():
    blocks = {
        "left": fmu("left_mass", {"force": "right.force"}, exchange=True, library=TOTAL % 1),
        "right": fmu("right_mass", {"other": "left.x"}, exchange=True, library=TOTAL % 2, version=3),
    }
    result = cosim.run(scenario(blocks, coupling="continuous", max_step="1 s"))
    assert oscillator_error(result.timeseries) < 1e-6 and "process of its own" in result.summary["notes"][-1]


def test_instances_of_a_once_per_process_fmu_do_not_share_its_library():
    once = replacing("<CoSimulation", '<CoSimulation canBeInstantiatedOnlyOncePerProcess="true"')
    first = fmu("borrower", library=TOTAL % 1, edit=once)
    assert simulate({"a": first, "b": first | {"parameters": {"amount": 5}}}).iloc[-1].tolist() == [10, 50]


@both_versions
@pytest.mark.parametrize("true", ["true", "1"])
def test_a_temperature_difference_gets_no_offset(version, true):
    relative = {"version": version, "edit": replacing(' unit="', f' relativeQuantity="{true}" unit="')}
    a = fmu(
        "gain", "9 degF", {"part.bias": "3 degC"}, units={"u": "K", "part.bias": "K", "y": "degC"}, **relative
    )
    b = fmu("gain", "a.y", units={"u": "K"}, **relative)
    assert simulate({"a": a, "b": b}).iloc[-1].tolist() == pytest.approx([8, 8])


@pytest.mark.parametrize(
    ("display", "given", "expected"),
    [
        ('name="1/min" factor="9.549296585513721"', "600 1/min", 20 * np.pi),
        ('name="notch" factor="2" offset="10"', "16 notch", 3),
        ('name="lap" factor="6" inverse="true"', "3 lap", 2),
    ],
)
def test_a_value_in_a_display_unit_has_the_fmus_own_meaning(display, given, expected):
    unit = f'<Unit name="rad/s"><BaseUnit rad="1" s="-1"/><DisplayUnit {display}/></Unit>'
    edit = replacing("<TypeD", f"<UnitDefinitions>{unit}</UnitDefinitions><TypeD")
    a = fmu(
        "gain", given, {"part.bias": given}, version=3, units={"u": "rad/s", "part.bias": "rad/s"}, edit=edit
    )
    assert simulate({"a": a})["a.y"].iloc[-1] == pytest.approx(2 * expected)


@both_versions
@pytest.mark.parametrize(
    ("edit", "keys", "simulation", "expected"),
    [
        (str, {}, {}, 0),
        (experiment('tolerance="1e-5"'), {}, {}, 1e-5),
        (experiment('tolerance="1e-5"'), {}, {"tolerance": 1e-8}, 1e-8),
        (experiment('tolerance="1e-5"'), {}, {"tolerance": 1e-2}, 1e-5),
        (experiment('tolerance="1e-5"'), {"solver_tolerance": 1e-3}, {}, 1e-3),
    ],
)
def test_a_tolerance_reaches_a_co_simulation_fmu(version, edit, keys, simulation, expected):
    rows = simulate({"w": fmu("witness", keys=keys, version=version, edit=edit)}, **simulation)
    assert rows["w.tolerance"].iloc[-1] == expected


def test_the_default_start_holds_when_only_the_stop_is_given():
    rows = simulate({"w": fmu("witness", edit=experiment('startTime="4" stopTime="5"'))}, stop="7 s")
    assert (rows.index[0], rows["w.elapsed"].iloc[-1]) == pytest.approx((4, 3))


@both_versions
@both_loops
@pytest.mark.parametrize(("start", "step", "stop"), [(0.3, 0.6, 0.9), (0.6, 1.1, 1.7), (0, 0.1, 0.3)])
def test_rounding_takes_no_step_past_the_stop_time(version, compiled, start, step, stop):
    times = {"start": f"{start} s", "step": f"{step} s", "stop": f"{stop} s", "compiled": compiled}
    rows = simulate({"w": fmu("witness", version=version)}, **times)
    assert rows["w.elapsed"].iloc[-1] == pytest.approx(stop - start)


@both_versions
@both_loops
def test_nothing_is_called_after_a_fatal_status(version, compiled):
    broken = fmu("faulty", {}, {"how": HOW["fatal"]}, version=version)
    assert "fatal" in str(failure(scenario({"a": broken, "b": broken}, compiled=compiled)))
    assert not Path("called_after_fatal").exists()


@both_versions
@pytest.mark.parametrize("exchange", [False, True])
def test_a_wire_can_turn_a_tunable_parameter(version, exchange):
    inputs = {"u": 3, "k": "knob.y"}
    blocks = {
        "knob": block("ramp"),
        "a": fmu("gain", inputs, version=version, exchange=exchange, tunable=["k"]),
    }
    rows = simulate(blocks)
    np.testing.assert_allclose(rows["a.y"], 3 * np.maximum(rows.index - (0 if exchange else 0.1), 0))
    assert "k" in refusal(scenario(blocks | {"a": fmu("gain", inputs)}))


@both_versions
@both_loops
def test_a_chain_that_passes_twice_through_two_fmus_is_no_loop(version, compiled):
    def chain(**options):
        options |= {"version": version, "rollback": False}
        a = fmu("channels", {"u1": "t.y", "u2": "b.y1"}, **options)
        return {"t": block("ramp"), "a": a, "b": fmu("channels", {"u1": "a.y1", "u2": "a.y2"}, **options)}

    rows = simulate(chain(), compiled=compiled)
    # Each pass takes a step. For all that a master can know a.y1 is a state, and that takes another.
    np.testing.assert_allclose(rows["b.y2"], 100 * (np.maximum(rows.index - 0.3, 0) + 2))
    assert "loop" in refusal(scenario(chain(dependencies=False)))


@both_versions
def test_an_enumeration_has_its_names_wherever_it_has_its_numbers(version):
    def mode(value, parameters=None):
        return fmu("types", value, parameters, {"unwired": "start"}, version=version)

    blocks = {
        "input": mode({"mode": "eco"}),
        "start": mode({}, {"mode": "boost"}),
        "number": mode({"mode": 5}),
    }
    rows = cosim.run(scenario(blocks), set={"blocks.number.inputs.mode": "off"}).timeseries
    assert rows[[f"{name}.mode_out" for name in blocks]].iloc[-1].tolist() == [2, 5, 1]
    assert 'did you mean "boost"' in refusal(scenario({"a": mode({"mode": "bost"})}))
