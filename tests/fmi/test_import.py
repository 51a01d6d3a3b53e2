"""FMUs of other makers: versions, interfaces, types and arrays."""

import subprocess
import sys
import zipfile
from pathlib import Path

import casadi as ca
import fmpy
import numpy as np
import pandas as pd
import pytest
from support import block, refusal, scenario, simulate, write
from support.foreign import fmu, fmu_file

import cosim
from fmus.packaging.compiler import Library

both_versions = pytest.mark.parametrize("version", [2, 3])


@both_versions
@pytest.mark.parametrize("step", ["10 ms", "0.5 s"])
def test_a_bouncing_ball_hits_its_analytic_impact_times(version, step):
    result = simulate({"ball": fmu("ball", version=version, exchange=True)}, step=step, stop="2 s")
    first = np.sqrt(2 / 9.81)
    impacts = np.append(0, first * (1 + 2 * np.cumsum(np.append(0, 0.7 ** np.arange(1, 9)))))
    bounces = np.searchsorted(impacts[1:], result.index)
    np.testing.assert_array_equal(result["ball.bounces"], bounces)
    np.testing.assert_allclose(result["ball.impact"], impacts[bounces], rtol=0, atol=1e-5)
    assert bounces[-1] == 4 and result["ball.h"].min() >= 0


@both_versions
def test_time_events_between_and_on_communication_points_happen_once(version):
    # 3 x 0.1 is not 0.3 in floating point, yet that event belongs on that row.
    periods = {"on": 0.1, "between": 0.03}
    blocks = {n: fmu("ticker", {}, {"period": p}, version=version, exchange=True) for n, p in periods.items()}
    result = simulate(blocks, step="0.3 s", stop="30 s")
    np.testing.assert_array_equal(result["on.ticks"], 3 * np.arange(101))
    np.testing.assert_array_equal(result["between.ticks"], 10 * np.arange(101))


@both_versions
def test_an_event_may_end_the_run(version):
    ticker = fmu("ticker", {}, {"period": 0.13, "most": 4}, version=version, exchange=True)
    summary = cosim.run(scenario({"t": ticker})).summary
    assert (summary["reason"], summary["steps"]) == ('"t" ended the run at 0.52 s', 5)


@both_versions
@pytest.mark.parametrize("exchange", [False, True])
@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_every_type_passes_along_wires_and_reads_back(version, exchange, file_format):
    text = '=1+1, "ü"\nnext'
    options = {"version": version, "exchange": exchange, "keys": {"unwired": "start"}}
    wires = {name: f"a.{name}_out" for name in ("real", "count", "flag", "mode", "text")}
    blocks = {
        "jump": block("step", at="0.2 s", after=-3),
        "a": fmu(
            "types",
            {"real": 2.5, "count": "jump.y", "flag": "jump.y"},
            {"mode": "boost", "text": text},
            **options,
        ),
        "b": fmu("types", wires, **options),
    }
    result = cosim.run(scenario(blocks, stop="0.3 s"), out="out", format=file_format).timeseries
    has_jumped = [False, False, exchange, True]  # co-simulation shows it only after a step
    assert result["b.count_out"].tolist() == [-3 * each for each in has_jumped]
    assert result["b.flag_out"].tolist() == has_jumped and result["b.count_out"].dtype == np.int64
    assert result.loc[0, ["b.real_out", "b.mode_out", "b.text_out"]].tolist() == [2.5, 5, text]
    if file_format == "csv":  # a spreadsheet must not take it for a formula
        assert pd.read_csv("out/timeseries.csv")["b.text_out"][0] == "'" + text


def test_arrays_follow_their_structural_parameter_and_mix_wires_with_constants():
    matrix = fmu("matrix", {"u": ["pair.y", 100]}, {"n": 3, "a": [[1, 2, 3], [4, 5, 6]]}, version=3)
    blocks = {"pair": block("constant", value=[1, 10]), "m": matrix, "second": block("gain", "m.y[2]")}
    last = simulate(blocks | {"both": block("gain", "m.y", gain=[1, -1])}).iloc[-1]
    assert last[["m.y[1]", "m.y[2]", "second.y", "both.y[2]"]].tolist() == [321, 654, 654, -654]
    matrix["inputs"] = {"u": "pair.y"}
    assert "m.u has size 3, but its source has size 2" in refusal(scenario(blocks))


def test_any_variable_can_be_recorded():
    blocks = {"a": fmu("gain", 3, {"k": 2}, {"record": ["u", "part.*"]}), "b": fmu("gain", "a.y")}
    assert simulate(blocks, record=["b.k", "b.y"]).iloc[-1].to_dict() == {
        "b.k": 1,
        "b.y": 6,
        "a.u": 3,
        "a.part.bias": 0,
    }


def test_units_are_converted_on_wires_and_in_parameters():
    a = fmu("gain", "20 degC", {"part.bias": "500 mK"}, units={"u": "K", "y": "K", "part.bias": "K"})
    b = fmu("gain", "a.y", units={"u": "degF", "y": "[W]"})
    last = simulate({"a": a, "b": b, "c": block("gain", "b.y", input_unit="kW")}).iloc[-1]
    assert last.tolist() == pytest.approx([293.65, 68.9, 0.0689])


def test_a_unit_defined_in_the_fmu_is_used():
    definition = (
        '<UnitDefinitions><Unit name="furlong"><BaseUnit m="1" factor="200"/></Unit></UnitDefinitions><TypeD'
    )
    a = fmu("gain", 2, units={"y": "furlong"}, edit=lambda xml: xml.replace("<TypeD", definition))
    assert simulate({"a": a, "b": block("gain", "a.y", input_unit="km")})["b.y"].iloc[-1] == pytest.approx(
        0.4
    )


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"part.bais": 1}, 'did you mean "part.bias"'),
        ({"k": -2000}, "out of range"),
        ({"y": 1}, "cannot be set"),
        ({"k": "3 m"}, "declares no unit"),
        ({"k": [1, 2]}, "2 values given, but 1 needed"),
    ],
)
def test_a_wrong_parameter_is_refused(parameters, words):
    assert words in refusal(scenario({"a": fmu("gain", 1, parameters)}))


def test_two_instances_of_an_fmu_with_global_state_coexist():
    counter = fmu("counter")
    assert simulate({"a": counter, "b": counter}).iloc[-1][["a.count", "b.count"]].tolist() == [10, 10]


def test_any_number_of_instances_coexist_if_the_fmu_admits_to_global_state():
    once = '<CoSimulation canBeInstantiatedOnlyOncePerProcess="true"'
    counter = fmu("counter", edit=lambda xml: xml.replace("<CoSimulation", once))
    assert set(simulate({f"c{i}": counter for i in range(12)}).filter(like="count").iloc[-1]) == {10}


def test_a_lone_fmu_runs_its_default_experiment():
    experiment = '<DefaultExperiment startTime="1" stopTime="3" stepSize="0.5"/><ModelVariables>'
    result = cosim.run(fmu_file("counter", edit=lambda xml: xml.replace("<ModelVariables>", experiment)))
    assert list(result.timeseries.index) == [1, 1.5, 2, 2.5, 3]


SLAVE = """
    from pythonfmu import Fmi2Causality, Fmi2Slave, Real

    class {name}(Fmi2Slave):
        def __init__(self, **arguments):
            super().__init__(**arguments)
            self.u = self.y = 0.0
            self.register_variable(Real("u", causality=Fmi2Causality.input))
            self.register_variable(Real("y", causality=Fmi2Causality.output))

        def do_step(self, time, size):
            self.y = {formula}
            self.log("stepped")
            return True
"""


def pythonfmu_block(name, formula, source):
    script = write(f"{name.lower()}_slave.py", SLAVE.format(name=name, formula=formula))
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", script], check=True)
    return {"type": "fmu", "path": f"{name}.fmu", "inputs": {"u": source}}


def test_fmus_made_by_pythonfmu_coexist_and_share_the_lag_of_one_step():
    blocks = {"t": block("ramp"), "a": pythonfmu_block("Double", "2 * self.u", "t.y")}
    result = cosim.run(scenario(blocks | {"b": pythonfmu_block("Square", "self.u ** 2", "a.y")}))
    np.testing.assert_allclose(
        result.timeseries["b.y"], 4 * np.maximum(result.timeseries.index - 0.1, 0) ** 2
    )
    assert result.summary["log"][0] == "a at 0 s: stepped"


def test_an_exception_in_an_fmu_made_by_pythonfmu_is_reported():
    with pytest.raises(
        cosim.SimulationError, match=r'"a" failed in the step from 0\.5 s(?s:.*)division by zero'
    ):
        cosim.run(scenario({"a": pythonfmu_block("Pole", "1 / (time - 0.5)", 0)}))


def test_an_fmu_exported_by_casadi_runs():
    dae = ca.DaeBuilder("decay")
    dae.add("t", "independent")
    u, x = dae.add("u", "input", {"start": 0}), dae.add("x", "output", {"start": 1})
    dae.eq(dae.der(x), u - 2 * x)
    files = dae.export_fmu({"no_warning": True})
    sources = {Path(name).name: Path(name).read_text() for name in files if name.endswith((".c", ".h"))}
    sources |= {
        file.name: file.read_text() for file in (Path(fmpy.__file__).parent / "c-code").glob("fmi3*.h")
    }
    sources["decay_wrap.c"] = sources["decay_wrap.c"].replace("<fmi3Functions.h>", '"fmi3Functions.h"')
    sources["all.c"] = "".join(f'#include "{name}"\n' for name in sorted(sources) if name.endswith(".c"))
    with zipfile.ZipFile("decay.fmu", "w") as archive:
        archive.write("modelDescription.xml")
        archive.write(
            Library("all.c", sources).build(),
            f"binaries/{fmpy.platform_tuple}/decay{fmpy.sharedLibraryExtension}",
        )
    result = simulate({"d": {"type": "fmu", "path": "decay.fmu", "inputs": {"u": 4}}})
    np.testing.assert_allclose(result["d.x"], 2 - np.exp(-2 * result.index), atol=1e-6)
